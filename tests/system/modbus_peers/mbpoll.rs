//! mbpoll as the master.

use super::*;
use crate::support::console::*;

/// `options` and `values` are split at spaces.
type Mbpoll<'a> = &'a dyn Fn(&str, &str) -> Command;

fn with_slave(test: impl FnOnce(Mbpoll, &mut Console, &str)) {
    if !is_installed("mbpoll", Command::new("mbpoll").arg("-V")) {
        return;
    }
    let scratch = Scratch::new();
    let _socat = scratch.socat(["ours", "theirs"]);
    let file = slave_file("liyan", 1, &scratch.path("ours"), "modbus-rtu");
    let mut slave = Console::start(&scratch, Mode::Attached, "a", &file);
    let mbpoll = |options: &str, values: &str| {
        let mut command = Command::new("mbpoll");
        command.args("-m rtu -b 115200 -P none -0 -1 -o 10".split(' ')).args(options.split(' '));
        command.args([&scratch.path("theirs"), "--"]).args(values.split_whitespace());
        command
    };
    test(&mbpoll, &mut slave, &scratch.name("a"));
}

/// The values in lines such as `[7]: 65535 (-1)`, each after a space.
fn values_read(mut command: Command) -> String {
    let text = output_of(&mut command);
    let rows = text.lines().filter(|line| line.starts_with('['));
    rows.map(|row| format!(" {}", row.split_whitespace().nth(1).unwrap())).collect()
}

#[test]
fn mbpoll_reads_and_writes_bits_and_registers() {
    with_slave(|mbpoll, _, name| {
        for (kinds, area, many, one) in [([0, 1], "M", bits(1, 123), 1), ([4, 3], "D", words(2, 123), 0xFFFF)]
        {
            output_of(&mut mbpoll(&format!("-t {} -r 10", kinds[0]), &spaced(&many)));
            output_of(&mut mbpoll(&format!("-t {} -r 133", kinds[0]), &spaced(&[one])));
            let all = [many, vec![one, 0]].concat();
            assert_eq!(get(name, &format!("{area}10"), 125), all);
            for kind in kinds {
                assert_eq!(values_read(mbpoll(&format!("-t {kind} -r 10 -c 125"), "")), spaced(&all));
            }
        }
        let refusal = error_of(&mut mbpoll("-t 4 -r 60000", ""));
        assert!(refusal.contains("Illegal data address"), "{refusal}");
    });
}

#[test]
fn mbpoll_agrees_on_integers_and_floats_in_either_word_order() {
    with_slave(|mbpoll, program, name| {
        for (flag, order, c_order) in [("", "low-first", 0), (" -B", "high-first", 1)] {
            for (theirs, ours, sent, returned, one_more) in [
                ("int", "i32", "-305419896", "70000", "70001"),
                ("float", "f32", "-1234.5", "0.15625", "1.15625"),
            ] {
                let options = format!("-t 4:{theirs} -r 20{flag}");
                let our_options = ["--type", ours, "--order", order];
                output_of(&mut mbpoll(&options, sent));
                let got = output_of(tool(&["get", name, "D20", "--json"]).args(our_options));
                assert_eq!(got, format!("[{sent}]\n"));
                output_of(tool(&["set", name, "D20", returned]).args(our_options));
                assert_eq!(values_read(mbpoll(&options, "")).trim(), returned);
                assert_eq!(program.call(&format!("add_one_{ours}"), &[20, c_order]), bare("ok"));
                assert_eq!(values_read(mbpoll(&options, "")).trim(), one_more);
            }
        }
    });
}
