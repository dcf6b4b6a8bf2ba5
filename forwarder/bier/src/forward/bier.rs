//! The forwarding procedure of RFC 8279, section 6.5, with equal-cost paths and backups.

use super::Forwarder;
use super::packet::Packet;
use crate::bits::{self, Bits, Recipe};
use crate::hash::Flow;
use crate::tables::bier::{Candidate, Choice, Paths, Plan, Target};
use crate::tables::{Entries, Kind};
use crate::{DropReason, Io, Standing, Step};

impl<'a, I: Io> Forwarder<'a, I> {
    /// One round for each copy, however many bits are set.
    #[inline(always)]
    pub(super) fn bier<const W: usize>(&mut self, packet: &mut Packet<'a, I>) {
        let Entries::Bier(table) = &packet.table.entries else { return };
        let Some(bits) = self.look_up::<W>(packet) else { return };
        let plan = match &table.with_backups {
            Some(plan) if !self.adjacencies.all_up => plan,
            _ => &table.while_all_up,
        };
        if packet.hops_left == 1 {
            return self.bier_last_hop(packet, plan, &bits);
        }
        let masks = self.tables.masks.of_length::<W>();
        let Some(mut cursor) = bits.first() else { return };
        let mut group = plan.group_at(cursor.slot());
        let mut rest = bits.without(masks.get(group.mask));
        self.io.note(|| Step::Masked { mask: bits::positions(masks.get(group.mask)) });
        if let Target::Only(hop) = group.target
            && rest.is_empty()
            && self.pass_on(packet, hop, Recipe::and(&bits.0, &bits.0))
        {
            return;
        }
        packet.strip_headers(Bits::<W>::BYTES);
        let (mut rerouted, mut flow) = (false, None);
        loop {
            // The groups are disjoint, so the bits that have been served are in no later mask.
            let mask = masks.get(group.mask);
            let next = if let Target::Only(hop) = group.target {
                let next = cursor.past(mask, &rest);
                self.replicate(packet, hop, Recipe::and(&bits.0, mask), next.is_none());
                next
            } else if let Target::Choice(choice) = &group.target {
                let flow = *flow.get_or_insert_with(|| self.flow(packet));
                let (server, is_backup) = self.choose(choice, flow);
                rerouted |= self.note_backup(is_backup, &bits, mask);
                let joint;
                let mask = if server.groups.is_empty() {
                    mask
                } else {
                    joint = self.joint_mask(plan, server, flow, &mut rest, mask, &mut rerouted);
                    &joint.0
                };
                let next = cursor.past(mask, &rest);
                self.replicate(packet, server.hop, Recipe::and(&bits.0, mask), next.is_none());
                next
            } else {
                let next = cursor.past(mask, &rest);
                match group.target {
                    Target::Local => self.deliver(packet, next.is_none() && !packet.more_sets),
                    _ => self.count_drop(DropReason::NoRoute),
                }
                next
            };
            let Some(next) = next else { break };
            (cursor, group) = (next, plan.group_at(next.slot()));
            self.io.note(|| Step::Masked { mask: bits::positions(masks.get(group.mask)) });
            rest.remove(masks.get(group.mask));
        }
        if rerouted {
            self.counters.rerouted(Kind::Bier);
        }
    }

    #[cold]
    fn bier_last_hop<const W: usize>(
        &mut self,
        packet: &mut Packet<'a, I>,
        plan: &Plan,
        bits: &Bits<W>,
    ) {
        packet.strip_headers(Bits::<W>::BYTES);
        let is_ours = |slot| matches!(plan.group_at(slot).target, Target::Local);
        if bits.slots().any(is_ours) {
            self.deliver(packet, true);
        }
        if !bits.slots().all(is_ours) {
            self.count_drop(DropReason::TtlExpired);
        }
    }

    /// Moves the other groups that go to `server` from `rest` to `mask`, so that it gets one copy.
    #[inline(always)]
    fn joint_mask<const W: usize>(
        &mut self,
        plan: &Plan,
        server: &Candidate,
        flow: Flow,
        rest: &mut Bits<W>,
        mask: &[u64; W],
        rerouted: &mut bool,
    ) -> Bits<W> {
        let mut joint = Bits(*mask);
        for group in server.groups.iter().map(|&index| &plan.groups[usize::from(index)]) {
            let other = self.tables.masks.get(group.mask);
            if rest.meets(other)
                && let Target::Choice(choice) = &group.target
                && let (its_server, is_backup) = self.choose(choice, flow)
                && its_server.hop == server.hop
            {
                *rerouted |= self.note_backup(is_backup, rest, other);
                self.io.note(|| Step::Masked { mask: bits::positions(other) });
                joint = joint.or(other);
                rest.remove(other);
            }
        }
        joint
    }

    #[inline(always)]
    fn note_backup<const W: usize>(
        &mut self,
        is_backup: bool,
        rest: &Bits<W>,
        mask: &[u64; W],
    ) -> bool {
        if is_backup {
            self.io.note(|| Step::Backup { bits: bits::positions(&rest.and(mask).0) });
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
