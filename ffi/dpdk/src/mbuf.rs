//! An mbuf that may be written to.

use crate::Packet;
use crate::raw::Raw;

/// A packet in one mbuf that has no other owner.
#[derive(Debug)]
#[repr(transparent)]
pub struct Mbuf(Packet);

impl Mbuf {
    /// # Safety
    /// The packet must be one direct segment with a reference count of 1, and in bounds.
    #[inline(always)]
    pub(crate) unsafe fn from_packet(packet: Packet) -> Self {
        Self(packet)
    }

    #[inline(always)]
    pub(crate) fn raw(&self) -> Raw {
        self.0.raw()
    }

    /// The packet's data.
    #[inline(always)]
    pub fn bytes(&self) -> &[u8] {
        // SAFETY: we own the buffer.
        unsafe { &*self.raw().data() }
    }

    /// The packet's data, for writing.
    #[inline(always)]
    pub fn bytes_mut(&mut self) -> &mut [u8] {
        // SAFETY: we are the buffer's only owner.
        unsafe { &mut *self.raw().data() }
    }

    /// Replaces the first `old` bytes by `new` ones, and returns those to be filled in. The rest of
    /// the data does not move. `None`, and no change: the data or the headroom is too short.
    #[inline(always)]
    pub fn resize_front(&mut self, old: usize, new: usize) -> Option<&mut [u8]> {
        let raw = self.raw();
        let kept = self.bytes().len().checked_sub(old)?;
        // SAFETY: we are the only owner. The data still ends where it did, and the subtraction
        // keeps its start inside the buffer.
        unsafe {
            *raw.data_off() = (usize::from(*raw.data_off()) + old).checked_sub(new)? as u16;
            raw.set_len(new + kept);
            Some(std::slice::from_raw_parts_mut(raw.data().cast(), new))
        }
    }

    /// Puts a VLAN tag, with its EtherType, behind the two addresses. `None`, and no change: the
    /// data or the headroom is too short.
    pub fn insert_tag(&mut self, tag: [u8; 4]) -> Option<()> {
        const ADDRESSES: usize = 12;
        let addresses = *self.bytes().first_chunk::<ADDRESSES>()?;
        let front = self.resize_front(ADDRESSES, ADDRESSES + tag.len())?;
        front[..ADDRESSES].copy_from_slice(&addresses);
        front[ADDRESSES..].copy_from_slice(&tag);
        Some(())
    }

    /// Adds zeros up to `len` bytes. False, and no change: the buffer ends before that.
    pub(crate) fn pad(&mut self, len: usize) -> bool {
        let (raw, old_len) = (self.raw(), self.bytes().len());
        // SAFETY: we are the only owner, and the data starts inside the buffer.
        let fits = len <= usize::from(unsafe { *raw.buf_len() - *raw.data_off() });
        if fits && len > old_len {
            // SAFETY: we are the only owner, and it fits.
            unsafe { raw.set_len(len) };
            self.bytes_mut()[old_len..].fill(0);
        }
        fits
    }

    /// Keeps at most the first `len` bytes.
    #[inline(always)]
    pub fn truncate(&mut self, len: usize) {
        if len < self.bytes().len() {
            // SAFETY: we are the only owner, and the data does not grow.
            unsafe { self.raw().set_len(len) }
        }
    }
}

impl From<Mbuf> for Packet {
    #[inline(always)]
    fn from(buffer: Mbuf) -> Self {
        buffer.0
    }
}
