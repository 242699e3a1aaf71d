//! FATEK's standard protocol.

mod device;
mod frame;
mod master;
mod registers;
mod request;

pub(crate) use master::MasterCodec;
pub(crate) use registers::reply_delay;
