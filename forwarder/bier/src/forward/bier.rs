//! The forwarding procedure of RFC 8279, section 6.5, with equal-cost paths and backups.

use super::Forwarder;
use super::copies::Copies;
use super::packet::Packet;
use crate::bits::Bits;
use crate::hash::Flow;
use crate::tables::Kind;
use crate::tables::bier::{BierTable, Candidate, Choice, Paths, Plan, Target};
use crate::vector::Simd;
use crate::{DropReason, Io, Standing, Step};

impl<'a, I: Io> Forwarder<'a, I> {
    #[inline(always)]
    pub(super) fn bier<const W: usize, V: Simd>(
        &mut self,
        packet: &mut Packet<'a, I>,
        table: &BierTable,
        mut bits: Bits<W, V>,
        copies: &mut Copies<'_, 'a, W>,
    ) {
        if let Some(local) = table.local
            && bits.meets(self.tables.masks.get(local))
        {
            self.note_mask::<W>(local);
            bits.remove(self.tables.masks.get(local));
            let nothing_leaves = bits.is_empty() || packet.hops_left == 1;
            self.deliver(packet, nothing_leaves && !packet.more_sets);
            if bits.is_empty() {
                return;
            }
        }
        if packet.hops_left == 1 {
            return self.count_drop(DropReason::TtlExpired);
        }
        self.divide(packet, table.plan(self.adjacencies.all_up), bits, copies);
    }

    /// One round for each copy, however many bits are set.
    #[inline(always)]
    fn divide<const W: usize, V: Simd>(
        &mut self,
        packet: &mut Packet<'a, I>,
        plan: &Plan,
        mut rest: Bits<W, V>,
        copies: &mut Copies<'_, 'a, W>,
    ) {
        let (entries, masks) = (&plan.entries[..], self.tables.masks.of_length::<W>());
        let (mut rerouted, mut flow) = (false, None);
        'bits: while let Some(mut run) = rest.first_run() {
            while let Some(slot) = run.first() {
                let Some(entry) = entries.get(slot) else {
                    self.note_mask::<W>(plan.unrouted);
                    self.count_drop(DropReason::NoRoute);
                    break 'bits;
                };
                self.note_mask::<W>(entry.mask);
                let mask = masks.get(entry.mask);
                let mut bits = rest.and(mask);
                rest.remove(mask);
                run.slots &= !entry.in_run;
                if let Target::Only(hop) = entry.target {
                    self.add_copy(packet, copies, hop, bits);
                } else if let Target::Choice(choice) = &entry.target {
                    let flow = *flow.get_or_insert_with(|| self.flow(packet));
                    let (server, is_backup) = self.choose(choice, flow);
                    rerouted |= self.note_backup(is_backup, &bits, mask);
                    if !server.groups.is_empty() {
                        rerouted |= self.join_groups(plan, server, flow, &mut rest, &mut bits);
                        // The search starts again, as they may have bits in this run.
                        run.slots = 0;
                    }
                    self.add_copy(packet, copies, server.hop, bits);
                } else {
                    self.count_drop(DropReason::NoRoute);
                }
            }
            if rest.is_empty() {
                break;
            }
        }
        if rerouted {
            self.counters.rerouted(Kind::Bier);
        }
    }

    /// Moves the other groups that go to `server` from `rest` to `bits`, so that it gets one copy.
    /// Says whether it is a backup for any of them.
    #[inline(always)]
    fn join_groups<const W: usize, V: Simd>(
        &mut self,
        plan: &Plan,
        server: &Candidate,
        flow: Flow,
        rest: &mut Bits<W, V>,
        bits: &mut Bits<W, V>,
    ) -> bool {
        let mut rerouted = false;
        for entry in server.groups.iter().map(|&slot| &plan.entries[usize::from(slot)]) {
            let mask = self.tables.masks.get(entry.mask);
            if rest.meets(mask)
                && let Target::Choice(choice) = &entry.target
                && let (its_server, is_backup) = self.choose(choice, flow)
                && its_server.hop == server.hop
            {
                rerouted |= self.note_backup(is_backup, rest, mask);
                self.note_mask::<W>(entry.mask);
                *bits = bits.or(&rest.and(mask).0);
                rest.remove(mask);
            }
        }
        rerouted
    }

    #[inline(always)]
    fn note_backup<const W: usize, V: Simd>(
        &mut self,
        is_backup: bool,
        rest: &Bits<W, V>,
        mask: &[u64; W],
    ) -> bool {
        if is_backup {
            self.io.note(|| Step::Backup { bits: rest.and(mask).portable().positions() });
        }
        is_backup
    }

    /// The neighbour for one group, and whether it is a backup.
    #[inline(always)]
    fn choose<'c>(&self, choice: &'c Choice, flow: Flow) -> (&'c Candidate, bool) {
        match &choice.primaries.seats[..] {
            [first, others @ ..] if self.adjacencies.all_up => (
                flow.choose_from((first.key, first), others.iter().map(|seat| (seat.key, seat))),
                false,
            ),
            _ => self.choose_after_failure(choice, flow),
        }
    }

    #[inline(never)]
    fn choose_after_failure<'c>(&self, choice: &'c Choice, flow: Flow) -> (&'c Candidate, bool) {
        let serving = |standing| {
            let primary = self.among(&choice.primaries, standing, flow).map(|path| (path, false));
            primary.or_else(|| Some((self.among(&choice.backups, standing, flow)?, true)))
        };
        // With no path left, one that is down takes the copy, so that it is counted once.
        serving(Standing::Up).or_else(|| serving(Standing::Standby)).unwrap_or_else(|| {
            let paths =
                if choice.primaries.seats.is_empty() { &choice.backups } else { &choice.primaries };
            (self.among(paths, Standing::Down, flow).unwrap_or(&paths.seats[0]), false)
        })
    }

    /// A spare takes over a vacant seat together with its key, so that it gets the flows of the path
    /// that failed and no others.
    #[inline(always)]
    fn among<'c>(&self, paths: &'c Paths, standing: Standing, flow: Flow) -> Option<&'c Candidate> {
        let serves = |path: &&Candidate| self.adjacencies.way(path.hop.way).standing >= standing;
        let mut spares = paths.spares.iter().filter(serves);
        let occupant = |seat| if serves(&seat) { Some(seat) } else { spares.next() };
        let occupants = paths.seats.iter().map(occupant);
        flow.choose(
            paths.seats.iter().zip(occupants).filter_map(|(seat, path)| Some((seat.key, path?))),
        )
    }
}
