//! The system calls that need care inside someone else's process.
#![allow(unsafe_code)]

pub(crate) mod exit;
pub(crate) mod fork;
pub(crate) mod fork_safe_lock;
pub(crate) mod futex;
pub(crate) mod lock_memory;
pub(crate) mod thread;
