//! Frames from manuals and other programs, kept in a folder beside the checkout, on a real pty.

use crate::support::console::*;
use crate::support::polled::*;
use crate::support::*;

/// A row's name, and what the slave's memory holds before it.
type Case<'a> = (&'a str, &'a [(&'a str, &'a [u32])]);

/// Replays rows to our slave, whole and byte by byte. Then our master must make each request from the text
/// that `command_of` finds in it, and accept the reply.
fn replay(
    file: &str,
    profile: &str,
    protocol: &str,
    station: u8,
    command_of: fn(&[u8]) -> Vec<u8>,
    cases: &[Case],
) {
    let Ok(rows) = std::fs::read_to_string(repository("../shared/vectors").join(file)) else {
        return say_skipped(&format!("../shared/vectors/{file} is not beside the checkout"));
    };
    let mut slave = Wired::new(|device| slave_file(profile, station, device, protocol) + "echo = false");
    let mut line = Pty::new();
    let master_file = format!("profile = '{profile}'\n{}{PATIENT}", port(&line.path, protocol, "master"));
    let mut master = Console::start(&slave.scratch, Mode::Attached, "master", &master_file);
    for (name, memory) in cases {
        let row = rows.lines().find(|row| row.split('\t').next() == Some(name)).unwrap();
        let [request, reply] = [2, 1].map(|column| hex(row.rsplit('\t').nth(column).unwrap()));
        memory.iter().for_each(|(address, values)| set(&slave.name, address, values));
        for piece_length in [request.len(), 1] {
            request.chunks(piece_length).for_each(|piece| slave.pty.write(piece));
            slave.pty.expect(&reply);
        }

        master.begin("command", &[station.into()], &command_of(&request));
        line.expect(&request);
        line.write(&reply);
        assert_eq!(master.finish().0, "ok", "{name}");
    }
}

#[test]
fn fatek_frames() {
    let cases: &[Case] = &[
        ("manual_44_X50_x6", &[("X50", &[0, 1, 0, 1, 1, 0])]),
        ("manual_42_disable_X16", &[]),
        ("manual_45_Y0_x4", &[]),
        ("manual_46_R12_x3", &[("R12", &[0x10A5, 0x7FC4, 1])]),
        ("manual_47_WY8_x2", &[]),
        ("manual_48_R1_Y9_DWM0", &[("R1", &[0x5C34]), ("Y9", &[1]), ("WM0", &[0x47BA, 0x0035])]),
        ("manual_49_Y0_Y1_WM8_DR2", &[]),
        ("manual_4E_loopback", &[]),
    ];
    replay("fatek.tsv", "fbs", "fatek", 1, |frame| frame[3..frame.len() - 3].to_vec(), cases);
}

/// The letters and the body, without the message wait between them.
fn computer_link_command(frame: &[u8]) -> Vec<u8> {
    let frame = frame.strip_suffix(b"\r\n").unwrap_or(frame);
    [&frame[5..7], &frame[8..frame.len() - 2]].concat()
}

#[test]
fn computer_link_frames_in_format_1() {
    let cases: &[Case] = &[
        ("fx_wr_x40", &[("WX40", &[0x1234, 0xABCD])]),
        ("fx_wr_tn123", &[("TR123", &[0x7BC9, 0x1234])]),
        ("fx_bt", &[]),
        ("fx_wt", &[]),
        ("newlife_writeword_d232_8_9", &[]),
        ("newlife_readword_d230_4", &[]),
    ];
    replay("computer-link.tsv", "fx", "computer-link-1", 5, computer_link_command, cases);
}

#[test]
fn computer_link_frames_in_format_4() {
    let cases: &[Case] = &[("mcs_bt_f4", &[]), ("mcs_wt_f4", &[])];
    replay("computer-link.tsv", "liyan", "computer-link-4", 5, computer_link_command, cases);
}
