//! BIER-TE fast reroute (draft-eckert-bier-te-frr-03).

use super::Forwarder;
use super::packet::Packet;
use super::tunnel::MAX_NESTED_TUNNELS;
use crate::adjacency::Failures;
use crate::bits::Bits;
use crate::tables::Kind;
use crate::tables::te::{Position, Row, TeTable};
use crate::vector::{Portable, Simd};
use crate::{Adjacencies, Io, Notes, Standing, Step, View};

/// What fast reroute made of a packet.
pub(super) struct Detour<const W: usize, V> {
    pub bits: Bits<W, V>,
    /// The positions that were protected.
    pub failed: Bits<W, V>,
    /// Whether a row tunnels. Its packets have been sent, unless the TTL is spent.
    pub tunnelled: bool,
}

/// The positions that have failed among a packet's bits, and the sum of their rows that apply.
struct Round<const W: usize, V> {
    failed: Bits<W, V>,
    reset: Bits<W, V>,
    added: Bits<W, V>,
    tunnels: bool,
}

impl<const W: usize, V: Simd> Round<W, V> {
    #[inline(always)]
    fn new(failed: Bits<W, V>) -> Self {
        let empty = failed.with(&[0; W]);
        Self { failed, reset: empty, added: empty, tunnels: false }
    }

    #[inline(always)]
    fn add(&mut self, row: &Row) {
        self.reset = self.reset.or(row.reset.get());
        if row.tunnel.is_none() {
            self.added = self.added.or(row.add.get());
        } else {
            self.tunnels = true;
        }
    }

    #[inline(always)]
    fn apply(&self, bits: Bits<W, V>) -> Bits<W, V> {
        bits.without(&self.failed.or(&self.reset.0).0).or(&self.added.0)
    }

    fn step(&self) -> Step {
        let [failed, reset, added] =
            [self.failed, self.reset, self.added].map(|bits| bits.portable().positions());
        Step::Rerouted { failed, reset, added }
    }
}

impl<'a, I: Io> Forwarder<'a, I> {
    #[inline(always)]
    pub(super) fn reroute<const W: usize, V: Simd>(
        &mut self,
        packet: &mut Packet<'a, I>,
        table: &'a TeTable,
        failures: &Failures,
        bits: Bits<W, V>,
    ) -> Detour<W, V> {
        let (mut after, mut handled, mut tunnelled) = (bits, bits.with(&[0; W]), false);
        if let Some(rows) = &failures.few_rows {
            let mut unhandled = bits.with(failures.down.get());
            while after.meets(&unhandled.0) {
                let mut round = Round::new(after.and(&unhandled.0));
                for row in rows {
                    if round.failed.meets(row.failed.get()) && row.applies_to(&after) {
                        round.add(row);
                    }
                }
                self.view.note(|| round.step());
                (after, handled) = (round.apply(after), handled.or(&round.failed.0));
                unhandled.remove(&round.failed.0);
            }
        } else if bits.meets(failures.troubled.get()) {
            let outcome = self.reroute_any(packet, table, failures, bits.portable());
            (after, handled, tunnelled) =
                (bits.with(&outcome.0.0), bits.with(&outcome.1.0), outcome.2);
        }
        if !handled.is_empty() && packet.trip.tunnels_entered() == 0 {
            self.view.counters.rerouted(Kind::Te);
        }
        Detour { bits: after, failed: handled, tunnelled }
    }

    /// The bitstring after all rounds, the positions that were protected in them, and whether a row
    /// tunnels.
    #[inline(never)]
    fn reroute_any<const W: usize>(
        &mut self,
        packet: &mut Packet<'a, I>,
        table: &'a TeTable,
        failures: &Failures,
        bits: Bits<W>,
    ) -> (Bits<W>, Bits<W>, bool) {
        let view = self.view;
        let (mut after, mut handled, mut tunnelled) = (bits, Bits::EMPTY, false);
        for (before, round) in rounds(view, table, failures, bits) {
            view.note(|| round.step());
            (after, handled) = (round.apply(before), handled.or(&round.failed.0));
            tunnelled |= round.tunnels;
        }
        // A tunnel carries the bits that are left after the last round, so the rounds run again.
        if tunnelled && packet.hops_left > 1 {
            if packet.trip.tunnels_entered() == 0 {
                self.nested_tunnels_left = MAX_NESTED_TUNNELS;
            }
            let rest = after.without(table.adjacent.get());
            for (before, round) in rounds(view, table, failures, bits) {
                for position in round.failed.slots().map(|slot| table.position_at(slot)) {
                    tunnels(position, &before)
                        .for_each(|row| self.tunnel_around(packet, position, row, &rest));
                }
            }
        }
        (after, handled, tunnelled)
    }
}

/// Each round, after the bitstring that it starts from.
#[inline(always)]
fn rounds<const W: usize>(
    view: &View<impl Notes>,
    table: &TeTable,
    failures: &Failures,
    mut bits: Bits<W>,
) -> impl Iterator<Item = (Bits<W>, Round<W, Portable>)> {
    let mut unchecked = failures.troubled.bits::<W>();
    std::iter::from_fn(move || {
        let (before, suspects) = (bits, bits.and(&unchecked.0));
        unchecked.remove(&suspects.0);
        let mut failed = suspects.and(failures.down.get());
        for slot in suspects.without(&failed.0).slots() {
            if detours_are_up(view.adjacencies, table.position_at(slot), &bits) {
                failed.set(slot);
            }
        }
        let mut round = Round::new(failed);
        for slot in failed.slots() {
            let rows = table.position_at(slot).rows.iter();
            rows.filter(|row| row.applies_to(&bits)).for_each(|row| round.add(row));
        }
        bits = round.apply(bits);
        (!failed.is_empty()).then_some((before, round))
    })
}

/// The rows of a failed position that tunnel a packet with these bits. Two that agree are one tunnel.
fn tunnels<'a, const W: usize>(
    position: &'a Position,
    bits: &Bits<W>,
) -> impl Iterator<Item = &'a Row> {
    let rows = position.rows.iter().filter(|row| row.tunnel.is_some() && row.applies_to(bits));
    let all = rows.clone();
    let is_first = move |&(index, row): &(usize, &Row)| {
        !all.clone().take(index).any(|other| (other.tunnel, &other.add) == (row.tunnel, &row.add))
    };
    rows.enumerate().filter(is_first).map(|(_, row)| row)
}

/// A position on standby still works, so it is left only if all the packet's detours are up.
fn detours_are_up<const W: usize>(
    adjacencies: &Adjacencies,
    position: &Position,
    bits: &Bits<W>,
) -> bool {
    let is_up = |&way: &u32| adjacencies.way(way).standing == Standing::Up;
    let rows = position.rows.iter();
    let mut detours =
        rows.filter(|row| row.applies_to(bits) && !row.first_ways.is_empty()).peekable();
    detours.peek().is_some() && detours.all(|row| row.first_ways.iter().any(is_up))
}
