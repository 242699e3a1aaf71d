//! Stations and buses in virtual time.

#[cfg(any(test, fuzzing))]
#[cfg_attr(fuzzing, allow(dead_code, reason = "the fuzz harnesses use only a part"))]
mod bench;
#[cfg(test)]
mod bus;
#[cfg(test)]
mod faults;
mod host;
pub(crate) mod medium;
#[cfg(any(test, fuzzing))]
#[cfg_attr(fuzzing, allow(dead_code, reason = "the fuzz harnesses use only a part"))]
pub(crate) mod plc;
#[cfg(test)]
mod recovery;
pub(crate) mod signal;
pub(crate) mod uart;
#[cfg(test)]
pub(crate) mod vectors;

#[cfg(any(test, fuzzing))]
pub(crate) use bench::Bench;
#[cfg(test)]
pub(crate) use bus::{Bus, Hardware};
#[cfg(test)]
pub(crate) use faults::{Damage, Faults, Victims, crc16_is_certain_to_catch};
pub(crate) use host::PlainHost;
pub(crate) use medium::{BusFrame, Totals};
pub(crate) use uart::Uart;
