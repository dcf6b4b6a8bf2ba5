//! The forwarding procedure of RFC 9262, section 4.4.

use super::Forwarder;
use super::copies::Copies;
use super::packet::Packet;
use crate::bits::Bits;
use crate::hash::Flow;
use crate::tables::te::{Adjacency, Position, TeTable};
use crate::vector::Simd;
use crate::{DropReason, Io};

impl<'a, I: Io> Forwarder<'a, I> {
    #[inline(always)]
    pub(super) fn te<const W: usize, V: Simd>(
        &mut self,
        packet: &mut Packet<'a, I>,
        table: &'a TeTable,
        mut bits: Bits<W, V>,
        copies: &mut Copies<'_, 'a, W>,
    ) {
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
        self.note_mask::<W>(table.adjacent);

        if deliver {
            self.deliver(packet, todo.is_empty() && !packet.more_sets);
        } else if todo.is_empty() && !tunnelled {
            return self.count_drop(DropReason::NoRoute);
        }
        if packet.hops_left == 1 {
            return self.te_last_hop(table, todo.portable(), tunnelled);
        }
        for position in todo.slots().map(|slot| table.position_at(slot)) {
            if let Some(Adjacency { hop, keeps, .. }) = position.sole_hop {
                self.add_copy(packet, copies, hop, rest.or(masks.get(keeps)));
                continue;
            }
            for &Adjacency { hop, keeps, .. } in self.te_hops(packet, position) {
                self.add_copy(packet, copies, hop, rest.or(masks.get(keeps)));
            }
        }
    }

    /// The hops of a position that get a copy.
    #[cold]
    fn te_hops(&mut self, packet: &Packet<'a, I>, position: &'a Position) -> &'a [Adjacency] {
        if position.discard {
            self.count_drop(DropReason::Discard);
        }
        if position.chooses {
            self.te_choice(position, self.flow(packet)).map_or(&[], std::slice::from_ref)
        } else {
            &position.hops
        }
    }

    #[cold]
    fn te_last_hop<const W: usize>(&mut self, table: &TeTable, todo: Bits<W>, tunnelled: bool) {
        let mut for_others = tunnelled;
        for position in todo.slots().map(|slot| table.position_at(slot)) {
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
        let best = self.adjacencies.standing(position);
        let hops =
            position.hops.iter().filter(|hop| self.adjacencies.way(hop.hop.way).standing == best);
        flow.choose(hops.map(|hop| (hop.key, hop)))
    }
}
