//! libmodbus and pymodbus as masters.

use super::*;

const NOTHING: Result<Vec<u32>, u32> = Ok(Vec::new());

fn with_slave(stack: Stack, profile: &str, keys: &str, test: impl FnOnce(&mut Peer, &str)) {
    let scratch = Scratch::new();
    let Some(mut peer) = Peer::start(&scratch, stack, "master") else { return };
    let _slave = scratch.run("a", &(slave_file(profile, 1, &scratch.path("ours"), stack.protocol()) + keys));
    let name = scratch.name("a");
    test(&mut peer, &name);
    assert_eq!(["check_errors", "noise_bytes"].map(|kind| counter(&name, kind)), [0, 0]);
}

fn every_function_at_full_size(stack: Stack) {
    with_slave(stack, "fx", "", |peer, name| {
        set(name, "M3", &bits(1, 2000));
        set(name, "D7", &words(2, 125));
        for function in [1, 2] {
            assert_eq!(peer.ask(&[1, function, 3, 2000], &[]), Ok(bits(1, 2000)));
            assert_eq!(peer.ask(&[1, function + 2, 7, 125], &[]), Ok(words(2, 125)));
        }
        for value in [1, 1, 0] {
            assert_eq!(peer.ask(&[1, 5, 3071, value], &[]), NOTHING);
            assert_eq!(peer.ask(&[1, 6, 7999, value + 0xFF00], &[]), NOTHING);
            assert_eq!([get(name, "M3071", 1), get(name, "D7999", 1)], [[value], [value + 0xFF00]]);
        }
        assert_eq!(peer.ask(&[1, 15, 5], &bits(3, 1968)), NOTHING);
        assert_eq!(get(name, "M3", 2000), [&bits(1, 2), &bits(3, 1968), &bits(1, 2000)[1970..]].concat());
        assert_eq!(peer.ask(&[1, 16, 1000], &words(4, 123)), NOTHING);
        assert_eq!(get(name, "D999", 125), [vec![0], words(4, 123), vec![0]].concat());

        // The Modbus specification's example.
        set(name, "D4", &[0x12]);
        assert_eq!(peer.ask(&[1, 22, 4, 0xF2, 0x25], &[]), NOTHING);
        assert_eq!(get(name, "D4", 1), [0x17]);

        // The write comes before the read.
        let read = [vec![0; 2], words(5, 121), vec![0; 2]].concat();
        assert_eq!(peer.ask(&[1, 23, 2000, 125, 2002], &words(5, 121)), Ok(read.clone()));
        assert_eq!(get(name, "D2000", 125), read);

        assert_eq!(peer.ask(&[1, 17], &[]), Err(1));
        assert_eq!(peer.ask(&[1, 3, 8255, 2], &[]), Err(2));
        assert_eq!(peer.ask(&[1, 15, 3071], &[1, 1]), Err(2));
        assert_eq!(get(name, "M3071", 1), [0]);
        match stack {
            Stack::Libmodbus => {
                assert_eq!(peer.ask(&[1, 0], &[3, 0, 0, 0, 126]), Err(3));
                assert_eq!(peer.ask(&[1, 0], &[5, 0, 0, 0x12, 0x34]), Err(3));
            }
            // In RTU, pymodbus takes an echo to be one word long.
            Stack::PymodbusRtu => assert_eq!(peer.ask(&[1, 8], &[0xA537]), Ok(vec![0xA537])),
            Stack::PymodbusAscii => assert_eq!(peer.ask(&[1, 8], &words(6, 125)), Ok(words(6, 125))),
        }

        assert_eq!(peer.ask(&[0, 16, 3000], &words(7, 123)), NOTHING);
        await_values(name, "D3000", &words(7, 123));
        assert_eq!(peer.ask(&[1, 3, 3000, 123], &[]), Ok(words(7, 123)));
        eventually("the broadcast alone has had no reply", || {
            counter(name, "frames_received") == counter(name, "frames_sent") + 1
        });
    });
}

#[test]
fn libmodbus_uses_every_function() {
    every_function_at_full_size(Stack::Libmodbus);
}

#[test]
fn pymodbus_uses_every_function_in_rtu() {
    every_function_at_full_size(Stack::PymodbusRtu);
}

#[test]
fn pymodbus_uses_every_function_in_ascii() {
    every_function_at_full_size(Stack::PymodbusAscii);
}

#[test]
fn libmodbus_finds_both_ends_of_each_range_of_the_fatek_map() {
    with_slave(Stack::Libmodbus, "fbs", "", |peer, name| {
        let coils = [("Y", 0, 0, 256), ("X", 0, 1000, 256), ("M", 0, 2000, 2002), ("S", 0, 6000, 1000)];
        let contacts = [("T", 0, 9000, 256), ("C", 0, 9500, 256)];
        let registers =
            [("R", 0, 0, 4168), ("R", 5000, 5000, 999), ("D", 0, 6000, 2999), ("TR", 0, 9000, 256)];
        for (read, write, ranges) in [(1, 5, &coils[..]), (1, 5, &contacts), (3, 6, &registers)] {
            for &(area, first, address, length) in ranges {
                let value = if read == 1 { 1 } else { address + 1 };
                assert_eq!(peer.ask(&[1, write, address, value], &[]), NOTHING);
                assert_eq!(get(name, &format!("{area}{first}"), 2), [value, 0], "{area}");
                set(name, &format!("{area}{}", first + length - 1), &[value]);
                assert_eq!(peer.ask(&[1, read, address + length - 1, 1], &[]), Ok(vec![value]), "{area}");
                assert_eq!(peer.ask(&[1, read, address + length - 1, 2], &[]), Err(2), "{area}");
            }
        }
        set(name, "CR199", &[199]);
        set(name, "CR200", &[0x1234_5678]);
        assert_eq!(peer.ask(&[1, 3, 9699, 3], &[]), Ok(vec![199, 0x5678, 0x1234]));
    });
}

#[test]
fn libmodbus_sees_only_the_windows_and_writes_only_what_is_writable() {
    let keys = "writable = ['D100-D104', 'M16-M23']
        map = [
          { remote = 'holding:40000', local = 'D100', length = 10 },
          { remote = 'holding:40010', local = 'R0', length = 2 },
          { remote = 'input:0', local = 'WM16', length = 1 },
          { remote = 'coil:100', local = 'M16', length = 16 },
          { remote = 'discrete:65534', local = 'X0', length = 2 },
        ]";
    with_slave(Stack::Libmodbus, "fbs", keys, |peer, name| {
        set(name, "D109", &[9]);
        set(name, "R0", &[10, 11]);
        set(name, "X1", &[1]);
        assert_eq!(peer.ask(&[1, 3, 40009, 3], &[]), Ok(vec![9, 10, 11]));
        assert_eq!(peer.ask(&[1, 2, 65534, 2], &[]), Ok(vec![0, 1]));
        assert_eq!(peer.ask(&[1, 15, 100], &[1, 0, 1]), NOTHING);
        assert_eq!(peer.ask(&[1, 4, 0, 1], &[]), Ok(vec![5]));
        assert_eq!(peer.ask(&[1, 16, 40003], &[3, 4]), NOTHING);
        for refused in [&[3, 0, 1][..], &[3, 40011, 2], &[16, 40004, 7, 7], &[5, 108, 1], &[22, 40005, 0, 7]]
        {
            assert_eq!(peer.ask(&[1], refused), Err(2), "{refused:?}");
        }
        assert_eq!([get(name, "D103", 3), get(name, "M23", 3)], [[3, 4, 0], [0, 0, 0]]);
    });
}

#[test]
fn libmodbus_cannot_write_to_a_read_only_slave() {
    with_slave(Stack::Libmodbus, "liyan", "read_only = true", |peer, name| {
        set(name, "D0", &[42]);
        assert_eq!(peer.ask(&[1, 3, 0, 1], &[]), Ok(vec![42]));
        for write in [&[5, 0, 1][..], &[6, 0, 7], &[15, 0, 1], &[16, 0, 7], &[22, 0, 0, 7], &[23, 0, 1, 0, 7]]
        {
            assert_eq!(peer.ask(&[1], write), Err(2), "{write:?}");
        }
        assert_eq!(peer.ask(&[0, 6, 0, 7], &[]), NOTHING);
        assert_eq!(peer.ask(&[1, 3, 0, 1], &[]), Ok(vec![42]));
        assert_eq!(get(name, "M0", 1), [0]);
    });
}
