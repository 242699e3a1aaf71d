//! The station's memory in the segment, and who gives way when accesses meet.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicU64};
use std::time::Duration;

use super::versioned::{MOST_LANES, Overtaken, Place, Versioned};
use crate::memory::{Busy, Span, Zone};
use crate::time::Instant;

pub(super) const LANES: usize = MOST_LANES;
/// Small, so that the blocks of different writers seldom share a page.
const PAGE_CELLS: usize = 2;
const CACHE_LINE_CELLS: usize = 8;
const PAGE_WORDS: usize = PAGE_CELLS * 4;
/// The longest access that has a quick way.
pub(crate) const BLOCK_WORDS: usize = 8 * PAGE_WORDS;
const BANK_CELLS: usize = 18_176;

/// The longest that a writer stands back for another access, which may have died.
const LONGEST_COURTESY: Duration = Duration::from_micros(50);

const PLACES: [Place; Zone::COUNT] = {
    let mut places = [Place { seal: 0, first_page: 0, pages: 0 }; Zone::COUNT];
    let (mut zone, mut seal) = (0, 0);
    while zone < Zone::COUNT {
        let pages = Zone::WORDS[zone].div_ceil(PAGE_WORDS);
        let first_page = (seal + Place::directory_cells(pages)).next_multiple_of(CACHE_LINE_CELLS);
        places[zone] = Place { seal, first_page, pages };
        seal = first_page + pages * PAGE_CELLS;
        zone += 1;
    }
    assert!(seal <= BANK_CELLS);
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
    stamps: [AtomicU64; LANES],
}

#[repr(C, align(4096))]
pub(crate) struct Roots([Root; Zone::COUNT]);

#[repr(C)]
pub(crate) struct Image {
    pub roots: Roots,
    lanes: [[[AtomicU64; BANK_CELLS]; 2]; LANES],
}

impl Image {
    #[inline]
    pub fn read(&self, span: Span, words: &mut [u16], urgency: Urgency) -> Result<(), Busy> {
        let is_block = (span.first_bit() | span.bits()).is_multiple_of(16) && span.words() <= BLOCK_WORDS;
        if is_block && self.try_read_block(span, &mut words[..span.words()]) {
            return Ok(());
        }
        self.read_any(span, words, urgency)
    }

    #[inline(never)]
    fn read_any(&self, span: Span, words: &mut [u16], urgency: Urgency) -> Result<(), Busy> {
        let (zone, first, bits) = (self.zone(span.zone().index()), span.first_bit(), span.bits());
        let mut attempt = || zone.read(first as usize, bits as usize, words);
        attempt().or_else(|_| self.root(span).insist(urgency, attempt))
    }

    pub fn write(&self, lane: Lane, span: Span, words: &[u16], urgency: Urgency) -> Result<(), Busy> {
        if urgency == Urgency::Client && self.is_wanted(span) {
            self.root(span).stand_back(0);
        }
        let (zone, first, bits) = (self.zone(span.zone().index()), span.first_bit(), span.bits());
        let attempt = || zone.write(lane.0.into(), first as usize, bits as usize, words);
        attempt().or_else(|_| self.root(span).insist(urgency, attempt))
    }

    /// One quick try at reading whole words, no more than [`BLOCK_WORDS`].
    #[inline(always)]
    pub fn try_read_block(&self, span: Span, words: &mut [u16]) -> bool {
        self.zone(span.zone().index()).read_block(span.first_bit() as usize / 16, words)
    }

    /// The same for a client's write, which is quick if its lane was the last to write those pages.
    #[inline(always)]
    pub(super) fn try_write_block(&self, lane: Lane, span: Span, words: &[u16]) -> bool {
        let (zone, first) = (self.zone(span.zone().index()), span.first_bit() as usize / 16);
        !self.is_wanted(span) && zone.write_block(lane.0.into(), first, words)
    }

    /// A lane's storage, for locking it into RAM.
    pub fn storage(&self, lane: Lane) -> &[[AtomicU64; BANK_CELLS]] {
        &self.lanes[usize::from(lane.0)]
    }

    /// Readies a lane that has just become the caller's.
    pub(super) fn mend(&self, lane: Lane) {
        (0..Zone::COUNT).for_each(|zone| self.zone(zone).mend(lane.0.into()));
    }

    /// Whether something other than a write has changed the memory.
    pub fn is_damaged(&self) -> bool {
        (0..Zone::COUNT).any(|zone| self.zone(zone).is_damaged())
    }

    #[inline(always)]
    fn is_wanted(&self, span: Span) -> bool {
        self.root(span).wanted.load(Relaxed) != 0
    }

    #[inline(always)]
    fn root(&self, span: Span) -> &Root {
        &self.roots.0[span.zone().index()]
    }

    #[inline(always)]
    fn zone(&self, index: usize) -> Versioned<'_, AtomicU64, PAGE_CELLS, BANK_CELLS, LANES> {
        let Root { current, stamps, .. } = &self.roots.0[index];
        Versioned { root: current, stamps, lanes: &self.lanes, place: PLACES[index] }
    }
}

impl Root {
    /// Retries an overtaken access while asking writers to stand back.
    #[cold]
    #[inline(never)]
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
