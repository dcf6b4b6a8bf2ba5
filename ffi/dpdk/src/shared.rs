//! One payload behind many headers.

use std::sync::atomic::{AtomicU16, Ordering};

use crate::raw::Raw;
use crate::{Mbuf, Packet};

/// A buffer that is the second segment of any number of packets.
///
/// Its reference count is raised once, while nobody else can see it, so handing a reference out
/// costs no atomic operation. What is left of that credit is returned on drop.
#[derive(Debug)]
pub struct SharedPayload {
    raw: Raw,
    /// The references that we still hold: at least one.
    credit: u16,
}

impl SharedPayload {
    /// DPDK adds to the count as a signed number.
    const CREDIT: u16 = i16::MAX as u16;

    /// Shares all of the buffer's data.
    #[inline(always)]
    pub fn new(buffer: Mbuf) -> Self {
        let raw = Packet::from(buffer).into_raw();
        // SAFETY: we are the only owner.
        unsafe { *raw.refcnt() = Self::CREDIT };
        Self { raw, credit: Self::CREDIT }
    }

    /// The shared bytes.
    #[inline(always)]
    pub fn bytes(&self) -> &[u8] {
        // SAFETY: we hold a reference, and nobody writes to a shared buffer.
        unsafe { &*self.raw.data() }
    }

    /// A packet of `head` and then this payload. `None` from the 32,767th on.
    #[inline(always)]
    pub fn behind(&mut self, head: Mbuf) -> Option<Packet> {
        if self.credit == 1 {
            return None;
        }
        self.credit -= 1;
        let packet = Packet::from(head);
        let head = packet.raw();
        // SAFETY: we are the head's only owner, and it takes over one of our references.
        unsafe {
            *head.next() = Some(self.raw);
            *head.nb_segs() = 2;
            *head.pkt_len() += u32::from(*self.raw.data_len());
        }
        Some(packet)
    }
}

impl Drop for SharedPayload {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: we hold references, and DPDK too changes a shared count atomically.
        let owners = unsafe { AtomicU16::from_ptr(self.raw.refcnt()) };
        if owners.fetch_sub(self.credit, Ordering::AcqRel) == self.credit {
            owners.store(1, Ordering::Relaxed);
            // SAFETY: every packet has been freed, so the one reference is ours.
            drop(unsafe { Packet::from_raw(self.raw) });
        }
    }
}
