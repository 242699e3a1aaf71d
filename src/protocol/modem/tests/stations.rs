//! The FATEK master and slave behind modems.

use super::*;
use crate::protocol::fatek::{MasterCodec, Slave};
use crate::protocol::job::{Dialect, Job, JobResult, Op, Outcome, Payload, Remote, Transfer};
use crate::protocol::poll::Engine;
use crate::protocol::settings::{PollEntry, PollSettings, SlaveSettings, WriteAccess};
use crate::protocol::{Counter, Worker};

type Link = Network<Engine<MasterCodec>, Slave>;

/// Stores 02-6237019.
const CALL_BACK: &str = "7C2620107300E9000000000000";

fn slave(profile: Profile, access: WriteAccess) -> Slave {
    Slave::new(&SlaveSettings { port: 1, station: 2, access, ..SlaveSettings::default() }, profile)
}

/// A master that dials `far`.
fn link(table: Vec<PollEntry>, far: Station<Slave>) -> Link {
    let settings = PollSettings { table, ..PollSettings::default() };
    let master = Engine::new(MasterCodec::new(Profile::Fbs), &settings, Profile::Fbs);
    Network::of(Station::new(master, Profile::Fbs, &with_phone()), far)
}

fn answering(profile: Profile, access: WriteAccess) -> Station<Slave> {
    Station::new(slave(profile, access), profile, &ModemSettings::default())
}

fn command(link: &mut Link, body: &str) -> JobResult {
    let body = Payload::from_slice(body.as_bytes()).unwrap();
    let job = Job::Command { dialect: Dialect::Fatek, station: 2, body, timing: None };
    link.near.bench.with(|modem, cx| modem.inner_mut().start(&job, cx));
    let mut result = None;
    link.until(|link| {
        result = link.near.inner().take_result();
        result.is_some()
    });
    result.unwrap()
}

#[test]
fn two_stations_exchange_an_md0_table_and_carry_on_after_a_drop_in_mid_frame() {
    let address = |text| Profile::Fbs.parse(text).unwrap();
    let entry = |op, local, remote| PollEntry {
        transfer: Transfer {
            station: 2,
            op,
            local: address(local),
            remote: Remote::Device(address(remote)),
            length: 3,
        },
        period: Duration::ZERO,
    };
    for cable in [Cable::Full, Cable::NoLines] {
        let table = vec![entry(Op::Read, "D2000", "D200"), entry(Op::Write, "R10", "R500")];
        let mut link = link(table, answering(Profile::Fbs, WriteAccess::Everything));
        (link.near.cable, link.far().cable) = (cable, cable);
        assert_eq!(link.near.host().entries.len(), 2);
        for values in [[1, 2, 3], [0xFFFF, 0, 0x0D0A]] {
            link.near.host().put("R10", &values);
            link.far().host().put("D200", &values);
            link.connect();
            link.run(2);
            assert_eq!(link.near.host().values("D2000", 3), values);
            assert_eq!(link.far().host().values("R500", 3), values);

            for side in [NEAR, FAR] {
                link.pair.write(side, b"\x02024703R005");
            }
            link.pair.cut();
            link.run(1);
        }
        assert!(link.near.host().entries.iter().all(|entry| entry.errors == 0));
        assert_eq!(link.far().host().counter(Counter::CheckErrors), 0);
    }
}

#[test]
fn call_back_returns_the_old_number_and_dials_the_new_one() {
    for profile in [Profile::Fbs, Profile::Fx] {
        let settings = ModemSettings { phone: digits_from_text("12345").ok(), ..ModemSettings::default() };
        let mut link =
            link(Vec::new(), Station::new(slave(profile, WriteAccess::Everything), profile, &settings));
        // The collector has moved, so the station's own attempts fail.
        link.pair.modems.iter_mut().for_each(|modem| modem.is_engaged = true);
        link.run(60);
        link.pair.modems.iter_mut().for_each(|modem| modem.is_engaged = false);
        link.pair.set_power(NEAR, true);
        link.connect();

        let result = command(&mut link, CALL_BACK);
        assert_eq!((result.outcome, &result.data[..]), (Outcome::Done, &b"432100E50000000000000000"[..]));
        if profile == Profile::Fbs {
            assert_eq!(link.far().host().values("R4140", 6), [0x2620, 0x1073, 0xE9, 0, 0, 0]);
        }
        link.pair.modems[FAR].is_engaged = true;
        link.reach(ModemState::Answering);
        link.connect();
        assert_eq!(link.dialled(FAR)[2..], ["ATDT12345", "ATDT026237019"]);
        assert_eq!(&command(&mut link, "7C00E100000000000000000000").data[..], &CALL_BACK.as_bytes()[2..]);
    }
}

#[test]
fn a_refused_call_back_changes_nothing() {
    for (profile, access, body, code) in [
        (Profile::Fbs, WriteAccess::Everything, "7C26D0107300E9000000000000", 2),
        (Profile::Fbs, WriteAccess::Everything, "7C262010730009000000000000", 2),
        (Profile::Fbs, WriteAccess::Everything, "7C2620107300E9", 4),
        (Profile::Fbs, WriteAccess::Only([].into()), CALL_BACK, 3),
        (Profile::Fb, WriteAccess::Everything, CALL_BACK, 4),
    ] {
        let mut link = link(Vec::new(), answering(profile, access));
        link.connect();
        assert_eq!(command(&mut link, body).outcome, Outcome::Refused(code), "{body}");
        link.run(10);
        assert_eq!(
            (link.far().state(), link.far().host().values("R4140", 6)),
            (ModemState::Connected, vec![0; 6])
        );
    }
}

fn frame(text: &str) -> Vec<u8> {
    let start = format!("\x02{text}");
    format!("{start}{:02X}\x03", start.bytes().map(u32::from).sum::<u32>() % 256).into()
}

#[test]
fn a_direct_line_refuses_call_back_and_answers_the_write_that_turns_the_modem_on() {
    let slave = slave(Profile::Fbs, WriteAccess::Everything);
    let mut station =
        Station::of(Modem::new(slave, &ModemSettings::default(), 1, false, Profile::Fbs), Profile::Fbs);
    assert_eq!(station.bench.ask(&frame(&format!("02{CALL_BACK}"))), frame("027C4"));
    // Time passes without a poll, so that R4149 is looked at while the reply is still owed.
    station.bench.now += Duration::from_secs(1);
    assert_eq!(station.bench.ask(&frame("024701R04149AA00")), frame("02470"));
    assert_eq!(station.bench.ask(b""), b"ATE0Q0V1\r");
}
