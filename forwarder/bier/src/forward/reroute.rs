//! BIER-TE fast reroute (draft-eckert-bier-te-frr-03).

use super::Forwarder;
use super::packet::Packet;
use super::tunnel::MAX_NESTED_TUNNELS;
use crate::adjacency::Failures;
use crate::bits::Bits;
use crate::tables::Kind;
use crate::tables::te::{Position, Row, TeTable};
use crate::vector::Simd;
use crate::{Io, Standing, Step};

/// What fast reroute made of a packet.
pub(super) struct Detour<const W: usize, V> {
    pub bits: Bits<W, V>,
    /// Whether a failed position had a `local-decap` next hop too.
    pub deliver: bool,
    /// Whether a row tunnels. Its packets have been sent, unless the TTL is spent.
    pub tunnelled: bool,
}

impl<'a, I: Io> Forwarder<'a, I> {
    #[inline(always)]
    pub(super) fn reroute<const W: usize, V: Simd>(
        &mut self,
        packet: &mut Packet<'a, I>,
        (table, failures): (&'a TeTable, &Failures),
        bits: &Bits<W, V>,
    ) -> Detour<W, V> {
        let mut tunnelled = false;
        let (after, handled) =
            self.rounds((table, failures), bits, true, |_, _, _| tunnelled = true);
        if !handled.is_empty() && packet.trip.tunnels_entered() == 0 {
            self.view.counters.rerouted(Kind::Te);
        }
        if tunnelled && packet.hops_left > 1 {
            self.open_tunnels(packet, (table, failures), bits.portable(), after.portable());
        }
        Detour { bits: after, deliver: handled.meets(table.local.get()), tunnelled }
    }

    /// The bitstring after all rounds, and the positions that were protected in them. Each row that
    /// tunnels goes to `on_tunnel`.
    #[inline(always)]
    fn rounds<const W: usize, V: Simd>(
        &mut self,
        (table, failures): (&'a TeTable, &Failures),
        bits: &Bits<W, V>,
        take_notes: bool,
        mut on_tunnel: impl FnMut(&mut Self, &'a Position, &'a Row),
    ) -> (Bits<W, V>, Bits<W, V>) {
        let empty = bits.with(&[0; W]);
        let (mut bits, mut handled) = (*bits, empty);
        let mut unchecked = bits.with(failures.troubled.get());
        loop {
            let suspects = bits.and(&unchecked.0);
            if suspects.is_empty() {
                return (bits, handled);
            }
            unchecked.remove(&suspects.0);
            let mut failed = suspects.and(failures.down.get());
            let standby = suspects.without(&failed.0);
            if !standby.is_empty() {
                failed = failed.or(&self.avoidable(table, standby.portable(), bits.portable()).0);
                if failed.is_empty() {
                    return (bits, handled);
                }
            }
            let (mut reset, mut added) = (empty, empty);
            for slot in failed.slots() {
                let position = table.position_at(slot);
                let applies = |row: &&Row| row.applies_to(&bits);
                for (index, row) in position.rows.iter().enumerate().filter(|(_, row)| applies(row))
                {
                    reset = reset.or(row.reset.get());
                    let same_tunnel =
                        |other: &Row| (other.tunnel, &other.add) == (row.tunnel, &row.add);
                    if row.tunnel.is_none() {
                        added = added.or(row.add.get());
                    } else if !position.rows[..index].iter().filter(applies).any(same_tunnel) {
                        on_tunnel(self, position, row);
                    }
                }
            }
            if take_notes {
                self.view.note(|| {
                    let [failed, reset, added] =
                        [failed, reset, added].map(|bits| bits.portable().positions());
                    Step::Rerouted { failed, reset, added }
                });
            }
            bits = bits.without(&failed.or(&reset.0).0).or(&added.0);
            handled = handled.or(&failed.0);
        }
    }

    /// A position on `standby` still works, so it is left only if all the packet's detours are up.
    #[cold]
    fn avoidable<const W: usize>(
        &self,
        table: &TeTable,
        standby: Bits<W>,
        bits: Bits<W>,
    ) -> Bits<W> {
        let is_up = |&way: &u32| self.view.adjacencies.way(way).standing == Standing::Up;
        let mut avoidable = Bits::EMPTY;
        for slot in standby.slots() {
            let mut detours = (table.position_at(slot).rows.iter())
                .filter(|row| row.applies_to(&bits) && !row.first_ways.is_empty())
                .peekable();
            if detours.peek().is_some() && detours.all(|row| row.first_ways.iter().any(is_up)) {
                avoidable.set(slot);
            }
        }
        avoidable
    }

    /// A tunnel carries the bits that are left after the last round, so the rounds run again.
    #[inline(never)]
    fn open_tunnels<const W: usize>(
        &mut self,
        packet: &mut Packet<'a, I>,
        (table, failures): (&'a TeTable, &Failures),
        before: Bits<W>,
        after: Bits<W>,
    ) {
        if packet.trip.tunnels_entered() == 0 {
            self.nested_tunnels_left = MAX_NESTED_TUNNELS;
        }
        let rest = after.without(table.adjacent.get());
        self.rounds((table, failures), &before, false, |this, position, row| {
            this.tunnel_around(packet, position, row, &rest);
        });
    }
}
