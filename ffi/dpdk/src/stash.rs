//! One thread's supply of buffers, taken from a pool in bulk.

use std::hint::cold_path;
use std::mem::MaybeUninit;

use dpdk_sys as sys;

use crate::raw::Raw;
use crate::{HEADROOM, Mbuf, Packet, Pool};

/// Spare buffers of one pool.
#[derive(Debug)]
pub struct Stash {
    pool: Pool,
    /// It owns `spare[..len]`.
    len: usize,
    spare: [MaybeUninit<Raw>; 2 * Self::BULK],
}

// SAFETY: its buffers have no other owner.
unsafe impl Send for Stash {}

impl Stash {
    /// The buffers that it takes from the pool at once.
    pub const BULK: usize = 32;

    /// An empty stash.
    pub fn new(pool: Pool) -> Self {
        Self { pool, len: 0, spare: [MaybeUninit::uninit(); 2 * Self::BULK] }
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
        // SAFETY: the slot was filled, and we have given it up. The room was checked.
        Some(unsafe {
            with_len(Packet::from_raw(self.spare.get_unchecked(self.len).assume_init()), len)
        })
    }

    /// Gives `each` one buffer with `ROOM` bytes after another, while it returns true, and at most
    /// [`Self::BULK`]. False: there was none.
    #[inline(always)]
    pub fn deal<const ROOM: usize>(&mut self, mut each: impl FnMut(Blank<ROOM>) -> bool) -> bool {
        if ROOM > self.pool.room() || (self.len < Self::BULK && !self.refill()) {
            cold_path();
            return false;
        }
        // It is emptied first, so that a panic leaks buffers and frees none twice.
        let len = std::mem::take(&mut self.len);
        let kept = len.saturating_sub(Self::BULK);
        // SAFETY: `len` is inside the array.
        let mut spare = unsafe { self.spare.get_unchecked(kept..len) }.iter();
        loop {
            let Some(fresh) = spare.next_back() else { break cold_path() };
            // SAFETY: each slot is filled, has been given up, and comes up once.
            if !each(Blank(unsafe { Packet::from_raw(fresh.assume_init()) })) {
                break;
            }
        }
        self.len = kept + spare.len();
        true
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

    /// Says whether it then has any buffer.
    #[cold]
    fn refill(&mut self) -> bool {
        // A pool gives all that is asked for or nothing, so its last buffers come one by one.
        self.fetch(Self::BULK) || self.len > 0 || self.fetch(1)
    }

    fn fetch(&mut self, count: usize) -> bool {
        let fetched = self.spare.get_mut(self.len..self.len + count).is_some_and(|slots| {
            // SAFETY: the slots are empty, and the call fills all of them or none.
            unsafe {
                sys::shim_pool_get(self.pool.as_ptr(), slots.as_mut_ptr().cast(), count as u32)
            }
        });
        self.len += if fetched { count } else { 0 };
        fetched
    }
}

impl Drop for Stash {
    fn drop(&mut self) {
        self.release();
    }
}

/// A buffer that has no length yet. Its room is an array, so writing to it needs no bounds check.
#[derive(Debug)]
pub struct Blank<const ROOM: usize>(Packet);

impl<const ROOM: usize> Blank<ROOM> {
    /// Its stale bytes.
    #[inline(always)]
    pub fn room(&mut self) -> &mut [u8; ROOM] {
        // SAFETY: we are the only owner, and `Stash::deal` has checked the room.
        unsafe { &mut *self.0.raw().fresh_data().cast() }
    }

    /// A buffer of the first `len` bytes of its room, or of all.
    #[inline(always)]
    pub fn keep(self, len: usize) -> Mbuf {
        // SAFETY: `Stash::deal` has checked the room.
        unsafe { with_len(self.0, len.min(ROOM)) }
    }
}

/// # Safety
/// The buffer must be fresh from a pool whose room is at least `len`.
#[inline(always)]
unsafe fn with_len(fresh: Packet, len: usize) -> Mbuf {
    let raw = fresh.raw();
    // SAFETY: a buffer from a pool is one direct segment with one owner.
    unsafe {
        debug_assert_eq!((*raw.buf_addr()).add(HEADROOM), raw.fresh_data());
        *raw.data_off() = HEADROOM as u16;
        *raw.ol_flags() = 0;
        raw.set_len(len);
        Mbuf::from_packet(fresh)
    }
}
