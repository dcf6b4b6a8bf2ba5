//! The slow path, which sends one copy at a time and handles every case: other header formats,
//! fragments, and neighbours that are down or unresolved.

use super::Forwarder;
use super::packet::Packet;
use super::replica::Replica;
use crate::adjacency::{Adjacency, Rewrite};
use crate::counters::DropReason;
use crate::io::Io;
use crate::wire::Fragment;
use crate::{Buffer, DataRoom, OperState, PayloadDisposition, TxWriter};

/// All that a copy has in front of its payload.
pub(super) struct Headers<'r, F> {
    pub rewrite: &'r Rewrite,
    /// Their length, without that of the rewrite's encapsulation header.
    pub bier_len: usize,
    /// Writes them, for a payload of the given length.
    pub write: F,
}

impl<F: Fn(&mut [u8], usize)> Headers<'_, F> {
    #[inline(always)]
    fn len(&self) -> usize {
        self.rewrite.encap_len() + self.bier_len
    }

    /// Builds the whole frame in a new buffer. `fill` writes the payload.
    #[inline(always)]
    fn build<I: Io>(
        &self,
        io: &mut I,
        payload_len: usize,
        fill: impl FnOnce(&mut [u8]),
    ) -> Option<I::Buffer> {
        let mut frame = io.allocate(self.len() + payload_len)?;
        let (headers, payload) = frame.bytes_mut().split_at_mut(self.len());
        (self.write)(headers, payload_len);
        fill(payload);
        Some(frame)
    }
}

impl<'a, I: Io> Forwarder<'a, I> {
    /// Sends a copy, or counts why it cannot leave. The `last` one may take the packet's buffer.
    #[cold]
    #[inline(never)]
    pub(super) fn send_slow<const W: usize>(
        &mut self,
        packet: &mut Packet<'a, I>,
        copy: Replica<W>,
        last: bool,
    ) {
        let adjacency = self.view.adjacencies.get(copy.hop.adjacency());
        let rewrite = adjacency.rewrite_for(self.view.flow(packet.header));
        let header = packet.header_in(rewrite.profile.format);
        let write = |out: &mut [u8], payload_len| {
            copy.write_headers::<false>(out, rewrite, header, payload_len);
        };
        let headers = Headers { rewrite, bier_len: Replica::<W>::BIER_LEN, write };
        self.send_behind(packet, adjacency, &headers, last);
    }

    /// Sends the payload behind `headers`, which are for a link of `adjacency`.
    #[inline(always)]
    pub(super) fn send_behind(
        &mut self,
        packet: &mut Packet<'a, I>,
        adjacency: &Adjacency,
        headers: &Headers<impl Fn(&mut [u8], usize)>,
        last: bool,
    ) {
        if adjacency.oper_state == OperState::Down {
            self.view.count_drop(DropReason::NeighborDown);
        } else if !headers.rewrite.resolved {
            self.view.count_drop(DropReason::UnresolvedNeighbor);
        } else if headers.bier_len + packet.payload.len() > headers.rewrite.max_len as usize {
            self.send_fragments(packet, headers);
        } else if !self.send_unfragmented(packet, headers, last) {
            self.view.count_drop(DropReason::NoBuffer);
        }
    }

    /// Sends a copy that fits its link. False: there was no buffer.
    #[inline(always)]
    fn send_unfragmented(
        &mut self,
        packet: &mut Packet<'a, I>,
        headers: &Headers<impl Fn(&mut [u8], usize)>,
        last: bool,
    ) -> bool {
        let (rewrite, payload_len) = (headers.rewrite, packet.payload.len());
        let (port, counter) = (rewrite.port(), rewrite.counter);
        if last && let Some(mut frame) = packet.payload.reuse(0, headers.len()) {
            (headers.write)(frame.bytes_mut(), payload_len);
            self.io.send(port, counter, frame);
            return true;
        }
        // Only the headers of two tunnels with the longest bitstrings exceed a header buffer.
        if payload_len >= rewrite.profile.share_from as usize
            && headers.len() <= size_of::<DataRoom>()
        {
            let mut sent = false;
            packet.payload.share(&mut self.io, |writer| {
                sent = writer.send(port, counter, |data| {
                    (headers.write)(data, payload_len);
                    headers.len()
                });
                if sent && last { PayloadDisposition::GiveUp } else { PayloadDisposition::Keep }
            });
            return sent;
        }
        let fill = |out: &mut [u8]| out.copy_from_slice(packet.payload.bytes());
        let frame = headers.build(&mut self.io, payload_len, fill);
        frame.map(|frame| self.io.send(port, counter, frame)).is_some()
    }

    #[cold]
    fn send_fragments(
        &mut self,
        packet: &Packet<'a, I>,
        headers: &Headers<impl Fn(&mut [u8], usize)>,
    ) {
        let rewrite = headers.rewrite;
        let max_len = (rewrite.max_len as usize).saturating_sub(headers.bier_len);
        let split = |label: u8| Fragment::split(packet.payload.bytes(), label.into(), max_len);
        let Some(fragments) = packet.fragmentable_after.and_then(split) else {
            return self.view.count_drop(DropReason::MtuExceeded);
        };
        for fragment in fragments {
            match headers.build(&mut self.io, fragment.len(), |out| fragment.write(out)) {
                Some(frame) => self.io.send(rewrite.port(), rewrite.counter, frame),
                None => self.view.count_drop(DropReason::NoBuffer),
            }
        }
    }
}
