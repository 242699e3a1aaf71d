//! The station's memory in the segment, and who gives way when accesses meet.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicU64};
use std::time::Duration;

use super::versioned::{Overtaken, Versioned};
use crate::memory::{Busy, Span, Zone};
use crate::time::Instant;

pub(super) const LANES: usize = 32;
const PAGE_CELLS: usize = 16;
const PAGE_WORDS: usize = PAGE_CELLS * 4;
const BANK_CELLS: usize = 17_408;

/// The longest that a writer stands back for another access, which may have died.
const LONGEST_COURTESY: Duration = Duration::from_micros(50);

/// Each zone's directory (its start and end) and pages within a bank, in cells.
const PLACES: [((usize, usize), usize); Zone::COUNT] = {
    let mut places = [((0, 0), 0); Zone::COUNT];
    let (mut zone, mut start) = (0, 0);
    while zone < Zone::COUNT {
        let pages = Zone::WORDS[zone].div_ceil(PAGE_WORDS);
        let end = start + if pages > 8 * PAGE_CELLS { pages.div_ceil(8) } else { PAGE_CELLS };
        places[zone] = ((start, end), end.next_multiple_of(PAGE_CELLS));
        start = places[zone].1 + pages * PAGE_CELLS;
        zone += 1;
    }
    assert!(start <= BANK_CELLS);
    places
};

/// The right to write, held by one thread at a time. The first lanes are the link threads', by port.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Lane(pub(super) u8);

impl Lane {
    pub fn of_port(number: u8) -> Self {
        Self(number)
    }
}

/// Who is asking. A link thread never stands back for anyone.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Urgency {
    Client = 1,
    Link = 2,
}

impl Urgency {
    fn attempts(self) -> u32 {
        match self {
            Self::Client => 100_000,
            Self::Link => 200,
        }
    }
}

#[repr(C, align(128))]
struct Root {
    current: AtomicU64,
    /// The urgency of an access that has been overtaken; writers stand back for it.
    wanted: AtomicU32,
}

#[repr(C, align(4096))]
pub(crate) struct Roots([Root; Zone::COUNT]);

#[repr(C)]
pub(crate) struct Image {
    pub roots: Roots,
    banks: [[AtomicU64; BANK_CELLS]; 2 * LANES],
}

impl Image {
    #[inline(always)]
    pub fn read(&self, span: Span, words: &mut [u16], urgency: Urgency) -> Result<(), Busy> {
        self.try_read(span, words).or_else(|_| self.insist_on_reading(span, words, urgency))
    }

    #[inline(always)]
    pub fn write(&self, lane: Lane, span: Span, words: &[u16], urgency: Urgency) -> Result<(), Busy> {
        if urgency == Urgency::Client && self.root(span).wanted.load(Relaxed) != 0 {
            self.root(span).stand_back(0);
        }
        self.try_write(lane, span, words).or_else(|_| self.insist_on_writing(lane, span, words, urgency))
    }

    /// A lane's storage, for locking it into RAM.
    pub fn storage(&self, lane: Lane) -> &[[AtomicU64; BANK_CELLS]] {
        &self.banks[usize::from(lane.0) * 2..][..2]
    }

    #[inline(always)]
    fn try_read(&self, span: Span, words: &mut [u16]) -> Result<(), Overtaken> {
        self.zone(span).read(span.first_bit() as usize, span.bits() as usize, words)
    }

    #[inline(always)]
    fn try_write(&self, lane: Lane, span: Span, words: &[u16]) -> Result<(), Overtaken> {
        self.zone(span).write(lane.0, span.first_bit() as usize, span.bits() as usize, words)
    }

    #[cold]
    #[inline(never)]
    fn insist_on_reading(&self, span: Span, words: &mut [u16], urgency: Urgency) -> Result<(), Busy> {
        self.root(span).insist(urgency, || self.try_read(span, words))
    }

    #[cold]
    #[inline(never)]
    fn insist_on_writing(&self, lane: Lane, span: Span, words: &[u16], urgency: Urgency) -> Result<(), Busy> {
        self.root(span).insist(urgency, || self.try_write(lane, span, words))
    }

    #[inline(always)]
    fn root(&self, span: Span) -> &Root {
        &self.roots.0[span.zone().index()]
    }

    #[inline(always)]
    fn zone(&self, span: Span) -> Versioned<'_, AtomicU64, PAGE_CELLS, BANK_CELLS, { 2 * LANES }> {
        let (directory, pages) = PLACES[span.zone().index()];
        Versioned { root: &self.root(span).current, banks: &self.banks, directory, pages }
    }
}

impl Root {
    /// Retries an overtaken access while asking writers to stand back.
    fn insist(
        &self,
        urgency: Urgency,
        mut attempt: impl FnMut() -> Result<(), Overtaken>,
    ) -> Result<(), Busy> {
        let is_done = (0..urgency.attempts()).any(|_| {
            match urgency {
                Urgency::Link => self.wanted.store(urgency as u32, Relaxed),
                Urgency::Client => {
                    self.stand_back(urgency as u32);
                    let _ = self.wanted.compare_exchange(0, urgency as u32, Relaxed, Relaxed);
                }
            }
            attempt().is_ok()
        });
        let _ = self.wanted.compare_exchange(urgency as u32, 0, Relaxed, Relaxed);
        if is_done { Ok(()) } else { Err(Busy) }
    }

    /// Waits briefly while an access more urgent than `own` is being retried.
    #[cold]
    fn stand_back(&self, own: u32) {
        let mut give_up = None;
        while self.wanted.load(Relaxed) > own {
            let now = Instant::now();
            if now > *give_up.get_or_insert(now + LONGEST_COURTESY) {
                return self.wanted.store(0, Relaxed);
            }
            std::hint::spin_loop();
        }
    }
}
