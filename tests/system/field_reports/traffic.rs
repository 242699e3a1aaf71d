//! Echo, stray bytes, framing and timing.

use std::thread::sleep;
use std::time::{Duration, Instant};

use plclink::{Address, Area, Error, ErrorKind, Op, Remote, Space, Station, Ticket, Transfer};

use super::*;

/// Writes 1234H to register 10H. The reply is the same.
const WRITE: &[u8] = b"\x01\x06\x00\x10\x12\x34\x85\x78";
const BROADCAST: &[u8] = b"\x00\x06\x00\x10\x12\x34\x84\xA9";

/// For tests that have to sit out a time-out.
const HASTY: &str = "timeout_ms = 2000\nretries = 0\n";

/// A master with no table, whose local register is always D0.
struct Master {
    station: Station,
    wired: Wired,
}

impl Master {
    fn new(protocol: &str, keys: &str) -> Self {
        let wired = Wired::new(|device| port(device, protocol, "master") + keys);
        Self { station: Station::attach(&wired.name).unwrap(), wired }
    }

    fn begin(&self, station: u8, op: Op, register: u16, length: u16) -> Ticket {
        let (local, remote) = (Address::new(Area::D, 0), Remote::Modbus(Space::Holding, register));
        self.station.write_words(local, &[if op == Op::Read { 0xDEAD } else { 0x1234 }; 20]).unwrap();
        self.station.transfer(2, Transfer::new(station, op, local, remote, length)).unwrap()
    }

    /// Answers `request` with `pieces`, each after `pause`, and gives D0.
    #[track_caller]
    fn play(&mut self, ticket: Ticket, request: &[u8], pieces: &[&[u8]], pause: u64) -> Result<u16, Error> {
        self.wired.pty.expect(request);
        for piece in pieces {
            sleep(Duration::from_millis(pause));
            self.wired.pty.write(piece);
        }
        self.station.finish(ticket, PATIENCE).map(|reply| reply.map(|_| self.words::<1>()[0]).unwrap())
    }

    #[track_caller]
    fn read(&mut self, reply: &[u8]) -> Result<u16, ErrorKind> {
        self.play(self.begin(1, Op::Read, 16, 1), READ, &[reply], 0).map_err(|error| error.kind())
    }

    #[track_caller]
    fn write(&mut self, reply: &[u8]) -> Result<u16, ErrorKind> {
        self.play(self.begin(1, Op::WriteOne, 16, 1), WRITE, &[reply], 0).map_err(|error| error.kind())
    }

    fn words<const COUNT: usize>(&self) -> [u16; COUNT] {
        let mut words = [0; COUNT];
        self.station.read_words(Address::new(Area::D, 0), &mut words).unwrap();
        words
    }

    fn counter(&self, kind: &str) -> u64 {
        counter(&self.wired.name, kind)
    }
}

fn slave(keys: &str) -> Wired {
    Wired::new(|device| slave_file("fx", 1, device, "modbus-rtu") + keys)
}

fn an_adapter_hears_itself(echo: &str) {
    let mut master = Master::new("modbus-rtu", &format!("{HASTY}latency_ms = 1000\necho = {echo}"));
    assert_eq!(master.read(&[READ, REPLY].concat()), Ok(0x1234));
    assert_eq!(master.write(&[WRITE, WRITE].concat()), Ok(0x1234));
    assert_eq!(master.write(WRITE), Err(ErrorKind::Timeout));
    assert_eq!(master.counter("collisions"), 0);
    assert_eq!(master.read(&hex("01 03 00 11 00 01 85 CF")), Err(ErrorKind::BadReply));
    assert_eq!(master.counter("collisions"), 1);
}

#[test]
fn report_01_a_known_echo_is_no_reply() {
    an_adapter_hears_itself("true");
}

#[test]
fn report_01_a_detected_echo_is_no_reply() {
    an_adapter_hears_itself("'auto'");
}

#[test]
fn report_02_a_glitch_at_turnaround() {
    let (mut master, mut noise) = (Master::new("modbus-rtu", PATIENT), 0);
    for (before, after) in [("00", ""), ("FF", ""), ("", "00 00 00")].map(|(a, b)| (hex(a), hex(b))) {
        assert_eq!(master.read(&[&before, REPLY, &after].concat()), Ok(0x1234));
        assert_eq!(master.read(REPLY), Ok(0x1234));
        noise += (before.len() + after.len()) as u64;
        assert_eq!(master.counter("noise_bytes"), noise);
    }
    assert_eq!(master.counter("check_errors"), 0);
}

#[test]
fn report_03_a_false_length_costs_one_try() {
    let mut master = Master::new("modbus-rtu", "timeout_ms = 2000\nretries = 1");
    let ticket = master.begin(1, Op::Read, 16, 1);
    master.wired.pty.expect(READ);
    master.wired.pty.write(&hex("02 01 83 02"));
    assert_eq!(master.play(ticket, READ, &[REPLY], 0), Ok(0x1234));
    assert_eq!(master.counter("retries"), 1);
}

#[test]
fn report_04_noise_inside_a_reply() {
    let mut master = Master::new("modbus-rtu", HASTY);
    assert_eq!(master.read(&hex("01 03 02 12 FF 34 B5 33")), Err(ErrorKind::BadReply));
    assert_eq!((master.words(), master.counter("check_errors")), ([0xDEAD], 1));
    assert_eq!(master.read(REPLY), Ok(0x1234));
}

#[test]
fn report_05_usb_splits_a_reply_anywhere() {
    let mut master = Master::new("modbus-rtu", PATIENT);
    let (request, reply) =
        (hex("01 03 00 10 00 14 44 00"), [hex("01 03 28"), vec![0; 40], hex("67 9A")].concat());
    for split in 1..reply.len() {
        let ticket = master.begin(1, Op::Read, 16, 20);
        assert_eq!(master.play(ticket, &request, &[&reply[..split], &reply[split..]], 16), Ok(0), "{split}");
        assert_eq!(master.words(), [0; 20]);
    }
    assert_eq!(master.counter("noise_bytes"), 0);
}

#[test]
fn report_06_an_ascii_reply_pauses_or_restarts() {
    let (mut master, write) = (Master::new("modbus-ascii", PATIENT), b":010600101234A3\r\n");
    let ticket = master.begin(1, Op::WriteOne, 16, 1);
    assert_eq!(master.play(ticket, write, &[&write[..9], &write[9..]], 50), Ok(0x1234));
    let ticket = master.begin(1, Op::Read, 16, 1);
    assert_eq!(
        master.play(ticket, b":010300100001EB\r\n", &[b":0103", b":0103021234B4\r\n"], 50),
        Ok(0x1234)
    );
}

#[test]
fn report_07_other_stations_share_the_bus() {
    let mut slave = slave("");
    set(&slave.name, "D16", &[0x1234]);
    slave.pty.write(&[&hex("02 03 00 10 00 01 85 FC  02 03 02 AA BB C2 97"), READ].concat());
    slave.pty.expect(REPLY);

    // Station 2's data spells a write to station 1. An answer to it would come before the one that is read.
    set(&slave.name, "D16", &[0]);
    set(&slave.name, "D32", &[0x5678]);
    let traffic = hex("02 03 00 10 00 04 45 FF  02 03 08 01 06 00 10 12 34 85 78 DA 98");
    for split in 0..traffic.len() {
        slave.pty.write(&traffic[..split]);
        sleep(Duration::from_millis(16));
        slave.pty.write(&traffic[split..]);
    }
    slave.pty.write(&hex("01 03 00 20 00 01 85 C0"));
    slave.pty.expect(&hex("01 03 02 56 78 87 C6"));
    assert_eq!(get(&slave.name, "D16", 1), [0]);
}

#[test]
fn report_08_a_late_reply_is_not_the_next_one() {
    let mut master = Master::new("modbus-rtu", HASTY);
    assert_eq!(master.read(b""), Err(ErrorKind::Timeout));
    let ticket = master.begin(1, Op::Read, 32, 1);
    sleep(Duration::from_millis(10));
    master.wired.pty.write(REPLY);
    let (request, reply) = (hex("01 03 00 20 00 01 85 C0"), hex("01 03 02 56 78 87 C6"));
    assert_eq!(master.play(ticket, &request, &[&reply], 0), Ok(0x5678));
    assert_eq!(master.counter("stray_replies"), 1);
}

#[test]
fn report_09_a_master_sends_a_broadcast_once_and_then_pauses() {
    let mut master = Master::new("modbus-rtu", "timeout_ms = 30000\nretries = 3\nturnaround_ms = 300");
    let before = Instant::now();
    assert_eq!(master.play(master.begin(0, Op::WriteOne, 16, 1), BROADCAST, &[], 0), Ok(0x1234));
    assert_eq!(master.read(REPLY), Ok(0x1234));
    assert!(before.elapsed() >= Duration::from_millis(300));
    assert_eq!(["frames_sent", "timeouts"].map(|kind| master.counter(kind)), [2, 0]);
}

#[test]
fn report_09_a_slave_applies_a_broadcast_in_silence() {
    let mut slave = slave("");
    slave.pty.write(BROADCAST);
    await_values(&slave.name, "D16", &[0x1234]);
    assert!(!slave.pty.has_input_within(Duration::from_millis(100)));
    slave.pty.write(READ);
    slave.pty.expect(REPLY);
}

#[test]
fn report_10_the_gap_holds_for_1000_polls() {
    let mut master =
        Wired::new(|device| port(device, "modbus-rtu", "master") + PATIENT + POLL + "gap_us = 5000");
    master.pty.expect(READ);
    for poll in 0..1000 {
        // The gap counts from the reply, however late that is.
        sleep(Duration::from_micros(poll % 7 * 300));
        let answered = Instant::now();
        master.pty.write(REPLY);
        master.pty.expect(READ);
        let gap = answered.elapsed();
        assert!(gap >= Duration::from_millis(5), "poll {poll} came after {gap:?}");
    }
    let entry = &port_status(&master.name)["entries"][0];
    assert_eq!([&entry["successes"], &entry["errors"]], [1000, 0]);
}

#[test]
fn report_11_a_reply_that_lost_its_start_is_shown() {
    let mut master = Master::new("modbus-rtu", HASTY);
    let error = master.play(master.begin(1, Op::Read, 16, 1), READ, &[&REPLY[2..]], 0).unwrap_err();
    assert!(error.to_string().contains("02 12 34 B5 33"), "{error}");
    master.wired.process.wait_for_log("02 12 34 B5 33");
    assert_eq!(master.read(REPLY), Ok(0x1234));
}

#[test]
fn report_11_a_slave_keeps_its_reply_delay() {
    let mut slave = slave("reply_delay_us = 30000");
    set(&slave.name, "D16", &[0x1234]);
    for _ in 0..10 {
        let asked = Instant::now();
        slave.pty.write(READ);
        slave.pty.expect(REPLY);
        assert!(asked.elapsed() >= Duration::from_millis(30));
    }
}
