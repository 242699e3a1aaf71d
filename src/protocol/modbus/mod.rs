//! Modbus RTU and ASCII.

mod ascii;
#[cfg(any(feature = "tool", test))]
mod decoder;
mod echo_guard;
mod framing;
mod map;
mod master;
mod pdu;
mod rtu;
mod service;
mod slave;
#[cfg(test)]
pub(super) mod tests;

#[cfg(any(feature = "tool", test))]
pub(crate) use decoder::Decoder;
pub(crate) use framing::Encoding;
pub(crate) use map::check_map;
pub(crate) use master::MasterCodec;
pub(crate) use pdu::{exception_name, function_of};
pub(crate) use slave::Slave;
