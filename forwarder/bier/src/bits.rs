//! Bitstrings, in the order of the wire.
//!
//! A bitstring is loaded as little-endian words, with no byte swapped, and masks are compiled into
//! the same order. A bit's index in that order is its *slot*.

use std::collections::HashMap;
use std::num::NonZero;

use bierd_config::{Bsl, IdSet};

/// The slot of a bit position: position 1 is the lowest bit of the last byte.
pub fn slot_of(bsl: Bsl, position: u16) -> usize {
    (usize::from(position) - 1) ^ (bsl.bits() - 8)
}

/// The bit positions that are set in these words.
pub fn positions(words: &[u64]) -> IdSet {
    let slots = words.len() * 64;
    let set = words.iter().zip((0..).step_by(64)).flat_map(|(&word, first)| {
        let rests = std::iter::successors(Some(word), |rest| Some(rest & rest.wrapping_sub(1)));
        rests.take_while(|&rest| rest != 0).map(move |rest| first + rest.trailing_zeros() as usize)
    });
    set.map(|slot| (slot ^ (slots - 8)) as u16 + 1).collect()
}

/// The bitstring of a copy, not yet worked out. It is computed straight into the frame: from memory
/// to memory, which is the form that the compiler never fails to vectorise.
#[derive(Clone, Copy)]
pub struct Recipe<'a> {
    pub bits: &'a [u64],
    pub mask: &'a [u64],
    /// Whether the mask's bits are added to `bits`, and not picked out of them.
    pub adds: bool,
}

impl<'a> Recipe<'a> {
    #[inline(always)]
    pub fn and(bits: &'a [u64], mask: &'a [u64]) -> Self {
        Self { bits, mask, adds: false }
    }

    #[inline(always)]
    pub fn or(bits: &'a [u64], mask: &'a [u64]) -> Self {
        Self { bits, mask, adds: true }
    }

    /// Its length in bytes.
    #[inline(always)]
    pub fn len(self) -> usize {
        size_of_val(self.bits)
    }

    /// Writes it to the front of `out`.
    #[inline(always)]
    pub fn write(self, out: &mut [u8]) {
        const STEP: usize = 8;
        let Self { bits, mask, .. } = self;
        let out = out[..self.len()].as_chunks_mut::<8>().0;
        let mut done = 0;
        while done < bits.len() {
            // All is read before any is written, since the compiler cannot know that they lie apart.
            let (mut words, count) = ([[0; 8]; STEP], STEP.min(bits.len() - done));
            for (word, index) in words.iter_mut().zip(done..done + count) {
                *word = self.combine(bits[index], mask[index]).to_le_bytes();
            }
            out[done..done + count].copy_from_slice(&words[..count]);
            done += count;
        }
    }

    pub fn positions(self) -> IdSet {
        let Self { bits, mask, .. } = self;
        positions(
            &bits
                .iter()
                .zip(mask)
                .map(|(&bits, &mask)| self.combine(bits, mask))
                .collect::<Vec<_>>(),
        )
    }

    #[inline(always)]
    fn combine(self, bits: u64, mask: u64) -> u64 {
        if self.adds { bits | mask } else { bits & mask }
    }
}

/// A bitstring of `W` words.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Bits<const W: usize>(pub [u64; W]);

impl<const W: usize> Bits<W> {
    pub const BYTES: usize = 8 * W;
    pub const EMPTY: Self = Self([0; W]);

    /// From the first `BYTES` of `bytes`.
    #[inline(always)]
    pub fn read(bytes: &[u8]) -> Self {
        let (words, _) = bytes[..Self::BYTES].as_chunks();
        Self::from_fn(|index| u64::from_le_bytes(words[index]))
    }

    #[inline(always)]
    pub fn and(&self, mask: &[u64; W]) -> Self {
        Self::from_fn(|index| self.0[index] & mask[index])
    }

    #[inline(always)]
    pub fn or(&self, mask: &[u64; W]) -> Self {
        Self::from_fn(|index| self.0[index] | mask[index])
    }

    #[inline(always)]
    pub fn without(&self, mask: &[u64; W]) -> Self {
        Self::from_fn(|index| self.0[index] & !mask[index])
    }

    /// `without`, in place.
    #[inline(always)]
    pub fn remove(&mut self, mask: &[u64; W]) {
        for (word, mask) in self.0.iter_mut().zip(mask) {
            *word &= !mask;
        }
    }

    #[inline(always)]
    pub fn set(&mut self, slot: usize) {
        self.0[slot / 64 % W] |= 1 << (slot % 64);
    }

    #[inline(always)]
    pub fn has(&self, slot: usize) -> bool {
        self.0[slot / 64 % W] >> (slot % 64) & 1 == 1
    }

    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.0.iter().fold(0, |any, word| any | word) == 0
    }

    #[inline(always)]
    pub fn meets(&self, mask: &[u64; W]) -> bool {
        !self.and(mask).is_empty()
    }

    /// The lowest slot that is set, in the word with this index or a later one.
    #[inline(always)]
    fn first_from(&self, mut index: usize) -> Option<Cursor<W>> {
        const BLOCK: usize = 8;
        loop {
            // A long bitstring is mostly empty, and a block of it is tested at once.
            if W > BLOCK
                && index.is_multiple_of(BLOCK)
                && self.0.get(index..index + BLOCK)?.iter().fold(0, |any, word| any | word) == 0
            {
                index += BLOCK;
                continue;
            }
            if let Some(word) = NonZero::new(*self.0.get(index)?) {
                return Some(Cursor { index, word });
            }
            index += 1;
        }
    }

    /// The lowest slot that is set.
    #[inline(always)]
    pub fn first(&self) -> Option<Cursor<W>> {
        self.first_from(0)
    }

    /// The slots that are set, ascending.
    #[inline(always)]
    pub fn slots(&self) -> Slots<'_, W> {
        Slots { bits: self, next: self.first() }
    }

    /// Unlike `array::from_fn`, this is always inlined, and so takes its caller's instruction set.
    #[inline(always)]
    fn from_fn(word: impl Fn(usize) -> u64) -> Self {
        let mut bits = Self::EMPTY;
        for (index, out) in bits.0.iter_mut().enumerate() {
            *out = word(index);
        }
        bits
    }
}

/// A set slot of a bitstring, with the rest of its word. Finding the next slot is on the critical
/// path of a fan-out, and from a register it takes half as long as through memory.
#[derive(Clone, Copy)]
pub struct Cursor<const W: usize> {
    index: usize,
    word: NonZero<u64>,
}

impl<const W: usize> Cursor<W> {
    #[inline(always)]
    pub fn slot(self) -> usize {
        self.index * 64 + self.word.trailing_zeros() as usize
    }

    /// The next slot of `bits`.
    #[inline(always)]
    pub fn next(self, bits: &Bits<W>) -> Option<Self> {
        self.within(self.word.get() & (self.word.get() - 1), bits)
    }

    /// The next slot of `bits`, from which `mask` has been removed. The mask holds this slot.
    #[inline(always)]
    pub fn past(self, mask: &[u64; W], bits: &Bits<W>) -> Option<Self> {
        self.within(self.word.get() & !mask[self.index % W], bits)
    }

    #[inline(always)]
    fn within(self, word: u64, bits: &Bits<W>) -> Option<Self> {
        match NonZero::new(word) {
            Some(word) => Some(Self { word, ..self }),
            None => bits.first_from(self.index + 1),
        }
    }
}

/// The set slots of a bitstring.
pub struct Slots<'a, const W: usize> {
    bits: &'a Bits<W>,
    next: Option<Cursor<W>>,
}

impl<const W: usize> Slots<'_, W> {
    #[inline(always)]
    pub fn is_done(&self) -> bool {
        self.next.is_none()
    }
}

impl<const W: usize> Iterator for Slots<'_, W> {
    type Item = usize;

    #[inline(always)]
    fn next(&mut self) -> Option<usize> {
        let cursor = self.next?;
        self.next = cursor.next(self.bits);
        Some(cursor.slot())
    }
}

/// Where a mask is in [`Masks`], counted in masks of its own length.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct MaskId(u32);

/// Every mask of a configuration, each stored once.
#[derive(Debug, Default)]
pub struct Masks {
    words: Vec<u64>,
}

impl Masks {
    #[inline(always)]
    pub fn get<const W: usize>(&self, id: MaskId) -> &[u64; W] {
        self.of_length().get(id)
    }

    /// For a loop, which would otherwise read the vector's fields again after each write to a frame.
    #[inline(always)]
    pub fn of_length<const W: usize>(&self) -> MasksOf<'_, W> {
        MasksOf(self.words.as_chunks().0)
    }
}

/// The masks of `W` words.
#[derive(Clone, Copy)]
pub struct MasksOf<'a, const W: usize>(&'a [[u64; W]]);

impl<'a, const W: usize> MasksOf<'a, W> {
    #[inline(always)]
    pub fn get(self, id: MaskId) -> &'a [u64; W] {
        &self.0[id.0 as usize]
    }
}

/// Collects [`Masks`].
#[derive(Default)]
pub struct MaskBuilder {
    masks: Masks,
    known: HashMap<Vec<u64>, MaskId>,
}

impl MaskBuilder {
    pub fn add(&mut self, bsl: Bsl, positions: impl IntoIterator<Item = u16>) -> MaskId {
        let mut mask = vec![0; bsl.bits() / 64];
        for slot in positions.into_iter().map(|position| slot_of(bsl, position)) {
            mask[slot / 64] |= 1 << (slot % 64);
        }
        *self.known.entry(mask).or_insert_with_key(|mask| {
            let words = &mut self.masks.words;
            let index = words.len().div_ceil(mask.len());
            words.resize(index * mask.len(), 0);
            words.extend(mask);
            MaskId(index as u32)
        })
    }

    pub fn finish(self) -> Masks {
        self.masks
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn position_one_is_the_lowest_bit_of_the_last_byte() {
        let mut builder = MaskBuilder::default();
        builder.add(Bsl::B64, [5]);
        let id = builder.add(Bsl::B128, [1, 10, 128]);
        let bits = Bits::<2>(*builder.finish().get(id));
        let mut bytes = [0; 16];
        Recipe::and(&bits.0, &[u64::MAX; 2]).write(&mut bytes);
        assert_eq!(bytes, [0x80, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0x02, 0x01]);
        assert_eq!(Bits::read(&bytes), bits);
        assert_eq!(positions(&bits.0).to_string(), "1,10,128");
        assert_eq!(bits.slots().collect::<Vec<_>>(), [128, 10, 1].map(|p| slot_of(Bsl::B128, p)));
    }
}
