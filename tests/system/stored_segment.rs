//! A segment that layout version 1 wrote keeps opening, whole. Never remake the sample: add another.

use std::os::unix::fs::{FileExt, OpenOptionsExt};

use crate::support::polled::hex;
use crate::support::*;

/// The sample is the file's length, then each run of bytes that are not zero, after its offset.
fn restore(sample: &str, name: &str) {
    let text = std::fs::read_to_string(repository(sample)).unwrap();
    let (length, runs) = text.split_once('\n').unwrap();
    let mut options = std::fs::File::options();
    let file =
        options.write(true).create_new(true).mode(0o600).open(format!("/dev/shm/plclink.{name}")).unwrap();
    file.set_len(length.parse().unwrap()).unwrap();
    for (offset, bytes) in runs.lines().map(|run| run.split_once(' ').unwrap()) {
        file.write_all_at(&hex(bytes), offset.parse().unwrap()).unwrap();
    }
}

fn check_memory(name: &str) {
    let ends =
        ["WX240", "WY0", "WM1904", "WS984", "WT8", "WC16", "TR255", "CR199", "R0", "R8071", "D3999", "F8191"];
    for (value, address) in (1001..).zip(ends) {
        assert_eq!(get(name, address, 1), [value], "{address}");
    }
    assert_eq!(get(name, "CR255", 1), [0x1234_5678]);
    assert_eq!(get(name, "R1021", 6), [0, 1, 2, 3, 4, 0]);
}

#[test]
fn a_segment_of_layout_1_is_read_and_taken_over() {
    let scratch = Scratch::new();
    let name = scratch.name("a");
    restore("tests/segments/layout-1.txt", &name);
    check_memory(&name);
    let stored = status(&name);
    let (port, entry) = (&stored["ports"][0], &stored["ports"][0]["entries"][0]);
    assert!(stored["station"] == 7 && stored["starts"] == 1, "{stored}");
    assert!(
        port["station"] == 7
            && port["protocol"] == "modbus-rtu"
            && port["baud"] == 38400
            && port["format"] == "8E1",
        "{port}"
    );
    assert!(
        entry["local"] == "D2000" && entry["remote"] == "holding:200" && entry["result"] == "timeout",
        "{entry}"
    );

    let _station = scratch.run("a", "station = 7");
    check_memory(&name);
}
