//! One handle's place in a segment: its identity, and the lanes that its threads write through.

use std::io;
use std::ops::Deref;
use std::sync::Arc;
use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::time::Duration;

use super::file::{Claim, SegmentFile};
use super::image::{LANES, Lane, Urgency};
use super::layout::Layout;
use super::mapping::Mapping;
use crate::error::{Error, ErrorKind, Result};
use crate::memory::{Busy, Memory, PORTS, Profile, Span};
use crate::os::lock_memory::lock;

/// Lanes from here on are given back after each write, so that any number of handles can write.
const FIRST_BORROWED_LANE: usize = LANES - 4;
const TRIES_FOR_A_LANE: u32 = 1000;
const PAUSE_BETWEEN_TRIES: Duration = Duration::from_micros(100);

const NOT_OURS: u8 = 0;
const IDLE: u8 = 1;
const IN_USE: u8 = 2;

/// Never zero, and not used twice while a segment lives.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct ClientId(pub(super) u32);

pub(crate) struct Client {
    mapping: Arc<Mapping>,
    /// `None` for a private segment, which has this one client.
    file: Option<SegmentFile>,
    id: ClientId,
    first_lane: usize,
    lanes: [AtomicU8; LANES],
}

impl Client {
    pub fn new(file: Option<SegmentFile>, mapping: Mapping) -> Result<Self> {
        let next_id = || mapping.header.last_client.fetch_add(1, Relaxed).wrapping_add(1);
        let id = std::iter::repeat_with(next_id)
            .take(1000)
            .find(|&id| id != 0 && file.as_ref().is_none_or(|file| file.lock(Claim::Client(id))))
            .ok_or_else(|| Error::new(ErrorKind::System, "cannot lock the segment: no lock is free"))?;
        let lanes = [const { AtomicU8::new(NOT_OURS) }; LANES];
        let mut client =
            Self { mapping: Arc::new(mapping), file, id: ClientId(id), first_lane: PORTS, lanes };
        // Lane 0 holds every page that was never written.
        client.reserve(Lane(0))?;
        client.check_memory()?;
        for lane in PORTS..FIRST_BORROWED_LANE {
            if client.claim(lane)? {
                client.first_lane = lane;
                client.lanes[lane].store(IDLE, Release);
                break;
            }
        }
        Ok(client)
    }

    pub fn id(&self) -> ClientId {
        self.id
    }

    pub fn mapping(&self) -> &Arc<Mapping> {
        &self.mapping
    }

    pub fn file(&self) -> Option<&SegmentFile> {
        self.file.as_ref()
    }

    pub fn is_gone(&self, client: ClientId) -> bool {
        client != self.id
            && self.file().is_none_or(|file| !file.is_locked_by_another(Claim::Client(client.0)))
    }

    /// One quick try at writing whole words, no more than [`BLOCK_WORDS`](super::BLOCK_WORDS).
    #[inline(always)]
    pub fn try_write_block(&self, span: Span, words: &[u16]) -> bool {
        // Found first, since no load can overtake the taking of the lane.
        let (lane, image) = (self.first_lane, &self.image);
        if lane >= FIRST_BORROWED_LANE || !self.take_idle(lane) {
            return false;
        }
        let is_written = image.try_write_block(Lane(lane as u8), span, words);
        self.lanes[lane].store(IDLE, Release);
        is_written
    }

    /// Refuses a segment whose PLC memory has been scribbled on.
    pub fn check_memory(&self) -> Result<()> {
        self.file().filter(|_| self.image.is_damaged()).map_or(Ok(()), |file| Err(file.scribbled_on()))
    }

    /// Readies for writing a lane that nobody else can be using.
    pub fn prepare(&self, lane: Lane) -> Result<()> {
        self.reserve(lane).map(|()| self.image.mend(lane))
    }

    fn reserve(&self, lane: Lane) -> Result<()> {
        if let Some(file) = &self.file {
            file.reserve(&self.mapping, self.image.storage(lane))?;
            self.mapping.populate(self.image.storage(lane));
        }
        self.header.lanes_used.fetch_or(1 << lane.0, Relaxed);
        Ok(())
    }

    /// Locks into RAM each lane that has come into use and is not yet in the set `locked`.
    pub fn lock_lanes(&self, locked: &mut u32) -> io::Result<()> {
        let new = self.header.lanes_used.load(Relaxed) & !*locked;
        *locked |= new;
        (0..LANES as u8)
            .filter(|lane| new >> lane & 1 == 1)
            .try_for_each(|lane| lock(self.image.storage(Lane(lane))))
    }

    /// Takes a lane that this handle does not have, and leaves it in use.
    fn claim(&self, lane: usize) -> Result<bool> {
        if self.lanes[lane].compare_exchange(NOT_OURS, IN_USE, Acquire, Relaxed).is_err() {
            return Ok(false);
        }
        let is_locked = self.file().is_none_or(|file| file.lock(Claim::Lane(lane as u8)));
        let outcome = if is_locked { self.prepare(Lane(lane as u8)).map(|()| true) } else { Ok(false) };
        if outcome != Ok(true) {
            self.give_back(lane);
        }
        outcome
    }

    #[cold]
    fn give_back(&self, lane: usize) {
        if let Some(file) = &self.file {
            file.unlock(Claim::Lane(lane as u8));
        }
        self.lanes[lane].store(NOT_OURS, Release);
    }

    #[inline]
    fn take_idle(&self, lane: usize) -> bool {
        self.lanes[lane].compare_exchange(IDLE, IN_USE, Acquire, Relaxed).is_ok()
    }

    /// Another thread is writing through the first lane. It may have been preempted, so we do not wait
    /// for it while any other lane can be had.
    #[cold]
    fn find_lane(&self) -> std::result::Result<usize, Busy> {
        for _ in 0..TRIES_FOR_A_LANE {
            let idle = (PORTS..LANES).find(|&lane| self.take_idle(lane));
            if let Some(lane) = idle.or_else(|| (PORTS..LANES).find(|&lane| self.claim(lane) == Ok(true))) {
                return Ok(lane);
            }
            std::thread::sleep(PAUSE_BETWEEN_TRIES);
        }
        Err(Busy)
    }
}

impl Deref for Client {
    type Target = Layout;

    #[inline]
    fn deref(&self) -> &Layout {
        &self.mapping
    }
}

impl Memory for Client {
    #[inline]
    fn profile(&self) -> Profile {
        self.header.profile()
    }

    fn read(&self, span: Span, words: &mut [u16]) -> std::result::Result<(), Busy> {
        self.image.read(span, words, Urgency::Client)
    }

    fn write(&self, span: Span, words: &[u16]) -> std::result::Result<(), Busy> {
        let lane = if self.take_idle(self.first_lane) { self.first_lane } else { self.find_lane()? };
        let outcome = self.image.write(Lane(lane as u8), span, words, Urgency::Client);
        match lane < FIRST_BORROWED_LANE {
            true => self.lanes[lane].store(IDLE, Release),
            false => self.give_back(lane),
        }
        outcome
    }
}
