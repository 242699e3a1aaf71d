//! libmodbus and pymodbus as slaves.

use super::*;
use crate::support::console::*;

/// Operation, local start, remote start and length. The last two lie past the slave's end.
const TABLE: [(&str, &str, &str, u32); 10] = [
    ("read", "M0", "coil:3", 2000),
    ("read", "S0", "discrete:2000", 1000),
    ("read", "D0", "holding:7", 125),
    ("read", "D200", "input:2875", 125),
    ("write", "M0", "coil:1000", 1968),
    ("write", "D400", "holding:1000", 123),
    ("write-one", "Y0", "coil:2998", 1),
    ("write-one", "D400", "holding:2999", 1),
    ("read", "D600", "holding:2999", 2),
    ("write", "D400", "holding:5000", 2),
];

fn pdu(function: u8, words: &[u32]) -> Vec<u8> {
    [function].into_iter().chain(big_endian(words)).collect()
}

fn big_endian(words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|&word| (word as u16).to_be_bytes()).collect()
}

fn every_function_at_full_size(stack: Stack, mode: Mode) {
    let scratch = Scratch::new();
    let Some(mut peer) = Peer::start(&scratch, stack, "slave") else { return };
    let coil = 1 - first_values(1, 2998, 1)[0];
    prefill(&scratch, "a", "profile = 'fx'", &[("D400", &words(1, 123)), ("Y0", &[coil])]);
    // Each entry goes once, so what is read is what the slave began with.
    let table = String::from_iter(TABLE.map(|(op, local, remote, length)| {
        format!("{{ station = 1, op = '{op}', local = '{local}', remote = '{remote}', length = {length}, period_ms = 86400000 }},\n")
    }));
    let port = port(&scratch.path("ours"), stack.protocol(), "master");
    let mut master =
        Console::start(&scratch, mode, "a", &format!("profile = 'fx'\n{port}{PATIENT}table = [{table}]"));
    let name = &scratch.name("a");

    eventually("the last entry has been tried", || port_status(name)["entries"][9]["result"] != "pending");
    for (index, entry) in port_status(name)["entries"].as_array().unwrap().iter().enumerate() {
        let expected = if index < 8 { ("ok", None) } else { ("refused", Some(2)) };
        assert_eq!((entry["result"].as_str().unwrap(), entry["code"].as_u64()), expected, "{entry}");
    }
    assert_eq!(get(name, "M0", 2000), first_values(1, 3, 2000));
    assert_eq!(get(name, "S0", 1000), first_values(2, 2000, 1000));
    assert_eq!(get(name, "D0", 125), first_values(3, 7, 125));
    assert_eq!(get(name, "D200", 125), first_values(4, 2875, 125));
    assert_eq!(get(name, "D600", 2), [0, 0]);
    assert_eq!(peer.ask(&[1, 1, 1000, 1968], &[]), Ok(first_values(1, 3, 1968)));
    assert_eq!(peer.ask(&[1, 3, 1000, 123], &[]), Ok(words(1, 123)));
    assert_eq!(peer.ask(&[1, 1, 2998, 1], &[]), Ok(vec![coil]));
    assert_eq!(peer.ask(&[1, 3, 2999, 1], &[]), Ok(words(1, 1)));

    let most_bits = master.command(1, pdu(2, &[0, 2000]));
    let unpacked = most_bits.1[2..].iter().flat_map(|byte| (0..8).map(move |bit| byte >> bit & 1));
    assert_eq!(Vec::from_iter(unpacked), first_values(2, 0, 2000));

    let mask_write = pdu(22, &[4, 0x00F2, 0x0025]);
    assert_eq!(master.command(1, &mask_write), answer("ok", &mask_write));
    assert_eq!(peer.ask(&[1, 3, 4, 1], &[]), Ok(vec![first_values(3, 4, 1)[0] & 0xF2 | 0x05]));

    let write_then_read = [pdu(23, &[2000, 125, 2000, 121]), vec![242], big_endian(&words(2, 121))].concat();
    let read = big_endian(&[words(2, 121), first_values(3, 2121, 4)].concat());
    assert_eq!(master.command(1, write_then_read), answer("ok", &[vec![23, 250], read].concat()));

    if stack == Stack::Libmodbus {
        // It has no function 8, and can find the end of an unknown request only if that has no data.
        assert_eq!(master.command(1, [0x41]), refused(1));
    } else {
        let echo = pdu(8, &[0, 0xA537]);
        assert_eq!(master.command(1, &echo), answer("ok", &echo));
    }

    assert_eq!(master.command(0, [pdu(16, &[500, 2]), vec![4, 0, 5, 0, 6]].concat()), bare("ok"));
    eventually("the broadcast has arrived", || peer.ask(&[1, 3, 500, 2], &[]) == Ok(vec![5, 6]));
    assert_eq!(["timeouts", "check_errors"].map(|kind| counter(name, kind)), [0, 0]);
}

#[test]
fn libmodbus_serves_every_function() {
    every_function_at_full_size(Stack::Libmodbus, Mode::Hosting);
}

#[test]
fn pymodbus_serves_every_function_in_rtu() {
    every_function_at_full_size(Stack::PymodbusRtu, Mode::Attached);
}

#[test]
fn pymodbus_serves_every_function_in_ascii() {
    every_function_at_full_size(Stack::PymodbusAscii, Mode::Hosting);
}

#[test]
fn the_request_example_reads_libmodbus() {
    let scratch = Scratch::new();
    let Some(_peer) = Peer::start(&scratch, Stack::Libmodbus, "slave") else { return };
    let mut example = Command::new(scratch.compile("c-examples/modbus_request.c", &[]));
    example.args([scratch.path("ours"), scratch.name("a")]);
    let lines =
        (0..).zip(first_values(3, 0, 10)).map(|(index, value)| format!("holding:{index} = {value}\n"));
    let expected = String::from_iter(lines);
    // It has the default time-out, which a loaded machine can miss.
    eventually("the example prints the registers", || {
        example.output().unwrap().stdout == expected.as_bytes()
    });
}
