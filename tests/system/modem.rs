//! Two stations that talk through simulated modems on ptys.

#[path = "../support/hayes.rs"]
#[allow(dead_code, reason = "the tests in virtual time use the rest")]
mod hayes;

use std::io::Read;
use std::time::{Duration, Instant};

use plclink::{Address, Area, Station};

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

fn is_connected(station: &Station) -> bool {
    let mut relay = [false];
    station.read_bits(Address::new(Area::M, 1965), &mut relay).map(|()| relay[0]).unwrap()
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
