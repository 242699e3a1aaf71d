//! The shared memory of a station: its layout, and how processes share it without waiting for each other.
//!
//! Any process that has it mapped may die, stop or scribble at any moment. So every field is an atomic
//! for which all values are safe, every index read from it is checked, and every retry is bounded.

mod board;
mod client;
mod entry;
mod file;
mod histogram;
mod image;
mod layout;
mod lease;
mod mailbox;
mod mapping;
mod signal;
mod tap;
mod text;
mod versioned;

pub use board::PortState;
pub(crate) use board::{Board, MAX_ENTRIES};
pub(crate) use client::Client;
pub(crate) use entry::Entry;
pub(crate) use file::SegmentFile;
pub(crate) use histogram::Distribution;
pub(crate) use image::{BLOCK_WORDS, Lane, Urgency};
pub(crate) use lease::Lease;
pub(crate) use mailbox::JobState;
pub(crate) use mapping::Mapping;
pub(crate) use tap::{Traffic, TrafficKind};
#[cfg(any(test, fuzzing))]
pub(crate) use {file::check_header, layout::Layout};

#[cfg(test)]
mod tests;
