//! Faults that users of other Modbus stacks have met in the field, played to `plclink run` on a pty.

mod port;
mod traffic;

use crate::support::polled::*;
use crate::support::*;

/// Station 1 is asked for register 10H, which holds 1234H.
const READ: &[u8] = b"\x01\x03\x00\x10\x00\x01\x85\xCF";
const REPLY: &[u8] = b"\x01\x03\x02\x12\x34\xB5\x33";

const POLL: &str = "table = [{ station = 1, op = 'read', local = 'D16', remote = 'holding:16' }]\n";
