//! Bitstrings, in the order of the wire.
//!
//! A bitstring is loaded as it lies, with no byte swapped, and masks are compiled into the same
//! order. Only the search for a set bit turns a word round. A bit's *slot* is its position less one.

use bierd_config::IdSet;

use crate::vector::{Operation, Portable, Simd};

/// The slot of a bit position.
pub fn slot_of(position: u16) -> usize {
    usize::from(position) - 1
}

/// The word of a bitstring that holds `slot`, and its bit in that: slot 0 is the lowest bit of the
/// last byte.
#[inline(always)]
pub fn locate(slot: usize, words: usize) -> (usize, u64) {
    (words - 1 - slot / 64 % words, 1 << ((slot % 64) ^ 56))
}

/// A bitstring of `W` words, and the instructions that work on it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Bits<const W: usize, V = Portable>(pub [u64; W], V);

impl<const W: usize> Bits<W> {
    pub const BYTES: usize = 8 * W;
    pub const EMPTY: Self = Self([0; W], Portable);

    /// The bit positions that are set.
    pub fn positions(&self) -> IdSet {
        self.slots().map(|slot| slot as u16 + 1).collect()
    }

    /// To the first `BYTES` of `out`.
    #[inline(always)]
    pub fn write(&self, out: &mut [u8]) {
        let mut bytes = [[0; 8]; W];
        for (bytes, word) in bytes.iter_mut().zip(&self.0) {
            *bytes = word.to_le_bytes();
        }
        out[..Self::BYTES].copy_from_slice(bytes.as_flattened());
    }
}

impl<const W: usize, V: Simd> Bits<W, V> {
    #[inline(always)]
    pub fn new(simd: V, words: &[u64; W]) -> Self {
        Self(*words, simd)
    }

    /// From the first `BYTES` of `bytes`.
    #[inline(always)]
    pub fn read(simd: V, bytes: &[u8]) -> Self {
        let mut words = [0; W];
        for (word, &bytes) in words.iter_mut().zip(bytes[..8 * W].as_chunks().0) {
            *word = u64::from_le_bytes(bytes);
        }
        Self(words, simd)
    }

    /// Other bits for the same instructions.
    #[inline(always)]
    pub fn with(&self, words: &[u64; W]) -> Self {
        Self(*words, self.1)
    }

    /// The same bits, for code that is not compiled for each instruction set.
    #[inline(always)]
    pub fn portable(&self) -> Bits<W> {
        Bits(self.0, Portable)
    }

    #[inline(always)]
    pub fn and(&self, mask: &[u64; W]) -> Self {
        Self(self.1.combine(Operation::And, &self.0, mask), self.1)
    }

    #[inline(always)]
    pub fn or(&self, mask: &[u64; W]) -> Self {
        Self(self.1.combine(Operation::Or, &self.0, mask), self.1)
    }

    #[inline(always)]
    pub fn without(&self, mask: &[u64; W]) -> Self {
        Self(self.1.combine(Operation::AndNot, &self.0, mask), self.1)
    }

    /// `without`, in place.
    #[inline(always)]
    pub fn remove(&mut self, mask: &[u64; W]) {
        *self = self.without(mask);
    }

    #[inline(always)]
    pub fn set(&mut self, slot: usize) {
        let (word, bit) = locate(slot, W);
        self.0[word] |= bit;
    }

    #[inline(always)]
    pub fn has(&self, slot: usize) -> bool {
        let (word, bit) = locate(slot, W);
        self.word(word) & bit != 0
    }

    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.1.is_zero(&self.0)
    }

    #[inline(always)]
    pub fn meets(&self, mask: &[u64; W]) -> bool {
        !self.and(mask).is_empty()
    }

    /// The run with the lowest slot that is set.
    #[inline(always)]
    pub fn first_run(&self) -> Option<Run> {
        // Low BFR-ids are the most used, and a branch that is foreseen takes no time.
        if self.0[W - 1] != 0 {
            return Some(Run { start: 0, slots: self.0[W - 1].swap_bytes() });
        }
        Some(self.run(self.1.occupied(&self.0).checked_ilog2()? as usize))
    }

    /// The slots that are set, ascending.
    #[inline(always)]
    pub fn slots(&self) -> Slots<'_, W, V> {
        Slots { bits: self, words_left: self.1.occupied(&self.0), run: Run::default() }
    }

    #[inline(always)]
    fn run(&self, word: usize) -> Run {
        Run { start: (W - 1 - word % W) * 64, slots: self.word(word).swap_bytes() }
    }

    /// Indexing needs memory. A short bitstring is copied there, so that it can itself stay in a register.
    #[inline(always)]
    fn word(&self, index: usize) -> u64 {
        if W <= 8 { (&{ self.0 })[index % W] } else { self.0[index % W] }
    }
}

/// 64 slots of a bitstring. Finding the next slot is on the critical path of a fan-out, and this
/// keeps it in a general register.
#[derive(Clone, Copy, Default)]
pub struct Run {
    /// Its first slot, a multiple of 64.
    start: usize,
    /// The lowest bit is the first slot.
    pub slots: u64,
}

impl Run {
    /// The lowest slot that is set.
    #[inline(always)]
    pub fn first(self) -> Option<usize> {
        (self.slots != 0).then(|| self.start + self.slots.trailing_zeros() as usize)
    }
}

/// The set slots of a bitstring.
pub struct Slots<'a, const W: usize, V> {
    bits: &'a Bits<W, V>,
    /// A bit for each word that is not 0, and has not been a run yet.
    words_left: u64,
    run: Run,
}

impl<const W: usize, V: Simd> Iterator for Slots<'_, W, V> {
    type Item = usize;

    #[inline(always)]
    fn next(&mut self) -> Option<usize> {
        if self.run.slots == 0 {
            let word = self.words_left.checked_ilog2()?;
            self.words_left ^= 1 << word;
            self.run = self.bits.run(word as usize);
        }
        let slot = self.run.first()?;
        self.run.slots &= self.run.slots - 1;
        Some(slot)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn position_one_is_the_lowest_bit_of_the_last_byte() {
        let mut bits = Bits::<2>::EMPTY;
        [1, 10, 128].into_iter().for_each(|position| bits.set(slot_of(position)));
        let mut bytes = [0; 16];
        bits.write(&mut bytes);
        assert_eq!(bytes, [0x80, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0x02, 0x01]);
        assert_eq!(Bits::read(Portable, &bytes), bits);
        assert_eq!(bits.slots().collect::<Vec<_>>(), [0, 9, 127]);
    }
}
