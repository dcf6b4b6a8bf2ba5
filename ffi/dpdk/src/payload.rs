//! One payload behind many headers.

use std::hint::cold_path;
use std::mem::ManuallyDrop;
use std::sync::atomic::{AtomicU16, Ordering};

use crate::raw::Raw;
use crate::{Backlog, Batch, Mbuf, Packet};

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

    /// Drops its first `count` bytes. False, and no change: it has other owners, or is too short.
    #[inline(always)]
    pub fn trim(&mut self, count: usize) -> bool {
        self.is_ours() && {
            // SAFETY: it was an `Mbuf` and has one owner, and this second handle is never dropped.
            let mut buffer =
                ManuallyDrop::new(unsafe { Mbuf::from_packet(Packet::from_raw(self.0.raw())) });
            buffer.resize_front(count, 0).is_some()
        }
    }

    /// The buffer, if we are its only owner.
    #[inline(always)]
    pub fn into_buffer(self) -> Result<Mbuf, Self> {
        // SAFETY: it was an `Mbuf`, and has one owner again.
        if self.is_ours() { Ok(unsafe { Mbuf::from_packet(self.0) }) } else { Err(self) }
    }

    /// Lets `work` put the payload behind heads, which then wait in `backlogs`. If `work`
    /// returns false, the last head takes over our own reference, and there is no payload to return.
    /// If the count of its owners could overflow, `work` is not called.
    ///
    /// Nobody can reach those packets meanwhile, so their references are counted once, at the end. A
    /// sole owner needs no atomic operation for that, and one costs more than writing a head.
    #[inline(always)]
    pub fn chain<T>(
        self,
        backlogs: &mut [Backlog<T>],
        work: impl FnOnce(&mut Chainer<T>) -> bool,
    ) -> Option<Self> {
        let (raw, len) = (self.0.raw(), self.bytes().len() as u32);
        // SAFETY: we hold a reference.
        let owners = unsafe { owners(raw) }.load(Ordering::Acquire);
        // DPDK adds to the count as a signed number.
        if usize::from(owners) + backlogs.len() * Batch::CAPACITY > i16::MAX as usize {
            cold_path();
            return Some(self);
        }
        let mut chainer =
            Chainer { payload: raw, len, is_ours: owners == 1, uncounted: 0, backlogs };
        if work(&mut chainer) || chainer.uncounted == 0 {
            drop(chainer);
            return Some(self);
        }
        chainer.uncounted -= 1;
        self.0.into_raw();
        None
    }

    #[inline(always)]
    fn is_ours(&self) -> bool {
        // SAFETY: we hold a reference.
        unsafe { owners(self.0.raw()) }.load(Ordering::Acquire) == 1
    }
}

/// Puts one payload behind heads.
#[derive(Debug)]
pub struct Chainer<'a, T> {
    payload: Raw,
    len: u32,
    /// Whether the payload had one owner when we began.
    is_ours: bool,
    /// The references that have been handed out, and are not in the payload's count.
    uncounted: usize,
    backlogs: &'a mut [Backlog<T>],
}

impl<T> Chainer<'_, T> {
    /// Adds a packet of `head` and then the payload to a backlog, as [`Backlog::push`] does. `tag` is
    /// given the packet's size.
    #[inline(always)]
    pub fn push(&mut self, backlog: usize, head: Mbuf, tag: impl FnOnce(usize) -> T) -> usize {
        let (backlog, packet) = (&mut self.backlogs[backlog], Packet::from(head));
        let size = packet.size() as u32 + self.len;
        let (head, tag) = (packet.raw(), tag(size as usize));
        // It is chained last, as a panic before that must free only the head.
        let waiting = backlog.push(packet, tag);
        self.uncounted += 1;
        // SAFETY: the head's only owner is a backlog that we hold, until its reference is counted.
        unsafe {
            *head.pkt_len() = size;
            *head.nb_segs() = 2;
            *head.next() = Some(self.payload);
        }
        waiting
    }
}

impl<T> Drop for Chainer<'_, T> {
    #[inline(always)]
    fn drop(&mut self) {
        // SAFETY: the payload's own reference is still there, or is in a backlog that we hold.
        let (owners, added) = (unsafe { owners(self.payload) }, self.uncounted as u16);
        if self.is_ours {
            owners.store(1 + added, Ordering::Relaxed);
        } else {
            owners.fetch_add(added, Ordering::Relaxed);
        }
    }
}

/// The reference count, which DPDK too changes atomically while it is above 1.
///
/// # Safety
/// A reference to the mbuf must be held for as long as this is used.
#[inline(always)]
unsafe fn owners<'a>(raw: Raw) -> &'a AtomicU16 {
    // SAFETY: the caller's promise.
    unsafe { AtomicU16::from_ptr(raw.refcnt()) }
}
