//! BIER-TE fast reroute (draft-eckert-bier-te-frr-03): rewriting the bitstring, and tunnels.

use bierd_config::Encapsulation;

use super::packet::{Bitstring, Packet, Payload, Trip};
use super::replicate::Replica;
use super::{Forwarder, MAX_NESTING};
use crate::bits::{self, Bits};
use crate::tables::te::{Position, Row, TeTable};
use crate::tables::{Entries, Kind, Table};
use crate::wire::{Fragment, Header, Style, ethernet, proto};
use crate::{Buffer, DropReason, Io, Standing, Step};

/// Tunnels in tunnels multiply, so one packet may open only so many of them.
const MAX_NESTED_TUNNELS: u16 = 256;

/// What fast reroute made of a packet.
pub(super) struct Detour<const W: usize> {
    pub bits: Bits<W>,
    /// Whether a failed position had a `local-decap` next hop too.
    pub deliver: bool,
    /// Whether a row tunnels. Its packets have been sent, unless the TTL is spent.
    pub tunnelled: bool,
}

impl<'a, I: Io> Forwarder<'a, I> {
    #[inline(always)]
    pub(super) fn reroute<const W: usize>(
        &mut self,
        packet: &Packet<'a, I>,
        table: &'a TeTable,
        bits: &Bits<W>,
    ) -> Detour<W> {
        let mut tunnelled = false;
        let (after, handled) = self.rounds(table, bits, true, |_, _, _| tunnelled = true);
        if !handled.is_empty() && packet.trip.tunnels_entered == 0 {
            self.counters.rerouted(Kind::Te);
        }
        if tunnelled && packet.hops_left > 1 {
            self.open_tunnels(packet, table, *bits, after);
        }
        Detour {
            bits: after,
            deliver: handled.meets(self.tables.masks.get(table.local)),
            tunnelled,
        }
    }

    /// The bitstring after all rounds, and the positions that were protected in them. Each row that
    /// tunnels goes to `on_tunnel`.
    #[inline(always)]
    fn rounds<const W: usize>(
        &mut self,
        table: &'a TeTable,
        bits: &Bits<W>,
        take_notes: bool,
        mut on_tunnel: impl FnMut(&mut Self, &'a Position, &'a Row),
    ) -> (Bits<W>, Bits<W>) {
        let masks = &self.tables.masks;
        let (mut bits, mut handled) = (*bits, Bits::EMPTY);
        let mut unchecked = Bits(*masks.get(table.protected));
        loop {
            let suspects = bits.and(&unchecked.0);
            unchecked = unchecked.without(&suspects.0);
            let (mut failed, mut reset, mut added) = (Bits::EMPTY, Bits::EMPTY, Bits::EMPTY);
            for slot in suspects.slots() {
                let position = table.position_at(slot);
                if !self.has_failed(position, &bits) {
                    continue;
                }
                failed = failed.or(masks.get(position.mask));
                let applies = |row: &&Row| row.applies_to(&bits);
                for (index, row) in position.rows.iter().enumerate().filter(|(_, row)| applies(row))
                {
                    reset = reset.or(masks.get(row.reset));
                    let same_tunnel =
                        |other: &Row| (other.tunnel, other.add) == (row.tunnel, row.add);
                    if row.tunnel.is_none() {
                        added = added.or(masks.get(row.add));
                    } else if !position.rows[..index].iter().filter(applies).any(same_tunnel) {
                        on_tunnel(self, position, row);
                    }
                }
            }
            if failed.is_empty() {
                return (bits, handled);
            }
            if take_notes {
                self.io.note(|| {
                    let [failed, reset, added] =
                        [failed, reset, added].map(|bits| bits::positions(&bits.0));
                    Step::Rerouted { failed, reset, added }
                });
            }
            bits = bits.without(&failed.or(&reset.0).0).or(&added.0);
            handled = handled.or(&failed.0);
        }
    }

    #[inline(always)]
    fn has_failed<const W: usize>(&self, position: &Position, bits: &Bits<W>) -> bool {
        match self.standing(position) {
            Standing::Up => false,
            Standing::Down => true,
            Standing::Standby => self.detours_are_up(position, *bits),
        }
    }

    /// A position on standby still works, so it is left only if all the packet's detours are up.
    #[cold]
    fn detours_are_up<const W: usize>(&self, position: &Position, bits: Bits<W>) -> bool {
        let is_up = |&way: &u32| self.adjacencies.way(way).standing == Standing::Up;
        let mut detours = (position.rows.iter())
            .filter(|row| row.applies_to(&bits) && !row.first_ways.is_empty())
            .peekable();
        detours.peek().is_some() && detours.all(|row| row.first_ways.iter().any(is_up))
    }

    /// A tunnel carries the bits that are left after the last round, so the rounds run again.
    #[inline(never)]
    fn open_tunnels<const W: usize>(
        &mut self,
        packet: &Packet<'a, I>,
        table: &'a TeTable,
        before: Bits<W>,
        after: Bits<W>,
    ) {
        if packet.trip.tunnels_entered == 0 {
            self.nested_tunnels_left = MAX_NESTED_TUNNELS;
        }
        let masks = &self.tables.masks;
        let rest = after.without(masks.get(table.adjacent));
        self.rounds(table, &before, false, |this, position, row| {
            let flow = this.flow(packet);
            let Some(adjacency) = this.te_choice(position, flow) else { return };
            let exit = this.adjacencies.way(adjacency.hop.way).exit_for(|| flow);
            let header = packet.header_for(exit.style).with_bift_id(adjacency.hop.bift_id);
            this.io.note(|| Step::Tunnelled { position: position.number });
            this.tunnel(
                packet,
                row,
                &Replica { exit, header, bits: &rest.or(masks.get(adjacency.keeps)).0 },
            );
        });
    }

    fn tunnel(&mut self, packet: &Packet<'a, I>, row: &Row, inner: &Replica<'_>) {
        let Some(outer) = row.tunnel.map(|index| &self.tables.tables[index as usize]) else {
            return;
        };
        if packet.trip.tunnels_entered > 0 {
            if packet.trip.tunnels_entered == MAX_NESTING || self.nested_tunnels_left == 0 {
                return self.count_drop(DropReason::NeighborDown);
            }
            self.nested_tunnels_left -= 1;
        }
        // Only an Ethernet copy keeps its Ethernet header, and that without a VLAN tag.
        let unsent = match inner.exit.encapsulation {
            Encapsulation::Ethernet => inner.exit.ethernet_len() - ethernet::HEADER,
            Encapsulation::Mpls | Encapsulation::Ipv6 => inner.exit.ethernet_len(),
        };
        let overhead = Header::LEN + outer.key.bsl.bytes() + inner.head_len() - unsent;
        let flow = self.flow(packet);
        let exits = row.first_ways.iter().map(|&way| self.adjacencies.way(way).exit_for(|| flow));
        let room = exits.map(|exit| exit.room as usize).filter(|&room| room > 0).min();
        let room = room.unwrap_or(usize::MAX).saturating_sub(overhead);
        let payload = packet.payload.bytes();
        let fragmentable_after = packet.fragmentable_after.filter(|_| payload.len() > room);
        match fragmentable_after.and_then(|label| Fragment::split(payload, label.into(), room)) {
            // If it is too long, each of the tunnel's copies is judged on its own link.
            None => {
                let frame =
                    inner.build(&mut self.io, payload.len(), |out| out.copy_from_slice(payload));
                self.enter_tunnel(packet, (outer, row), inner, frame, unsent);
            }
            Some(fragments) => fragments.for_each(|fragment| {
                let frame = inner.build(&mut self.io, fragment.len(), |out| fragment.write(out));
                self.enter_tunnel(packet, (outer, row), inner, frame, unsent);
            }),
        }
    }

    /// Forwards `frame`, but for its first `unsent` bytes, as the payload of a new packet.
    fn enter_tunnel(
        &mut self,
        packet: &Packet<'a, I>,
        (table, row): (&'a Table, &Row),
        inner: &Replica<'_>,
        frame: Option<I::Buffer>,
        unsent: usize,
    ) {
        let (Some(mut frame), Entries::Te(entries)) = (frame, &table.entries) else {
            return self.count_drop(DropReason::NoBuffer);
        };
        let proto = match inner.exit.encapsulation {
            Encapsulation::Mpls => proto::MPLS,
            Encapsulation::Ipv6 => proto::IPV6,
            Encapsulation::Ethernet => {
                frame.bytes_mut().copy_within(..ethernet::ADDRESSES, unsent);
                proto::ETHERNET
            }
        };
        let header = Header::default()
            .with_ttl(inner.header.ttl())
            .with_bsl_code(table.key.bsl.code())
            .with_entropy(inner.header.entropy())
            .with_dscp(inner.header.class(inner.exit.style))
            .with_proto(proto)
            .with_bfir_id(entries.bfr_id);
        let mut outer = Packet {
            table,
            header,
            style: Style::PLAIN,
            hops_left: packet.hops_left,
            bitstring: Bitstring::Imposed(row.add),
            payload: Payload::new(frame, unsent),
            trip: Trip { tunnels_entered: packet.trip.tunnels_entered + 1, ..packet.trip },
            more_sets: false,
            fragmentable_after: None,
        };
        self.forward(&mut outer);
        outer.payload.finish(&mut self.io);
    }
}
