//! A packet's payload, from its arrival until the last copy takes it along.

use crate::{Buffer, Io, Payload};

/// The bytes after the bitstring.
pub struct Cargo<I: Io> {
    payload: Option<I::Payload>,
    /// The bytes in front of it that its buffer still has. Most buffers are resized only once.
    skipped: usize,
    len: usize,
}

impl<I: Io> Cargo<I> {
    #[inline(always)]
    pub fn new(buffer: I::Buffer) -> Self {
        Self { len: buffer.bytes().len(), skipped: 0, payload: Some(Payload::new(buffer)) }
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.len
    }

    #[inline(always)]
    pub fn bytes(&self) -> &[u8] {
        let bytes = self.payload.as_ref().and_then(|payload| payload.bytes().get(self.skipped..));
        bytes.unwrap_or_default()
    }

    /// Drops the first `count` of its bytes, before any copy is made.
    #[inline(always)]
    pub fn skip(&mut self, count: usize) {
        self.skipped += count;
        self.len -= count;
    }

    /// A reference for copies to point to. The `last` user gets our own.
    #[inline(always)]
    pub fn share(&mut self, last: bool) -> Option<I::Payload> {
        if self.skipped > 0 {
            let trimmed = self.reuse(0, 0)?;
            (self.payload, self.skipped) = (Some(Payload::new(trimmed)), 0);
        }
        if last { self.payload.take() } else { self.payload.as_mut()?.share() }
    }

    /// Gives up the buffer itself, with `front` stale bytes in place of the first `skip`. `None`: it
    /// is shared, or has too little room in front.
    #[inline(always)]
    pub fn reuse(&mut self, skip: usize, front: usize) -> Option<I::Buffer> {
        self.payload = Some(match self.payload.take()?.into_buffer() {
            Ok(mut buffer) => {
                if buffer.resize_front(self.skipped + skip, front) {
                    return Some(buffer);
                }
                Payload::new(buffer)
            }
            Err(shared) => shared,
        });
        None
    }

    /// `reuse` for the last user, where that works, and else a copy.
    #[inline(always)]
    pub fn buffer(
        &mut self,
        io: &mut I,
        skip: usize,
        front: usize,
        last: bool,
    ) -> Option<I::Buffer> {
        if last && let Some(buffer) = self.reuse(skip, front) {
            return Some(buffer);
        }
        let bytes = self.bytes().get(skip..)?;
        let mut buffer = io.allocate(front + bytes.len())?;
        buffer.bytes_mut()[front..].copy_from_slice(bytes);
        Some(buffer)
    }

    /// Gives back what no copy took.
    #[inline(always)]
    pub fn finish(self, io: &mut I) {
        if let Some(Ok(buffer)) = self.payload.map(Payload::into_buffer) {
            io.release(buffer);
        }
    }
}
