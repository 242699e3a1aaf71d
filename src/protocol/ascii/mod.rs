//! Free-form messages.
