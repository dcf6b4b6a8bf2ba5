//! Writing and sending one copy.

use super::Forwarder;
use super::packet::Packet;
use crate::adjacency::{Exit, Way};
use crate::bits::{self, Bits};
use crate::tables::ways::NextHop;
use crate::wire::{Fragment, Header};
use crate::{Buffer, DropReason, Io, Standing, Step};

/// All of a copy but its payload.
pub(super) struct Replica<'a> {
    pub exit: &'a Exit,
    pub header: Header,
    pub bits: &'a [u64],
}

impl Replica<'_> {
    /// The length of the BIER header and bitstring.
    #[inline(always)]
    fn bier_len(&self) -> usize {
        Header::LEN + size_of_val(self.bits)
    }

    /// The length of all in front of the payload.
    #[inline(always)]
    pub fn head_len(&self) -> usize {
        self.exit.front_len() + self.bier_len()
    }

    #[inline(always)]
    fn write_head(&self, frame: &mut [u8], payload_len: usize) {
        let head = &mut frame[..self.head_len()];
        self.exit.write_headers(head, self.header, self.bier_len() + payload_len);
        bits::write(self.bits, &mut head[self.exit.front_len() + Header::LEN..]);
    }

    /// The whole frame in a new buffer, with a payload that `fill` writes.
    pub fn build<I: Io>(
        &self,
        io: &mut I,
        payload_len: usize,
        fill: impl FnOnce(&mut [u8]),
    ) -> Option<I::Buffer> {
        let mut frame = io.allocate(self.head_len() + payload_len)?;
        self.write_head(frame.bytes_mut(), payload_len);
        fill(&mut frame.bytes_mut()[self.head_len()..]);
        Some(frame)
    }
}

impl<'a, I: Io> Forwarder<'a, I> {
    /// Sends a copy with these bits. The `last` one may take the packet's own buffer.
    #[inline(always)]
    pub(super) fn replicate<const W: usize>(
        &mut self,
        packet: &mut Packet<'a, I>,
        hop: NextHop,
        bits: &Bits<W>,
        last: bool,
    ) {
        self.io.note(|| {
            let way = &self.tables.ways[hop.way as usize];
            let (neighbor, encapsulation) = (way.neighbor, way.encapsulation);
            Step::Copied {
                neighbor,
                encapsulation,
                bift_id: hop.bift_id,
                bits: bits::positions(&bits.0),
            }
        });
        let way = self.adjacencies.way(hop.way);
        let exit = way.exit_for(|| self.flow(packet));
        let header = packet.header_for(exit.style).with_bift_id(hop.bift_id);
        let copy = Replica { exit, header, bits: &bits.0 };
        let (head_len, payload_len) = (copy.head_len(), packet.payload.len());
        if copy.bier_len() + payload_len > exit.room as usize {
            // The bits are copied so that only this rare path needs them in memory.
            return self.cannot_leave(packet, way, &Replica { exit, header, bits: &{ bits.0 } });
        }

        let reused = if last { packet.payload.reuse(0, head_len) } else { None };
        let shares = reused.is_none() && payload_len >= exit.share_from as usize;
        let frame = match reused {
            Some(frame) => Some(frame),
            None if shares => self.io.allocate(head_len),
            None => packet.payload.copy(&mut self.io, 0, head_len),
        };
        let Some(mut frame) = frame else { return self.count_drop(DropReason::NoBuffer) };
        copy.write_head(frame.bytes_mut(), payload_len);
        if shares && let Some(payload) = packet.payload.share() {
            self.io.send_shared(exit.port, exit.account, frame, payload);
        } else {
            self.io.send(exit.port, exit.account, frame);
        }
    }

    /// The copy is longer than its exit's room: it is fragmented, or counted for why it cannot be.
    #[cold]
    fn cannot_leave(&mut self, packet: &Packet<'a, I>, way: &Way, copy: &Replica<'_>) {
        if way.standing == Standing::Down {
            return self.count_drop(DropReason::NeighborDown);
        }
        if !copy.exit.resolved {
            return self.count_drop(DropReason::UnresolvedNeighbor);
        }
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
