//! The forwarding procedure of RFC 9262, section 4.4.

use std::hint::cold_path;

use super::Forwarder;
use super::packet::Packet;
use super::replica::{Copies, Replica};
use crate::adjacency::Outlook;
use crate::bits::{Bits, Slots};
use crate::tables::te::{Adjacency, Position, TeTable};
use crate::tables::ways::NextHop;
use crate::vector::Simd;
use crate::wire::Header;
use crate::{DropReason, Io, Notes, View};

impl<'a, I: Io> Forwarder<'a, I> {
    #[inline(always)]
    pub(super) fn te<const W: usize, const BARE: bool>(
        &mut self,
        outlook: Outlook<'a>,
        packet: &mut Packet<'a, I>,
        table: &'a TeTable,
        mut bits: Bits<W, impl Simd>,
    ) {
        // A failed position is gone from the bits, but still delivers here.
        let (mut visited, mut tunnelled) = (bits, false);
        if let Some(failures) = self.view.adjacencies.failures(table) {
            let detour = self.reroute(packet, table, failures, bits);
            (bits, tunnelled) = (detour.bits, detour.tunnelled);
            visited = bits.or(&detour.failed.0);
        }
        let outward = bits.and(table.outward.get());
        let (todo, rest) = (outward.slots(), bits.without(table.adjacent.get()));
        self.view.note_mask::<W>(&table.adjacent);

        if visited.meets(table.local.get()) {
            self.deliver(packet, todo.is_done() && !packet.more_sets);
        } else if todo.is_done() && !tunnelled {
            return self.view.count_drop(DropReason::NoRoute);
        }
        if packet.hops_left == 1 {
            return self.te_last_hop(table, outward.portable(), tunnelled);
        }
        let adjacencies = Adjacencies { table, rest, todo, hops: &[] };
        self.replicate::<W, BARE>(bits.simd(), outlook, packet, adjacencies);
    }

    #[cold]
    fn te_last_hop<const W: usize>(&mut self, table: &TeTable, todo: Bits<W>, tunnelled: bool) {
        let mut for_others = tunnelled;
        for position in todo.slots().map(|slot| table.position_at(slot)) {
            if position.discard {
                self.view.count_drop(DropReason::Discard);
            }
            for_others |= !position.hops.is_empty();
        }
        if for_others {
            self.view.count_drop(DropReason::TtlExpired);
        }
    }
}

/// Goes through the positions of ours that send or discard.
struct Adjacencies<'a, 'b, const W: usize, V> {
    table: &'a TeTable,
    /// The bits that every copy has.
    rest: Bits<W, V>,
    todo: Slots<'b, W, V>,
    /// Those of the latest position that are still due a copy. There are none until `next` is called.
    hops: &'a [Adjacency],
}

impl<'a, const W: usize, V: Simd> Copies<W> for Adjacencies<'a, '_, W, V> {
    type Turn = &'a Adjacency;

    #[inline(always)]
    fn peek(&mut self) -> Option<(NextHop, &'a Adjacency)> {
        let Some(adjacency) = self.table.sole_hops.get(self.todo.peek()?) else {
            cold_path();
            return None;
        };
        Some((adjacency.hop, adjacency))
    }

    #[inline(always)]
    fn is_last(&self, _: &Adjacency) -> bool {
        self.todo.is_at_last()
    }

    #[inline(always)]
    fn bits(&self, _: &View<impl Notes>, adjacency: &Adjacency) -> Bits<W> {
        self.rest.or(adjacency.keeps.get()).portable()
    }

    #[inline(always)]
    fn pass(&mut self, _: &Adjacency) {
        self.todo.pass();
    }

    #[inline(always)]
    fn next(&mut self, view: &View<impl Notes>, header: Header) -> Option<Replica<W>> {
        let adjacency = loop {
            if let Some(adjacency) = self.hops.split_off_first() {
                break adjacency;
            }
            let slot = self.todo.next()?;
            if let Some(adjacency) = self.table.sole_hops.get(slot)
                && adjacency.hop != NextHop::NONE
            {
                break adjacency;
            }
            self.hops = hops_due(view, self.table.position_at(slot), header);
        };
        Some(Replica { bits: self.rest.or(adjacency.keeps.get()).portable(), hop: adjacency.hop })
    }

    #[inline(always)]
    fn is_done(&self) -> bool {
        self.todo.is_done() && self.hops.is_empty()
    }
}

#[inline(never)]
fn hops_due<'a>(
    view: &View<impl Notes>,
    position: &'a Position,
    header: Header,
) -> &'a [Adjacency] {
    if position.discard {
        view.count_drop(DropReason::Discard);
    }
    if position.chooses {
        view.te_choice(position, view.flow(header)).map_or(&[], std::slice::from_ref)
    } else {
        &position.hops
    }
}
