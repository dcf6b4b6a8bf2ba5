//! Chooses among equal-cost paths and backups.

use crate::hash::FlowHash;
use crate::tables::bier::{EcmpGroup, Member, Members};
use crate::tables::te::{Position, TeAdjacency};
use crate::{Adjacencies, OperState};

impl Adjacencies {
    /// Chooses the member of an ECMP group for a flow, and says whether that is a backup.
    #[inline(always)]
    pub(crate) fn choose<'c>(&self, ecmp: &'c EcmpGroup, flow: FlowHash) -> (&'c Member, bool) {
        let active = ecmp.primaries.active.iter().map(|member| (member.key, member));
        // In rendezvous hashing, the failure of other members does not change the winner.
        match flow.choose(active) {
            Some(chosen) if self.member_state(chosen) == OperState::Up => (chosen, false),
            _ => self.choose_after_failure(ecmp, flow),
        }
    }

    #[inline(always)]
    fn member_state(&self, path: &Member) -> OperState {
        self.get(path.hop.first_adjacency()).oper_state
    }

    #[inline(never)]
    fn choose_after_failure<'c>(&self, ecmp: &'c EcmpGroup, flow: FlowHash) -> (&'c Member, bool) {
        let serving = |oper_state| {
            let primary = self.among(&ecmp.primaries, oper_state, flow).map(|path| (path, false));
            primary.or_else(|| Some((self.among(&ecmp.backups, oper_state, flow)?, true)))
        };
        // With no member left, one that is down takes the copy, so that the drop counts once.
        serving(OperState::Up).or_else(|| serving(OperState::Standby)).unwrap_or_else(|| {
            let members =
                if ecmp.primaries.active.is_empty() { &ecmp.backups } else { &ecmp.primaries };
            (self.among(members, OperState::Down, flow).unwrap_or(&members.active[0]), false)
        })
    }

    /// Chooses among the members that are in `oper_state` or better. A standby member replaces a
    /// failed one and inherits its key, so that it gets that member's flows and no others.
    #[inline(always)]
    pub(super) fn among<'c>(
        &self,
        members: &'c Members,
        oper_state: OperState,
        flow: FlowHash,
    ) -> Option<&'c Member> {
        let serves = |path: &&Member| self.member_state(path) >= oper_state;
        let mut standby = members.standby.iter().filter(serves);
        let substitute = |member| if serves(&member) { Some(member) } else { standby.next() };
        let serving_members = members.active.iter().map(substitute);
        flow.choose(
            members
                .active
                .iter()
                .zip(serving_members)
                .filter_map(|(member, path)| Some((member.key, path?))),
        )
    }

    /// Chooses among those adjacencies of a BIER-TE position that are in the best state, which may
    /// be `Down`.
    pub(super) fn te_choice<'p>(
        &self,
        position: &'p Position,
        flow: FlowHash,
    ) -> Option<&'p TeAdjacency> {
        let best = self.oper_state(position);
        let hops =
            position.hops.iter().filter(|hop| self.get(hop.hop.adjacency()).oper_state == best);
        flow.choose(hops.map(|hop| (hop.key, hop)))
    }
}
