//! A packet as the devices take and give it.

use std::mem::ManuallyDrop;

use dpdk_sys::{SHIM_MBUF_BORROWED, SHIM_MBUF_VLAN_STRIPPED};

use crate::raw::Raw;
use crate::{Mbuf, Stash};

/// A packet of any shape: it may have several segments, and share them with others.
#[derive(Debug)]
#[repr(transparent)]
pub struct Packet(Raw);

// SAFETY: pools and reference counts are thread-safe, and a `Packet` writes to nothing shared.
unsafe impl Send for Packet {}

impl Packet {
    /// # Safety
    /// The caller must hand over one reference to each segment.
    #[inline(always)]
    pub(crate) unsafe fn from_raw(raw: Raw) -> Self {
        Self(raw)
    }

    #[inline(always)]
    pub(crate) fn raw(&self) -> Raw {
        self.0
    }

    #[inline(always)]
    pub(crate) fn into_raw(self) -> Raw {
        ManuallyDrop::new(self).0
    }

    /// The bytes in all its segments.
    #[inline(always)]
    pub fn size(&self) -> usize {
        // SAFETY: we hold a reference.
        unsafe { *self.0.pkt_len() as usize }
    }

    /// The data of each segment.
    pub fn segments(&self) -> impl Iterator<Item = &[u8]> {
        // SAFETY: we hold a reference to each segment, and nobody writes to a shared one.
        let chain = std::iter::successors(Some(self.0), |segment| unsafe { *segment.next() });
        // SAFETY: likewise.
        chain.map(|segment| unsafe { &*segment.data() })
    }

    /// The control information of the VLAN tag that the device took off, if it did.
    pub fn stripped_tag(&self) -> Option<u16> {
        // SAFETY: we hold a reference.
        let (flags, tci) = unsafe { (*self.0.ol_flags(), *self.0.vlan_tci()) };
        (flags & SHIM_MBUF_VLAN_STRIPPED != 0).then_some(tci)
    }

    /// The frame as it was on the wire, in one buffer of our own. It stays where it is, unless it is
    /// chained or shared, or the device took its VLAN tag off. `None`: no buffer could hold it.
    #[inline(always)]
    pub fn into_frame(self, stash: &mut Stash) -> Option<Mbuf> {
        if self.is_frame() {
            // SAFETY: it has one segment, whose memory is its own, and we are its only owner.
            Some(unsafe { Mbuf::from_packet(self) })
        } else {
            self.rebuild(stash)
        }
    }

    /// Whether it can be an `Mbuf` as it is.
    #[inline(always)]
    pub(crate) fn is_frame(&self) -> bool {
        let raw = self.0;
        // SAFETY: we hold a reference. Only a driver's own buffers arrive with a count above 1,
        // and then nobody changes the count while we read it.
        let (segments, owners, flags) = unsafe { (*raw.nb_segs(), *raw.refcnt(), *raw.ol_flags()) };
        segments == 1 && owners == 1 && flags & (SHIM_MBUF_BORROWED | SHIM_MBUF_VLAN_STRIPPED) == 0
    }

    #[cold]
    fn rebuild(self, stash: &mut Stash) -> Option<Mbuf> {
        const ADDRESSES: usize = 12;
        let mut frame = stash.take(self.size())?;
        let mut unfilled = frame.bytes_mut();
        for segment in self.segments() {
            unfilled.split_off_mut(..segment.len())?.copy_from_slice(segment);
        }
        if let Some(tci) = self.stripped_tag() {
            let addresses = *frame.bytes().first_chunk::<ADDRESSES>()?;
            let front = frame.resize_front(ADDRESSES, ADDRESSES + 4)?;
            front[..ADDRESSES].copy_from_slice(&addresses);
            front[ADDRESSES..].copy_from_slice(&(0x8100_0000 | u32::from(tci)).to_be_bytes());
        }
        Some(frame)
    }
}

impl Drop for Packet {
    fn drop(&mut self) {
        let mut raw = self.0;
        // SAFETY: these are our references, and this is their last use.
        unsafe { Raw::free(&raw mut raw, 1) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::tests::pool;

    #[test]
    fn a_stripped_vlan_tag_is_put_back() {
        let mut stash = Stash::new(pool());
        let packet = Packet::from(stash.copy(b"destinsourceETpayload").unwrap());
        // SAFETY: we are the only owner. This is what a NIC that strips tags leaves.
        unsafe {
            *packet.raw().ol_flags() = SHIM_MBUF_VLAN_STRIPPED;
            *packet.raw().vlan_tci() = 0x2064;
        }
        let frame = packet.into_frame(&mut stash).unwrap();
        assert_eq!(frame.bytes(), b"destinsource\x81\x00\x20\x64ETpayload");
    }
}
