//! Keeps a forked child from holding, or acting under, its parent's locks.
//!
//! A child shares its parent's open files and with them their locks, so a killed owner would seem to
//! live on in it. The child therefore closes them, and the handles that it inherits refuse to work.

use std::os::fd::RawFd;
use std::sync::Once;
use std::sync::atomic::{AtomicI32, AtomicU32, Ordering::Relaxed};

const NO_FILE: RawFd = -1;
static FILES: [AtomicI32; 1024] = [const { AtomicI32::new(NO_FILE) }; 1024];
static GENERATION: AtomicU32 = AtomicU32::new(0);

extern "C" fn in_child() {
    GENERATION.fetch_add(1, Relaxed);
    for file in FILES.iter().map(|file| file.swap(NO_FILE, Relaxed)).filter(|&file| file != NO_FILE) {
        // SAFETY: close is async-signal-safe, and the file's owner is never used or dropped in a child.
        unsafe { libc::close(file) };
    }
}

fn watch_for_forks() {
    static REGISTRATION: Once = Once::new();
    // SAFETY: the handler is async-signal-safe, and the C library forgets it when we are unloaded.
    REGISTRATION.call_once(|| _ = unsafe { libc::pthread_atfork(None, None, Some(in_child)) });
}

/// Tells the process that made it from that process's children, without a system call.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Birth(u32);

impl Birth {
    pub fn here() -> Self {
        watch_for_forks();
        Self(GENERATION.load(Relaxed))
    }

    #[inline]
    pub fn is_inherited(self) -> bool {
        self.0 != GENERATION.load(Relaxed)
    }
}

/// While this lives, a forked child closes the file. Drop it before closing the file.
#[derive(Debug)]
pub(crate) struct CloseInChild(Option<&'static AtomicI32>);

impl CloseInChild {
    pub fn new(file: RawFd) -> Self {
        watch_for_forks();
        Self(FILES.iter().find(|place| place.compare_exchange(NO_FILE, file, Relaxed, Relaxed).is_ok()))
    }
}

impl Drop for CloseInChild {
    fn drop(&mut self) {
        if let Some(place) = self.0 {
            place.store(NO_FILE, Relaxed);
        }
    }
}
