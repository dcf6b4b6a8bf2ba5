//! Writing and sending a packet's copies.

use super::Forwarder;
use super::copies::Replica;
use super::packet::Packet;
use crate::adjacency::Exit;
use crate::vector::vectorised;
use crate::wire::{Header, ethernet};
use crate::{Buffer, DropReason, Io, Written};

impl<'a, I: Io> Forwarder<'a, I> {
    /// Sends a packet's final copies in this table.
    #[inline(always)]
    pub(super) fn replicate<const W: usize>(
        &mut self,
        packet: &mut Packet<'a, I>,
        copies: &[Replica<'a, W>],
    ) {
        if self.adjacencies.all_alike {
            self.replicate_alike(packet, copies, !packet.more_sets);
        } else {
            self.replicate_any(packet, copies, !packet.more_sets);
        }
    }

    /// With `last`, nothing else needs the payload, and a copy may take its buffer.
    #[inline(always)]
    pub(super) fn replicate_any<const W: usize>(
        &mut self,
        packet: &mut Packet<'a, I>,
        copies: &[Replica<'a, W>],
        last: bool,
    ) {
        vectorised!(self.tables.vector, W, |_simd| {
            let (all_alike, mut left) = (self.adjacencies.all_alike, copies.len());
            for alike in copies.chunk_by(|one, other| all_alike || one.exit.is_like(other.exit)) {
                left -= alike.len();
                self.replicate_alike(packet, alike, last && left == 0);
            }
        });
    }

    #[inline(always)]
    fn replicate_alike<const W: usize>(
        &mut self,
        packet: &mut Packet<'a, I>,
        copies: &[Replica<'a, W>],
        last: bool,
    ) {
        match copies.last() {
            Some(copy) if copy.exit.is_bare() => self.send_all::<W, true>(packet, copies, last),
            _ => self.send_all::<W, false>(packet, copies, last),
        }
    }

    #[inline(always)]
    fn send_all<const W: usize, const BARE: bool>(
        &mut self,
        packet: &mut Packet<'a, I>,
        copies: &[Replica<'a, W>],
        last: bool,
    ) {
        let Some((final_copy, others)) = copies.split_last() else { return };
        let header = packet.header_in(final_copy.exit.style);
        if !(last && others.is_empty()) {
            if packet.payload.len() >= final_copy.exit.share_from as usize {
                return self.send_sharing::<W, BARE>(packet, copies, header, last);
            }
            let copies = if last { others } else { copies };
            self.send_copying::<W, BARE>(packet.payload.bytes(), copies, header);
        }
        if last {
            self.send_in_place::<W, BARE>(packet, final_copy, header);
        }
    }

    /// Puts each head in front of the one payload.
    #[inline(always)]
    fn send_sharing<const W: usize, const BARE: bool>(
        &mut self,
        packet: &mut Packet<'a, I>,
        copies: &[Replica<'a, W>],
        header: Header,
        last: bool,
    ) {
        let payload_len = packet.payload.len();
        let Some(payload) = packet.payload.share(last) else {
            return self.count_unmade(copies.len());
        };
        let unmade = self.io.send_each_before(
            payload,
            copies,
            #[inline(always)]
            |copy, room| {
                let Exit { port, account, .. } = *copy.exit;
                Written { port, account, len: copy.write_head::<BARE>(room, header, payload_len) }
            },
        );
        self.count_unmade(unmade);
    }

    /// Gives each its own payload. A short one is copied as two pieces of fixed lengths
    /// that overlap: a call to `memcpy` would cost more than the copy.
    #[inline(always)]
    fn send_copying<const W: usize, const BARE: bool>(
        &mut self,
        payload: &[u8],
        copies: &[Replica<'a, W>],
        header: Header,
    ) {
        let unmade = match payload.len() {
            16..32 => self.send_pieces::<W, BARE, 16, 16>(payload, copies, header),
            32..64 => self.send_pieces::<W, BARE, 32, 32>(payload, copies, header),
            64..96 => self.send_pieces::<W, BARE, 64, 32>(payload, copies, header),
            96..160 => self.send_pieces::<W, BARE, 96, 64>(payload, copies, header),
            160..256 => self.send_pieces::<W, BARE, 160, 96>(payload, copies, header),
            _ => self.send_copying_any(payload, copies, header),
        };
        self.count_unmade(unmade);
    }

    #[inline(always)]
    fn send_pieces<const W: usize, const BARE: bool, const START: usize, const END: usize>(
        &mut self,
        payload: &[u8],
        copies: &[Replica<'a, W>],
        header: Header,
    ) -> usize {
        let (Some(start), Some(end)) =
            (payload.first_chunk::<START>(), payload.last_chunk::<END>())
        else {
            return copies.len();
        };
        self.io.send_each(
            copies,
            #[inline(always)]
            |copy, room| {
                let Exit { port, account, .. } = *copy.exit;
                let head_len = copy.write_head::<BARE>(room, header, payload.len());
                let len = head_len + payload.len();
                room[head_len..][..START].copy_from_slice(start);
                room[len - END..len].copy_from_slice(end);
                Written { port, account, len }
            },
        )
    }

    #[inline(never)]
    fn send_copying_any<const W: usize>(
        &mut self,
        payload: &[u8],
        copies: &[Replica<'a, W>],
        header: Header,
    ) -> usize {
        for (made, copy) in copies.iter().enumerate() {
            let fill = |out: &mut [u8]| out.copy_from_slice(payload);
            let Some(frame) = copy.build(&mut self.io, header, payload.len(), fill) else {
                return copies.len() - made;
            };
            self.io.send(copy.exit.port, copy.exit.account, frame);
        }
        0
    }

    #[inline(always)]
    fn send_in_place<const W: usize, const BARE: bool>(
        &mut self,
        packet: &mut Packet<'a, I>,
        copy: &Replica<'a, W>,
        header: Header,
    ) {
        let (Exit { port, account, .. }, payload_len) = (copy.exit, packet.payload.len());
        let head_len =
            if BARE { ethernet::HEADER + Replica::<W>::BIER_LEN } else { copy.head_len() };
        let Some(mut frame) = packet.payload.reuse(0, head_len) else {
            return self.replicate_any(packet, std::slice::from_ref(copy), false);
        };
        copy.write_head::<BARE>(&mut frame.bytes_mut()[..head_len], header, payload_len);
        self.io.send(*port, *account, frame);
    }

    #[inline(always)]
    fn count_unmade(&mut self, copies: usize) {
        (0..copies).for_each(|_| self.count_drop(DropReason::NoBuffer));
    }
}
