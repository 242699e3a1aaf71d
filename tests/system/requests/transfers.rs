//! A request's life, against Modbus frames that the test plays.

use super::*;

/// Station, operation, local area and start, remote area and start, and length: holding:16 into D5.
const READ_INTO_D5: [u32; 7] = [1, 0, 15, 5, 131, 16, 1];
const READ: &str = "01 03 00 10 00 01 85 CF";
const REPLY: &str = "01 03 02 12 34 B5 33";

in_both_modes!(
    a_request_is_followed_without_blocking,
    a_cancelled_request_stores_nothing,
    silence_and_damage_have_their_own_results,
    a_dead_port_fails_open_and_new_requests,
    what_cannot_be_sent_is_refused_at_once,
);

fn begin_read(bench: &mut Bench) {
    bench.console.begin("transfer", &READ_INTO_D5, b"");
    bench.pty.expect(&hex(READ));
}

fn a_request_is_followed_without_blocking(mode: Mode) {
    let mut bench = Bench::new(mode, "modbus-rtu", PATIENT);
    begin_read(&mut bench);
    assert_eq!([0, 20].map(|wait| bench.console.call("finish", &[wait])), [bare("pending"), bare("pending")]);
    assert_eq!(bench.console.command(1, [7]), bare("bad argument"), "the request is still open");
    bench.pty.write(&hex(REPLY));
    eventually("the request has ended", || bench.console.call("finish", &[0]) == bare("ok"));
    assert_eq!(get(&bench.scratch.name("a"), "D5", 1), [0x1234]);
    assert_eq!(bench.console.finish(), bare("bad argument"));

    let write = hex("01 06 00 10 12 34 85 78");
    for (reply, result) in [(&write, bare("ok")), (&hex("01 86 02 C3 A1"), refused(2))] {
        bench.console.begin("transfer", &[1, 2, 15, 5, 131, 16, 1], b"");
        bench.pty.expect(&write);
        bench.pty.write(reply);
        assert_eq!(bench.console.finish(), result);
    }
}

fn a_cancelled_request_stores_nothing(mode: Mode) {
    let mut bench = Bench::new(mode, "modbus-rtu", PATIENT);
    begin_read(&mut bench);
    // More requests than the port has places, none of which may reach the line.
    bench.console.call("use_request", &[1]);
    for _ in 0..40 {
        bench.console.begin("command", &[1], &[6, 0, 0, 0, 1]);
        assert_eq!(bench.console.call("cancel", &[]), bare("ok"));
    }
    bench.console.call("use_request", &[0]);
    assert_eq!(bench.console.call("cancel", &[]), bare("ok"));
    assert_eq!(bench.console.finish(), bare("bad argument"));

    bench.console.begin("transfer", &[1, 0, 15, 6, 131, 32, 1], b"");
    bench.pty.write(&hex(REPLY));
    bench.pty.expect(&hex("01 03 00 20 00 01 85 C0"));
    bench.pty.write(&hex("01 03 02 56 78 87 C6"));
    assert_eq!(bench.console.finish(), bare("ok"));
    assert_eq!(get(&bench.scratch.name("a"), "D5", 2), [0, 0x5678]);
}

fn silence_and_damage_have_their_own_results(mode: Mode) {
    let mut bench = Bench::new(mode, "modbus-rtu", "timeout_ms = 1500\nretries = 0");
    let damaged = hex("01 03 02 12 35 B5 33");
    begin_read(&mut bench);
    bench.pty.write(&damaged);
    assert_eq!(bench.console.finish(), answer("bad reply", &damaged));
    let before = std::time::Instant::now();
    begin_read(&mut bench);
    assert_eq!(bench.console.finish(), bare("timed out"));
    assert!(before.elapsed().as_millis() >= 1500);
    assert_eq!(get(&bench.scratch.name("a"), "D5", 1), [0]);
}

fn a_dead_port_fails_open_and_new_requests(mode: Mode) {
    // The master sits out two time-outs for the lost request's reply, also on the new port.
    let mut bench = Bench::new(mode, "modbus-rtu", "timeout_ms = 2000\nretries = 0");
    begin_read(&mut bench);
    std::fs::remove_file(bench.scratch.path("adapter")).unwrap();
    bench.pty = Pty::new();
    assert_eq!(bench.console.finish(), bare("serial port error"));
    assert_eq!(bench.console.command(1, [7]), bare("serial port error"));

    std::os::unix::fs::symlink(&bench.pty.path, bench.scratch.path("adapter")).unwrap();
    eventually("the port is back", || port_status(&bench.scratch.name("a"))["state"] == "running");
    begin_read(&mut bench);
    bench.pty.write(&hex(REPLY));
    assert_eq!(bench.console.finish(), bare("ok"));
}

fn what_cannot_be_sent_is_refused_at_once(mode: Mode) {
    let mut bench = Bench::new(mode, "modbus-rtu", PATIENT);
    for (transfer, result, advice) in [
        ([1, 0, 15, 0, 131, 0, 126], "bad argument", "125"),
        ([0, 0, 15, 0, 131, 0, 1], "bad argument", "broadcast"),
        ([1, 0, 15, 4095, 131, 0, 2], "no such devices", "D4095"),
    ] {
        assert_eq!(bench.console.call("transfer", &[&[FOREVER], &transfer[..]].concat()), bare(result));
        bench.console.program.wait_for_log(advice);
    }
    assert_eq!(bench.console.command(1, [3; 254]), bare("bad argument"));
    assert_eq!(bench.console.call_with("send", &[FOREVER, 0], b"x"), bare("not supported here"));
    assert_eq!(bench.console.call("to", &[1000, 1]), bare("not supported here"));
    begin_read(&mut bench);
}

#[test]
fn an_attached_program_learns_that_the_owner_was_killed() {
    let mut bench = Bench::new(Mode::Attached, "modbus-rtu", PATIENT);
    begin_read(&mut bench);
    bench.console.owner = None;
    assert_eq!(bench.console.finish(), bare("station not running"));
    assert_eq!(bench.console.command(1, [7]), bare("station not running"));
}
