//! The store of compiled bitstrings.

use std::collections::HashMap;

use bierd_config::Bsl;

use crate::bits::{locate, slot_of};

/// Where a mask is in [`Masks`], counted in masks of its own length.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct MaskId(u32);

/// Masks of all lengths, in one array.
#[derive(Clone, Debug, Default)]
pub struct Masks {
    words: Vec<u64>,
}

impl Masks {
    #[inline(always)]
    pub fn get<const W: usize>(&self, id: MaskId) -> &[u64; W] {
        self.of_length().get(id)
    }

    /// For a loop, which would otherwise read the vector's fields again after each write.
    #[inline(always)]
    pub fn of_length<const W: usize>(&self) -> MasksOf<'_, W> {
        MasksOf(self.words.as_chunks().0)
    }

    pub fn add_empty(&mut self, bsl: Bsl) -> MaskId {
        let index = self.words.len().div_ceil(words(bsl));
        self.words.resize((index + 1) * words(bsl), 0);
        MaskId(index as u32)
    }

    pub fn set(&mut self, bsl: Bsl, id: MaskId, position: u16) {
        set(self.get_mut(bsl, id), position);
    }

    fn get_mut(&mut self, bsl: Bsl, id: MaskId) -> &mut [u64] {
        &mut self.words[id.0 as usize * words(bsl)..][..words(bsl)]
    }
}

fn set(mask: &mut [u64], position: u16) {
    let (word, bit) = locate(slot_of(position), mask.len());
    mask[word] |= bit;
}

fn words(bsl: Bsl) -> usize {
    bsl.bits() / 64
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

/// Collects [`Masks`], and stores each once.
#[derive(Default)]
pub struct MaskBuilder {
    masks: Masks,
    known: HashMap<Vec<u64>, MaskId>,
}

impl MaskBuilder {
    pub fn add(&mut self, bsl: Bsl, positions: impl IntoIterator<Item = u16>) -> MaskId {
        let mut mask = vec![0; words(bsl)];
        positions.into_iter().for_each(|position| set(&mut mask, position));
        *self.known.entry(mask).or_insert_with_key(|mask| {
            let id = self.masks.add_empty(bsl);
            self.masks.get_mut(bsl, id).copy_from_slice(mask);
            id
        })
    }

    pub fn finish(self) -> Masks {
        self.masks
    }
}
