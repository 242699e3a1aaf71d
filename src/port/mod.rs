//! The serial port.

mod settings;

pub(crate) use settings::{Direction, Level, PortSettings};
