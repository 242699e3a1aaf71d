//! Modbus RTU and ASCII.

mod ascii;
mod decoder;
mod framing;
mod map;
mod master;
mod pdu;
mod rtu;
mod service;
mod slave;
#[cfg(test)]
pub(super) mod tests;

pub(crate) use decoder::{Decoded, Decoder, Integrity};
pub(crate) use framing::Encoding;
pub(crate) use map::{MapError, check_map};
pub(crate) use master::MasterCodec;
pub(crate) use pdu::{exception_name, function_of};
pub(crate) use slave::Slave;
