//! Free-form messages.

use super::*;

const FRAMED: &str = "start_code = 2\nend_code = 3\nidle_ms = 30000\necho = false";

in_both_modes!(messages_go_both_ways, a_send_goes_out_while_a_receive_waits);

/// A send may end before the call that made it looks.
fn send(bench: &mut Bench, message: &[u8]) {
    assert_eq!(bench.console.call_with("send", &[FOREVER, 0], message), bare("ok"));
    bench.pty.expect(message);
}

fn messages_go_both_ways(mode: Mode) {
    let mut bench = Bench::new(mode, "ascii", FRAMED);
    send(&mut bench, &Vec::from_iter((0..=255).cycle().take(511)));
    assert_eq!(bench.console.call_with("send", &[FOREVER, 0], &[0; 512]), bare("bad argument"));

    bench.pty.write(b"noise\x02one\x03\x02two\x03\x02old\x03");
    for message in [b"\x02one\x03", b"\x02two\x03"] {
        assert_eq!(bench.console.call("receive", &[FOREVER, FOREVER]), answer("ok", message));
    }
    bench.console.begin("send", &[FOREVER], b"weigh?");
    bench.pty.expect(b"weigh?");
    bench.pty.write(b"\x0212.5 kg\x03");
    assert_eq!(bench.console.finish(), answer("ok", b"\x0212.5 kg\x03"));

    assert_eq!(bench.console.call("receive", &[FOREVER, 50]), bare("timed out"));
    assert_eq!(bench.console.call_with("send", &[FOREVER, 50], b"anyone?"), bare("timed out"));
    assert_eq!(bench.console.command(1, "40"), bare("not supported here"));
}

fn a_send_goes_out_while_a_receive_waits(mode: Mode) {
    let mut bench = Bench::new(mode, "ascii", FRAMED);
    bench.console.begin("receive", &[FOREVER], b"");
    bench.console.call("use_request", &[1]);
    send(&mut bench, b"hello");
    bench.pty.write(b"\x02first\x03");
    bench.console.call("use_request", &[0]);
    assert_eq!(bench.console.finish(), answer("ok", b"\x02first\x03"));

    // A receive that was given up takes no message with it.
    bench.console.begin("receive", &[FOREVER], b"");
    assert_eq!(bench.console.call("cancel", &[]), bare("ok"));
    bench.pty.write(b"\x02second\x03");
    assert_eq!(bench.console.call("receive", &[FOREVER, 30_000]), answer("ok", b"\x02second\x03"));
}
