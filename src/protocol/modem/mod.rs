//! The modem link.

mod number;

pub(crate) use number::{BadNumber, digits_from_text};
