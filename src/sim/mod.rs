//! Stations and buses in virtual time.

#[cfg(test)]
mod bench;
#[cfg(test)]
mod bus;
#[cfg(test)]
mod faults;
mod host;
pub(crate) mod medium;
#[cfg(test)]
pub(crate) mod plc;
pub(crate) mod signal;
pub(crate) mod uart;
#[cfg(test)]
pub(crate) mod vectors;

#[cfg(test)]
pub(crate) use bench::Bench;
#[cfg(test)]
pub(crate) use bus::{Bus, Hardware};
#[cfg(test)]
pub(crate) use faults::{Damage, Faults, Victims, crc16_is_certain_to_catch};
pub(crate) use host::PlainHost;
pub(crate) use medium::{BusFrame, Totals};
pub(crate) use uart::Uart;
