//! Writing and sending one copy.

use super::Forwarder;
use super::packet::{Bitstring, Packet};
use crate::adjacency::Exit;
use crate::bits::Recipe;
use crate::tables::ways::NextHop;
use crate::wire::{Fragment, Header, ethernet};
use crate::{Buffer, DropReason, Io, Standing, Step};

/// All of a copy but its payload.
pub(super) struct Replica<'a> {
    pub exit: &'a Exit,
    pub header: Header,
    pub bits: Recipe<'a>,
}

impl Replica<'_> {
    /// The length of the BIER header and bitstring.
    #[inline(always)]
    fn bier_len(&self) -> usize {
        Header::LEN + self.bits.len()
    }

    /// The length of all in front of the payload.
    #[inline(always)]
    pub fn head_len(&self) -> usize {
        self.exit.front_len() + self.bier_len()
    }

    #[inline(always)]
    fn write_head(&self, frame: &mut [u8], front_len: usize, payload_len: usize) {
        let head = &mut frame[..front_len + self.bier_len()];
        self.exit.write_headers(head, front_len, self.header, self.bier_len() + payload_len);
        self.bits.write(&mut head[front_len + Header::LEN..]);
    }

    /// The whole frame in a new buffer, with a payload that `fill` writes.
    pub fn build<I: Io>(
        &self,
        io: &mut I,
        payload_len: usize,
        fill: impl FnOnce(&mut [u8]),
    ) -> Option<I::Buffer> {
        let mut frame = io.allocate(self.head_len() + payload_len)?;
        self.write_head(frame.bytes_mut(), self.exit.front_len(), payload_len);
        fill(&mut frame.bytes_mut()[self.head_len()..]);
        Some(frame)
    }
}

impl<'a, I: Io> Forwarder<'a, I> {
    /// Sends a copy with these bits. The `last` one of the last set takes the packet's own buffer.
    #[inline(always)]
    pub(super) fn replicate(
        &mut self,
        packet: &mut Packet<'a, I>,
        hop: NextHop,
        bits: Recipe<'_>,
        last: bool,
    ) {
        self.note_copy(hop, bits);
        let way = self.adjacencies.way(hop.way);
        let exit = &way.exit;
        if Header::LEN + bits.len() + packet.payload.len() > way.sole_room as usize {
            return self.replicate_slowly(packet, hop, bits.bits, bits.mask, bits.adds, last);
        }
        let copy = Replica { exit, header: packet.header_for(exit.style, hop.bift_id), bits };
        // With nothing but Ethernet in front, every offset is a constant.
        match exit.front_len() {
            ethernet::HEADER => self.send_copy(packet, &copy, ethernet::HEADER, last),
            front_len => self.send_copy(packet, &copy, front_len, last),
        }
    }

    #[inline(always)]
    fn send_copy(
        &mut self,
        packet: &mut Packet<'a, I>,
        copy: &Replica<'_>,
        front_len: usize,
        last: bool,
    ) {
        let (exit, payload) = (copy.exit, &mut packet.payload);
        let (head_len, payload_len) = (front_len + copy.bier_len(), payload.len());
        if last
            && !packet.more_sets
            && let Some(mut frame) = payload.reuse(0, head_len)
        {
            copy.write_head(frame.bytes_mut(), front_len, payload_len);
            self.io.send(exit.port, exit.account, frame);
        } else if payload_len < exit.share_from as usize {
            let Some(mut frame) = self.io.allocate(head_len + payload_len) else {
                return self.count_drop(DropReason::NoBuffer);
            };
            let (head, tail) = frame.bytes_mut().split_at_mut(head_len);
            copy.write_head(head, front_len, payload_len);
            payload.copy_to(tail);
            self.io.send(exit.port, exit.account, frame);
        } else if let Some(payload) = payload.shared() {
            let Some(mut head) = self.io.allocate(head_len) else {
                return self.count_drop(DropReason::NoBuffer);
            };
            copy.write_head(head.bytes_mut(), front_len, payload_len);
            self.io.send_shared(exit.port, exit.account, head, payload);
        }
    }

    /// Sends the received frame on with its bitstring as it is, if only its first bytes have to change.
    /// That is all there is to do wherever a tree does not branch.
    #[inline(always)]
    pub(super) fn pass_on(
        &mut self,
        packet: &mut Packet<'a, I>,
        hop: NextHop,
        bits: Recipe<'_>,
    ) -> bool {
        const HEADERS: usize = ethernet::HEADER + Header::LEN;
        let way = self.adjacencies.way(hop.way);
        let exit = &way.exit;
        let fits = matches!(packet.bitstring, Bitstring::InFrame(offset) if offset as usize == HEADERS)
            && exit.front_len() == ethernet::HEADER
            && packet.payload.len() <= ethernet::HEADER + way.sole_room as usize;
        if !fits {
            return false;
        }
        self.note_copy(hop, bits);
        let header = packet.header_for(exit.style, hop.bift_id);
        if let Some(mut frame) = packet.payload.take() {
            let (link_layer, bier) = frame.bytes_mut()[..HEADERS].split_at_mut(ethernet::HEADER);
            link_layer.copy_from_slice(exit.untagged_ethernet_header());
            header.write(bier);
            self.io.send(exit.port, exit.account, frame);
        }
        true
    }

    #[inline(always)]
    fn note_copy(&mut self, hop: NextHop, bits: Recipe<'_>) {
        self.io.note(|| {
            let way = &self.tables.ways[hop.way as usize];
            let (neighbor, encapsulation) = (way.neighbor, way.encapsulation);
            Step::Copied { neighbor, encapsulation, bift_id: hop.bift_id, bits: bits.positions() }
        });
    }

    /// For a way that has parallel links, is down or unresolved, or has too little room. The recipe
    /// comes in pieces, since as a whole the fast path would have to keep it in memory.
    #[cold]
    fn replicate_slowly(
        &mut self,
        packet: &mut Packet<'a, I>,
        hop: NextHop,
        bits: &[u64],
        mask: &[u64],
        adds: bool,
        last: bool,
    ) {
        let bits = Recipe { bits, mask, adds };
        let way = self.adjacencies.way(hop.way);
        let exit = way.exit_for(self.flow(packet));
        let copy = Replica { exit, header: packet.header_for(exit.style, hop.bift_id), bits };
        if way.standing == Standing::Down {
            self.count_drop(DropReason::NeighborDown);
        } else if !exit.resolved {
            self.count_drop(DropReason::UnresolvedNeighbor);
        } else if copy.bier_len() + packet.payload.len() <= exit.room as usize {
            self.send_copy(packet, &copy, exit.front_len(), last);
        } else {
            self.send_fragments(packet, &copy);
        }
    }

    fn send_fragments(&mut self, packet: &Packet<'a, I>, copy: &Replica<'_>) {
        let room = (copy.exit.room as usize).saturating_sub(copy.bier_len());
        let split = |label: u8| Fragment::split(packet.payload.bytes(), label.into(), room);
        let Some(fragments) = packet.fragmentable_after.and_then(split) else {
            return self.count_drop(DropReason::MtuExceeded);
        };
        for fragment in fragments {
            match copy.build(&mut self.io, fragment.len(), |out| fragment.write(out)) {
                Some(frame) => self.io.send(copy.exit.port, copy.exit.account, frame),
                None => self.count_drop(DropReason::NoBuffer),
            }
        }
    }
}
