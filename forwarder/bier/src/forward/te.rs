//! The forwarding procedure of RFC 9262, section 4.4.

use super::Forwarder;
use super::packet::Packet;
use crate::bits::{self, Bits, Recipe};
use crate::hash::Flow;
use crate::tables::Entries;
use crate::tables::te::{Adjacency, Position};
use crate::{DropReason, Io, Standing, Step};

impl<'a, I: Io> Forwarder<'a, I> {
    #[inline(always)]
    pub(super) fn te<const W: usize>(&mut self, packet: &mut Packet<'a, I>) {
        let Entries::Te(table) = &packet.table.entries else { return };
        let Some(mut bits) = self.look_up::<W>(packet) else { return };
        packet.strip_headers(Bits::<W>::BYTES);
        let masks = self.tables.masks.of_length::<W>();
        let mut deliver = false;
        let mut tunnelled = false;
        if !self.adjacencies.all_up {
            let detour = self.reroute(packet, table, &bits);
            (bits, deliver, tunnelled) = (detour.bits, detour.deliver, detour.tunnelled);
        }
        deliver |= bits.meets(masks.get(table.local));
        let todo = bits.and(masks.get(table.outward));
        let rest = bits.without(masks.get(table.adjacent));
        self.io.note(|| Step::Masked { mask: bits::positions(masks.get(table.adjacent)) });

        let mut slots = todo.slots();
        if deliver {
            self.deliver(packet, slots.is_done() && !packet.more_sets);
        }
        if packet.hops_left == 1 && (tunnelled || !slots.is_done()) {
            return self.te_last_hop(slots.map(|slot| table.position_at(slot)), tunnelled);
        }
        if slots.is_done() && !deliver && !tunnelled {
            return self.count_drop(DropReason::NoRoute);
        }
        while let Some(slot) = slots.next() {
            let position = table.position_at(slot);
            if position.discard {
                self.count_drop(DropReason::Discard);
            }
            let mut hops = &position.hops[..];
            if position.chooses {
                hops =
                    self.te_choice(position, self.flow(packet)).map_or(&[], std::slice::from_ref);
            }
            while let Some(adjacency) = hops.split_off_first() {
                let last = hops.is_empty() && slots.is_done();
                self.replicate(
                    packet,
                    adjacency.hop,
                    Recipe::or(&rest.0, masks.get(adjacency.keeps)),
                    last,
                );
            }
        }
    }

    #[cold]
    fn te_last_hop(&mut self, positions: impl Iterator<Item = &'a Position>, tunnelled: bool) {
        let mut for_others = tunnelled;
        for position in positions {
            if position.discard {
                self.count_drop(DropReason::Discard);
            }
            for_others |= !position.hops.is_empty();
        }
        if for_others {
            self.count_drop(DropReason::TtlExpired);
        }
    }

    /// One of the position's hops that have its best standing, which may be `Down`.
    pub(super) fn te_choice<'p>(
        &self,
        position: &'p Position,
        flow: Flow,
    ) -> Option<&'p Adjacency> {
        let best = if self.adjacencies.all_up { Standing::Up } else { self.standing(position) };
        let hops =
            position.hops.iter().filter(|hop| self.adjacencies.way(hop.hop.way).standing == best);
        flow.choose(hops.map(|hop| (hop.key, hop)))
    }

    #[inline(always)]
    pub(super) fn standing(&self, position: &Position) -> Standing {
        position
            .hops
            .iter()
            .map(|hop| self.adjacencies.way(hop.hop.way).standing)
            .fold(Standing::Down, Ord::max)
    }
}
