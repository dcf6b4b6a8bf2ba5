//! BIER-TE fast reroute (draft-eckert-bier-te-frr-03).

use super::Forwarder;
use super::packet::Packet;
use super::tunnel::MAX_NESTED_TUNNELS;
use crate::bits::{self, Bits};
use crate::tables::Kind;
use crate::tables::te::{Position, Row, TeTable};
use crate::{Io, Standing, Step};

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
        packet: &mut Packet<'a, I>,
        table: &'a TeTable,
        bits: &Bits<W>,
    ) -> Detour<W> {
        let mut tunnelled = false;
        let (after, handled) = self.rounds(table, bits, true, |_, _, _| tunnelled = true);
        if !handled.is_empty() && packet.trip.tunnels_entered() == 0 {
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
        let masks = self.tables.masks.of_length::<W>();
        let (mut bits, mut handled) = (*bits, Bits::EMPTY);
        let mut unchecked = self.possibly_failed(table);
        loop {
            let suspects = bits.and(&unchecked.0);
            if suspects.is_empty() {
                return (bits, handled);
            }
            unchecked.remove(&suspects.0);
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

    /// The protected positions behind a way that is not up, or all of them if that is quicker.
    #[inline(always)]
    fn possibly_failed<const W: usize>(&self, table: &TeTable) -> Bits<W> {
        const FEW: usize = 4;
        let (masks, troubled) = (&self.tables.masks, &self.adjacencies.troubled);
        if troubled.len() > FEW {
            return Bits(*masks.get(table.protected));
        }
        let mut positions = Bits::EMPTY;
        for &way in troubled {
            if let Some(mask) = table.protected_behind(way) {
                positions = positions.or(masks.get(mask));
            }
        }
        positions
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
        packet: &mut Packet<'a, I>,
        table: &'a TeTable,
        before: Bits<W>,
        after: Bits<W>,
    ) {
        if packet.trip.tunnels_entered() == 0 {
            self.nested_tunnels_left = MAX_NESTED_TUNNELS;
        }
        let masks = self.tables.masks.of_length::<W>();
        let rest = after.without(masks.get(table.adjacent));
        self.rounds(table, &before, false, |this, position, row| {
            this.tunnel_around(packet, position, row, &rest);
        });
    }
}
