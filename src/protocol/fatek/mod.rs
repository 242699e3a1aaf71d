//! FATEK's standard protocol.

mod decoder;
mod device;
mod frame;
mod master;
mod own_echo;
mod registers;
mod request;
mod serve;
mod slave;
#[cfg(test)]
mod tests;

pub(crate) use decoder::{Decoded, Decoder};
pub(crate) use master::MasterCodec;
pub(crate) use registers::reply_delay;
pub(crate) use slave::Slave;
