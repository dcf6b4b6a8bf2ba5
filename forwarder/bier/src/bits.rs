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
    pub fn xor(&self, mask: &[u64; W]) -> Self {
        Self(self.1.combine(Operation::Xor, &self.0, mask), self.1)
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
    pub fn is_empty(&self) -> bool {
        self.1.is_zero(&self.0)
    }

    #[inline(always)]
    pub fn simd(&self) -> V {
        self.1
    }

    /// Whether it has all the bits of `mask`.
    #[inline(always)]
    pub fn covers(&self, mask: &[u64; W]) -> bool {
        self.with(mask).without(&self.0).is_empty()
    }

    #[inline(always)]
    pub fn meets(&self, mask: &[u64; W]) -> bool {
        !self.and(mask).is_empty()
    }

    /// Bit `n` says whether word `n` has any.
    #[inline(always)]
    pub fn occupied(&self) -> u64 {
        self.1.occupied(&self.0)
    }

    /// The lowest run among these words.
    #[inline(always)]
    pub fn first_run_of(&self, words: u64) -> Option<Run> {
        Some(self.run(words.checked_ilog2()? as usize))
    }

    /// The run with the lowest slot that is set.
    #[inline(always)]
    pub fn first_run(&self) -> Option<Run> {
        if W > 4 {
            return self.first_run_of(self.occupied());
        }
        // With constant indices, and no loop, the bitstring can stay in a register.
        let slots = |number: usize| if number < W { self.0[W - 1 - number] } else { 0 };
        let (number, slots) = match (slots(0), slots(1), slots(2), slots(3)) {
            (slots @ 1.., ..) => (0, slots),
            (_, slots @ 1.., ..) => (1, slots),
            (.., slots @ 1.., _) => (2, slots),
            (.., slots @ 1..) => (3, slots),
            _ => return None,
        };
        Some(Run { number, slots: slots.swap_bytes() })
    }

    /// The slots that are set, ascending.
    #[inline(always)]
    pub fn slots(&self) -> Slots<'_, W, V> {
        // Low positions are the most used, and the first run need not wait for the search.
        let words_left = self.occupied() & !(1 << (W - 1));
        Slots { bits: self, words_left, run: self.run(W - 1) }
    }

    #[inline(always)]
    fn run(&self, word: usize) -> Run {
        Run { number: W - 1 - word % W, slots: self.0[word % W].swap_bytes() }
    }
}

/// 64 slots of a bitstring. Finding the next slot is on the critical path of a fan-out, and this
/// keeps it in a general register.
#[derive(Clone, Copy)]
pub struct Run {
    /// Its first slot, over 64.
    pub number: usize,
    /// The lowest bit is the first slot.
    pub slots: u64,
}

impl Run {
    /// The place in it of the lowest slot that is set.
    #[inline(always)]
    pub fn first(self) -> Option<usize> {
        (self.slots != 0).then(|| self.slots.trailing_zeros() as usize)
    }
}

/// The set slots of a bitstring.
pub struct Slots<'a, const W: usize, V> {
    bits: &'a Bits<W, V>,
    /// A bit for each word that is not 0, and has not been a run yet.
    words_left: u64,
    run: Run,
}

impl<const W: usize, V: Simd> Slots<'_, W, V> {
    #[inline(always)]
    pub fn is_done(&self) -> bool {
        self.run.slots | self.words_left == 0
    }

    /// The next slot, which stays the next.
    #[inline(always)]
    pub fn peek(&mut self) -> Option<usize> {
        if self.run.slots == 0 {
            std::hint::cold_path();
            let word = self.words_left.checked_ilog2()?;
            self.words_left ^= 1 << word;
            self.run = self.bits.run(word as usize);
        }
        Some(self.run.number * 64 + self.run.first()?)
    }

    /// Whether the slot that `peek` gave is the last.
    #[inline(always)]
    pub fn is_at_last(&self) -> bool {
        self.run.slots & self.run.slots.wrapping_sub(1) | self.words_left == 0
    }

    /// Moves past the slot that `peek` gave.
    #[inline(always)]
    pub fn pass(&mut self) {
        self.run.slots &= self.run.slots.wrapping_sub(1);
    }
}

impl<const W: usize, V: Simd> Iterator for Slots<'_, W, V> {
    type Item = usize;

    #[inline(always)]
    fn next(&mut self) -> Option<usize> {
        let slot = self.peek()?;
        self.pass();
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
