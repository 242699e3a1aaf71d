//! Unplugging, formats, rates and direction control.
#![allow(unsafe_code)]

use std::fs;
use std::os::fd::AsRawFd;
use std::os::unix::fs::symlink;
use std::time::Duration;

use nix::sys::termios::{LocalFlags, OutputFlags, SetArg, tcgetattr, tcsetattr};

use super::*;

/// `line` holds the keys that the test is about.
fn master_file(device: &str, line: &str) -> String {
    format!(
        "[[port]]\ndevice = '{device}'\nprotocol = 'modbus-rtu'\nrole = 'master'\n{line}\n{PATIENT}{POLL}"
    )
}

#[track_caller]
fn answer_a_poll(pty: &mut Pty, name: &str) {
    pty.expect(READ);
    set(name, "D16", &[0]);
    pty.write(REPLY);
    await_values(name, "D16", &[0x1234]);
    pty.expect(READ);
}

fn rates(pty: &Pty) -> [u32; 2] {
    // SAFETY: a termios2 is plain numbers, and TCGETS2 writes no more than one.
    unsafe {
        let mut settings: libc::termios2 = std::mem::zeroed();
        assert_eq!(libc::ioctl(pty.master.as_raw_fd(), libc::TCGETS2, &mut settings), 0);
        [settings.c_ispeed, settings.c_ospeed]
    }
}

/// User and system time, in hundredths of a second.
fn cpu_time(process: &Process) -> u64 {
    let stat = fs::read_to_string(format!("/proc/{}/stat", process.pid())).unwrap();
    let after_name = stat.rsplit_once(") ").unwrap().1;
    after_name.split(' ').skip(11).take(2).map(|ticks| ticks.parse::<u64>().unwrap()).sum()
}

fn open_ptys(process: &Process) -> usize {
    let descriptors = fs::read_dir(format!("/proc/{}/fd", process.pid())).unwrap();
    let targets = descriptors.filter_map(|entry| fs::read_link(entry.ok()?.path()).ok());
    targets.filter(|target| target.starts_with("/dev/pts")).count()
}

#[test]
fn reports_12_and_13_an_unplugged_port_costs_no_cpu_and_comes_back_elsewhere() {
    let (scratch, mut first, mut second) = (Scratch::new(), Pty::new(), Pty::new());
    let (link, name) = (scratch.path("adapter"), scratch.name("a"));
    symlink(&first.path, &link).unwrap();
    let mut station = scratch.run("a", &master_file(&link, "baud = 76800"));
    answer_a_poll(&mut first, &name);
    assert_ne!(open_ptys(&station), 0);

    first.write(&REPLY[..3]);
    fs::remove_file(&link).unwrap();
    drop(first);
    station.wait_for_log("lost");
    eventually("the port is given up", || {
        port_status(&name)["state"] == "waiting" && open_ptys(&station) == 0
    });
    let before = cpu_time(&station);
    std::thread::sleep(Duration::from_secs(2));
    let used = cpu_time(&station) - before;
    assert!(used <= 10, "waiting for 2 s took {used}0 ms of CPU");

    let mut cooked = tcgetattr(&second.master).unwrap();
    cooked.local_flags |= LocalFlags::ICANON | LocalFlags::ECHO;
    cooked.output_flags |= OutputFlags::OPOST;
    tcsetattr(&second.master, SetArg::TCSANOW, &cooked).unwrap();
    symlink(&second.path, &link).unwrap();
    answer_a_poll(&mut second, &name);
    assert!(!tcgetattr(&second.master).unwrap().output_flags.contains(OutputFlags::OPOST));
    assert_eq!((rates(&second), counter(&name, "port_losses")), ([76800; 2], 1));
}

#[test]
fn reports_14_and_15_a_pty_takes_parity_again_and_again_and_any_rate() {
    let (scratch, mut pty) = (Scratch::new(), Pty::new());
    for baud in [153_600, 153_600, 307_200, 614_400] {
        let mut station =
            scratch.run("a", &master_file(&pty.path, &format!("baud = {baud}\nformat = '8E1'")));
        answer_a_poll(&mut pty, &scratch.name("a"));
        assert_eq!(rates(&pty), [baud; 2]);
        station.stop();
    }
}

#[test]
fn report_16_kernel_direction_fails_clearly_where_automatic_works() {
    let (scratch, mut pty) = (Scratch::new(), Pty::new());
    let file = scratch.station_file("a", &master_file(&pty.path, "direction = 'kernel'"));
    let error = error_of(&mut tool(&["run", &file]));
    assert!(error.contains("no RS-485 mode") && error.contains("leave `direction` out"), "{error}");
    let _station = scratch.run("a", &master_file(&pty.path, "direction = 'auto'"));
    answer_a_poll(&mut pty, &scratch.name("a"));
}
