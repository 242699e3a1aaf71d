//! Makes a real-time Linux board a station on an RS-485 PLC network.
#![allow(dead_code, unused_imports)]

mod config;
mod error;
mod instruction;
mod line;
mod memory;
mod os;
mod port;
mod protocol;
mod segment;
mod sim;
mod time;
#[cfg(feature = "tool")]
#[doc(hidden)]
pub mod tool;

pub use memory::{Address, Area, Profile};
