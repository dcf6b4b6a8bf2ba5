//! What the forwarder does with each bit now, for those who report on it.

use bierd_config::IdSet;

use super::Adjacency;
use crate::bits::bit_index_of;
use crate::hash::FlowHash;
use crate::tables::Entries;
use crate::tables::adjacencies::NextHop;
use crate::tables::bier::Target;
use crate::{Adjacencies, OperState, TableKey, Tables};

/// The bit positions of a BIER set that their primaries do not serve.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Impairments {
    /// The positions that go to a backup.
    pub on_backup: IdSet,
    /// The positions whose copies are dropped, since the chosen neighbours are down or unresolved.
    pub unreachable: IdSet,
}

impl Adjacencies {
    /// Runs the forwarder's choice for each F-BM of a BIER set. `self` was resolved from `tables`.
    pub fn impairments(&self, tables: &Tables, key: TableKey) -> Impairments {
        let Some(Entries::Bier(table)) = tables.bift(key).map(|bift| &bift.entries) else {
            return Impairments::default();
        };
        let (mut on_backup, mut unreachable) = (Vec::new(), Vec::new());
        for entry in table.fbm_table(self.all_up).groups(key.bsl) {
            let (is_backup, is_lost) = self.fate(&entry.target);
            if is_backup || is_lost {
                let positions = entry.fbm.positions(key.bsl);
                on_backup.extend(positions.ranges().filter(|_| is_backup));
                unreachable.extend(positions.ranges().filter(|_| is_lost));
            }
        }
        Impairments {
            on_backup: IdSet::from_iter(on_backup),
            unreachable: IdSet::from_iter(unreachable),
        }
    }

    /// Whether a BIER-TE position has next hops, and all of them are down.
    pub fn has_failed(&self, tables: &Tables, key: TableKey, position: u16) -> bool {
        let Some(Entries::Te(table)) = tables.bift(key).map(|bift| &bift.entries) else {
            return false;
        };
        table.adjacent.positions(key.bsl).contains(position) && {
            let position = table.position_at(bit_index_of(position));
            !position.hops.is_empty() && self.oper_state(position) == OperState::Down
        }
    }

    /// Whether a group goes to a backup, and whether all its flows are lost.
    fn fate(&self, target: &Target) -> (bool, bool) {
        let adjacency = |hop: NextHop| self.get(hop.first_adjacency());
        let Some(ecmp) = &target.ecmp else {
            return (false, target.hop != NextHop::NONE && !adjacency(target.hop).can_send());
        };
        // The flow decides only among the equal members of one list.
        let (chosen, is_backup) = self.choose(ecmp, FlowHash::UNUSED);
        let (chosen, members) =
            (adjacency(chosen.hop), if is_backup { &ecmp.backups } else { &ecmp.primaries });
        let others = members.active.iter().map(|member| adjacency(member.hop));
        let mut equals = others.filter(|it| it.oper_state == chosen.oper_state).chain([chosen]);
        (is_backup, !equals.any(Adjacency::can_send))
    }
}

impl Adjacency {
    fn can_send(&self) -> bool {
        self.parallel.iter().chain([&self.rewrite]).any(|rewrite| rewrite.max_len > 0)
    }
}
