//! One payload behind many headers.

use std::sync::atomic::{AtomicU16, Ordering};

use crate::raw::Raw;
use crate::{Mbuf, Packet};

/// One reference to a buffer that can become the second segment of many packets. As with an `Arc`,
/// only a sole owner may change it.
#[derive(Debug)]
pub struct Payload(Packet);

impl Payload {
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
        // SAFETY: it was an `Mbuf`, and has one owner again.
        if self.is_ours() { Ok(unsafe { Mbuf::from_packet(self.0) }) } else { Err(self) }
    }

    #[inline(always)]
    pub(crate) fn raw(&self) -> Raw {
        self.0.raw()
    }

    #[inline(always)]
    pub(crate) fn owners(&self) -> &AtomicU16 {
        // SAFETY: we hold a reference, and DPDK too changes a count above 1 atomically.
        unsafe { AtomicU16::from_ptr(self.0.raw().refcnt()) }
    }

    #[inline(always)]
    fn is_ours(&self) -> bool {
        self.owners().load(Ordering::Acquire) == 1
    }
}
