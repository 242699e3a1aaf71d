//! A pty whose far end the test plays.

use std::io::{Read, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::OpenOptionsExt;
use std::time::Duration;

use nix::fcntl::OFlag;
use nix::poll::{PollFd, PollFlags, ppoll};
use nix::pty::{PtyMaster, grantpt, posix_openpt, ptsname_r, unlockpt};
use nix::sys::termios::{SetArg, cfmakeraw, tcgetattr, tcsetattr};

use super::PATIENCE;

pub struct Pty {
    pub master: PtyMaster,
    /// The device for a station to open.
    pub path: String,
    /// Kept open, or the master would read as hung up between stations.
    _slave: std::fs::File,
}

impl Pty {
    pub fn new() -> Self {
        let master = posix_openpt(OFlag::O_RDWR | OFlag::O_NOCTTY | OFlag::O_CLOEXEC).unwrap();
        grantpt(&master).and_then(|()| unlockpt(&master)).unwrap();
        let path = ptsname_r(&master).unwrap();
        let slave =
            std::fs::File::options().read(true).write(true).custom_flags(libc::O_NOCTTY).open(&path).unwrap();
        let pty = Self { master, path, _slave: slave };
        pty.make_raw();
        pty
    }

    pub fn make_raw(&self) {
        let mut settings = tcgetattr(&self.master).unwrap();
        cfmakeraw(&mut settings);
        tcsetattr(&self.master, SetArg::TCSANOW, &settings).unwrap();
    }

    pub fn write(&mut self, bytes: &[u8]) {
        self.master.write_all(bytes).unwrap();
    }

    pub fn has_input_within(&self, limit: Duration) -> bool {
        ppoll(&mut [PollFd::new(self.master.as_fd(), PollFlags::POLLIN)], Some(limit.into()), None) == Ok(1)
    }

    /// The next `count` bytes.
    #[track_caller]
    pub fn read(&mut self, count: usize) -> Vec<u8> {
        let (mut bytes, mut filled) = (vec![0; count], 0);
        while filled < count {
            assert!(self.has_input_within(PATIENCE), "only {:02X?} came", &bytes[..filled]);
            filled += self.master.read(&mut bytes[filled..]).unwrap();
        }
        bytes
    }
}
