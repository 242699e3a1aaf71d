//! Atomic reads and writes of any range of a zone, with no lock for a dead or stopped writer to hold.
//!
//! A zone is a row of pages. Each writer has a lane of two banks, each with room for the whole zone and
//! a directory that says which bank holds each page. The root word names the current directory's bank and
//! counts versions. A writer copies the directory and the pages that it changes into places of its own
//! lane that are not current, and commits by swapping the root. Until then it has touched nothing that
//! counts, however long it pauses. A reader checks that the root was the same before and after.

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
    pub directory: (usize, usize),
    pub pages: usize,
}

/// Another writer committed meanwhile.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct Overtaken;

impl<C: Cell, const PAGE: usize, const BANK: usize, const BANKS: usize> Versioned<'_, C, PAGE, BANK, BANKS> {
    const PAGE_BITS: usize = PAGE * 64;

    /// Reads `bits` from `first` into `words`, packed. After a failure they hold anything.
    #[inline]
    pub fn read(&self, first: usize, bits: usize, words: &mut [u16]) -> Result<(), Overtaken> {
        let root = self.root.load(Acquire);
        let directory = self.directory(root as u8);
        for_each_page(Self::PAGE_BITS, first, bits, |page, part| {
            unpack(self.page(bank_of(directory, page), page), part, words);
        });
        self.confirm(root)
    }

    /// Writes `bits` from `first`. Nobody else may be using `lane`.
    #[inline]
    pub fn write(&self, lane: u8, first: usize, bits: usize, words: &[u16]) -> Result<(), Overtaken> {
        let spare = |current: u8| {
            if usize::from(current) % BANKS == usize::from(2 * lane) { 2 * lane + 1 } else { 2 * lane }
        };
        let root = self.root.load(Acquire);
        // A reader of an older version that sees any of what follows must then see this root too.
        C::fence(Release);
        let directory = self.directory(spare(root as u8));
        copy(self.directory(root as u8), directory);
        // A directory that was rewritten under us could pass off a current page of ours as spare.
        self.confirm(root)?;
        for_each_page(Self::PAGE_BITS, first, bits, |page, part| {
            let current = bank_of(directory, page);
            let target = self.page(spare(current), page);
            copy(self.page(current, page), target);
            pack(words, part, target);
            merge(&directory[page / 8], page % 8 * 8, 8, spare(current).into());
        });
        let committed = (root & !0xFF).wrapping_add(NEXT_VERSION) | u64::from(spare(root as u8));
        if self.root.replace(root, committed) { Ok(()) } else { Err(Overtaken) }
    }

    #[inline]
    fn confirm(&self, root: u64) -> Result<(), Overtaken> {
        C::fence(Acquire);
        if self.root.load(Relaxed) == root { Ok(()) } else { Err(Overtaken) }
    }

    #[inline]
    fn directory(&self, bank: u8) -> &[C] {
        &self.banks[usize::from(bank) % BANKS][self.directory.0..self.directory.1]
    }

    #[inline]
    fn page(&self, bank: u8, page: usize) -> &[C] {
        &self.banks[usize::from(bank) % BANKS][self.pages + page * PAGE..][..PAGE]
    }
}

/// The share of an access that falls in one page.
#[derive(Clone, Copy)]
struct Part {
    page_bit: usize,
    data_bit: usize,
    bits: usize,
}

impl Part {
    /// How many whole cells can move next, word for word.
    #[inline]
    fn whole_cells(self) -> usize {
        if self.page_bit.is_multiple_of(64) && self.data_bit.is_multiple_of(16) { self.bits / 64 } else { 0 }
    }

    /// How many bits can move next within one cell and one word.
    #[inline]
    fn piece(self) -> usize {
        self.bits.min(64 - self.page_bit % 64).min(16 - self.data_bit % 16)
    }

    #[inline]
    fn skip(&mut self, bits: usize) {
        *self =
            Self { page_bit: self.page_bit + bits, data_bit: self.data_bit + bits, bits: self.bits - bits };
    }
}

#[inline]
fn for_each_page(page_bits: usize, first: usize, bits: usize, mut visit: impl FnMut(usize, Part)) {
    let mut data_bit = 0;
    while data_bit < bits {
        let (page, page_bit) = ((first + data_bit) / page_bits, (first + data_bit) % page_bits);
        let part = Part { page_bit, data_bit, bits: (bits - data_bit).min(page_bits - page_bit) };
        visit(page, part);
        data_bit += part.bits;
    }
}

#[inline]
fn bank_of(directory: &[impl Cell], page: usize) -> u8 {
    (directory[page / 8].load(Relaxed) >> (page % 8 * 8)) as u8
}

#[inline]
fn copy<C: Cell>(source: &[C], target: &[C]) {
    source.iter().zip(target).for_each(|(source, target)| target.set(source.load(Relaxed)));
}

#[inline]
fn merge(cell: &impl Cell, shift: usize, bits: usize, value: u64) {
    let mask = ((1 << bits) - 1) << shift;
    cell.set(cell.load(Relaxed) & !mask | value << shift & mask);
}

#[inline]
fn unpack(page: &[impl Cell], mut part: Part, words: &mut [u16]) {
    while part.bits > 0 {
        let (cells, words) = (&page[part.page_bit / 64..], &mut words[part.data_bit / 16..]);
        let whole = part.whole_cells();
        if whole > 0 {
            for (cell, four) in cells[..whole].iter().zip(words.as_chunks_mut::<4>().0) {
                let value = cell.load(Relaxed);
                *four = [value as u16, (value >> 16) as u16, (value >> 32) as u16, (value >> 48) as u16];
            }
            part.skip(whole * 64);
        } else {
            let (bits, shift) = (part.piece(), part.data_bit % 16);
            let value = cells[0].load(Relaxed) >> (part.page_bit % 64) & ((1 << bits) - 1);
            words[0] = words[0] & ((1 << shift) - 1) | (value as u16) << shift;
            part.skip(bits);
        }
    }
}

#[inline]
fn pack(words: &[u16], mut part: Part, page: &[impl Cell]) {
    while part.bits > 0 {
        let (cells, words) = (&page[part.page_bit / 64..], &words[part.data_bit / 16..]);
        let whole = part.whole_cells();
        if whole > 0 {
            for (cell, four) in cells[..whole].iter().zip(words.as_chunks::<4>().0) {
                let [a, b, c, d] = four.map(u64::from);
                cell.set(a | b << 16 | c << 32 | d << 48);
            }
            part.skip(whole * 64);
        } else {
            let bits = part.piece();
            merge(&cells[0], part.page_bit % 64, bits, (words[0] >> (part.data_bit % 16)).into());
            part.skip(bits);
        }
    }
}

#[cfg(test)]
mod tests;
