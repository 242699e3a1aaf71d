//! Joined ptys.
