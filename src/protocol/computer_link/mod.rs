//! The computer link.
