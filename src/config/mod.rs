//! The station file, read into checked values.

mod values;

pub(crate) use values::*;
