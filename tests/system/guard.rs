//! The tool as a guard process, started as a library of any release starts it. A pty has no transmitter, so
//! the switching is left to tests/arm.

use std::fs::{self, File};
use std::io::Read;
use std::os::fd::OwnedFd;
use std::os::unix::fs::OpenOptionsExt;
use std::os::unix::net::UnixStream;
use std::process::{Command, ExitStatus};

use nix::sys::signal::{Signal, kill};
use nix::unistd::{Pid, getsid};

use crate::support::{PATIENCE, Pty, Scratch};

fn open(pty: &Pty) -> File {
    File::options().read(true).write(true).custom_flags(libc::O_NOCTTY).open(&pty.path).unwrap()
}

/// Hands over a locked port and a stray descriptor. Gives the owner's end of the socket.
fn start(pty: &Pty, arguments: &str, deadline: u64) -> (UnixStream, ExitStatus) {
    let (scratch, tty, (lifeline, far_end)) = (Scratch::new(), open(pty), UnixStream::pair().unwrap());
    let page = scratch.path("page");
    fs::write(&page, deadline.to_ne_bytes()).unwrap();
    tty.lock().unwrap();
    let script = format!("exec -a rs485-guard \"$0\" {arguments} 3<&0 4<>\"$1\" 5<&1 9</ <&- >&- 2>&-");
    let mut shell = Command::new("bash");
    shell.args(["-c", &script, env!("CARGO_BIN_EXE_plclink"), &page]);
    lifeline.set_read_timeout(Some(PATIENCE)).unwrap();
    (lifeline, shell.stdin(OwnedFd::from(far_end)).stdout(tty).status().unwrap())
}

#[test]
fn a_guard_stands_apart_and_keeps_the_port_locked_until_its_owner_has_gone() {
    let pty = Pty::new();
    let (mut lifeline, status) = start(&pty, "1 rts-low", u64::MAX);
    assert!(status.success());
    let mut pid = [0; 4];
    lifeline.read_exact(&mut pid).unwrap();
    let guard = Pid::from_raw(i32::from_ne_bytes(pid));
    assert_eq!(fs::read_to_string(format!("/proc/{guard}/comm")).unwrap(), "rs485-guard\n");
    assert_eq!(getsid(Some(guard)), Ok(guard));
    let files = fs::read_dir(format!("/proc/{guard}/fd")).unwrap().map(|file| file.unwrap().file_name());
    assert_eq!(files.collect::<Vec<_>>(), ["0", "1", "2", "3", "5"]);
    for signal in [Signal::SIGHUP, Signal::SIGINT, Signal::SIGTERM, Signal::SIGABRT] {
        kill(guard, signal).unwrap();
    }
    lifeline.set_read_timeout(Some(std::time::Duration::from_millis(300))).unwrap();
    assert!(lifeline.read(&mut pid).is_err(), "a signal has ended it");
    assert!(open(&pty).try_lock().is_err());

    lifeline.set_read_timeout(Some(PATIENCE)).unwrap();
    lifeline.shutdown(std::net::Shutdown::Write).unwrap();
    assert_eq!(lifeline.read(&mut pid).unwrap(), 0);
    open(&pty).try_lock().unwrap();
}

#[test]
fn a_guard_does_not_answer_what_it_does_not_understand() {
    // The last lacks its GPIO line.
    for arguments in ["2 rts-low", "1 dtr", "1", "1 gpio"] {
        let (mut lifeline, status) = start(&Pty::new(), arguments, 0);
        assert_eq!((status.code(), lifeline.read(&mut [0; 4]).unwrap()), (Some(1), 0), "{arguments}");
    }
}
