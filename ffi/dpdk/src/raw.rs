//! The fields of `struct rte_mbuf`.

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
        data_len: u16 = SHIM_MBUF_DATA_LEN,
        data_off: u16 = SHIM_MBUF_DATA_OFF,
        nb_segs: u16 = SHIM_MBUF_NB_SEGS,
        next: Option<Raw> = SHIM_MBUF_NEXT,
        ol_flags: u64 = SHIM_MBUF_OL_FLAGS,
        pkt_len: u32 = SHIM_MBUF_PKT_LEN,
        refcnt: u16 = SHIM_MBUF_REFCNT,
        vlan_tci: u16 = SHIM_MBUF_VLAN_TCI,
    }

    /// Where the data starts in a buffer of our pools, which have no private area. It takes no load,
    /// and the mbuf is seldom in the cache.
    #[inline(always)]
    pub(crate) fn fresh_data(self) -> *mut u8 {
        self.0.as_ptr().wrapping_byte_add(size_of::<sys::rte_mbuf>() + crate::HEADROOM).cast()
    }

    /// The data of this one segment.
    ///
    /// # Safety
    /// The caller must hold a reference to the mbuf.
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

    /// Gives up one reference to each segment of each packet.
    ///
    /// # Safety
    /// The caller must hold those references, and not use them again.
    pub(crate) unsafe fn free(packets: *mut Raw, count: usize) {
        // SAFETY: the caller's promise; `Raw` has the layout of a pointer.
        unsafe { sys::rte_pktmbuf_free_bulk(packets.cast(), count as u32) }
    }
}

/// Asks for the cache line at this address, which need not be valid.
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
