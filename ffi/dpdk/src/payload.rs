//! One payload behind many headers.

use std::sync::atomic::{AtomicU16, Ordering};

use crate::raw::Raw;
use crate::{Mbuf, Packet};

/// One reference to a buffer that can become the second segment of many packets. As with an `Arc`,
/// only a sole owner may change it.
#[derive(Debug)]
pub struct Payload(Packet);

impl Payload {
    /// DPDK adds to the count as a signed number. The margin is for threads that raise it at once.
    const MOST_OWNERS: u16 = i16::MAX as u16 / 2;

    /// All of the buffer's data.
    #[inline(always)]
    pub fn new(buffer: Mbuf) -> Self {
        Self(buffer.into())
    }

    /// Its bytes.
    #[inline(always)]
    pub fn bytes(&self) -> &[u8] {
        // SAFETY: we hold a reference, and nobody writes to a shared buffer.
        unsafe { &*self.0.raw().data() }
    }

    /// The buffer, if we are its only owner.
    #[inline(always)]
    pub fn into_buffer(self) -> Result<Mbuf, Self> {
        if self.owners().load(Ordering::Acquire) == 1 {
            // SAFETY: it was an `Mbuf`, and has one owner again.
            Ok(unsafe { Mbuf::from_packet(self.0) })
        } else {
            Err(self)
        }
    }

    /// Another reference, unless there are too many.
    #[inline(always)]
    pub fn share(&mut self) -> Option<Self> {
        // SAFETY: the count was raised for it.
        self.add_owners(1).then(|| Self(unsafe { Packet::from_raw(self.0.raw()) }))
    }

    /// Turns this reference into `count` of them, unless that is none or too many. For a sole owner
    /// it takes no atomic operation, and one of those costs more than writing a header.
    #[inline(always)]
    pub fn split(mut self, count: u8) -> Option<Shares> {
        let len = self.bytes().len() as u32;
        self.add_owners(count.checked_sub(1)?).then(|| Shares {
            raw: self.0.into_raw(),
            len,
            left: count,
        })
    }

    #[inline(always)]
    fn add_owners(&mut self, count: u8) -> bool {
        let (owners, count) = (self.owners(), u16::from(count));
        match owners.load(Ordering::Acquire) {
            1 => owners.store(1 + count, Ordering::Relaxed),
            Self::MOST_OWNERS.. => return false,
            _ if count == 0 => {}
            _ => drop(owners.fetch_add(count, Ordering::Relaxed)),
        }
        true
    }

    #[inline(always)]
    fn owners(&self) -> &AtomicU16 {
        // SAFETY: we hold a reference, and DPDK too changes a shared count atomically.
        unsafe { AtomicU16::from_ptr(self.0.raw().refcnt()) }
    }
}

/// References to a payload that have been counted, and not yet handed out.
#[derive(Debug)]
pub struct Shares {
    raw: Raw,
    len: u32,
    left: u8,
}

impl Shares {
    /// A packet of `head` and then the payload.
    ///
    /// # Panics
    /// If it is called more often than the payload was split.
    #[inline(always)]
    pub fn behind(&mut self, head: Mbuf) -> Packet {
        assert!(self.left > 0);
        self.left -= 1;
        let packet = Packet::from(head);
        let head = packet.raw();
        // SAFETY: we are the head's only owner, and it takes over one of our references.
        unsafe {
            *head.pkt_len() += self.len;
            *head.nb_segs() = 2;
            *head.next() = Some(self.raw);
        }
        packet
    }
}

impl Drop for Shares {
    #[inline(always)]
    fn drop(&mut self) {
        for _ in 0..self.left {
            // SAFETY: this is one of our references.
            drop(unsafe { Packet::from_raw(self.raw) });
        }
    }
}
