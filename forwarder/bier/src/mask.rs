//! A compiled bitstring.

use std::sync::Arc;

use bierd_config::Bsl;

use crate::bits::{Bits, locate, slot_of};
use crate::vector::Portable;

/// A bitstring whose length only its table knows.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Mask {
    /// Up to BSL 256 the words lie here, in the cache line of whatever has the mask.
    short: [u64; Self::SHORT],
    /// A thin pointer leaves room for the rest of a table's entry in that line.
    long: Option<Arc<Box<[u64]>>>,
}

impl Mask {
    const SHORT: usize = 4;

    pub fn new(bsl: Bsl, positions: impl IntoIterator<Item = u16>) -> Self {
        let mut words = vec![0; bsl.bits() / 64];
        for position in positions {
            let (word, bit) = locate(slot_of(position), words.len());
            words[word] |= bit;
        }
        let mut short = [0; Self::SHORT];
        match short.get_mut(..words.len()) {
            Some(short) => short.copy_from_slice(&words),
            None => return Self { short, long: Some(Arc::new(words.into())) },
        }
        Self { short, long: None }
    }

    /// Its words. `W` is their number.
    #[inline(always)]
    pub fn get<const W: usize>(&self) -> &[u64; W] {
        let long = || self.long.as_ref()?.first_chunk();
        self.short.first_chunk().or_else(long).unwrap_or(const { &[0; W] })
    }

    pub fn bits<const W: usize>(&self) -> Bits<W> {
        Bits::new(Portable, self.get())
    }
}
