//! What a process and its ports look like from outside.
#![allow(unsafe_code)]

use std::fs;
use std::os::fd::AsRawFd;
use std::time::{Duration, Instant};

use super::{Process, Pty};

/// A field of a `stat` file in /proc, numbered as in proc(5).
pub fn stat_field(folder: &str, number: usize) -> u64 {
    let stat = fs::read_to_string(format!("{folder}/stat")).unwrap();
    stat.rsplit_once(") ").unwrap().1.split(' ').nth(number - 3).unwrap().parse().unwrap()
}

/// The largest share of one CPU that any of the processes uses over the next `period`.
pub fn largest_cpu_share<'a>(processes: impl IntoIterator<Item = &'a Process>, period: Duration) -> f64 {
    let start = Instant::now();
    let before: Vec<_> = processes.into_iter().map(|process| (process, process.cpu_time())).collect();
    std::thread::sleep(period);
    let most = before.iter().map(|(process, time)| process.cpu_time() - *time).max().unwrap();
    most.div_duration_f64(start.elapsed())
}

impl Process {
    /// User and system time.
    pub fn cpu_time(&self) -> Duration {
        let folder = format!("/proc/{}", self.pid());
        Duration::from_millis(10 * (stat_field(&folder, 14) + stat_field(&folder, 15)))
    }

    pub fn open_ptys(&self) -> usize {
        let descriptors = fs::read_dir(format!("/proc/{}/fd", self.pid())).unwrap();
        let targets = descriptors.filter_map(|entry| fs::read_link(entry.ok()?.path()).ok());
        targets.filter(|target| target.starts_with("/dev/pts")).count()
    }

    /// The /proc folder of the thread with this name, once it has one.
    pub fn thread(&self, name: &str) -> Option<String> {
        let threads = fs::read_dir(format!("/proc/{}/task", self.pid())).unwrap().flatten();
        let mut folders = threads.map(|thread| thread.path().display().to_string());
        folders.find(|folder| fs::read_to_string(format!("{folder}/comm")).is_ok_and(|it| it.trim() == name))
    }
}

impl Pty {
    pub fn settings(&self) -> libc::termios2 {
        // SAFETY: a termios2 is plain numbers, and TCGETS2 writes no more than one.
        unsafe {
            let mut settings: libc::termios2 = std::mem::zeroed();
            assert_eq!(libc::ioctl(self.master.as_raw_fd(), libc::TCGETS2, &mut settings), 0);
            settings
        }
    }

    /// For input and for output.
    pub fn rates(&self) -> [u32; 2] {
        [self.settings().c_ispeed, self.settings().c_ospeed]
    }
}
