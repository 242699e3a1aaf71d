//! The high-speed link: every station broadcasts its blocks in turn, to the same addresses everywhere.
//!
//! `docs/high-speed-wire-format.md` is the specification.

#[cfg(any(feature = "tool", test))]
mod decoder;
mod frame;
mod master;
mod parser;

mod report;
mod schedule;
mod slave;

mod station;
mod table;
#[cfg(test)]
mod tests;
mod timing;

#[cfg(any(feature = "tool", test))]
pub(crate) use decoder::Decoder;
pub(crate) use master::Master;
pub(crate) use slave::Slave;
pub(crate) use table::{check_table, table_from_registers};
pub(crate) use timing::predicted_cycle;
