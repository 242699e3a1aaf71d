//! Free-form messages.

mod assembler;
mod inbox;
mod messenger;
#[cfg(test)]
mod tests;

pub(crate) use messenger::Messenger;

/// The longest message, start and end codes included.
pub(crate) const MAX_MESSAGE: usize = 511;
