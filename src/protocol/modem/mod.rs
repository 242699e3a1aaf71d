//! The modem link.
