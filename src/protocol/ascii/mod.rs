//! Free-form messages.

mod assembler;
#[cfg(any(feature = "tool", test))]
mod decoder;
mod inbox;
mod messenger;
#[cfg(test)]
mod tests;

#[cfg(any(feature = "tool", test))]
pub(crate) use decoder::Decoder;
pub(crate) use messenger::Messenger;

/// The longest message, start and end codes included.
pub(crate) const MAX_MESSAGE: usize = 511;
