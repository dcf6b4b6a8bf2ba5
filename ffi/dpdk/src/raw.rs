//! The fields of `struct rte_mbuf`.

use std::mem::offset_of;
use std::ptr::NonNull;

use dpdk_sys as sys;

/// A pointer to an mbuf, which owns nothing.
#[derive(Clone, Copy, Debug)]
#[repr(transparent)]
pub(crate) struct Raw(NonNull<sys::rte_mbuf>);

macro_rules! fields {
    ($($name:ident: $type:ty = $offset:ident,)*) => {$(
        #[inline(always)]
        pub(crate) fn $name(self) -> *mut $type {
            self.0.as_ptr().wrapping_byte_add(sys::$offset as usize).cast()
        }
    )*};
}

impl Raw {
    fields! {
        buf_addr: *mut u8 = SHIM_MBUF_BUF_ADDR,
        buf_len: u16 = SHIM_MBUF_BUF_LEN,
        data_len: u16 = SHIM_MBUF_DATA_LEN,
        data_off: u16 = SHIM_MBUF_DATA_OFF,
        next: Option<Raw> = SHIM_MBUF_NEXT,
        ol_flags: u64 = SHIM_MBUF_OL_FLAGS,
        pkt_len: u32 = SHIM_MBUF_PKT_LEN,
        refcnt: u16 = SHIM_MBUF_REFCNT,
        vlan_tci: u16 = SHIM_MBUF_VLAN_TCI,
    }

    /// Both fields, so that one instruction compares them.
    #[inline(always)]
    pub(crate) fn refcnt_and_nb_segs(self) -> *const [u16; 2] {
        const { assert!(sys::SHIM_MBUF_REFCNT + 2 == sys::SHIM_MBUF_NB_SEGS) };
        self.refcnt().cast()
    }

    /// Where the data starts in a fresh mbuf of our pools, which have no private area. Computing it
    /// avoids a load from the mbuf, which is seldom in the CPU's cache.
    #[inline(always)]
    pub(crate) fn fresh_data(self) -> *mut u8 {
        self.0.as_ptr().wrapping_byte_add(size_of::<sys::rte_mbuf>() + crate::HEADROOM).cast()
    }

    /// Whether this segment's data lies inside its buffer. Not every driver ensures that.
    ///
    /// # Safety
    /// The caller must hold a reference to the mbuf.
    #[inline(always)]
    pub(crate) unsafe fn is_in_bounds(self) -> bool {
        // SAFETY: the mbuf is alive.
        let (start, len, room) = unsafe { (*self.data_off(), *self.data_len(), *self.buf_len()) };
        u32::from(start) + u32::from(len) <= u32::from(room)
    }

    /// The data of this one segment.
    ///
    /// # Safety
    /// The caller must hold a reference to the mbuf, which must be [`Self::is_in_bounds`].
    #[inline(always)]
    pub(crate) unsafe fn data(self) -> *mut [u8] {
        // SAFETY: the mbuf is alive, and its data lies inside its buffer.
        unsafe {
            let start = (*self.buf_addr()).add(usize::from(*self.data_off()));
            std::hint::assert_unchecked(!start.is_null());
            std::ptr::slice_from_raw_parts_mut(start, usize::from(*self.data_len()))
        }
    }

    /// Sets the length of a packet of one segment.
    ///
    /// # Safety
    /// The caller must be the mbuf's only owner, and the data must fit its buffer.
    #[inline(always)]
    pub(crate) unsafe fn set_len(self, len: usize) {
        // SAFETY: the caller's promise.
        unsafe {
            *self.data_len() = len as u16;
            *self.pkt_len() = len as u32;
        }
    }

    /// Makes the mbuf a packet of `len` bytes of any content.
    ///
    /// # Safety
    /// It must be fresh from one of our pools, whose room is at least `len`.
    #[inline(always)]
    pub(crate) unsafe fn reset(self, len: usize) {
        // SAFETY: the caller's promise.
        unsafe {
            self.rearm(const { &Rearm::new(1) });
            self.set_fresh_lengths(len, len);
        }
    }

    /// Makes the mbuf the first segment, of `len` bytes, of a packet of `size` bytes that ends with
    /// `tail`.
    ///
    /// # Safety
    /// As for `reset`, and it takes over a reference to `tail`, which is one segment.
    #[inline(always)]
    pub(crate) unsafe fn reset_chained(self, len: usize, tail: Raw, size: usize) {
        // SAFETY: the caller's promise.
        unsafe {
            self.rearm(const { &Rearm::new(2) });
            self.set_fresh_lengths(size, len);
            *self.next() = Some(tail);
        }
    }

    /// Sets `pkt_len` and `data_len` in one store, which also clears `vlan_tci`.
    #[inline(always)]
    unsafe fn set_fresh_lengths(self, pkt_len: usize, data_len: usize) {
        const {
            assert!(cfg!(target_endian = "little"));
            assert!(sys::SHIM_MBUF_PKT_LEN + 4 == sys::SHIM_MBUF_DATA_LEN);
            assert!(sys::SHIM_MBUF_PKT_LEN + 6 == sys::SHIM_MBUF_VLAN_TCI);
        };
        // SAFETY: we are the only owner, and the layout is checked above.
        unsafe {
            self.pkt_len().cast::<u64>().write_unaligned((data_len as u64) << 32 | pkt_len as u64)
        }
    }

    #[inline(always)]
    unsafe fn rearm(self, fields: &Rearm) {
        // SAFETY: we are the only owner, and the layout is checked below.
        unsafe {
            debug_assert_eq!((*self.buf_addr()).add(crate::HEADROOM), self.fresh_data());
            self.data_off().cast::<Rearm>().copy_from_nonoverlapping(fields, 1);
        }
    }

    /// Gives up one reference to each segment of each packet.
    ///
    /// # Safety
    /// The caller must hold those references, and not use them again.
    pub(crate) unsafe fn free(packets: *mut Raw, count: usize) {
        // SAFETY: the caller's promise; `Raw` has the layout of a pointer.
        unsafe { sys::rte_pktmbuf_free_bulk(packets.cast(), count as u32) }
    }
}

/// DPDK's `rearm_data` and `ol_flags`, which are adjacent so that one store initialises them.
#[repr(C)]
struct Rearm {
    data_off: u16,
    refcnt: u16,
    nb_segs: u16,
    port: u16,
    ol_flags: u64,
}

impl Rearm {
    const fn new(nb_segs: u16) -> Self {
        const START: usize = sys::SHIM_MBUF_DATA_OFF as usize;
        assert!(sys::SHIM_MBUF_REFCNT as usize == START + offset_of!(Self, refcnt));
        assert!(sys::SHIM_MBUF_NB_SEGS as usize == START + offset_of!(Self, nb_segs));
        assert!(sys::SHIM_MBUF_PORT as usize == START + offset_of!(Self, port));
        assert!(sys::SHIM_MBUF_OL_FLAGS as usize == START + offset_of!(Self, ol_flags));
        Self { data_off: crate::HEADROOM as u16, refcnt: 1, nb_segs, port: u16::MAX, ol_flags: 0 }
    }
}

/// Prefetches the cache line at this address, which need not be valid.
#[inline(always)]
pub(crate) fn prefetch<T>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch reads nothing and never faults, and every x86-64 CPU has it.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address.cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}
