//! The list of a packet's copies.
//!
//! All are decided before any is written. So each of the two loops is small, and the second knows
//! how many buffers and references it needs.

use arrayvec::ArrayVec;

use super::Forwarder;
use super::packet::Packet;
use crate::adjacency::{Exit, Way};
use crate::bits::Bits;
use crate::tables::ways::NextHop;
use crate::vector::Simd;
use crate::wire::{Fragment, Header};
use crate::{Buffer, DropReason, Io, MOST_AT_ONCE, Standing, Step};

/// What sets one copy apart from the others.
#[repr(C, align(16))]
pub(super) struct Replica<'a, const W: usize> {
    pub bits: Bits<W>,
    pub exit: &'a Exit,
    pub hop: NextHop,
}

impl<const W: usize> Replica<'_, W> {
    /// The length of the BIER header and bitstring.
    pub const BIER_LEN: usize = Header::LEN + Bits::<W>::BYTES;

    /// The length of all in front of the payload.
    #[inline(always)]
    pub fn head_len(&self) -> usize {
        self.exit.front_len() + Self::BIER_LEN
    }

    /// Says how many bytes it wrote. `header` is in the style of the exit, with a BIFT-id of 0.
    #[inline(always)]
    pub fn write_head<const BARE: bool>(
        &self,
        frame: &mut [u8],
        header: Header,
        payload_len: usize,
    ) -> usize {
        let (header, bier_len) =
            (header.addressed_to(self.hop.bift_id), Self::BIER_LEN + payload_len);
        let bits_at = self.exit.write_headers::<BARE>(frame, header, bier_len);
        self.bits.write(&mut frame[bits_at..]);
        bits_at + Bits::<W>::BYTES
    }

    /// The whole frame in a new buffer, with a payload that `fill` writes.
    #[inline(always)]
    pub fn build<I: Io>(
        &self,
        io: &mut I,
        header: Header,
        payload_len: usize,
        fill: impl FnOnce(&mut [u8]),
    ) -> Option<I::Buffer> {
        let mut frame = io.allocate(self.head_len() + payload_len)?;
        let (head, payload) = frame.bytes_mut().split_at_mut(self.head_len());
        self.write_head::<false>(head, header, payload_len);
        fill(payload);
        Some(frame)
    }
}

/// The copies that can leave, and have not been written yet.
pub(super) type List<'a, const W: usize> = ArrayVec<Replica<'a, W>, MOST_AT_ONCE>;

/// A [`List`] that is being filled. What each copy needs is at hand here, where no write can reach it.
pub(super) struct Copies<'l, 'a, const W: usize> {
    list: &'l mut List<'a, W>,
    ways: &'a [Way],
    /// The length of each as a BIER packet.
    len: usize,
}

impl<'a, I: Io> Forwarder<'a, I> {
    #[inline(always)]
    pub(super) fn copies<'l, const W: usize>(
        &self,
        packet: &Packet<'a, I>,
        list: &'l mut List<'a, W>,
    ) -> Copies<'l, 'a, W> {
        let len = Replica::<W>::BIER_LEN + packet.payload.len();
        Copies { list, ways: &self.adjacencies.ways, len }
    }

    /// Adds a copy with these bits, or counts why it cannot leave.
    #[inline(always)]
    pub(super) fn add_copy<const W: usize>(
        &mut self,
        packet: &mut Packet<'a, I>,
        copies: &mut Copies<'_, 'a, W>,
        hop: NextHop,
        bits: Bits<W, impl Simd>,
    ) {
        self.note_copy(hop, &bits.portable());
        let way = &copies.ways[hop.way as usize];
        if copies.len <= way.sole_room as usize && copies.list.len() < MOST_AT_ONCE {
            copies.list.push(Replica { bits: bits.portable(), exit: &way.exit, hop });
        } else {
            self.add_slowly(packet, copies.list, hop, bits.portable());
        }
    }

    #[inline(always)]
    pub(super) fn note_copy<const W: usize>(&mut self, hop: NextHop, bits: &Bits<W>) {
        self.io.note(|| {
            let way = &self.tables.ways[hop.way as usize];
            let (neighbor, encapsulation) = (way.neighbor, way.encapsulation);
            Step::Copied { neighbor, encapsulation, bift_id: hop.bift_id, bits: bits.positions() }
        });
    }

    /// For a way that has parallel links, is down or unresolved, or has too little room, and for a
    /// list that is full.
    #[cold]
    #[inline(never)]
    fn add_slowly<const W: usize>(
        &mut self,
        packet: &mut Packet<'a, I>,
        list: &mut List<'a, W>,
        hop: NextHop,
        bits: Bits<W>,
    ) {
        let way = self.adjacencies.way(hop.way);
        let copy = Replica { bits, exit: way.exit_for(self.flow(packet)), hop };
        if way.standing == Standing::Down {
            self.count_drop(DropReason::NeighborDown);
        } else if !copy.exit.resolved {
            self.count_drop(DropReason::UnresolvedNeighbor);
        } else if Replica::<W>::BIER_LEN + packet.payload.len() > copy.exit.room as usize {
            self.send_early(packet, list);
            self.send_fragments(packet, &copy);
        } else {
            if list.is_full() {
                self.send_early(packet, list);
            }
            list.push(copy);
        }
    }

    fn send_early<const W: usize>(&mut self, packet: &mut Packet<'a, I>, list: &mut List<'a, W>) {
        self.replicate_any(packet, list, false);
        list.clear();
    }

    fn send_fragments<const W: usize>(&mut self, packet: &Packet<'a, I>, copy: &Replica<'_, W>) {
        let (exit, header) = (copy.exit, packet.header_in(copy.exit.style));
        let room = (exit.room as usize).saturating_sub(Replica::<W>::BIER_LEN);
        let split = |label: u8| Fragment::split(packet.payload.bytes(), label.into(), room);
        let Some(fragments) = packet.fragmentable_after.and_then(split) else {
            return self.count_drop(DropReason::MtuExceeded);
        };
        for fragment in fragments {
            match copy.build(&mut self.io, header, fragment.len(), |out| fragment.write(out)) {
                Some(frame) => self.io.send(exit.port, exit.account, frame),
                None => self.count_drop(DropReason::NoBuffer),
            }
        }
    }
}
