//! Where buffers come from.

use std::mem::MaybeUninit;
use std::ptr::NonNull;

use dpdk_sys as sys;

use crate::raw::Raw;
use crate::{Eal, Error, HEADROOM, Mbuf, Packet};

/// Buffers of one size, on one NUMA node. A pool is never freed.
#[derive(Clone, Copy, Debug)]
pub struct Pool {
    raw: NonNull<sys::rte_mempool>,
    capacity: u32,
    room: u16,
}

// SAFETY: a mempool is made for use from many threads.
unsafe impl Send for Pool {}
// SAFETY: likewise.
unsafe impl Sync for Pool {}

impl Pool {
    /// The most buffers that one registered thread keeps to itself.
    pub const THREAD_CACHE: u32 = sys::RTE_MEMPOOL_CACHE_MAX_SIZE * 3 / 2;

    /// Makes `capacity` buffers with `room` bytes each, after the headroom.
    pub fn new(eal: Eal, capacity: u32, room: u16, numa_node: Option<u32>) -> Result<Self, Error> {
        const ACTION: &str = "make a pool of packet buffers";
        let name = eal.unique_name("pool")?;
        let size = room.checked_add(HEADROOM as u16).ok_or(Error::invalid(ACTION))?;
        let cache = sys::RTE_MEMPOOL_CACHE_MAX_SIZE.min(capacity / 8);
        let node = numa_node.map_or(-1, u32::cast_signed);
        // SAFETY: the EAL has been started, and DPDK copies the name.
        let raw = unsafe { sys::shim_pool_create(name.as_ptr(), capacity, cache, size, node) };
        Ok(Self { raw: NonNull::new(raw).ok_or_else(|| Error::last(ACTION))?, capacity, room })
    }

    /// The number of its buffers.
    pub fn capacity(self) -> u32 {
        self.capacity
    }

    /// The bytes that one buffer holds.
    pub fn room(self) -> usize {
        self.room.into()
    }

    /// The buffers that are out, in packets, queues and stashes. Exact only while nothing moves.
    pub fn in_use(self) -> u32 {
        // SAFETY: the pool is alive.
        unsafe { sys::rte_mempool_in_use_count(self.as_ptr()) }
    }

    pub(crate) fn as_ptr(self) -> *mut sys::rte_mempool {
        self.raw.as_ptr()
    }
}

/// One thread's supply of buffers, taken from a pool in bulk.
#[derive(Debug)]
pub struct Stash {
    pool: Pool,
    /// It owns `spare[..len]`.
    len: usize,
    spare: [MaybeUninit<Raw>; Self::CAPACITY],
}

// SAFETY: its buffers have no other owner.
unsafe impl Send for Stash {}

impl Stash {
    /// The most buffers that it holds.
    pub const CAPACITY: usize = 32;

    /// A buffer is prefetched so many turns before its own.
    const AHEAD: usize = 2;

    /// An empty stash.
    pub fn new(pool: Pool) -> Self {
        Self { pool, len: 0, spare: [MaybeUninit::uninit(); Self::CAPACITY] }
    }

    /// The pool that it draws on.
    pub fn pool(&self) -> Pool {
        self.pool
    }

    /// A buffer with `len` stale bytes. `None`: the pool is empty, or its buffers are smaller.
    #[inline(always)]
    pub fn take(&mut self, len: usize) -> Option<Mbuf> {
        if len > self.pool.room() || (self.len == 0 && !self.refill()) {
            return None;
        }
        self.len -= 1;
        // SAFETY: the slots up to `len` are filled. A buffer from a pool is one direct segment with one owner,
        // and has room for the headroom and `len` bytes.
        unsafe {
            let raw = self.spare.get_unchecked(self.len).assume_init();
            self.spare.get_unchecked(self.len.saturating_sub(Self::AHEAD)).assume_init().prefetch();
            *raw.data_off() = HEADROOM as u16;
            *raw.ol_flags() = 0;
            raw.set_len(len);
            Some(Mbuf::from_packet(Packet::from_raw(raw)))
        }
    }

    /// A buffer that holds a copy of `bytes`.
    pub fn copy(&mut self, bytes: &[u8]) -> Option<Mbuf> {
        let mut buffer = self.take(bytes.len())?;
        buffer.bytes_mut().copy_from_slice(bytes);
        Some(buffer)
    }

    /// Returns its spare buffers to the pool.
    pub fn release(&mut self) {
        // SAFETY: these buffers are ours, and we forget them.
        unsafe { Raw::free(self.spare.as_mut_ptr().cast(), std::mem::take(&mut self.len)) }
    }

    #[cold]
    fn refill(&mut self) -> bool {
        let spare = self.spare.as_mut_ptr().cast();
        // SAFETY: the array is empty, and has room for `count` pointers.
        let get =
            |&count: &usize| unsafe { sys::shim_pool_get(self.pool.as_ptr(), spare, count as u32) };
        self.len = [Self::CAPACITY, 1].into_iter().find(get).unwrap_or(0);
        self.len > 0
    }
}

impl Drop for Stash {
    fn drop(&mut self) {
        self.release();
    }
}
