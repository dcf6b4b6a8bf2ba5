//! A bitmask in a BIFT, such as an F-BM.

use std::ops::{Range, RangeInclusive};
use std::sync::Arc;

use bierd_config::{Bsl, IdSet};

use crate::bits::{Bits, bit_index_of};
use crate::vector::Portable;

/// A bitmask in wire order. Its length is the BSL of its table, and is not stored.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Mask {
    /// Up to BSL 256: the words, inline so that they share the cache line of their BIFT entry. For
    /// longer masks, the first word is the map of non-zero words.
    short: [u64; Self::SHORT],
    long: Option<Arc<Long>>,
}

/// The words of a mask of any BSL, in whole cache lines.
#[derive(Debug, PartialEq, Eq, Hash)]
#[repr(align(64))]
struct Long([u64; Long::WORDS]);

impl Long {
    const WORDS: usize = 64;
}

impl Mask {
    const SHORT: usize = 4;
    /// No bit, at any length.
    pub const EMPTY: &Self = &Self { short: [0; Self::SHORT], long: None };

    pub fn new(bsl: Bsl, positions: impl IntoIterator<Item = u16>) -> Self {
        Self::of_ranges(bsl, positions.into_iter().map(|position| position..=position))
    }

    pub fn of_ranges(bsl: Bsl, positions: impl IntoIterator<Item = RangeInclusive<u16>>) -> Self {
        let mut chunks = [0; Long::WORDS];
        for range in positions {
            set_bits(&mut chunks, bit_index_of(*range.start())..usize::from(*range.end()));
        }
        Self::of_chunks(bsl, &chunks)
    }

    /// Builds it from its bits, 64 to a word and the lowest first. Missing words are zero.
    pub fn of_chunks(bsl: Bsl, chunks: &[u64]) -> Self {
        let (mut words, count) = ([0; Long::WORDS], bsl.bits() / 64);
        for (word, chunk) in words[..count].iter_mut().rev().zip(chunks) {
            *word = chunk.swap_bytes();
        }
        if count <= Self::SHORT {
            return Self { short: std::array::from_fn(|word| words[word]), long: None };
        }
        let occupied = Bits::new(Portable, &words).occupied();
        Self { short: [occupied, 0, 0, 0], long: Some(Arc::new(Long(words))) }
    }

    /// Whether its words lie in an allocation of their own.
    pub fn is_long(&self) -> bool {
        self.long.is_some()
    }

    /// Its bits, 64 to a word and the lowest first. `bsl` must be its length.
    pub fn chunks(&self, bsl: Bsl) -> impl Iterator<Item = u64> {
        let words = self.long.as_ref().map_or(&self.short[..], |long| &long.0);
        words[..bsl.bits() / 64].iter().rev().map(|word| word.swap_bytes())
    }

    /// The bit positions that are set. `bsl` must be its length.
    pub fn positions(&self, bsl: Bsl) -> IdSet {
        let mut ranges = Vec::new();
        for (mut ones, before) in self.chunks(bsl).zip((0..).step_by(64)) {
            while ones != 0 {
                let start = ones.trailing_zeros();
                let end = start + (ones >> start).trailing_ones();
                ranges.push(before + start as u16 + 1..=before + end as u16);
                ones &= u64::MAX.unbounded_shl(end);
            }
        }
        IdSet::from_iter(ranges)
    }

    /// The mask's words. `W` must be their number.
    #[inline(always)]
    pub fn get<const W: usize>(&self) -> &[u64; W] {
        let long = || self.long.as_ref()?.0.first_chunk();
        self.short.first_chunk().or_else(long).unwrap_or(const { &[0; W] })
    }

    /// The map of non-zero words, as [`Bits::occupied`] gives it.
    #[inline(always)]
    pub fn occupied<const W: usize>(&self) -> u64 {
        if W > Self::SHORT { self.short[0] } else { self.bits::<W>().occupied() }
    }

    pub fn bits<const W: usize>(&self) -> Bits<W> {
        Bits::new(Portable, self.get())
    }
}

/// Sets a range of bit indices, in words that hold 64 each and the lowest first.
pub fn set_bits(chunks: &mut [u64], Range { mut start, end }: Range<usize>) {
    while start < end {
        let count = (end - start).min(64 - start % 64);
        chunks[start / 64] |= u64::MAX >> (64 - count) << (start % 64);
        start += count;
    }
}
