//! Bitstrings, in wire order.
//!
//! A bitstring is loaded with no byte swapped, and masks are compiled into the same order. Only the
//! search for a set bit swaps a word. RFC 8279 numbers bit positions from 1; a *bit index* is the
//! position minus one.

use bierd_config::IdSet;

use crate::vector::{Operation, Portable, Simd};

/// The bit index of a bit position.
pub fn bit_index_of(position: u16) -> usize {
    usize::from(position) - 1
}

/// The number of the word that holds `bit_index`, and the bit's mask in that word. Index 0 is the
/// lowest bit of the last byte.
#[inline(always)]
pub fn locate(bit_index: usize, words: usize) -> (usize, u64) {
    (words - 1 - bit_index / 64 % words, 1 << ((bit_index % 64) ^ 56))
}

/// A bitstring of `W` words, and the instruction set that works on it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Bits<const W: usize, V = Portable>(pub [u64; W], V);

impl<const W: usize> Bits<W> {
    pub const BYTES: usize = 8 * W;
    pub const EMPTY: Self = Self([0; W], Portable);

    /// The bit positions that are set.
    pub fn positions(&self) -> IdSet {
        let mut runs = Vec::new();
        for (word, before) in self.0.iter().rev().zip((0_u16..).step_by(64)) {
            let mut rest = word.swap_bytes();
            while rest != 0 {
                let first = rest.trailing_zeros();
                let last = first + (rest >> first).trailing_ones();
                runs.push(before + first as u16 + 1..=before + last as u16);
                rest &= u64::MAX.unbounded_shl(last);
            }
        }
        runs.into_iter().collect()
    }

    /// Writes the bitstring to the front of `out`.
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

    /// Reads a bitstring from the front of `bytes`.
    #[inline(always)]
    pub fn read(simd: V, bytes: &[u8]) -> Self {
        let mut words = [0; W];
        for (word, &bytes) in words.iter_mut().zip(bytes[..8 * W].as_chunks().0) {
            *word = u64::from_le_bytes(bytes);
        }
        Self(words, simd)
    }

    /// Another bitstring for the same instruction set.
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

    /// Clears the bits of `mask`.
    #[inline(always)]
    pub fn remove(&mut self, mask: &[u64; W]) {
        *self = self.without(mask);
    }

    #[inline(always)]
    pub fn set(&mut self, bit_index: usize) {
        let (word, bit) = locate(bit_index, W);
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

    /// Whether every bit of `mask` is set.
    #[inline(always)]
    pub fn covers(&self, mask: &[u64; W]) -> bool {
        self.with(mask).without(&self.0).is_empty()
    }

    #[inline(always)]
    pub fn meets(&self, mask: &[u64; W]) -> bool {
        !self.and(mask).is_empty()
    }

    /// A map of the non-zero words: bit `n` is set if word `n` is not 0.
    #[inline(always)]
    pub fn occupied(&self) -> u64 {
        self.1.occupied(&self.0)
    }

    /// The chunk with the lowest positions among `words`, which is a map as from
    /// [`Self::occupied`].
    #[inline(always)]
    pub fn first_chunk_of(&self, words: u64) -> Option<Chunk> {
        Some(self.chunk(words.checked_ilog2()? as usize))
    }

    /// The chunk that holds the lowest set bit.
    #[inline(always)]
    pub fn first_chunk(&self) -> Option<Chunk> {
        if W > 4 {
            return self.first_chunk_of(self.occupied());
        }
        // With constant indices, and no loop, the bitstring can stay in a register.
        let ones = |number: usize| if number < W { self.0[W - 1 - number] } else { 0 };
        let (number, ones) = match (ones(0), ones(1), ones(2), ones(3)) {
            (ones @ 1.., ..) => (0, ones),
            (_, ones @ 1.., ..) => (1, ones),
            (.., ones @ 1.., _) => (2, ones),
            (.., ones @ 1..) => (3, ones),
            _ => return None,
        };
        Some(Chunk { number, ones: ones.swap_bytes() })
    }

    /// The indices of the set bits, ascending.
    #[inline(always)]
    pub fn ones(&self) -> Ones<'_, W, V> {
        // Low positions are the most used, so start there without waiting for the search.
        let words_left = self.occupied() & !(1 << (W - 1));
        Ones { bits: self, words_left, chunk: self.chunk(W - 1) }
    }

    #[inline(always)]
    fn chunk(&self, word: usize) -> Chunk {
        Chunk { number: W - 1 - word % W, ones: self.0[word % W].swap_bytes() }
    }
}

/// 64 consecutive bits of a bitstring, in ascending order. Finding the next set bit is on the
/// critical path of replication, and a chunk keeps that in a general register.
#[derive(Clone, Copy)]
pub struct Chunk {
    /// The index of the chunk's first bit, divided by 64.
    pub number: usize,
    /// The chunk's bits. The lowest is the first.
    pub ones: u64,
}

impl Chunk {
    /// The offset of the lowest set bit in the chunk.
    #[inline(always)]
    pub fn first(self) -> Option<usize> {
        (self.ones != 0).then(|| self.ones.trailing_zeros() as usize)
    }
}

/// Iterates over the indices of a bitstring's set bits.
pub struct Ones<'a, const W: usize, V> {
    bits: &'a Bits<W, V>,
    /// A bit for each non-zero word that has not been visited yet.
    words_left: u64,
    chunk: Chunk,
}

impl<const W: usize, V: Simd> Ones<'_, W, V> {
    #[inline(always)]
    pub fn is_done(&self) -> bool {
        self.chunk.ones | self.words_left == 0
    }

    /// The next index, without consuming it.
    #[inline(always)]
    pub fn peek(&mut self) -> Option<usize> {
        if self.chunk.ones == 0 {
            std::hint::cold_path();
            let word = self.words_left.checked_ilog2()?;
            self.words_left ^= 1 << word;
            self.chunk = self.bits.chunk(word as usize);
        }
        Some(self.chunk.number * 64 + self.chunk.first()?)
    }

    /// Whether the index that `peek` gave is the last.
    #[inline(always)]
    pub fn is_at_last(&self) -> bool {
        self.chunk.ones & self.chunk.ones.wrapping_sub(1) | self.words_left == 0
    }

    /// Consumes the index that `peek` gave.
    #[inline(always)]
    pub fn advance(&mut self) {
        self.chunk.ones &= self.chunk.ones.wrapping_sub(1);
    }
}

impl<const W: usize, V: Simd> Iterator for Ones<'_, W, V> {
    type Item = usize;

    #[inline(always)]
    fn next(&mut self) -> Option<usize> {
        let bit_index = self.peek()?;
        self.advance();
        Some(bit_index)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn position_one_is_the_lowest_bit_of_the_last_byte() {
        let mut bits = Bits::<2>::EMPTY;
        [1, 10, 128].into_iter().for_each(|position| bits.set(bit_index_of(position)));
        let mut bytes = [0; 16];
        bits.write(&mut bytes);
        assert_eq!(bytes, [0x80, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0x02, 0x01]);
        assert_eq!(Bits::read(Portable, &bytes), bits);
        assert_eq!(bits.ones().collect::<Vec<_>>(), [0, 9, 127]);
    }
}
