//! FATEK's standard protocol.

#[cfg(any(feature = "tool", test))]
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

#[cfg(any(feature = "tool", test))]
pub(crate) use decoder::Decoder;
#[cfg(feature = "tool")]
pub(crate) use decoder::error_name;
pub(crate) use master::MasterCodec;
pub(crate) use registers::reply_delay;
pub(crate) use slave::Slave;
