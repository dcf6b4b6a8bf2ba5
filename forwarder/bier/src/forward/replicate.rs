//! The replication loop: writes and sends each copy as soon as it is decided.

use std::hint::cold_path;

use super::Forwarder;
use super::packet::Packet;
use super::replica::{BiftWalk, Replica};
use super::replica_iter::{FastPath, GeneralPath, ReplicaIter};
use super::short_copy::{SHORT, copy_short};
use crate::adjacency::{AdjacencyView, TxProfile};
use crate::io::Io;
use crate::vector::Simd;
use crate::wire::Header;
use crate::{Buffer, PayloadDisposition, TxWriter};

impl<'a, I: Io> Forwarder<'a, I> {
    /// Sends each copy that `walk` decides, or counts why it cannot leave.
    #[inline(always)]
    pub(super) fn replicate<const W: usize, const ETH_ONLY: bool>(
        &mut self,
        simd: impl Simd,
        adjacency_view: AdjacencyView<'a>,
        packet: &mut Packet<'a, I>,
        mut walk: impl BiftWalk<W>,
    ) {
        // A loop without calls keeps its values in registers, and most packets need nothing more.
        let mut fast =
            FastPath { view: self.view, adjacencies: adjacency_view.entries, walk: &mut walk };
        if packet.more_sets
            || !self.send_in_loop::<W, ETH_ONLY>(
                adjacency_view.fast_path_profile,
                packet,
                &mut fast,
            )
        {
            self.send_general(simd, packet, walk);
        }
    }

    /// Sends the copies that the fast path left. This runs in a function of its own, so that it
    /// takes no registers from the fast path.
    #[inline(always)]
    pub(super) fn send_general<const W: usize>(
        &mut self,
        simd: impl Simd,
        packet: &mut Packet<'a, I>,
        walk: impl BiftWalk<W>,
    ) {
        cold_path();
        simd.run(
            #[inline(always)]
            move || {
                let mut general = GeneralPath::new(self.view, packet, walk);
                while !self.send_in_loop::<W, false>(
                    self.view.adjacencies.fast_path_profile,
                    packet,
                    &mut general,
                ) && let Some(copy) = general.next()
                {
                    let last = general.is_done() && !packet.more_sets;
                    match copy.hop.tunnel() {
                        Some(tunnel) => self.send_repair(packet, copy.bits, tunnel, last),
                        None => self.send_slow(packet, copy, last),
                    }
                }
            },
        );
    }

    /// Sends `replicas` as far as the replication loop can, and says whether it sent them all.
    #[inline(always)]
    fn send_in_loop<const W: usize, const ETH_ONLY: bool>(
        &mut self,
        profile: TxProfile,
        packet: &mut Packet<'a, I>,
        replicas: &mut impl ReplicaIter<'a, W>,
    ) -> bool {
        let (header, payload_len) = (packet.header_in(profile.format), packet.payload.len());
        let bier_len = Replica::<W>::BIER_LEN + payload_len;
        let Some(mut pending) = replicas.peek(bier_len) else { return false };
        if !replicas.is_last(&pending) {
            if payload_len >= profile.share_from as usize {
                let mut is_done = false;
                packet.payload.share(
                    &mut self.io,
                    #[inline(always)]
                    |writer| {
                        is_done = send_chained::<W, ETH_ONLY, _>(
                            writer,
                            replicas,
                            pending,
                            header,
                            payload_len,
                        );
                        if is_done && !replicas.more_sets() {
                            PayloadDisposition::GiveUp
                        } else {
                            PayloadDisposition::Keep
                        }
                    },
                );
                return is_done;
            }
            let payload = packet.payload.bytes();
            if !SHORT.contains(&payload.len()) {
                cold_path();
                return false;
            }
            let Some(last) = self.io.send_copied(
                #[inline(always)]
                |writer| send_copied::<W, ETH_ONLY, _>(writer, replicas, pending, header, payload),
            ) else {
                return false;
            };
            pending = last;
        }
        let rewrite = replicas.rewrite(&pending);
        let headers_len = Replica::<W>::headers_len::<ETH_ONLY>(rewrite);
        let Some(mut frame) = packet.payload.reuse(0, headers_len) else { return false };
        replicas.replica(&pending).write_headers::<ETH_ONLY>(
            &mut frame.bytes_mut()[..headers_len],
            rewrite,
            header,
            payload_len,
        );
        self.io.send(rewrite.port(), rewrite.counter, frame);
        true
    }
}

/// Sends `pending` and the following copies as header buffers that are chained to the payload. Says
/// whether it sent them all.
#[inline(always)]
fn send_chained<'a, const W: usize, const ETH_ONLY: bool, D: ReplicaIter<'a, W>>(
    writer: &mut impl TxWriter,
    replicas: &mut D,
    mut pending: D::Pending,
    header: Header,
    payload_len: usize,
) -> bool {
    loop {
        let rewrite = replicas.rewrite(&pending);
        let is_sent = writer.send(
            rewrite.port(),
            rewrite.counter,
            #[inline(always)]
            |data| {
                replicas.replica(&pending).write_headers::<ETH_ONLY>(
                    data,
                    rewrite,
                    header,
                    payload_len,
                )
            },
        );
        if !is_sent {
            return false;
        }
        replicas.advance(pending);
        if replicas.is_done() {
            return true;
        }
        let Some(next) = replicas.peek(Replica::<W>::BIER_LEN + payload_len) else { return false };
        pending = next;
    }
}

/// Sends `pending` and the following copies, each with its own copy of a [`SHORT`] payload. On
/// reaching the last, it returns that unsent, because the last may take the received buffer.
#[inline(always)]
fn send_copied<'a, const W: usize, const ETH_ONLY: bool, D: ReplicaIter<'a, W>>(
    writer: &mut impl TxWriter,
    replicas: &mut D,
    mut pending: D::Pending,
    header: Header,
    payload: &[u8],
) -> Option<D::Pending> {
    loop {
        let rewrite = replicas.rewrite(&pending);
        let is_sent = writer.send(
            rewrite.port(),
            rewrite.counter,
            #[inline(always)]
            |data| {
                let headers_len = replicas.replica(&pending).write_headers::<ETH_ONLY>(
                    data,
                    rewrite,
                    header,
                    payload.len(),
                );
                copy_short(&mut data[headers_len..], payload);
                headers_len + payload.len()
            },
        );
        if !is_sent {
            return None;
        }
        replicas.advance(pending);
        pending = replicas.peek(Replica::<W>::BIER_LEN + payload.len())?;
        if replicas.is_last(&pending) {
            // This branch is common. Marking it cold leaves the registers to the loop.
            cold_path();
            return Some(pending);
        }
    }
}
