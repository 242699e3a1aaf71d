//! Atomic reads and writes of any range of a zone, with no lock for a dead or stopped writer to hold.
//!
//! A zone is a row of pages. Each writer has a lane of two banks, each with room for the whole zone and
//! a directory that says which bank holds each page. The root word names the current directory's bank and
//! counts versions. A writer copies the directory and the pages that it changes into places of its own
//! lane that are not current, and commits by swapping the root. Until then it has touched nothing that
//! counts, however long it pauses. A reader checks that the root was the same before and after.

use std::sync::atomic::Ordering::{self, AcqRel, Acquire, Relaxed, Release};

/// A shared 64-bit word: the real atomic, or the model checker's.
pub(super) trait Cell {
    fn load(&self, order: Ordering) -> u64;
    fn set(&self, value: u64);
    fn replace(&self, current: u64, new: u64) -> bool;
    fn fence(order: Ordering);
}

macro_rules! cell {
    ($($atomics:ident)::+) => {
        impl Cell for $($atomics)::+::AtomicU64 {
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
                $($atomics)::+::fence(order);
            }
        }
    };
}

cell!(std::sync::atomic);
#[cfg(test)]
cell!(loom::sync::atomic);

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
mod tests {
    use loom::sync::Arc;
    use loom::sync::atomic::AtomicU64;
    use loom::thread;

    use super::*;

    /// Two pages of four words, and two lanes.
    struct Model {
        root: AtomicU64,
        banks: [[AtomicU64; 3]; 4],
    }

    impl Model {
        fn check(scenario: fn(Arc<Self>)) {
            let mut builder = loom::model::Builder::new();
            builder.preemption_bound = Some(2);
            builder.check(move || {
                let banks = std::array::from_fn(|_| std::array::from_fn(|_| AtomicU64::new(0)));
                scenario(Arc::new(Self { root: AtomicU64::new(0), banks }));
            });
        }

        fn zone(&self) -> Versioned<'_, AtomicU64, 1, 3, 4> {
            Versioned { root: &self.root, banks: &self.banks, directory: (0, 1), pages: 1 }
        }

        /// Words 3 and 4 lie on either side of the page boundary.
        fn write_pair(&self, lane: u8, value: u16) -> bool {
            self.zone().write(lane, 48, 32, &[value; 2]).is_ok()
        }

        fn read_pair(&self) -> Option<[u16; 2]> {
            let mut words = [0; 2];
            self.zone().read(48, 32, &mut words).ok().map(|()| words)
        }
    }

    #[test]
    fn a_reader_never_sees_half_a_write_even_as_banks_are_reused() {
        Model::check(|model| {
            let shared = model.clone();
            let writer = thread::spawn(move || assert!(shared.write_pair(0, 1) && shared.write_pair(0, 2)));
            assert!(matches!(model.read_pair(), None | Some([0, 0] | [1, 1] | [2, 2])));
            writer.join().unwrap();
            assert_eq!(model.read_pair(), Some([2, 2]));
        });
    }

    #[test]
    fn writers_of_one_page_lose_nothing_that_they_committed() {
        Model::check(|model| {
            let shared = model.clone();
            let writer = thread::spawn(move || shared.zone().write(0, 48, 16, &[7]).is_ok());
            let is_pair_written = model.zone().write(1, 63, 2, &[0b11]).is_ok();
            let is_word_written = writer.join().unwrap();
            let [low, high] = model.read_pair().unwrap();
            assert!(is_word_written || is_pair_written);
            assert_eq!((low & 7 == 7, high == 1), (is_word_written, is_pair_written));
        });
    }

    #[test]
    fn an_overtaken_writer_spoils_nothing_that_is_current() {
        Model::check(|model| {
            assert!(model.write_pair(1, 1));
            assert!(model.zone().write(0, 0, 16, &[5]).is_ok());
            let shared = model.clone();
            // The second write rewrites the directory that the other writer may be copying, and may fail.
            let rival =
                thread::spawn(move || shared.zone().write(0, 0, 16, &[6]).is_ok() && shared.write_pair(0, 2));
            let is_ours_written = model.write_pair(1, 3);
            let is_rivals_written = rival.join().unwrap();
            match model.read_pair().unwrap() {
                [1, 1] => assert!(!is_ours_written && !is_rivals_written),
                [2, 2] => assert!(is_rivals_written),
                [3, 3] => assert!(is_ours_written),
                torn => panic!("{torn:?}"),
            }
        });
    }
}
