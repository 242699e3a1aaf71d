//! Moves words and bits between a caller's buffer and a page, whose cells hold four words each.

use std::sync::atomic::Ordering::Relaxed;

use super::{Cell, Part};

/// How many of `length` words from `first` come before the next cell begins.
#[inline(always)]
fn head_length(first: usize, length: usize) -> usize {
    (first.wrapping_neg() % 4).min(length)
}

#[inline(always)]
fn spread(value: u64, words: &mut [u16]) {
    (0..4).zip(words).for_each(|(index, word)| *word = (value >> (16 * index)) as u16);
}

#[inline(always)]
fn gather(words: &[u16]) -> u64 {
    (0..4).zip(words).fold(0, |value, (index, &word)| value | u64::from(word) << (16 * index))
}

#[inline(always)]
fn merge(cell: &impl Cell, shift: usize, bits: usize, value: u64) {
    let mask = ((1 << bits) - 1) << shift;
    cell.set(cell.load(Relaxed) & !mask | value << shift & mask);
}

/// Pairs cells from `first` on with `items`. The constant bound has the compiler unroll the loop whole;
/// its usual way takes longer to set up than a block takes to copy.
#[inline(always)]
fn pair<C, T, const PAGE: usize>(
    page: &[C; PAGE],
    first: usize,
    mut items: impl Iterator<Item = T>,
    mut visit: impl FnMut(&C, T),
) {
    for index in 0..PAGE {
        let Some(item) = items.next() else { return };
        visit(&page[(first + index) % PAGE], item);
    }
}

#[inline(always)]
pub(super) fn read_words<const PAGE: usize>(page: &[impl Cell; PAGE], first: usize, words: &mut [u16]) {
    let (head, rest) = words.split_at_mut(head_length(first, words.len()));
    let (first_whole, (fours, tail)) = (first.div_ceil(4), rest.as_chunks_mut::<4>());
    if !head.is_empty() {
        spread(page[first / 4].load(Relaxed) >> (first % 4 * 16), head);
    }
    if !tail.is_empty() {
        spread(page[(first_whole + fours.len()) % PAGE].load(Relaxed), tail);
    }
    pair(page, first_whole, fours.iter_mut(), |cell, four| spread(cell.load(Relaxed), four));
}

#[inline(always)]
pub(super) fn write_words<const PAGE: usize>(page: &[impl Cell; PAGE], first: usize, words: &[u16]) {
    let (head, rest) = words.split_at(head_length(first, words.len()));
    let (first_whole, (fours, tail)) = (first.div_ceil(4), rest.as_chunks::<4>());
    if !head.is_empty() {
        merge(&page[first / 4], first % 4 * 16, head.len() * 16, gather(head));
    }
    if !tail.is_empty() {
        merge(&page[(first_whole + fours.len()) % PAGE], 0, tail.len() * 16, gather(tail));
    }
    pair(page, first_whole, fours.iter(), |cell, four| cell.set(gather(four)));
}

/// Cuts a part into pieces that each lie within one cell and one word.
fn pieces(Part { in_page, in_data, length }: Part) -> impl Iterator<Item = Part> {
    let mut done = 0;
    std::iter::from_fn(move || {
        let (in_page, in_data) = (in_page + done, in_data + done);
        let length = (length - done).min(64 - in_page % 64).min(16 - in_data % 16);
        done += length;
        (length > 0).then_some(Part { in_page, in_data, length })
    })
}

pub(super) fn read_bits(page: &[impl Cell], part: Part, words: &mut [u16]) {
    for Part { in_page, in_data, length } in pieces(part) {
        let value = page[in_page / 64].load(Relaxed) >> (in_page % 64) & ((1 << length) - 1);
        let (word, shift) = (&mut words[in_data / 16], in_data % 16);
        *word = *word & ((1 << shift) - 1) | (value as u16) << shift;
    }
}

pub(super) fn write_bits(page: &[impl Cell], part: Part, words: &[u16]) {
    for Part { in_page, in_data, length } in pieces(part) {
        merge(&page[in_page / 64], in_page % 64, length, (words[in_data / 16] >> (in_data % 16)).into());
    }
}
