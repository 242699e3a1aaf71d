//! `plclink monitor`, on a spare port, on a station and on captures.

use std::process::Command;
use std::time::Duration;

use nix::sys::signal::Signal;
use serde_json::Value;

use crate::support::*;

const READ: &[u8] = &[0x01, 0x03, 0x00, 0x10, 0x00, 0x01, 0x85, 0xCF];
const VALUE: &[u8] = &[0x01, 0x03, 0x02, 0x12, 0x34, 0xB5, 0x33];
const WRITE: &[u8] = &[0x01, 0x06, 0x00, 0x10, 0x12, 0x34, 0x85, 0x78];

fn monitor(arguments: &[&str]) -> Process {
    let mut monitor = Process::start(tool(&["monitor"]).args(arguments));
    monitor.wait_for_log("listening to");
    monitor
}

fn next_json(monitor: &mut Process) -> Value {
    serde_json::from_str(&monitor.read_line()).unwrap()
}

fn next_with(monitor: &mut Process, part: &str) -> Value {
    let mut lines = std::iter::repeat_with(|| next_json(monitor)).take(100_000);
    lines.find(|line| line["text"].as_str().unwrap().contains(part)).unwrap()
}

fn sample(file: &str) -> String {
    repository("tests/captures").join(file).into_os_string().into_string().unwrap()
}

#[test]
fn a_spare_port_never_sends_and_its_capture_survives_a_kill_and_opens_in_wireshark() {
    let (scratch, mut pty) = (Scratch::new(), Pty::new());
    let file = scratch.path("bus.pcapng");
    let mut live = monitor(&[&pty.path, "--baud", "19200", "--write", &file]);
    pty.write(&[READ, VALUE, WRITE, WRITE, b"\x1b[2J"].concat());
    let lines: String = (0..6).map(|_| live.read_line() + "\n").collect();
    for part in ["# modbus-rtu at 19200 8N1", "from 1: holding:16 x1 = 4660", "! no frame: 1B 5B 32 4A"] {
        assert!(lines.contains(part), "{lines}");
    }
    live.signal(Signal::SIGKILL);
    live.wait();
    assert!(!pty.has_input_within(Duration::ZERO));
    assert_eq!(output_of(&mut tool(&["monitor", &file])), lines);

    assert!(output_of(Command::new("capinfos").args(["-c", "-T", "-r", &file])).ends_with("\t5\n"));
    let mut tshark = Command::new("tshark");
    tshark.args(["-n", "-r", &file, "-Y", "mbrtu && !_ws.malformed", "-T", "fields", "-e", "_ws.col.Info"]);
    let dissected = output_of(tshark.args(["-o", "mbrtu.tcp.port:502", "-e", "modbus.regval_uint16"]));
    let dissected: Vec<_> = dissected.lines().map(str::trim).collect();
    let starts = ["Query", "Response", "Query", "Response"];
    assert!(dissected.iter().map(|line| line.split(':').next().unwrap()).eq(starts), "{dissected:?}");
    assert!(dissected[1].ends_with("Read Holding Registers\t4660"), "{dissected:?}");
}

#[test]
fn a_station_is_followed_without_its_echo_and_through_a_restart() {
    let scratch = Scratch::new();
    let _bus = scratch.bus(&["--baud", "115200", "--echo"], &["a", "b"]);
    let port = |label| {
        format!(
            "[[port]]\ndevice = {:?}\nbaud = 115200\nprotocol = \"modbus-rtu\"\necho = true\n",
            scratch.path(label)
        )
    };
    let table = "table = [{ station = 2, op = \"read\", local = \"R0\", remote = \"holding:0\", length = 60, period_ms = 50 }]";
    let master = format!("station = 1\n{}role = \"master\"\ntimeout_ms = 5000\n{table}", port("a"));
    let _slave = scratch.run("b", &format!("station = 2\n{}role = \"slave\"", port("b")));
    let (mut owner, name) = (scratch.run("a", &master), scratch.name("a"));
    assert!(error_of(&mut tool(&["monitor", &name, "--port", "1"])).contains("its ports are [2]"));
    let mut live = monitor(&[&name, "--json"]);
    let follows_exchanges = |live: &mut Process| {
        next_with(live, "from 2");
        let lines: Vec<_> = (0..6).map(|_| next_json(live)).collect();
        for line in lines.iter().filter(|line| line["kind"] == "good") {
            assert_eq!(line["sent"], line["direction"] == "request", "{lines:?}");
        }
        assert_eq!(next_with(live, "to 2")["sent"], true);
    };
    follows_exchanges(&mut live);

    owner.signal(Signal::SIGKILL);
    owner.wait();
    next_with(&mut live, "not running");
    let mut owner = scratch.run("a", &master);
    next_with(&mut live, "restarted");
    follows_exchanges(&mut live);

    owner.stop();
    output_of(&mut tool(&["remove", &name]));
    let _owner = scratch.run("a", &master);
    next_with(&mut live, "restarted");
    follows_exchanges(&mut live);
    live.stop();
    assert!(live.log().contains("lost records"));
}

#[test]
fn a_high_speed_link_is_recognised_when_joined_late() {
    let scratch = Scratch::new();
    let _bus = scratch.bus(&["--baud", "153600", "--format", "8E1"], &["a", "spare"]);
    let port =
        format!("[[port]]\ndevice = {:?}\nprotocol = \"high-speed\"\nrole = \"master\"", scratch.path("a"));
    let table = "table = [{ station = 1, start = \"R0\", length = 32 }]";
    let _master = scratch.run("a", &format!("station = 1\n{port}\n{table}"));
    set(&scratch.name("a"), "R0", &[0xBEEF]);
    let mut live = monitor(&[&scratch.path("spare"), "--baud", "153600", "--format", "8E1", "--json"]);
    let block = next_with(&mut live, "BEEF 0000");
    assert!(block["protocol"] == "high-speed" && block["kind"] == "good" && block["station"] == 1, "{block}");
}

#[test]
fn a_count_or_a_time_ends_it_and_a_lost_port_is_an_error() {
    let mut pty = Pty::new();
    let mut live = monitor(&[&pty.path, "--protocol", "modbus-rtu", "--count", "2"]);
    pty.write(&[READ, VALUE, READ].concat());
    assert!(live.wait().success() && live.log().contains("frames 2 "), "{}", live.log());
    let mut live = monitor(&[&pty.path, "--seconds", "0.05"]);
    assert!(live.wait().success() && live.log().contains("nothing was heard"));
    let mut live = monitor(&[&pty.path]);
    drop(pty);
    assert!(!live.wait().success() && live.log().contains("the port was lost"));
}

#[test]
fn a_capture_in_format_1_keeps_opening() {
    let lines = output_of(&mut tool(&["monitor", &sample("format-1.pcapng"), "--json"]));
    assert_eq!(lines, std::fs::read_to_string(sample("format-1.jsonl")).unwrap());
    let as_text = output_of(&mut tool(&["monitor", &sample("format-1.pcapng"), "--protocol", "ascii"]));
    assert!(as_text.contains(r#"text "\x020140C7\x03""#), "{as_text}");
}

#[test]
fn a_cut_capture_gives_what_it_has_and_no_other_file_is_overwritten() {
    let scratch = Scratch::new();
    let (cut, other) = (scratch.path("cut.pcapng"), scratch.station_file("a", "station = 1"));
    let whole = std::fs::read(sample("format-1.pcapng")).unwrap();
    std::fs::write(&cut, &whole[..whole.len() - 5]).unwrap();
    let output = tool(&["monitor", &cut]).output().unwrap();
    assert!(String::from_utf8_lossy(&output.stdout).contains("read status"));
    for (arguments, cause) in [
        (&[&cut[..]][..], "is cut short"),
        (&[&other], "is not a pcapng file"),
        (&[&cut, "--write", &cut], "it is the source"),
        (&[&cut, "--write", &other], "is not a capture"),
        (&[&cut, "--baud", "9600"], "for a spare port"),
        (&[&scratch.path("none")], "does not exist"),
        (&[&scratch.name("none")], "no station named"),
    ] {
        let error = error_of(tool(&["monitor"]).args(arguments));
        assert!(error.contains(cause), "{error}");
    }
    assert_eq!(std::fs::read(&cut).unwrap().len(), whole.len() - 5);
}
