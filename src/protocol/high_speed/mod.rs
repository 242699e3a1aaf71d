//! The high-speed link.
