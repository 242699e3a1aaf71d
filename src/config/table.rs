//! A master's table.

use super::error::Checked;
use super::port::Duty;
use super::section::Section;
use super::{keys, parse_remote};
use crate::memory::{Address, Profile, Span};
use crate::protocol::job::{Op, Transfer};
use crate::protocol::settings::{Block, PollEntry};

/// The local memory that entries fill from the bus, on all ports, with each entry's line.
#[derive(Default)]
pub(super) struct Filled(Vec<(Span, usize)>);

impl Filled {
    fn claim(&mut self, span: Span, entry: &Section, key: &str) -> Checked<()> {
        if let Some((_, line)) = self.0.iter().find(|(other, _)| other.overlaps(span)) {
            let problem = format!(
                "overlaps the entry on line {line}, and each would overwrite the other's values; give each \
                 its own devices"
            );
            return Err(entry.fault(key, problem));
        }
        self.0.push((span, entry.line));
        Ok(())
    }
}

pub(super) fn is_read(transfer: &Transfer) -> bool {
    transfer.op == Op::Read
}

pub(super) fn read_blocks(
    section: &Section,
    profile: Profile,
    own_station: u8,
    filled: &mut Filled,
) -> Checked<Vec<Block>> {
    let entries =
        section.read("table", |field| field.sections("port.table", &keys::BLOCK))?.unwrap_or_default();
    if entries.is_empty() {
        let example = "table = [{ station = 1, start = \"R1000\", length = 32 }]";
        return Err(
            section.fault("table", format!("a high-speed master needs at least one entry, as in {example}"))
        );
    }
    let mut blocks = Vec::new();
    for entry in &entries {
        let block = Block {
            station: entry.require("station", "1")?.integer(1..=255)?,
            start: entry.require("start", "\"R1000\"")?.address(profile)?,
            length: entry.require("length", "32")?.integer(1..=32)?,
        };
        let span =
            profile.span(block.start, block.length.into()).map_err(|cause| entry.fault("start", cause))?;
        // Another port may well fill a block that this station sends: that is a gateway.
        if block.station != own_station {
            filled.claim(span, entry, "start")?;
        }
        blocks.push(block);
    }
    Ok(blocks)
}

pub(super) fn read_poll_entries(
    section: &Section,
    duty: Duty,
    filled: &mut Filled,
) -> Checked<Vec<PollEntry>> {
    let entries = section.read("table", |field| field.sections("port.table", &keys::POLL_ENTRY))?;
    let read_entry = |entry: &Section| {
        let transfer = read_transfer(entry, duty)?;
        let span = duty.profile.span_of(transfer.remote.width(), transfer.local, transfer.length.into());
        let span = span.map_err(|cause| entry.fault("local", cause))?;
        if is_read(&transfer) {
            filled.claim(span, entry, "local")?;
        }
        let period = entry.read("period_ms", |field| field.milliseconds(0.0))?.unwrap_or_default();
        Ok(PollEntry { transfer, period })
    };
    entries.iter().flatten().map(read_entry).collect()
}

fn read_transfer(entry: &Section, duty: Duty) -> Checked<Transfer> {
    let ops = [("read", Op::Read), ("write", Op::Write), ("write-one", Op::WriteOne)];
    let remote = entry.require("remote", if duty.is_modbus() { "\"holding:0\"" } else { "\"D200\"" })?;
    Ok(Transfer {
        station: entry.require("station", "1")?.integer(0..=u8::MAX)?,
        op: entry.require("op", "\"read\" or \"write\"")?.choice(&ops)?,
        local: entry.require("local", "\"D100\"")?.address(duty.profile)?,
        remote: parse_remote(&remote.scalar(), duty.protocol, duty.profile)
            .map_err(|cause| remote.fault(cause))?,
        length: entry.read("length", |field| field.integer(1..=u16::MAX))?.unwrap_or(1),
    })
}
