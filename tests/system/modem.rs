//! Two stations that talk through simulated modems on ptys.

#[path = "../support/hayes.rs"]
#[allow(dead_code, reason = "the tests in virtual time use the rest")]
mod hayes;

use std::io::Read;
use std::time::{Duration, Instant};

use plclink::{Address, Area, Station};

use crate::support::console::*;
use crate::support::polled::*;
use crate::support::*;

/// The test plays both modems while it waits.
struct Exchange {
    modems: hayes::Pair,
    ptys: [Pty; 2],
    began: Instant,
}

impl Exchange {
    fn new() -> Self {
        Self { modems: hayes::Pair::default(), ptys: [Pty::new(), Pty::new()], began: Instant::now() }
    }

    fn port(&self, side: usize, role: &str) -> String {
        port(&self.ptys[side].path, "fatek", role) + "number = 1\nmodem = true\necho = false\n"
    }

    #[track_caller]
    fn until(&mut self, what: &str, mut is_so: impl FnMut() -> bool) {
        eventually(what, || {
            self.modems.advance(self.began.elapsed());
            for (side, pty) in self.ptys.iter_mut().enumerate() {
                if pty.has_input_within(Duration::ZERO) {
                    let mut bytes = [0; 1024];
                    let count = pty.master.read(&mut bytes).unwrap();
                    self.modems.write(side, &bytes[..count]);
                }
                pty.write(&self.modems.modems[side].read());
            }
            is_so()
        });
    }

    fn dialled(&self) -> Vec<&str> {
        let commands = self.modems.modems.iter().flat_map(|modem| &modem.commands);
        commands.filter_map(|command| Some(command.split_once("DT")?.1)).collect()
    }
}

fn words(station: &Station, start: u32) -> [u16; 2] {
    let mut words = [0; 2];
    station.read_words(Address::new(Area::R, start), &mut words).map(|()| words).unwrap()
}

fn put(station: &Station, start: u32, words: &[u16]) {
    station.write_words(Address::new(Area::R, start), words).unwrap();
}

fn is_on(station: &Station, relay: u32) -> bool {
    let mut bit = [false];
    station.read_bits(Address::new(Area::M, relay), &mut bit).map(|()| bit[0]).unwrap()
}

fn is_connected(station: &Station) -> bool {
    is_on(station, 1965)
}

#[test]
fn a_table_is_exchanged_before_and_after_a_dropped_call() {
    let (scratch, mut exchange) = (Scratch::new(), Exchange::new());
    let table = "phone = '02-2808 2192'\ntimeout_ms = 2000
        table = [
          { station = 2, op = 'read', local = 'R0', remote = 'R100', length = 2, period_ms = 100 },
          { station = 2, op = 'write', local = 'R10', remote = 'R110', length = 2, period_ms = 100 },
        ]";
    let _processes = [
        scratch.run("remote", &format!("station = 2\n{}", exchange.port(1, "slave"))),
        scratch.run("collector", &(exchange.port(0, "master") + table)),
    ];
    let [collector, remote] =
        ["collector", "remote"].map(|label| Station::attach(&scratch.name(label)).unwrap());
    for call in 1..=2 {
        put(&remote, 100, &[call, 0xAAAA]);
        put(&collector, 10, &[0x5555, call]);
        exchange.until("the table has crossed", || {
            (words(&collector, 0), words(&remote, 110)) == ([call, 0xAAAA], [0x5555, call])
        });
        assert!(is_connected(&collector) && is_connected(&remote));
        exchange.modems.cut();
        exchange.until("both ends know of the drop", || !is_connected(&collector) && !is_connected(&remote));
    }
    assert_eq!(exchange.dialled()[..2], ["0228082192"; 2]);
}

#[test]
fn an_fb_program_dials_by_m1964_polls_by_fun97_and_redials() {
    const PORT_FREE: u32 = 1960;
    const DIALLING_FAILED: u32 = 1966;
    let (scratch, mut exchange) = (Scratch::new(), Exchange::new());
    let file = |side, number| format!("profile = 'fb'\nstation = {number}\n{}", exchange.port(side, "slave"));
    let _remote = scratch.run("remote", &file(1, 2));
    let mut program = Console::start(&scratch, Mode::Hosting, "collector", &file(0, 1));
    let [collector, remote] =
        ["collector", "remote"].map(|label| Station::attach(&scratch.name(label)).unwrap());
    let dial = |level| collector.write_bits(Address::new(Area::M, 1964), &[level]).unwrap();
    put(&collector, 4140, &[0x8220, 0x1280, 0x0E29]);
    // An MD0 table: read station 2's R100 into R0, and write R10 to its R110, two words each.
    put(&collector, 5000, &[2, 2, 1, 2, 12, 0, 12, 100, 2, 2, 2, 12, 10, 12, 110]);
    for call in 1..=2 {
        put(&remote, 100, &[call, 0xAAAA]);
        put(&collector, 10, &[0x5555, call]);
        dial(true);
        exchange.until("the table has crossed", || {
            let enable = is_connected(&collector) && is_on(&collector, PORT_FREE);
            assert_eq!(program.call("fun97", &[0, 5000, 200, enable.into()]), bare("ok"));
            (words(&collector, 0), words(&remote, 110)) == ([call, 0xAAAA], [0x5555, call])
        });
        exchange.modems.cut();
        exchange.until("the drop is reported", || is_on(&collector, DIALLING_FAILED));
        dial(false);
        exchange.until("the report is cleared", || !is_on(&collector, DIALLING_FAILED));
    }
    assert_eq!(exchange.dialled(), ["0228082192"; 2]);
}
