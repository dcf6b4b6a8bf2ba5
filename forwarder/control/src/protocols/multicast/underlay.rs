//! What the overlay needs to know of the routes.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::sync::Arc;

use bierd_config::{IdSet, IngressRouter};
use bierd_dataplane::Snapshot;
use bierd_link_state::Sources;
use bierd_overlay::Underlay;

#[derive(Default)]
pub struct Routes {
    /// For each sub-domain that has channels, the BFR-ids that a packet of ours would leave for.
    reachable: BTreeMap<u8, IdSet>,
    sources: Arc<Sources>,
}

impl Routes {
    /// Takes in the tables and the links' states. Returns whether any answer has changed.
    pub fn follow_snapshot(&mut self, snapshot: &Snapshot) -> bool {
        let channels = snapshot.generation.control.channels.iter();
        let ids: BTreeSet<_> = channels.map(|channel| channel.sub_domain).collect();
        let reachable = ids.into_iter().map(|id| (id, reachable(snapshot, id))).collect();
        std::mem::replace(&mut self.reachable, reachable) != self.reachable
    }

    /// Takes in what IS-IS knows. The routing thread makes a new handle only for a change.
    pub fn follow_sources(&mut self, sources: Arc<Sources>) -> bool {
        !Arc::ptr_eq(&std::mem::replace(&mut self.sources, sources), &self.sources)
    }
}

impl Underlay for Routes {
    fn is_reachable(&self, sub_domain: u8, bfr_id: u16) -> bool {
        self.reachable.get(&sub_domain).is_some_and(|bfr_ids| bfr_ids.contains(bfr_id))
    }

    fn ingress_for(&self, sub_domain: u8, source: IpAddr) -> Vec<IngressRouter> {
        self.sources.ingress_for(sub_domain, source)
    }
}

/// Our own BFR-id, and those with a working route at the length that joins are sent with.
fn reachable(Snapshot { generation, adjacencies }: &Snapshot, sub_domain: u8) -> IdSet {
    let tables = &generation.tables;
    let Some(sub_domain) = tables.config().sub_domain(sub_domain) else { return IdSet::default() };
    let mut ranges = Vec::from_iter(sub_domain.bfr_id.map(|own| own..=own));
    for (key, routes) in tables.bier_routes() {
        if (key.sub_domain, Some(key.bsl)) == (sub_domain.id, sub_domain.bsl) {
            let routed =
                routes.iter().flat_map(|it| it.bits.ranges().chain(it.backup_bits.ranges()));
            let lost = adjacencies.impairments(tables, key).unreachable;
            let working = IdSet::from_iter(routed).difference(&lost);
            ranges.extend(working.bfr_ids(key.bsl, key.si).ranges());
        }
    }
    IdSet::from_iter(ranges)
}
