//! Writing and sending a packet's copies, each as soon as it has been decided.

use std::hint::cold_path;

use super::Forwarder;
use super::frames::{Due, Heads, Left, SHORT, Wholes};
use super::packet::Packet;
use super::replica::{Copies, Replica};
use crate::adjacency::Exit;
use crate::vector::Simd;
use crate::wire::{Header, ethernet};
use crate::{Buffer, Io};

impl<'a, I: Io> Forwarder<'a, I> {
    /// Sends each of the `copies`, or counts why it cannot leave.
    #[inline(always)]
    pub(super) fn replicate<const W: usize, const BARE: bool>(
        &mut self,
        simd: impl Simd,
        packet: &mut Packet<'a, I>,
        mut copies: impl Copies<W>,
    ) {
        // A loop with no call in it keeps its values in registers, and most packets need no other.
        let Some(first) = copies.next::<false>(self.view, packet.header) else {
            return self.send_any(simd, packet, None, copies);
        };
        if let Some(unsent) = self.send_usual::<W, BARE, false>(packet, first, &mut copies) {
            self.send_any(simd, packet, Some(unsent), copies);
        } else if !copies.is_done() {
            self.send_any(simd, packet, None, copies);
        }
    }

    /// Sends `first` and all `others`, in a function of its own.
    #[inline(always)]
    fn send_any<const W: usize>(
        &mut self,
        simd: impl Simd,
        packet: &mut Packet<'a, I>,
        mut first: Option<Replica<W>>,
        mut others: impl Copies<W>,
    ) {
        cold_path();
        simd.run(
            #[inline(always)]
            move || {
                while let Some(copy) = if first.is_some() {
                    first.take()
                } else {
                    others.next::<true>(self.view, packet.header)
                } {
                    if let Some(copy) = self.send_usual::<W, false, true>(packet, copy, &mut others)
                    {
                        self.send_singly(packet, copy, others.is_done() && !packet.more_sets);
                    }
                }
            },
        );
    }

    /// Sends `first` and then `others`, as far as one loop can. Returns a copy that it has decided and
    /// not sent. `ANY` is that of [`Copies::next`].
    #[inline(always)]
    fn send_usual<const W: usize, const BARE: bool, const ANY: bool>(
        &mut self,
        packet: &mut Packet<'a, I>,
        first: Replica<W>,
        others: &mut impl Copies<W>,
    ) -> Option<Replica<W>> {
        let Some(mut due) = Due::<_, _, W, BARE, ANY>::new(self.view, packet, first, others) else {
            return Some(first);
        };
        let is_last_set = !packet.more_sets;
        if !(due.is_last() && is_last_set) {
            if packet.payload.len() >= self.view.adjacencies.usual.share_from as usize {
                let mut heads = Heads { due, is_last_set };
                self.io.send_heads(packet.payload.for_sharing(), &mut heads);
                return heads.due.unsent();
            }
            let payload = packet.payload.bytes();
            if !SHORT.contains(&payload.len()) {
                return Some(first);
            }
            let mut wholes = Wholes { due, payload, is_last_set };
            self.io.send_frames(&mut wholes);
            due = wholes.due;
            if due.left != Left::Last {
                return due.unsent();
            }
        }
        let sent = self.send_in_place::<W, BARE>(packet, &due.copy, due.exit, due.header);
        (!sent).then_some(due.copy)
    }

    /// Sends the packet's own buffer. False: that is shared, or has too little room in front.
    #[inline(always)]
    pub(super) fn send_in_place<const W: usize, const BARE: bool>(
        &mut self,
        packet: &mut Packet<'a, I>,
        copy: &Replica<W>,
        exit: &Exit,
        header: Header,
    ) -> bool {
        let head_len =
            if BARE { ethernet::HEADER } else { exit.front_len() } + Replica::<W>::BIER_LEN;
        let Some(mut frame) = packet.payload.reuse(0, head_len) else { return false };
        copy.write_head::<BARE>(
            &mut frame.bytes_mut()[..head_len],
            exit,
            header,
            packet.payload.len(),
        );
        self.io.send(exit.port(), exit.account, frame);
        true
    }
}
