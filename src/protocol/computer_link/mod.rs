//! The computer link of LIYAN Ex and Mitsubishi FX PLCs, formats 1 and 4.

mod command;
mod device;
mod frame;
mod master;

pub(crate) use frame::Format;
pub(crate) use master::MasterCodec;

use std::time::Duration;

/// The unit of a request's message wait, and of D8129.
const WAIT_UNIT: Duration = Duration::from_millis(10);
const MAX_WAIT: u8 = 0xF;
