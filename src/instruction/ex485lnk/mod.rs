//! The EX485LNK module.
