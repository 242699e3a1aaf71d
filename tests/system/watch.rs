//! `plclink watch` and the live demo, on a pty.

use std::fs::File;
use std::io::Read;
use std::os::fd::OwnedFd;
use std::process::Child;
use std::time::Duration;

use nix::fcntl::{FcntlArg, FdFlag, OFlag, fcntl};
use nix::pty::{Winsize, openpty};
use nix::sys::signal::{Signal, kill};
use nix::sys::termios::{Termios, tcgetattr};
use nix::unistd::Pid;

use crate::support::*;

const LEAVE_ALTERNATE_SCREEN: &str = "\x1b[?1049l";

struct Terminal {
    child: Child,
    /// `None` once it has hung up.
    master: Option<File>,
    slave: OwnedFd,
    settings_before: Termios,
    output: Vec<u8>,
}

impl Terminal {
    fn run(arguments: &[&str]) -> Self {
        let pty = openpty(&Winsize { ws_row: 24, ws_col: 80, ws_xpixel: 0, ws_ypixel: 0 }, None).unwrap();
        [&pty.master, &pty.slave]
            .iter()
            .for_each(|end| _ = fcntl(end, FcntlArg::F_SETFD(FdFlag::FD_CLOEXEC)));
        fcntl(&pty.master, FcntlArg::F_SETFL(OFlag::O_NONBLOCK)).unwrap();
        let (settings_before, end) = (tcgetattr(&pty.slave).unwrap(), || pty.slave.try_clone().unwrap());
        // In a session of its own, so that it never takes the size of the terminal that runs the tests.
        let mut command = std::process::Command::new("setsid");
        command.args(["--ctty", env!("CARGO_BIN_EXE_plclink")]).args(arguments).env("TERM", "xterm");
        let child = command.stdin(end()).stdout(end()).stderr(end()).spawn().unwrap();
        Self { child, master: Some(pty.master.into()), slave: pty.slave, settings_before, output: Vec::new() }
    }

    fn read(&mut self) {
        let _ = self.master.as_ref().unwrap().read_to_end(&mut self.output);
    }

    /// Only what changes is drawn, so `part` is best a word that was not in its place before.
    #[track_caller]
    fn wait_for(&mut self, part: &str) {
        eventually(&format!("{part:?} is shown"), || {
            self.read();
            let place = self.output.windows(part.len()).position(|window| window == part.as_bytes());
            place.map(|place| self.output.drain(..place + part.len())).is_some()
        });
    }

    fn press(&self, key: &[u8]) {
        nix::unistd::write(self.master.as_ref().unwrap(), key).unwrap();
    }

    #[track_caller]
    fn expect_end(&mut self, last_words: &str) {
        self.wait_for(LEAVE_ALTERNATE_SCREEN);
        self.wait_for(last_words);
        eventually("it ends", || self.child.try_wait().unwrap().is_some());
        assert!(self.child.wait().unwrap().success());
        assert_eq!(tcgetattr(&self.slave).unwrap(), self.settings_before);
    }

    fn demo_segments(&self) -> usize {
        let prefix = format!("plclink.demo-{}-", self.child.id());
        let files = std::fs::read_dir("/dev/shm").unwrap().flatten();
        files.filter(|file| file.file_name().to_string_lossy().starts_with(&prefix)).count()
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        // A hang-up first, so that a demo removes its stations.
        self.master = None;
        if self.child.try_wait().unwrap().is_none() {
            std::thread::sleep(Duration::from_secs(1));
            let _ = self.child.kill();
            let _ = self.child.wait();
        }
    }
}

#[test]
fn the_view_follows_its_station_and_every_way_out_restores_the_terminal() {
    const SHOW_CURSOR: &str = "\x1b[?25h";
    let scratch = Scratch::new();
    let (mut owner, name) = (scratch.run("a", "station = 1"), scratch.name("a"));
    assert!(error_of(&mut tool(&["watch", &name])).contains("needs a terminal"));
    assert!(error_of(&mut tool(&["watch", &name, "R9-R1"])).contains("as in R1000-R1031"));
    let mut terminal = Terminal::run(&["watch", &name, "D0-D3"]);
    terminal.wait_for("D0-D3");
    set(&name, "D2", &[54321]);
    terminal.wait_for("54321");
    owner.stop();
    terminal.wait_for("FILE");
    output_of(&mut tool(&["remove", &name]));
    let _owner = scratch.run("a", "station = 1");
    set(&name, "D1", &[12345]);
    terminal.wait_for("12345");
    kill(Pid::from_raw(terminal.child.id() as i32), Signal::SIGTERM).unwrap();
    terminal.expect_end(SHOW_CURSOR);
    for key in [b"q", b"\x1b", b"\x03"] {
        let mut terminal = Terminal::run(&["watch", &name]);
        terminal.wait_for("quit");
        terminal.press(key);
        terminal.expect_end(SHOW_CURSOR);
    }
}

#[test]
fn the_live_demo_stops_a_station_and_still_ends_in_agreement() {
    let mut terminal = Terminal::run(&["demo"]);
    terminal.wait_for("R1064-R1095");
    assert_eq!(terminal.demo_segments(), 4);
    terminal.press(b"s");
    let stopped = format!("demo-{}-3", terminal.child.id());
    eventually("station 3 stops", || {
        terminal.read();
        status(&stopped)["running"] == false
    });
    terminal.press(b"q");
    terminal.expect_end("hold the same memory");
    assert_eq!(terminal.demo_segments(), 0);
}

#[test]
fn closing_the_demos_terminal_leaves_no_memory_behind() {
    let mut terminal = Terminal::run(&["demo"]);
    terminal.wait_for("quit");
    terminal.master = None;
    eventually("it ends", || terminal.child.try_wait().unwrap().is_some());
    assert_eq!(terminal.demo_segments(), 0);
}
