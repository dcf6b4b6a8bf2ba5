//! One payload behind many headers.

use std::mem::ManuallyDrop;
use std::sync::atomic::{AtomicU16, Ordering};

use crate::raw::Raw;
use crate::{Mbuf, Packet};

/// A buffer that can become the second segment of any number of packets.
///
/// For the first of them its reference count is raised by far too much, while nobody else can see
/// it. So handing a reference out costs no atomic operation, and the rest is returned on drop.
#[derive(Debug)]
pub struct Payload {
    /// Once it is shared, it is only read.
    buffer: ManuallyDrop<Mbuf>,
    /// The references that we hold since it was shared, at least one; 0 until then.
    credit: u16,
}

impl Payload {
    /// DPDK adds to the count as a signed number.
    const CREDIT: u16 = i16::MAX as u16;

    /// All of the buffer's data.
    #[inline(always)]
    pub fn new(buffer: Mbuf) -> Self {
        Self { buffer: ManuallyDrop::new(buffer), credit: 0 }
    }

    /// Its bytes.
    #[inline(always)]
    pub fn bytes(&self) -> &[u8] {
        self.buffer.bytes()
    }

    /// The buffer, unless it has been shared.
    #[inline(always)]
    pub fn unshared(&mut self) -> Option<&mut Mbuf> {
        (self.credit == 0).then_some(&mut self.buffer)
    }

    /// The buffer to keep, unless it has been shared.
    #[inline(always)]
    pub fn into_buffer(self) -> Option<Mbuf> {
        // SAFETY: `self` is forgotten, so the buffer is taken once.
        (self.credit == 0)
            .then(|| unsafe { ManuallyDrop::take(&mut ManuallyDrop::new(self).buffer) })
    }

    /// A packet of `head` and then this payload. `None` from the 32,767th on.
    #[inline(always)]
    pub fn behind(&mut self, head: Mbuf) -> Option<Packet> {
        let raw = self.raw();
        match self.credit {
            0 => {
                // SAFETY: we are still the only owner.
                unsafe { *raw.refcnt() = Self::CREDIT };
                self.credit = Self::CREDIT - 1;
            }
            1 => return None,
            _ => self.credit -= 1,
        }
        let packet = Packet::from(head);
        let head = packet.raw();
        // SAFETY: we are the head's only owner, and it takes over one of our references.
        unsafe {
            *head.next() = Some(raw);
            *head.nb_segs() = 2;
            *head.pkt_len() += u32::from(*raw.data_len());
        }
        Some(packet)
    }

    #[inline(always)]
    fn raw(&self) -> Raw {
        self.buffer.raw()
    }
}

impl Drop for Payload {
    #[inline]
    fn drop(&mut self) {
        if self.credit > 0 {
            // SAFETY: we hold references, and DPDK too changes a shared count atomically.
            let owners = unsafe { AtomicU16::from_ptr(self.raw().refcnt()) };
            if owners.fetch_sub(self.credit, Ordering::AcqRel) > self.credit {
                return;
            }
            owners.store(1, Ordering::Relaxed);
        }
        // SAFETY: no packet points to the buffer, and this is its last use.
        unsafe { ManuallyDrop::drop(&mut self.buffer) }
    }
}
