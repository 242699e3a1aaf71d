//! The computer link of LIYAN Ex and Mitsubishi FX PLCs, formats 1 and 4.

mod command;
#[cfg(any(feature = "tool", test))]
mod decoder;
mod device;
mod frame;
mod master;
mod registers;
mod service;
mod slave;
mod special;
#[cfg(test)]
pub(crate) mod tests;

#[cfg(any(feature = "tool", test))]
pub(crate) use decoder::Decoder;
pub(crate) use frame::Format;
pub(crate) use master::MasterCodec;
pub(crate) use registers::{line_bits, line_from_bits, publish_settings};
#[cfg(feature = "tool")]
pub(crate) use service::meaning_of_code;
pub(crate) use slave::Slave;

use std::time::Duration;

/// The unit of a request's message wait, and of D8129.
const WAIT_UNIT: Duration = Duration::from_millis(10);
const MAX_WAIT: u8 = 0xF;
