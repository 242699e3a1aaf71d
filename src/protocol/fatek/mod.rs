//! FATEK's standard protocol.
