//! One thread's transmit buffers, which collect packets into bursts.

use std::hint::cold_path;
use std::mem::ManuallyDrop;
use std::sync::atomic::Ordering;

use crate::batch::FreeSlot;
use crate::{Batch, MbufCache, Packet, Payload, Pool};

/// A transmit buffer for each port, and an mbuf cache for new packets. The caller attaches a tag to
/// each packet, because a packet cannot be read once it has been sent.
///
/// Adding a packet calls no function, so that a loop which adds several keeps its values in
/// registers.
#[derive(Debug)]
pub struct TxBuffers<T> {
    /// The cache that new packets get their mbufs from.
    pub stash: MbufCache,
    per_port: PortBuffers<T>,
}

#[derive(Debug)]
struct PortBuffers<T> {
    by_port: Box<[(Batch, [T; Batch::CAPACITY])]>,
    is_due: bool,
}

impl<T: Copy + Default> TxBuffers<T> {
    /// Transmit buffers for this many ports, with mbufs from `pool`.
    pub fn new(pool: Pool, ports: usize) -> Self {
        let empty = |_| (Batch::default(), [T::default(); Batch::CAPACITY]);
        let per_port = PortBuffers { by_port: (0..ports).map(empty).collect(), is_due: false };
        Self { stash: MbufCache::new(pool), per_port }
    }
}

impl<T> TxBuffers<T> {
    /// The number of packets at which a port's buffer should be flushed. The buffer's other slots
    /// take the further copies of the packet that reaches it.
    pub const BURST: usize = 48;

    /// Whether any port may have a full [`Self::BURST`] waiting.
    #[inline(always)]
    pub fn is_due(&self) -> bool {
        self.per_port.is_due
    }

    /// Adds a packet, or gives it back if the port's buffer is full.
    #[inline(always)]
    pub fn push(&mut self, port: usize, packet: Packet, tag: T) -> Result<(), Packet> {
        let Some((free_slot, its_tag)) = self.per_port.free_slot(port) else { return Err(packet) };
        free_slot.fill(packet);
        *its_tag = tag;
        Ok(())
    }

    /// Adds a packet, or gives it back if it would complete a burst.
    #[inline(always)]
    pub fn push_unless_due(&mut self, port: usize, packet: Packet, tag: T) -> Result<(), Packet> {
        if self.per_port.by_port[port].0.added() < Self::BURST - 1 {
            self.push(port, packet, tag)
        } else {
            Err(packet)
        }
    }

    /// Adds a packet that `write` writes into a new mbuf; `write` returns its length, and `tag` is
    /// given that. Returns false, and calls neither, if the port's buffer is full or the cache is
    /// empty.
    #[inline(always)]
    pub fn push_new<const ROOM: usize>(
        &mut self,
        port: usize,
        write: impl FnOnce(&mut [u8; ROOM]) -> usize,
        tag: impl FnOnce(usize) -> T,
    ) -> bool {
        let Some((free_slot, its_tag)) = self.per_port.free_slot(port) else { return false };
        let Some((fresh, len)) = self.stash.fill(write) else { return false };
        *its_tag = tag(len);
        // SAFETY: it is fresh and ours, and has the room.
        free_slot.fill(unsafe {
            fresh.reset(len);
            Packet::from_raw(fresh)
        });
        true
    }

    /// Trims `skip` bytes off `payload`, and lets `work` chain it behind header mbufs. If `work`
    /// adds any and returns false, the last header takes over the caller's reference, and `None` is
    /// returned. `work` is not called if the payload is too short or too widely shared, or is
    /// shared and needs trimming.
    ///
    /// Nobody can reach the new packets meanwhile, so the reference count is updated once, at the
    /// end. For a sole owner that is a plain store; an atomic addition costs more than writing a
    /// header.
    #[inline(always)]
    pub fn chain(
        &mut self,
        payload: Payload,
        skip: usize,
        work: impl FnOnce(&mut Chainer<T>) -> bool,
    ) -> Option<Payload> {
        // DPDK adds to the count as a signed number.
        const MAX_REFCNT: u16 = i16::MAX as u16 - MbufCache::CAPACITY as u16;
        let (payload, is_unique) = match payload.into_buffer() {
            Ok(mut buffer) => {
                if buffer.resize_front(skip, 0).is_none() {
                    cold_path();
                    return Some(Payload::new(buffer));
                }
                (Payload::new(buffer), true)
            }
            Err(shared) => {
                cold_path();
                if skip > 0 || shared.refcnt().load(Ordering::Relaxed) > MAX_REFCNT {
                    return Some(shared);
                }
                (shared, false)
            }
        };
        // A panic in `work` must not free the payload while headers point to it.
        let payload = ManuallyDrop::new(payload);
        let (len, spare) = (payload.bytes().len(), self.stash.len());
        let mut chainer = Chainer { buffers: self, payload: &payload, len, is_unique, spare };
        let is_kept = work(&mut chainer) || chainer.buffers.stash.len() == spare;
        chainer.spare -= usize::from(!is_kept);
        drop(chainer);
        is_kept.then(|| ManuallyDrop::into_inner(payload))
    }

    /// Calls `send` for each port that has at least `packets` waiting, with those packets and their
    /// tags. The packets that `send` leaves are freed.
    #[inline(always)]
    pub fn drain(&mut self, packets: usize, mut send: impl FnMut(usize, &mut Batch, &[T])) {
        self.per_port.is_due = false;
        for (port, (batch, tags)) in self.per_port.by_port.iter_mut().enumerate() {
            if batch.added() >= packets {
                let tags = &tags[..batch.added()];
                send(port, batch, tags);
                batch.clear();
            }
        }
    }
}

impl<T> PortBuffers<T> {
    /// The slots for a port's next packet and for its tag.
    #[inline(always)]
    fn free_slot(&mut self, port: usize) -> Option<(FreeSlot<'_>, &mut T)> {
        let (batch, tags) = &mut self.by_port[port];
        let place = batch.added();
        if place < TxBuffers::<T>::BURST - 1 {
            return Some((batch.free_slot()?, &mut tags[place]));
        }
        cold_path();
        self.is_due = true;
        Some((batch.free_slot()?, tags.get_mut(place)?))
    }
}

/// Chains one payload behind header mbufs.
#[derive(Debug)]
pub struct Chainer<'a, T> {
    buffers: &'a mut TxBuffers<T>,
    payload: &'a Payload,
    len: usize,
    /// Whether the payload had one owner when chaining began.
    is_unique: bool,
    /// The cache's length when chaining began. Each mbuf taken since is a reference that the
    /// payload's count still lacks.
    spare: usize,
}

impl<T> Chainer<'_, T> {
    /// Adds a packet as [`TxBuffers::push_new`] does, with the payload chained behind what is
    /// written.
    #[inline(always)]
    pub fn push<const ROOM: usize>(
        &mut self,
        port: usize,
        write: impl FnOnce(&mut [u8; ROOM]) -> usize,
        tag: impl FnOnce(usize) -> T,
    ) -> bool {
        let TxBuffers { stash, per_port } = self.buffers;
        let Some((free_slot, its_tag)) = per_port.free_slot(port) else { return false };
        let Some((head, len)) = stash.fill(write) else { return false };
        *its_tag = tag(len + self.len);
        // SAFETY: it is fresh and ours, and has the room. It stays in transmit buffers that we hold
        // until its reference is counted.
        free_slot.fill(unsafe {
            head.reset_chained(len, self.payload.raw(), len + self.len);
            Packet::from_raw(head)
        });
        true
    }
}

impl<T> Drop for Chainer<'_, T> {
    #[inline(always)]
    fn drop(&mut self) {
        let added = (self.spare - self.buffers.stash.len()) as u16;
        if self.is_unique {
            self.payload.refcnt().store(1 + added, Ordering::Relaxed);
        } else {
            cold_path();
            self.payload.refcnt().fetch_add(added, Ordering::Relaxed);
        }
    }
}
