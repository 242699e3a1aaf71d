//! `doctor` on this machine, with a pty. Its unit tests have made-up boards.

use std::time::Duration;

use nix::sys::termios::tcgetattr;
use serde_json::Value;

use crate::support::*;

fn slave_on(device: &str, more: &str) -> String {
    format!("station = 1\n[[port]]\ndevice = '{device}'\nprotocol = 'fatek'\n{more}")
}

/// The topics that have problems, which must agree with the exit status.
fn problems(file: &str) -> Vec<String> {
    let output = tool(&["doctor", file, "--json"]).output().unwrap();
    let report: Value = serde_json::from_slice(&output.stdout).unwrap();
    let problems =
        report["findings"].as_array().unwrap().iter().filter(|finding| finding["level"] == "problem");
    let topics: Vec<_> = problems.map(|finding| finding["topic"].as_str().unwrap().to_owned()).collect();
    assert_eq!(output.status.code(), Some(i32::from(!topics.is_empty())));
    assert_eq!(report["ok"], topics.is_empty());
    topics
}

#[test]
fn a_sound_station_passes_and_nothing_is_touched() {
    let (scratch, pty) = (Scratch::new(), Pty::new());
    let (file, before) =
        (scratch.station_file("a", &slave_on(&pty.path, "")), tcgetattr(&pty.master).unwrap());
    let text = output_of(&mut tool(&["doctor", &file]));
    assert!(text.contains("is a pty") && text.contains("Nothing here would stop it"), "{text}");
    assert!(tcgetattr(&pty.master).unwrap() == before && !pty.has_input_within(Duration::ZERO));
    assert_eq!(status(&scratch.name("a")), Value::Null);
}

#[test]
fn the_port_may_be_held_by_this_station_and_no_other() {
    let (scratch, pty) = (Scratch::new(), Pty::new());
    let mut station = scratch.run("a", &slave_on(&pty.path, ""));
    let (own, other) = (scratch.path("a.toml"), scratch.station_file("b", &slave_on(&pty.path, "")));
    let text = output_of(&mut tool(&["doctor", &own]));
    assert!(text.contains(&format!("this station has it, in process {}", station.pid())), "{text}");
    assert_eq!(problems(&other), ["owner"]);
    station.stop();
    assert!(problems(&own).is_empty() && problems(&other).is_empty());
}

#[test]
fn each_problem_does_stop_the_station() {
    let (scratch, pty) = (Scratch::new(), Pty::new());
    for (topic, rest) in [
        ("device", slave_on(&scratch.path("missing"), "")),
        ("device", slave_on(&scratch.path("a.toml"), "")),
        ("direction", slave_on(&pty.path, "direction = 'kernel'")),
        ("gpio", slave_on(&pty.path, &format!("gpio = '{}:4'", scratch.path("gpiochip")))),
        ("cpu", slave_on(&pty.path, "cpu = 1023")),
        ("group", format!("group = 'plclink-no-such-group'\n{}", slave_on(&pty.path, ""))),
    ] {
        let file = scratch.station_file("a", &rest);
        assert_eq!(problems(&file), [topic]);
        error_of(&mut tool(&["run", &file]));
    }
}
