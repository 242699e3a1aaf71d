//! Makes a real-time Linux board a station on an RS-485 PLC network.
//!
//! A [`Station`] is PLC data memory in shared memory, which a real-time thread for each serial port keeps
//! in step with the bus. One process starts it from a station file; any number attach to it by name.
//!
//! ```no_run
//! use std::time::Duration;
//!
//! use plclink::{Address, Area, Station};
//!
//! # fn main() -> Result<(), plclink::Error> {
//! let station = Station::start("station.toml")?;
//! let mut block = [0; 32];
//! loop {
//!     station.wait_for_cycle(2, Duration::from_secs(1))?;
//!     station.read_words(Address::new(Area::R, 1032), &mut block)?;
//!     station.write_words(Address::new(Area::R, 1000), &block)?;
//!     station.heartbeat(Duration::from_millis(100))?;
//! }
//! # }
//! ```
#![cfg_attr(not(feature = "tool"), allow(dead_code, unused_imports, reason = "parts serve only the tool"))]

mod config;
mod error;
mod ffi;
#[cfg(all(fuzzing, not(test)))]
pub mod fuzz;
#[cfg(all(test, feature = "tool"))]
mod fuzz;
mod instruction;
mod line;
mod link;
mod memory;
mod os;
mod port;
mod protocol;
mod segment;
mod sim;
mod station;
mod time;
#[cfg(feature = "tool")]
#[doc(hidden)]
pub mod tool;

pub use error::{Error, ErrorKind};
pub use memory::{Address, Area, Profile};
pub use protocol::job::{Op, Remote, Space, Transfer};
pub use segment::PortState;
pub use station::{EntryStatus, PortStatus, Reply, Station, Status, Ticket, WordOrder};
