//! Packets that wait to be sent, each with a note of the caller's.

use crate::{Batch, Packet};

/// A batch whose packets have a tag each. The tags outlast them, since a sent packet cannot be read.
#[derive(Debug)]
pub struct Backlog<T> {
    batch: Batch,
    tags: [T; Batch::CAPACITY],
}

impl<T> Backlog<T> {
    /// The number of its packets.
    #[inline(always)]
    pub fn waiting(&self) -> usize {
        self.batch.added()
    }

    /// Adds a packet, and says how many are now waiting.
    ///
    /// # Panics
    /// If [`Batch::CAPACITY`] were waiting already.
    #[inline(always)]
    pub fn push(&mut self, packet: Packet, tag: T) -> usize {
        let place = self.batch.added();
        let slot = &mut self.tags[place];
        if self.batch.push(packet).is_ok() {
            *slot = tag;
        }
        place + 1
    }

    /// Lets `send` take packets from the front, and frees the others. Returns the tags of both.
    #[inline(always)]
    pub fn flush(&mut self, send: impl FnOnce(&mut Batch)) -> (&[T], &[T]) {
        let tags = &self.tags[..self.batch.added()];
        send(&mut self.batch);
        let refused = self.batch.len();
        self.batch.clear();
        tags.split_at(tags.len().saturating_sub(refused))
    }
}

impl<T: Copy + Default> Default for Backlog<T> {
    fn default() -> Self {
        Self { batch: Batch::default(), tags: [T::default(); Batch::CAPACITY] }
    }
}
