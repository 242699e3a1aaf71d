//! The `plclink` command.

fn main() {}
