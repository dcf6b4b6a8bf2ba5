//! Repair tunnels: a BIER copy inside one or two more BIER packets, to a router past a failure.
//!
//! All headers are written at once, in front of the payload. The outer packet is not looked up,
//! because its first hop need not be on our own shortest path to the tunnel's end.

use bierd_config::Encapsulation;

use super::Forwarder;
use super::packet::Packet;
use super::replica::Replica;
use super::slow_path::Headers;
use crate::adjacency::Rewrite;
use crate::bits::Bits;
use crate::counters::DropReason;
use crate::io::Io;
use crate::tables::Entries;
use crate::tables::bier::BierTable;
use crate::tables::repair::End;
use crate::trace::Step;
use crate::wire::ip::{self, Family, Ip};
use crate::wire::{Header, HeaderFormat, ethernet, proto};
use crate::{Fault, OperState};

impl<'a, I: Io> Forwarder<'a, I> {
    /// Sends `bits` through the repair tunnel with this index in the packet's BIFT.
    #[inline(never)]
    pub(super) fn send_repair<const W: usize>(
        &mut self,
        packet: &mut Packet<'a, I>,
        bits: Bits<W>,
        index: usize,
        last: bool,
    ) {
        let Entries::Bier(table) = &packet.table.entries else { return };
        if self.is_tunnel(packet) {
            return self.send_to_standby_primaries(packet, table, bits);
        }
        let (view, tunnel) = (self.view, &table.tunnels[index]);
        let adjacency = view.adjacencies.get(tunnel.first_hop.adjacency());
        let rewrite = adjacency.rewrite_for(view.flow(packet.header));
        let (proto, carrier_len) = match rewrite.encapsulation {
            Encapsulation::Mpls => (proto::MPLS, 0),
            Encapsulation::Ethernet => (proto::ETHERNET, ethernet::HEADER),
            Encapsulation::Ipv6 => (proto::IPV6, ip::IPV6_HEADER),
        };
        let len_for = |depth| Replica::<W>::BIER_LEN * (depth + 1) + carrier_len * depth;
        let all_fit = len_for(tunnel.ends.len()) + packet.payload.len() <= rewrite.max_len as usize;
        let ends = if all_fit { &tunnel.ends[..] } else { &tunnel.ends[..tunnel.least_depth] };
        let bier_len = len_for(ends.len());

        let format = rewrite.profile.format;
        let inner = packet.header_in(format);
        let outer = Header::default()
            .with_ttl(u8::MAX)
            .with_bsl_code(packet.table.key.bsl.code())
            .with_entropy(inner.entropy())
            .with_dscp(inner.class(format))
            .with_proto(proto)
            .with_bfir_id(tunnel.bfir_id)
            .converted(HeaderFormat::PLAIN, format);
        view.trace(|| Step::Repaired {
            bits: bits.positions(),
            ends: ends.iter().map(|end| end.bfr_id).collect(),
            bift_id: ends[ends.len() - 1].copy_bift_id,
            optional_len: bier_len - len_for(tunnel.least_depth),
        });
        let first = Replica { bits: bit_of::<W>(&ends[0]), hop: tunnel.first_hop }.traced(view);
        let write = |out: &mut [u8], payload_len: usize| {
            let total = rewrite.encap_len() + bier_len + payload_len;
            let carried = bier_len - Replica::<W>::BIER_LEN + payload_len;
            let mut at = first.write_headers::<false>(out, rewrite, outer, carried);
            for (depth, end) in ends.iter().enumerate() {
                let (header, bits) = match ends.get(depth + 1) {
                    Some(next) => (outer.with_bift_id(next.tunnel_bift_id), bit_of(next)),
                    None => (inner.with_bift_id(end.copy_bift_id), bits),
                };
                write_carrier(out, at, rewrite, end, total - at - carrier_len);
                at += carrier_len;
                header.write(&mut out[at..]);
                bits.write(&mut out[at + Header::LEN..]);
                at += Replica::<W>::BIER_LEN;
            }
        };
        self.send_behind(packet, adjacency, &Headers { rewrite, bier_len, write }, last);
    }

    /// Whether the payload is BIER again.
    #[inline(always)]
    pub(super) fn is_tunnel(&self, packet: &Packet<'a, I>) -> bool {
        let payload = packet.payload.bytes();
        match packet.header.standard_proto(packet.format) {
            proto::MPLS => Header::read(payload).is_some_and(|it| it.s() == 1 && it.nibble() == 5),
            proto::ETHERNET => {
                ethernet::type_at(payload, ethernet::ADDRESSES) == Some(ethernet::BIER)
            }
            proto::IPV6 => Ip::read(Family::V6, payload)
                .is_some_and(|ip| self.is_bier(&ip) && !ip.is_multicast()),
            _ => false,
        }
    }

    /// A tunnel that needs a repair has met a second failure, or ends at a router that is down.
    /// Another tunnel could lead back to the first failure, with a new TTL each time round. So the
    /// packet keeps to its primaries, which may only be on standby.
    #[cold]
    #[inline(never)]
    fn send_to_standby_primaries<const W: usize>(
        &mut self,
        packet: &mut Packet<'a, I>,
        table: &BierTable,
        mut remaining: Bits<W>,
    ) {
        let (view, flow) = (self.view, self.view.flow(packet.header));
        let fbm_table = table.fbm_table(view.adjacencies.all_up);
        while let Some(entry) = remaining.ones().next().and_then(|bit| fbm_table.entry(bit)) {
            let bits = remaining.and(entry.fbm.get());
            remaining.remove(entry.fbm.get());
            let primaries = entry.target.ecmp.as_ref().map(|ecmp| &ecmp.primaries);
            match primaries.and_then(|it| view.adjacencies.among(it, OperState::Standby, flow)) {
                Some(member) if member.hop.tunnel().is_none() => {
                    self.send_slow(packet, Replica { bits, hop: member.hop }.traced(view), false);
                }
                _ => view.count_drop(
                    view.with_cause(DropReason::NeighborDown, || Fault::AlreadyTunnelled),
                ),
            }
        }
    }
}

#[inline(always)]
fn bit_of<const W: usize>(end: &End) -> Bits<W> {
    let mut bits = Bits::EMPTY;
    bits.set(end.bit_index.into());
    bits
}

/// Writes at `at` the header that carries a BIER packet of `bier_len` bytes to `end`. It starts as a
/// copy of the frame's own, which is already at the front of `out`.
#[inline(always)]
fn write_carrier(out: &mut [u8], at: usize, rewrite: &Rewrite, end: &End, bier_len: usize) {
    match rewrite.encapsulation {
        Encapsulation::Mpls => {}
        Encapsulation::Ethernet => {
            out.copy_within(..ethernet::ADDRESSES, at);
            out[at + ethernet::ADDRESSES..][..2].copy_from_slice(&ethernet::BIER.to_be_bytes());
        }
        Encapsulation::Ipv6 => {
            let start = rewrite.ethernet_len();
            out.copy_within(start..start + ip::IPV6_HEADER, at);
            out[at + 4..][..2].copy_from_slice(&(bier_len as u16).to_be_bytes());
            out[at + 24..][..16].copy_from_slice(&end.address.octets());
        }
    }
}
