//! The link instructions, called from C in hosting and attached processes.

use std::process::Command;

use crate::support::*;

const PASS: &str = "entry 0: station 0, command 47H, result 0
entry 1: station 2, command 46H, result 0
entry 2: station 3, command 44H, result 0
entry 3: station 4, command 45H, result 0
entry 4: station 4, command 46H, result 0
";

fn fatek_slave(station: u8, device: &str) -> String {
    let port = "baud = 115200\nformat = \"8N1\"\nprotocol = \"fatek\"\nrole = \"slave\"\ntimeout_ms = 2550";
    format!("station = {station}\n[[port]]\ndevice = \"{device}\"\n{port}")
}

/// Runs the example for two passes, with the named stations as its master and its slaves 2, 3 and 4.
fn run_the_table(scratch: &Scratch, how: [&str; 2], master: &str, slaves: [&str; 3]) {
    let bits = [&[1, 1, 0][..], &[1; 17]].concat();
    set(master, "R500", &[500; 16]);
    set(slaves[0], "R200", &[200; 10]);
    set(slaves[1], "M100", &bits);
    set(slaves[2], "WX0", &[1, 2, 3, 4]);
    let example = scratch.compile("c-examples/fun96_table.c", &[]);
    assert_eq!(output_of(Command::new(example).args(how).arg("2")), PASS.repeat(2));
    slaves.iter().for_each(|slave| assert_eq!(get(slave, "D0", 16), [500; 16]));
    assert_eq!((get(master, "R20", 10), get(master, "WS0", 4)), (vec![200; 10], vec![1, 2, 3, 4]));
    assert_eq!(get(slaves[2], "S100", 20), bits);
}

#[test]
fn the_example_hosts_its_station_over_socat() {
    let scratch = Scratch::new();
    let _socat = scratch.socat(["near", "far"]);
    let _slave = scratch.run("slave", &fatek_slave(2, &scratch.path("far")));
    let (master, slave) = (scratch.name("master"), scratch.name("slave"));
    // The one slave answers every station number.
    set(&slave, "R4155", &[0x0100]);
    // A first run leaves the master's memory, for the test to fill.
    scratch.run("master", "station = 1").stop();
    let file = scratch.station_file("master", &fatek_slave(1, &scratch.path("near")));
    run_the_table(&scratch, ["start", &file], &master, [&slave; 3]);
}

#[test]
fn the_example_attaches_to_a_station_on_a_bus_of_four() {
    let scratch = Scratch::new();
    let labels = ["1", "2", "3", "4"];
    let _bus = scratch.bus(&[], &labels);
    let _stations =
        labels.map(|label| scratch.run(label, &fatek_slave(label.parse().unwrap(), &scratch.path(label))));
    let [master, two, three, four] = labels.map(|label| scratch.name(label));
    run_the_table(&scratch, ["attach", &master], &master, [&two, &three, &four]);
}

#[test]
fn a_process_that_is_killed_while_it_holds_the_port_leaves_it_to_the_next() {
    let (scratch, mut pty) = (Scratch::new(), Pty::new());
    let (mut station, name) = (scratch.run("a", &fatek_slave(1, &pty.path)), scratch.name("a"));
    let program = scratch.compile("tests/c/instructions.c", &[]);
    set(&name, "R0", &[235]);
    let mut holder = Process::start(Command::new(&program).args([&name, "receive"]));
    assert_eq!((holder.read_line().as_str(), get(&name, "M1962", 1)), ("ok 1000", vec![0]));
    let mut waiter = Process::start(Command::new(&program).args([&name, "print"]));
    eventually("the second process waits for the port", || get(&name, "R204", 1)[0] & 1 == 1);

    drop(holder);
    station.wait_for_log("held the port is gone");
    assert_eq!(pty.read(9), b"\xCE\xC2 23.5\r\n");
    assert!(waiter.wait().success());

    // The first one's work registers still say that it is receiving.
    let mut heir = Process::start(Command::new(&program).args([&name, "receive"]));
    assert_eq!(heir.read_line(), "ok 1000");
    drop(heir);
    eventually("the port is free", || get(&name, "M1962", 1) == [1]);
    eventually("the port is a standard slave", || {
        pty.write(b"\x02014601R0000070\x03");
        pty.has_input_within(std::time::Duration::from_millis(200))
    });
    assert_eq!(pty.read(13), b"\x020146000EBE4\x03");
}

#[test]
fn an_instruction_reports_a_missing_owner_and_carries_on_with_the_next() {
    let (scratch, mut pty) = (Scratch::new(), Pty::new());
    let file = fatek_slave(1, &pty.path);
    let (mut station, name) = (scratch.run("a", &file), scratch.name("a"));
    let program = scratch.compile("tests/c/instructions.c", &[]);
    output_of(Command::new(&program).args([&name, "arguments"]));
    set(&name, "R10", &[0, 0x0203]);
    let mut receiver = Process::start(Command::new(&program).args([&name, "receive"]));
    assert_eq!(receiver.read_line(), "ok 1000");
    station.stop();
    while receiver.read_line() != "station not running 2000" {}
    let _station = scratch.run("a", &file);
    eventually("a message is received", || {
        pty.write(b"\x02OK\x03");
        get(&name, "R108", 5) == [4, 2, 0x4F, 0x4B, 3]
    });
    assert_eq!(get(&name, "M1962", 1), [0]);
}
