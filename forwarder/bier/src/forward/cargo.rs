//! A packet's payload, from its arrival until the last copy takes it along.

use crate::{Buffer, Io, Payload, Then};

/// The bytes after the bitstring.
pub struct Cargo<I: Io> {
    payload: Option<I::Payload>,
    /// The bytes in front of it that its buffer still has. Most buffers are resized only once.
    skipped: u32,
    len: u32,
}

impl<I: Io> Cargo<I> {
    #[inline(always)]
    pub fn new(buffer: I::Buffer) -> Self {
        Self { len: buffer.bytes().len() as u32, skipped: 0, payload: Some(Payload::new(buffer)) }
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.len as usize
    }

    #[inline(always)]
    pub fn bytes(&self) -> &[u8] {
        let bytes =
            self.payload.as_ref().and_then(|payload| payload.bytes().get(self.skipped as usize..));
        bytes.unwrap_or_default()
    }

    /// Drops the first `count` of its bytes, before any copy is made.
    #[inline(always)]
    pub fn skip(&mut self, count: usize) {
        self.skipped += count as u32;
        self.len -= count as u32;
    }

    /// Drops the first `count` of its bytes and returns them, if it has so many.
    #[inline(always)]
    pub fn take_front(&mut self, count: usize) -> Option<&[u8]> {
        let start = self.skipped as usize;
        let front = self.payload.as_ref()?.bytes().get(start..start + count)?;
        self.skipped += count as u32;
        self.len -= count as u32;
        Some(front)
    }

    /// Lets `work` send heads that point to it.
    #[inline(always)]
    pub fn share(&mut self, io: &mut I, work: impl FnOnce(&mut I::Heads<'_, '_>) -> Then) {
        io.send_heads(&mut self.payload, std::mem::take(&mut self.skipped) as usize, work);
    }

    /// Gives up the buffer itself, with `front` stale bytes in place of the first `skip`. `None`: it
    /// is shared, or has too little room in front.
    #[inline(always)]
    pub fn reuse(&mut self, skip: usize, front: usize) -> Option<I::Buffer> {
        self.payload = Some(match self.payload.take()?.into_buffer() {
            Ok(mut buffer) => {
                if buffer.resize_front(self.skipped as usize + skip, front) {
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
