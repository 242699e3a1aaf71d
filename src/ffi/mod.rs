//! The C ABI. `include/plclink.h` is generated from this folder, comments included.
//!
//! The header's opening comment states the conventions that make these functions safe to call.
#![allow(unsafe_code, non_camel_case_types, clippy::missing_safety_doc, clippy::upper_case_acronyms)]

mod arguments;
mod buffer;
mod instruction;
mod lifecycle;
mod logging;
mod memory;
mod request;
mod result;
mod status;
#[cfg(test)]
mod tests;

use crate::Station;

/// A handle on a station. Any thread may use it, until it is closed.
pub struct plclink_t(Station);

/// As a time in milliseconds: no limit.
pub const PLCLINK_FOREVER: u32 = 0xFFFF_FFFF;
