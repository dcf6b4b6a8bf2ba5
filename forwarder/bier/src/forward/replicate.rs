//! Writing and sending a packet's copies, each as soon as it has been decided.

use std::hint::cold_path;

use super::Forwarder;
use super::due::{Any, Due, Usual};
use super::packet::Packet;
use super::replica::{Copies, Replica};
use super::short::{SHORT, copy_short};
use crate::adjacency::{Manner, Outlook};
use crate::vector::Simd;
use crate::wire::Header;
use crate::{Buffer, Io, Outlet, Then};

impl<'a, I: Io> Forwarder<'a, I> {
    /// Sends each of the `copies`, or counts why it cannot leave.
    #[inline(always)]
    pub(super) fn replicate<const W: usize, const BARE: bool>(
        &mut self,
        simd: impl Simd,
        outlook: Outlook<'a>,
        packet: &mut Packet<'a, I>,
        mut copies: impl Copies<W>,
    ) {
        // A loop with no call in it keeps its values in registers, and most packets need no other.
        let mut usual = Usual { view: self.view, ways: outlook.ways, copies: &mut copies };
        if packet.more_sets || !self.send_due::<W, BARE>(outlook.usual, packet, &mut usual) {
            self.send_any(simd, packet, copies);
        }
    }

    /// Sends all that is left of `copies`, in a function of its own.
    #[inline(always)]
    pub(super) fn send_any<const W: usize>(
        &mut self,
        simd: impl Simd,
        packet: &mut Packet<'a, I>,
        copies: impl Copies<W>,
    ) {
        cold_path();
        simd.run(
            #[inline(always)]
            move || {
                let mut any = Any::new(self.view, packet, copies);
                while !self.send_due::<W, false>(self.view.adjacencies.usual, packet, &mut any)
                    && let Some(copy) = any.next()
                {
                    self.send_singly(packet, copy, any.is_done() && !packet.more_sets);
                }
            },
        );
    }

    /// Sends what is `due`, as far as one loop can, and says whether that was all.
    #[inline(always)]
    fn send_due<const W: usize, const BARE: bool>(
        &mut self,
        manner: Manner,
        packet: &mut Packet<'a, I>,
        due: &mut impl Due<'a, W>,
    ) -> bool {
        let (header, payload_len) = (packet.header_in(manner.style), packet.payload.len());
        let bier_len = Replica::<W>::BIER_LEN + payload_len;
        let Some(mut turn) = due.peek(bier_len) else { return false };
        if !due.is_last(&turn) {
            if payload_len >= manner.share_from as usize {
                let mut is_done = false;
                packet.payload.share(
                    &mut self.io,
                    #[inline(always)]
                    |heads| {
                        is_done = send_heads::<W, BARE, _>(heads, due, turn, header, payload_len);
                        if is_done && !due.more_sets() { Then::GiveUp } else { Then::Keep }
                    },
                );
                return is_done;
            }
            let payload = packet.payload.bytes();
            if !SHORT.contains(&payload.len()) {
                cold_path();
                return false;
            }
            let Some(last) = self.io.send_wholes(
                #[inline(always)]
                |wholes| send_wholes::<W, BARE, _>(wholes, due, turn, header, payload),
            ) else {
                return false;
            };
            turn = last;
        }
        let exit = due.exit(&turn);
        let head_len = Replica::<W>::head_len::<BARE>(exit);
        let Some(mut frame) = packet.payload.reuse(0, head_len) else { return false };
        due.replica(&turn).write_head::<BARE>(
            &mut frame.bytes_mut()[..head_len],
            exit,
            header,
            payload_len,
        );
        self.io.send(exit.port(), exit.account, frame);
        true
    }
}

/// Sends a head for `turn` and for those after it, and says whether that was all.
#[inline(always)]
fn send_heads<'a, const W: usize, const BARE: bool, D: Due<'a, W>>(
    heads: &mut impl Outlet,
    due: &mut D,
    mut turn: D::Turn,
    header: Header,
    payload_len: usize,
) -> bool {
    loop {
        let exit = due.exit(&turn);
        let is_sent = heads.send(
            exit.port(),
            exit.account,
            #[inline(always)]
            |room| due.replica(&turn).write_head::<BARE>(room, exit, header, payload_len),
        );
        if !is_sent {
            return false;
        }
        due.pass(turn);
        if due.is_done() {
            return true;
        }
        let Some(next) = due.peek(Replica::<W>::BIER_LEN + payload_len) else { return false };
        turn = next;
    }
}

/// Sends `turn` and those after it, each with its own [`SHORT`] payload. Returns the last, if it gets
/// so far, since that may take the packet's buffer.
#[inline(always)]
fn send_wholes<'a, const W: usize, const BARE: bool, D: Due<'a, W>>(
    wholes: &mut impl Outlet,
    due: &mut D,
    mut turn: D::Turn,
    header: Header,
    payload: &[u8],
) -> Option<D::Turn> {
    loop {
        let exit = due.exit(&turn);
        let is_sent = wholes.send(
            exit.port(),
            exit.account,
            #[inline(always)]
            |room| {
                let head_len =
                    due.replica(&turn).write_head::<BARE>(room, exit, header, payload.len());
                copy_short(&mut room[head_len..], payload);
                head_len + payload.len()
            },
        );
        if !is_sent {
            return None;
        }
        due.pass(turn);
        turn = due.peek(Replica::<W>::BIER_LEN + payload.len())?;
        if due.is_last(&turn) {
            // It is not rare, but so marked it leaves the registers to the loop.
            cold_path();
            return Some(turn);
        }
    }
}
