//! The forwarding procedure of RFC 8279, section 6.5, with equal-cost paths and backups.

use std::hint::cold_path;

use super::Forwarder;
use super::packet::Packet;
use super::replica::{Copies, Replica};
use super::rest::Rest;
use crate::adjacency::Outlook;
use crate::bits::Bits;
use crate::hash::Flow;
use crate::tables::Kind;
use crate::tables::bier::{BierTable, Choice, Entry, Plan, Target};
use crate::tables::ways::NextHop;
use crate::vector::Simd;
use crate::wire::Header;
use crate::{DropReason, Io, Notes, Step, View};

impl<'a, I: Io> Forwarder<'a, I> {
    #[inline(always)]
    pub(super) fn bier<const W: usize, const BARE: bool>(
        &mut self,
        outlook: Outlook<'a>,
        packet: &mut Packet<'a, I>,
        table: &'a BierTable,
        mut bits: Bits<W, impl Simd>,
    ) {
        if let Some(local) = &table.local
            && bits.meets(local.get())
        {
            self.view.note_mask::<W>(local);
            bits.remove(local.get());
            let nothing_leaves = bits.is_empty() || packet.hops_left == 1;
            self.deliver(packet, nothing_leaves && !packet.more_sets);
            if bits.is_empty() {
                return;
            }
        }
        if packet.hops_left == 1 {
            return self.view.count_drop(DropReason::TtlExpired);
        }
        let (view, plan) = (self.view, table.plan(outlook.all_up));
        let (simd, mut rest) = (bits.simd(), Rest::new(bits));
        let Some((in_run, entries)) = seek(view, plan, &mut rest) else { return };
        let mut groups =
            Groups { plan, rest, in_run, entries, flow: Flow::UNUSED, rerouted: false };
        if plan.has_choices {
            groups.flow = view.flow(packet.header);
            if !outlook.all_up {
                return self.send_any(simd, packet, groups);
            }
        }
        self.replicate::<W, BARE>(simd, outlook, packet, groups);
    }
}

/// Divides a bitstring among the neighbours: one round for each copy, however many bits are set.
struct Groups<'a, const W: usize, V> {
    plan: &'a Plan,
    rest: Rest<W, V>,
    /// The bits of `rest` in the current [`Run`](crate::bits::Run), and its entries.
    in_run: u64,
    entries: &'a [Entry; 64],
    /// The packet's, if the plan has choices.
    flow: Flow,
    /// Whether the packet has been counted as one that takes a backup.
    rerouted: bool,
}

impl<'a, const W: usize, V: Simd> Copies<W> for Groups<'a, W, V> {
    type Turn = &'a Entry;

    #[inline(always)]
    fn peek(&mut self) -> Option<(NextHop, &'a Entry)> {
        if self.in_run == 0 {
            // It is not rare, but so marked it leaves the registers to the loop over a run.
            cold_path();
            (self.in_run, self.entries) = first_run(self.plan, &self.rest)?;
        }
        let entry = self.entry();
        match &entry.target.choice {
            None => Some((entry.target.hop, entry)),
            Some(choice) => Some((self.steady_hop(choice)?, entry)),
        }
    }

    #[inline(always)]
    fn is_last(&self, entry: &Entry) -> bool {
        self.rest.is_within(&entry.mask)
    }

    #[inline(always)]
    fn bits(&self, view: &View<impl Notes>, entry: &Entry) -> Bits<W> {
        view.note_mask::<W>(&entry.mask);
        self.rest.bits().and(entry.mask.get()).portable()
    }

    #[inline(always)]
    fn pass(&mut self, entry: &Entry) {
        self.rest.remove(&entry.mask);
        self.in_run &= !entry.in_run;
    }

    #[inline(always)]
    fn next(&mut self, view: &View<impl Notes>, _: Header) -> Option<Replica<W>> {
        loop {
            if self.in_run == 0 {
                (self.in_run, self.entries) = seek(view, self.plan, &mut self.rest)?;
            }
            let entry = self.entry();
            let bits = self.bits(view, entry);
            self.pass(entry);
            match entry.target {
                Target { choice: Some(ref choice), .. } => {
                    return Some(self.choose(view, choice, bits));
                }
                Target { hop: NextHop::NONE, .. } => view.count_drop(DropReason::NoRoute),
                Target { hop, .. } => return Some(Replica { bits, hop }),
            }
        }
    }

    #[inline(always)]
    fn is_done(&self) -> bool {
        self.in_run == 0 && {
            cold_path();
            self.rest.is_empty()
        }
    }
}

impl<'a, const W: usize, V: Simd> Groups<'a, W, V> {
    /// That of the lowest bit in the current run.
    #[inline(always)]
    fn entry(&self) -> &'a Entry {
        &self.entries[self.in_run.trailing_zeros() as usize % 64]
    }

    /// A group's hop while all is up, if it has that to itself.
    #[inline(always)]
    fn steady_hop(&self, choice: &Choice) -> Option<NextHop> {
        if let Some(pair) = &choice.pair {
            return Some(pair.hop_for(self.flow));
        }
        cold_path();
        let seats = choice.primaries.seats.iter().map(|seat| (seat.key, seat.hop));
        choice.is_exclusive.then(|| self.flow.choose(seats))?
    }

    /// The copy for a group's `bits`. It takes along the other groups that choose its neighbour, so
    /// that this gets one copy.
    #[inline(always)]
    fn choose(&mut self, view: &View<impl Notes>, choice: &Choice, bits: Bits<W>) -> Replica<W> {
        if view.adjacencies.all_up
            && let Some(hop) = self.steady_hop(choice)
        {
            return Replica { bits, hop };
        }
        let (server, is_backup) = view.choose(choice, self.flow);
        if is_backup {
            self.count_backup(view, &bits);
        }
        let (plan, mut bits) = (self.plan, self.rest.bits().with(&bits.0));
        for &slot in &*server.groups {
            if let Some(entry) = plan.entry(slot.into())
                && self.rest.bits().meets(entry.mask.get())
                && let Some(choice) = &entry.target.choice
                && let (its_server, is_backup) = view.choose(choice, self.flow)
                && its_server.hop == server.hop
            {
                let more = self.rest.bits().and(entry.mask.get());
                if is_backup {
                    self.count_backup(view, &more.portable());
                }
                view.note_mask::<W>(&entry.mask);
                bits = bits.or(&more.0);
                self.rest.remove(&entry.mask);
                // The search starts again, as some of those may be in this run.
                self.in_run = 0;
            }
        }
        Replica { bits: bits.portable(), hop: server.hop }
    }

    #[inline(always)]
    fn count_backup(&mut self, view: &View<impl Notes>, bits: &Bits<W>) {
        view.note(|| Step::Backup { bits: bits.positions() });
        if !std::mem::replace(&mut self.rerouted, true) {
            view.counters.rerouted(Kind::Bier);
        }
    }
}

/// The lowest run of `rest` that has entries. If it passes one that has none, all the bits that have no
/// route are dropped.
#[inline(always)]
fn seek<'a, const W: usize>(
    view: &View<impl Notes>,
    plan: &'a Plan,
    rest: &mut Rest<W, impl Simd>,
) -> Option<(u64, &'a [Entry; 64])> {
    let first = first_run(plan, rest);
    if first.is_some() || rest.is_empty() {
        return first;
    }
    view.note_mask::<W>(&plan.unrouted);
    view.count_drop(DropReason::NoRoute);
    rest.remove(&plan.unrouted);
    first_run(plan, rest)
}

/// The lowest run of `rest`, if it has entries.
#[inline(always)]
fn first_run<'a, const W: usize>(
    plan: &'a Plan,
    rest: &Rest<W, impl Simd>,
) -> Option<(u64, &'a [Entry; 64])> {
    let run = rest.first_run()?;
    Some((run.slots, plan.run(run.number)?))
}
