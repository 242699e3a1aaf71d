//! How one entry of a port's table is doing.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU32, AtomicU64};
use std::time::Duration;

use super::histogram::bump;
use crate::memory::{Address, Area};
use crate::protocol::job::{Outcome, Remote, Space};
use crate::protocol::{EntryInfo, EntryKind};
use crate::time::{Instant, nanos};

/// Remote areas are stored as 0 for none, 1 + the device area, or this + the Modbus space.
const FIRST_SPACE: usize = 128;

#[repr(C, align(64))]
pub(crate) struct Entry {
    /// Four 16-bit fields: station and kind, local and remote areas, local number, remote number.
    place: AtomicU64,
    length: AtomicU32,
    /// Zero, or one above the outcome's encoding.
    outcome: AtomicU32,
    refreshed_at: AtomicU64,
    stale_after: AtomicU64,
    successes: AtomicU64,
    errors: AtomicU64,
    is_sender_running: AtomicU32,
}

impl Entry {
    /// Says what the entry is, and forgets its history.
    pub fn describe(&self, info: &EntryInfo) {
        let (remote_area, remote_number) = match info.remote {
            None => (0, 0),
            Some(Remote::Device(address)) => (1 + address.area as usize, address.number as u16),
            Some(Remote::Modbus(space, number)) => (FIRST_SPACE + space as usize, number),
        };
        let ([local_low, local_high], [low, high]) =
            ((info.local.number as u16).to_le_bytes(), remote_number.to_le_bytes());
        let place = [
            info.station,
            info.kind as u8,
            info.local.area as u8,
            remote_area as u8,
            local_low,
            local_high,
            low,
            high,
        ];
        [&self.refreshed_at, &self.successes, &self.errors].iter().for_each(|cell| cell.store(0, Relaxed));
        [&self.outcome, &self.is_sender_running].iter().for_each(|cell| cell.store(0, Relaxed));
        self.length.store(info.length.into(), Relaxed);
        self.place.store(u64::from_le_bytes(place), Release);
    }

    /// What the entry is; `refresh` is not kept.
    pub fn info(&self) -> Option<EntryInfo> {
        let place = self.place.load(Acquire);
        let [station, kind, local_area, remote_area, ..] = place.to_le_bytes();
        let remote_number = (place >> 48) as u16;
        let remote = match usize::from(remote_area) {
            0 => None,
            code @ FIRST_SPACE.. => Some(Remote::Modbus(*Space::ALL.get(code - FIRST_SPACE)?, remote_number)),
            code => Some(Remote::Device(Address::new(*Area::ALL.get(code - 1)?, remote_number.into()))),
        };
        Some(EntryInfo {
            station,
            kind: *[EntryKind::Incoming, EntryKind::Outgoing].get(usize::from(kind))?,
            local: Address::new(*Area::ALL.get(usize::from(local_area))?, u32::from((place >> 32) as u16)),
            length: u16::try_from(self.length.load(Relaxed)).ok().filter(|&length| length > 0)?,
            remote,
            refresh: Duration::ZERO,
        })
    }

    /// Makes the entry one that has not been described.
    pub fn clear(&self) {
        self.length.store(0, Relaxed);
    }

    pub fn record(&self, outcome: Outcome, now: Instant) {
        let mut code = [0; 4];
        let _ = postcard::to_slice(&outcome, &mut code);
        self.outcome.store(u32::from_le_bytes(code) + 1, Relaxed);
        if outcome == Outcome::Done {
            bump(&self.successes, 1);
            self.refreshed_at.store(now.as_nanos(), Release);
        } else {
            bump(&self.errors, 1);
        }
    }

    pub fn outcome(&self) -> Option<Outcome> {
        postcard::from_bytes(&self.outcome.load(Relaxed).checked_sub(1)?.to_le_bytes()).ok()
    }

    pub fn refreshed_at(&self) -> Option<Instant> {
        Some(Instant::from_nanos(self.refreshed_at.load(Acquire))).filter(|&at| at != Instant::ZERO)
    }

    pub fn stale_after(&self) -> Duration {
        Duration::from_nanos(self.stale_after.load(Relaxed))
    }

    pub fn set_stale_after(&self, limit: Duration) {
        self.stale_after.store(nanos(limit), Relaxed);
    }

    pub fn successes(&self) -> u64 {
        self.successes.load(Relaxed)
    }

    pub fn errors(&self) -> u64 {
        self.errors.load(Relaxed)
    }

    pub fn is_sender_running(&self) -> bool {
        self.is_sender_running.load(Relaxed) != 0
    }

    pub fn set_sender_running(&self, running: bool) {
        self.is_sender_running.store(running.into(), Relaxed);
    }
}
