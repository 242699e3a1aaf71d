//! Finds what no writer could have left: each part of a zone is stored twice, or under a seal.

use std::sync::atomic::Ordering::{Acquire, Relaxed};

use super::{Cell, Root, Versioned, WRITING};

/// A directory's seal is the XOR of its bank's and each cell's, so all zeros is a sound one.
pub(super) fn seal_of_bank(bank: usize) -> u64 {
    seal_of_entries(0xFFFF, bank as u64)
}

/// The factor is odd, so any change to one cell changes the seal.
pub(super) fn seal_of_entries(cell: usize, entries: u64) -> u64 {
    let factor = (2 * cell as u64 + 1).wrapping_mul(0x9E37_79B9_7F4A_7C15);
    entries.wrapping_mul(factor).rotate_left(cell as u32)
}

impl<C: Cell, const PAGE: usize, const BANK: usize, const LANES: usize> Versioned<'_, C, PAGE, BANK, LANES> {
    /// Never true of a sound zone, whatever its writers are doing. Damage can hide behind a write.
    pub fn is_damaged(&self) -> bool {
        // A writer that dies and is mended while we look leaves the stamps as they were. It cannot do so twice.
        self.looks_damaged() && self.looks_damaged()
    }

    pub(super) fn looks_damaged(&self) -> bool {
        let root = Root(self.root.load(Acquire));
        let stamps = self.stamps.each_ref().map(|stamp| stamp.load(Acquire));
        !(is_vouched_for(root, &stamps) && self.is_sealed(root) && self.is_level(root, &stamps))
            && self.confirm(root).is_ok()
            && self.stamps.each_ref().map(|stamp| stamp.load(Relaxed)) == stamps
    }

    fn is_sealed(&self, root: Root) -> bool {
        let directory = self.sealed_directory(root.directory_bank());
        let seals =
            (0..).zip(&directory[1..]).map(|(index, cell)| seal_of_entries(index, cell.load(Relaxed)));
        seals.fold(seal_of_bank(root.directory_bank()), |seal, part| seal ^ part)
            == directory[0].load(Relaxed)
    }

    fn is_level(&self, root: Root, stamps: &[u64; LANES]) -> bool {
        let entries = self.sealed_directory(root.directory_bank())[1..].iter();
        let holders = entries.flat_map(|cell| cell.load(Relaxed).to_le_bytes());
        (0..self.place.pages).zip(holders).all(|(page, holder)| {
            let lane = usize::from(holder).min(LANES - 1);
            let ([one, other], first) = (&self.lanes[lane], self.place.first_page + page * PAGE);
            let is_alike = |cell: usize| one[cell].load(Relaxed) == other[cell].load(Relaxed);
            stamps[lane] == WRITING || (first..first + PAGE).all(is_alike)
        })
    }
}

/// Whether a writer has left this root, or may be about to say so.
fn is_vouched_for(root: Root, stamps: &[u64]) -> bool {
    let fits = |&stamp: &u64| stamp == root.0 || stamp == WRITING;
    if root.0 == 0 { stamps.iter().all(fits) } else { stamps.iter().any(fits) }
}
