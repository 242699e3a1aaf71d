//! Owners and clients that die, stop, race or scribble, and neighbours without privilege.

mod owners;
mod scribbles;
mod users;

use std::fs;
use std::process::Command;
use std::time::Duration;

use plclink::{Address, Area, ErrorKind, PortState, Station};

use crate::support::polled::*;
use crate::support::*;

const D0: Address = Address::new(Area::D, 0);

fn segment_path(name: &str) -> String {
    format!("/dev/shm/plclink.{name}")
}

fn read_d0(station: &Station) -> u16 {
    let mut value = [0];
    station.read_words(D0, &mut value).unwrap();
    value[0]
}

/// The tool at `program`, after a shell has run `limits`.
fn limited(limits: &str, program: &str, arguments: &[&str]) -> Command {
    let mut command = Command::new("bash");
    command.args(["-c", &format!("{limits}; exec \"$@\""), "bash", program]).args(arguments);
    command
}
