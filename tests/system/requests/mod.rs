//! One-off requests from C, in a program that hosts the station and in one that attaches to it.

mod commands;
mod messages;
mod transfers;

use crate::support::console::*;
use crate::support::polled::*;
use crate::support::*;

/// Makes a hosting and an attached test of each function that takes a [`Mode`].
macro_rules! in_both_modes {
    ($($test:ident),+ $(,)?) => {
        mod hosting {
            $(#[test] fn $test() { super::$test(super::Mode::Hosting) })+
        }
        mod attached {
            $(#[test] fn $test() { super::$test(super::Mode::Attached) })+
        }
    };
}
use in_both_modes;

/// A C program on a pty that the test holds, through a link that can be taken away.
struct Bench {
    console: Console,
    pty: Pty,
    scratch: Scratch,
}

impl Bench {
    fn new(mode: Mode, protocol: &str, keys: &str) -> Self {
        let (scratch, pty) = (Scratch::new(), Pty::new());
        std::os::unix::fs::symlink(&pty.path, scratch.path("adapter")).unwrap();
        let file = port(&scratch.path("adapter"), protocol, "master") + keys;
        Self { console: Console::start(&scratch, mode, "a", &file), pty, scratch }
    }
}
