//! Atomic reads and writes of any range of a zone, with no lock for a dead or stopped writer to hold.
//!
//! A zone is a row of pages. Each writer has a lane of two banks, each with room for the whole zone and
//! a directory that says which bank holds each page. The root word names the current directory's bank and
//! counts versions. A writer copies the directory and the pages that it changes into places of its own
//! lane that are not current, and commits by swapping the root. Until then it has touched nothing that
//! counts, however long it pauses. A reader checks that the root was the same before and after.

mod packing;

use std::sync::atomic::Ordering::{self, AcqRel, Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU64, fence};

/// A shared 64-bit word: the real atomic, or the model checker's.
pub(super) trait Cell {
    fn load(&self, order: Ordering) -> u64;
    fn set(&self, value: u64);
    fn replace(&self, current: u64, new: u64) -> bool;
    fn fence(order: Ordering);
}

impl Cell for AtomicU64 {
    #[inline]
    fn load(&self, order: Ordering) -> u64 {
        self.load(order)
    }

    #[inline]
    fn set(&self, value: u64) {
        self.store(value, Relaxed);
    }

    #[inline]
    fn replace(&self, current: u64, new: u64) -> bool {
        self.compare_exchange(current, new, AcqRel, Relaxed).is_ok()
    }

    #[inline]
    fn fence(order: Ordering) {
        fence(order);
    }
}

/// The root's low byte is a bank; the rest is a version that never wraps.
const NEXT_VERSION: u64 = 1 << 8;

/// One zone. `PAGE` is a page's size in cells and `BANK` a bank's; lane `n` is banks `2n` and `2n + 1`.
pub(super) struct Versioned<'a, C, const PAGE: usize, const BANK: usize, const BANKS: usize> {
    pub root: &'a C,
    pub banks: &'a [[C; BANK]; BANKS],
    /// Where in each bank the directory, a byte a page, begins and ends, and where the pages begin.
    /// The directory is at least a page long, and the pages begin at a multiple of `PAGE`.
    pub directory: (usize, usize),
    pub pages: usize,
}

/// Another writer committed meanwhile.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct Overtaken;

// Access to whole words is inlined into its caller, where calls and spills would cost more than the copying.
impl<C: Cell, const PAGE: usize, const BANK: usize, const BANKS: usize> Versioned<'_, C, PAGE, BANK, BANKS> {
    /// Reads `bits` from `first` into `words`, packed. After a failure they hold anything.
    #[inline(always)]
    pub fn read(&self, first: usize, bits: usize, words: &mut [u16]) -> Result<(), Overtaken> {
        if (first | bits).is_multiple_of(16) {
            self.read_parts(
                Parts::new(PAGE * 4, first / 16, bits / 16),
                #[inline(always)]
                |page, part| {
                    packing::read_words(page, part.in_page, &mut words[part.in_data..][..part.length]);
                },
            )
        } else {
            self.read_parts(Parts::new(PAGE * 64, first, bits), |page, part| {
                packing::read_bits(page, part, words)
            })
        }
    }

    /// Writes `bits` from `first`. Nobody else may be using `lane`.
    #[inline(always)]
    pub fn write(&self, lane: u8, first: usize, bits: usize, words: &[u16]) -> Result<(), Overtaken> {
        if (first | bits).is_multiple_of(16) {
            self.write_parts(
                lane,
                Parts::new(PAGE * 4, first / 16, bits / 16),
                #[inline(always)]
                |page, part| {
                    packing::write_words(page, part.in_page, &words[part.in_data..][..part.length]);
                },
            )
        } else {
            let parts = Parts::new(PAGE * 64, first, bits);
            self.write_parts(lane, parts, |page, part| packing::write_bits(page, part, words))
        }
    }

    #[inline(always)]
    fn read_parts(&self, parts: Parts, mut take: impl FnMut(&[C; PAGE], Part)) -> Result<(), Overtaken> {
        let root = self.root.load(Acquire);
        let directory = self.directory(root as u8);
        parts.for_each(
            #[inline(always)]
            |page, part| {
                take(self.page((directory[page / 8].load(Relaxed) >> (page % 8 * 8)) as u8, page), part);
            },
        );
        self.confirm(root)
    }

    #[inline(always)]
    fn write_parts(
        &self,
        lane: u8,
        parts: Parts,
        change: impl Fn(&[C; PAGE], Part),
    ) -> Result<(), Overtaken> {
        let spare = |current: u8| 2 * lane + u8::from(usize::from(current) % BANKS == usize::from(2 * lane));
        let root = self.root.load(Acquire);
        // A reader of an older version that sees any of what follows must then see this root too.
        C::fence(Release);
        let (old, directory) = (self.directory(root as u8), self.directory(spare(root as u8)));
        // The first page's worth has a length that the compiler knows.
        copy(&old[..PAGE], &directory[..PAGE]);
        copy(&old[PAGE..], &directory[PAGE..]);
        // A directory that was rewritten under us could pass off a current page of ours as spare.
        self.confirm(root)?;
        parts.for_each(
            #[inline(always)]
            |page, part| {
                let (entries, shift) = (directory[page / 8].load(Relaxed), page % 8 * 8);
                let current = (entries >> shift) as u8;
                directory[page / 8].set(entries ^ u64::from(current ^ spare(current)) << shift);
                let target = self.page(spare(current), page);
                copy(self.page(current, page), target);
                change(target, part);
            },
        );
        let committed = (root & !0xFF).wrapping_add(NEXT_VERSION) | u64::from(spare(root as u8));
        if self.root.replace(root, committed) { Ok(()) } else { Err(Overtaken) }
    }

    #[inline(always)]
    fn confirm(&self, root: u64) -> Result<(), Overtaken> {
        C::fence(Acquire);
        if self.root.load(Relaxed) == root { Ok(()) } else { Err(Overtaken) }
    }

    #[inline(always)]
    fn directory(&self, bank: u8) -> &[C] {
        &self.banks[usize::from(bank) % BANKS][self.directory.0..self.directory.1]
    }

    #[inline(always)]
    fn page(&self, bank: u8, page: usize) -> &[C; PAGE] {
        &self.banks[usize::from(bank) % BANKS].as_chunks().0[self.pages / PAGE + page]
    }
}

/// The share of an access that falls in one page, all in words or all in bits.
#[derive(Clone, Copy)]
struct Part {
    in_page: usize,
    in_data: usize,
    length: usize,
}

/// An access, in words or in bits.
#[derive(Clone, Copy)]
struct Parts {
    page_length: usize,
    first: usize,
    length: usize,
}

impl Parts {
    #[inline(always)]
    fn new(page_length: usize, first: usize, length: usize) -> Self {
        Self { page_length, first, length }
    }

    /// Gives the number of each page that it touches, and its part there. A block touches one page or two,
    /// and so never pays for setting up the loop.
    #[inline(always)]
    fn for_each(self, mut visit: impl FnMut(usize, Part)) {
        let Self { page_length, first, length } = self;
        let (mut page, in_page) = (first / page_length, first % page_length);
        let mut in_data = length.min(page_length - in_page);
        visit(page, Part { in_page, in_data: 0, length: in_data });
        if in_data == length {
            return;
        }
        while length - in_data > page_length {
            page += 1;
            visit(page, Part { in_page: 0, in_data, length: page_length });
            in_data += page_length;
        }
        visit(page + 1, Part { in_page: 0, in_data, length: length - in_data });
    }
}

#[inline(always)]
fn copy<C: Cell>(source: &[C], target: &[C]) {
    source.iter().zip(target).for_each(|(source, target)| target.set(source.load(Relaxed)));
}

#[cfg(test)]
mod tests;
