//! The forwarding procedure of RFC 8279, section 6.5, with equal-cost paths and backups.

use std::hint::cold_path;

use super::Forwarder;
use super::packet::Packet;
use super::replica::{Copies, Replica};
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
        let (view, plan) = (self.view, table.plan(self.view.adjacencies.all_up));
        let Some((in_run, entries)) = seek(view, plan, &mut bits) else { return };
        let steady_flow =
            (plan.has_choices && view.adjacencies.all_up).then(|| view.flow(packet.header));
        let groups = Groups { plan, rest: bits, in_run, entries, steady_flow, rerouted: false };
        self.replicate::<W, BARE>(bits.simd(), packet, groups);
    }
}

/// Divides a bitstring among the neighbours: one round for each copy, however many bits are set.
struct Groups<'a, const W: usize, V> {
    plan: &'a Plan,
    /// The bits that have not been served.
    rest: Bits<W, V>,
    /// Those of them in the current [`Run`](crate::bits::Run), and its entries.
    in_run: u64,
    entries: &'a [Entry; 64],
    /// The packet's flow, if the plan has choices and all is up.
    steady_flow: Option<Flow>,
    /// Whether the packet has been counted as one that takes a backup.
    rerouted: bool,
}

impl<const W: usize, V: Simd> Copies<W> for Groups<'_, W, V> {
    #[inline(always)]
    fn next<const ANY: bool>(
        &mut self,
        view: &View<impl Notes>,
        header: Header,
    ) -> Option<Replica<W>> {
        loop {
            if self.in_run == 0 {
                // It is not rare, but so marked it leaves the registers to the loop over a run.
                cold_path();
                if self.rest.is_empty() {
                    return None;
                }
                (self.in_run, self.entries) = if ANY {
                    seek(view, self.plan, &mut self.rest)?
                } else {
                    first_run(self.plan, &self.rest)?
                };
            }
            let entry = &self.entries[self.in_run.trailing_zeros() as usize % 64];
            let hop = self.steady_hop(&entry.target);
            if hop.is_none() && !ANY {
                cold_path();
                return None;
            }
            view.note_mask::<W>(&entry.mask);
            let bits = self.rest.and(entry.mask.get()).portable();
            self.rest.remove(entry.mask.get());
            self.in_run &= !entry.in_run;
            match (hop, &entry.target) {
                (Some(hop), _) => return Some(Replica { bits, hop }.noted(view)),
                (None, Target::Choice(choice)) => {
                    return Some(self.choose(view, header, choice, bits).noted(view));
                }
                (None, _) => view.count_drop(DropReason::NoRoute),
            }
        }
    }

    #[inline(always)]
    fn is_done(&self) -> bool {
        self.in_run == 0 && self.rest.is_empty()
    }
}

impl<const W: usize, V: Simd> Groups<'_, W, V> {
    /// A group's hop, if it has that to itself and takes no backup.
    #[inline(always)]
    fn steady_hop(&self, target: &Target) -> Option<NextHop> {
        if let &Target::Only(hop) = target {
            return Some(hop);
        }
        let Target::Choice(choice) = target else { return None };
        if let Some(pair) = choice.pair {
            return Some(self.steady_flow?.choose_hop(pair));
        }
        let seats = choice.primaries.seats.iter().map(|seat| (seat.key, seat.hop));
        self.steady_flow.filter(|_| choice.is_exclusive)?.choose(seats)
    }

    #[inline(always)]
    fn choose(
        &mut self,
        view: &View<impl Notes>,
        header: Header,
        choice: &Choice,
        bits: Bits<W>,
    ) -> Replica<W> {
        let (hop, more, any_backup) =
            serve(view, self.plan, choice, header, [bits, self.rest.portable()]);
        if any_backup && !std::mem::replace(&mut self.rerouted, true) {
            view.counters.rerouted(Kind::Bier);
        }
        self.rest.remove(&more.0);
        // The search starts again, as some of those may be in this run.
        self.in_run = 0;
        Replica { bits: self.rest.with(&bits.0).or(&more.0).portable(), hop }
    }
}

/// The hop for `bits`; the bits of `rest` that go there too, so that it gets one copy; and whether it
/// is a backup for any of them.
#[inline(never)]
fn serve<const W: usize>(
    view: &View<impl Notes>,
    plan: &Plan,
    choice: &Choice,
    header: Header,
    [bits, rest]: [Bits<W>; 2],
) -> (NextHop, Bits<W>, bool) {
    let flow = view.flow(header);
    let (server, is_backup) = view.choose(choice, flow);
    let note_backup = |is_backup, bits: Bits<W>| {
        if is_backup {
            view.note(|| Step::Backup { bits: bits.positions() });
        }
        is_backup
    };
    let (mut more, mut any_backup) = (Bits::EMPTY, note_backup(is_backup, bits));
    for entry in server.groups.iter().filter_map(|&slot| plan.entry(slot.into())) {
        let bits = rest.and(entry.mask.get());
        if !bits.is_empty()
            && let Target::Choice(choice) = &entry.target
            && let (its_server, is_backup) = view.choose(choice, flow)
            && its_server.hop == server.hop
        {
            any_backup |= note_backup(is_backup, bits);
            view.note_mask::<W>(&entry.mask);
            more = more.or(&bits.0);
        }
    }
    (server.hop, more, any_backup)
}

/// The lowest run of `rest` that has entries. If it passes one that has none, all the bits that have no
/// route are dropped.
#[inline(always)]
fn seek<'a, const W: usize>(
    view: &View<impl Notes>,
    plan: &'a Plan,
    rest: &mut Bits<W, impl Simd>,
) -> Option<(u64, &'a [Entry; 64])> {
    let first = first_run(plan, rest);
    if first.is_some() || rest.is_empty() {
        return first;
    }
    view.note_mask::<W>(&plan.unrouted);
    view.count_drop(DropReason::NoRoute);
    rest.remove(plan.unrouted.get());
    first_run(plan, rest)
}

/// The lowest run of `bits`, if it has entries.
#[inline(always)]
fn first_run<'a, const W: usize>(
    plan: &'a Plan,
    bits: &Bits<W, impl Simd>,
) -> Option<(u64, &'a [Entry; 64])> {
    let run = bits.first_run()?;
    Some((run.slots, plan.run(run.number)?))
}
