//! The forwarding procedure of RFC 8279, section 6.5, with equal-cost paths and backups.

use super::Forwarder;
use super::packet::Packet;
use crate::bits::{self, Bits};
use crate::hash::Flow;
use crate::tables::bier::{Candidate, Choice, Plan, Target};
use crate::tables::{Entries, Kind};
use crate::{DropReason, Io, Standing, Step};

impl<'a, I: Io> Forwarder<'a, I> {
    /// One round for each copy, however many bits are set.
    #[inline(always)]
    pub(super) fn bier<const W: usize>(&mut self, packet: &mut Packet<'a, I>) {
        let Entries::Bier(table) = &packet.table.entries else { return };
        let Some(mut rest) = self.look_up::<W>(packet) else { return };
        let plan = match &table.with_backups {
            Some(plan) if !self.adjacencies.all_up => plan,
            _ => &table.while_all_up,
        };
        if packet.hops_left == 1 {
            return self.bier_last_hop(packet, plan, rest);
        }
        let mut rerouted = false;
        let mut next = rest.first();
        while let Some(slot) = next {
            let group = plan.group_at(slot);
            let mut mask = Bits(*self.tables.masks.get::<W>(group.mask));
            let hop = match &group.target {
                Target::Only(hop) => Some(*hop),
                Target::Choice(choice) => {
                    let flow = self.flow(packet);
                    self.choose(choice, flow, &rest, &mask, &mut rerouted).map(|chosen| {
                        if !chosen.groups.is_empty() {
                            mask = self.joint_mask(plan, chosen, flow, &rest, mask, &mut rerouted);
                        }
                        chosen.hop
                    })
                }
                Target::Local | Target::NoRoute => None,
            };
            self.io.note(|| Step::Masked { mask: bits::positions(&mask.0) });
            let copy = rest.and(&mask.0);
            rest = rest.without(&mask.0);
            next = rest.first();
            let last = next.is_none() && !packet.more_sets;
            match (hop, &group.target) {
                (Some(hop), _) => self.replicate(packet, hop, &copy, last),
                (None, Target::Local) => self.deliver(packet, last),
                (None, _) => self.count_drop(DropReason::NoRoute),
            }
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
        bits: Bits<W>,
    ) {
        let is_ours = |slot| matches!(plan.group_at(slot).target, Target::Local);
        if bits.slots().any(is_ours) {
            self.deliver(packet, true);
        }
        if !bits.slots().all(is_ours) {
            self.count_drop(DropReason::TtlExpired);
        }
    }

    /// Widens `mask` by the other groups in `rest` that go to the same hop, so that it gets one copy.
    #[inline(never)]
    fn joint_mask<const W: usize>(
        &mut self,
        plan: &Plan,
        chosen: &Candidate,
        flow: Flow,
        rest: &Bits<W>,
        mut mask: Bits<W>,
        rerouted: &mut bool,
    ) -> Bits<W> {
        let others = rest.without(&mask.0);
        for group in chosen.groups.iter().map(|&index| &plan.groups[usize::from(index)]) {
            let other = Bits(*self.tables.masks.get(group.mask));
            if let Target::Choice(choice) = &group.target
                && others.meets(&other.0)
                && self.server(choice, flow).is_some_and(|(server, _)| server.hop == chosen.hop)
            {
                self.choose(choice, flow, rest, &other, rerouted);
                mask = mask.or(&other.0);
            }
        }
        mask
    }

    /// The neighbour for one group, with a note if it is a backup.
    #[inline(always)]
    fn choose<'c, const W: usize>(
        &mut self,
        choice: &'c Choice,
        flow: Flow,
        rest: &Bits<W>,
        mask: &Bits<W>,
        rerouted: &mut bool,
    ) -> Option<&'c Candidate> {
        let (server, is_backup) = self.server(choice, flow)?;
        if is_backup {
            *rerouted = true;
            self.io.note(|| Step::Backup { bits: bits::positions(&rest.and(&mask.0).0) });
        }
        Some(server)
    }

    /// The neighbour for one group, and whether it is a backup.
    #[inline(always)]
    fn server<'c>(&self, choice: &'c Choice, flow: Flow) -> Option<(&'c Candidate, bool)> {
        if self.adjacencies.all_up
            && let Some(primary) =
                flow.choose(choice.primaries.iter().take(choice.limit).map(|path| (path.key, path)))
        {
            return Some((primary, false));
        }
        self.server_after_failure(choice, flow)
    }

    #[inline(never)]
    fn server_after_failure<'c>(
        &self,
        choice: &'c Choice,
        flow: Flow,
    ) -> Option<(&'c Candidate, bool)> {
        // With no path left, one that is down takes the copy, so that it is counted once.
        [Standing::Up, Standing::Standby, Standing::Down].into_iter().find_map(|standing| {
            let among = |paths| self.among(paths, choice.limit, standing, flow);
            among(&choice.primaries)
                .map(|path| (path, false))
                .or_else(|| Some((among(&choice.backups)?, standing > Standing::Down)))
        })
    }

    /// The first `limit` paths hold the seats. A spare takes over a vacant seat together with its
    /// key, so that it gets the flows of the path that failed and no others.
    #[inline(always)]
    fn among<'c>(
        &self,
        paths: &'c [Candidate],
        limit: usize,
        standing: Standing,
        flow: Flow,
    ) -> Option<&'c Candidate> {
        let serves = |path: &&Candidate| self.adjacencies.way(path.hop.way).standing >= standing;
        let (seats, spares) = paths.split_at(limit.min(paths.len()));
        let mut spares = spares.iter().filter(serves);
        flow.choose(
            seats.iter().filter_map(|seat| {
                Some((seat.key, if serves(&seat) { seat } else { spares.next()? }))
            }),
        )
    }
}
