//! What link-state protocols share, apart from their packets. There is no I/O and no clock here.
//!
//! A protocol tells [`LinkState`] what each node advertises and which adjacencies are up, and
//! [`BackOff`] says when to compute. Each run finds the shortest paths of every topology anew, and
//! hands the RIB only what differs from the run before.

mod adjacency;
mod advertisement;
mod back_off;
mod bier_info;
mod birt;
mod changes;
mod fault;
mod first_hops;
mod graph;
mod neighbors;
mod routes;
mod settings;
mod sources;
mod spf;
mod unicast;

use std::sync::Arc;

use bierd_rib::Change;

pub use self::adjacency::Adjacency;
pub use self::advertisement::{
    Advertisement, BierInfo, Link, MplsEncapsulation, NodeId, Prefix, Topology,
};
pub use self::back_off::{BackOff, BackOffState};
pub use self::fault::{Fault, Violation};
use self::graph::Graph;
use self::neighbors::Neighbors;
pub use self::routes::{
    BfrRoute, BierNextHop, Lack, PrefixRoute, Reach, Router, Routes, Unreachable,
};
pub use self::settings::{Length, Settings, SubDomain};
pub use self::sources::Sources;
use self::spf::Trees;
pub use self::spf::{MAX_LINK_METRIC, MAX_PATH_METRIC};

/// The network as one router knows it, and the routes that it last computed from that.
///
/// The methods that return a `bool` tell whether anything changed, which is an IGP event for
/// [`BackOff`].
pub struct LinkState {
    settings: Settings,
    graph: Graph,
    adjacencies: Vec<Adjacency>,
    routes: Arc<Routes>,
}

/// What a run found that the run before it did not.
#[derive(Debug, Default)]
pub struct Update {
    /// One batch for the RIB, within all its limits.
    pub changes: Vec<Change>,
    /// The faults that have appeared.
    pub faults: Vec<Fault>,
}

impl LinkState {
    /// A router that knows no other yet.
    pub fn new(settings: Settings) -> Self {
        Self { settings, graph: Graph::default(), adjacencies: Vec::new(), routes: Arc::default() }
    }

    /// Changes the settings, and keeps what has been learned.
    pub fn configure(&mut self, settings: Settings) -> bool {
        let differs = settings != self.settings;
        if differs {
            self.graph = std::mem::take(&mut self.graph).read_again(&settings);
            self.settings = settings;
        }
        differs
    }

    /// Replaces or removes all that a node advertises. Ours belongs here too.
    pub fn set_advertisement(&mut self, node: NodeId, advertised: Option<Advertisement>) -> bool {
        self.graph.set(node, advertised, &self.settings)
    }

    /// Replaces our adjacencies. Of two with the same neighbour and interface, the first counts. One
    /// that is in no topology keeps its link and its BFD session, and carries no route.
    pub fn set_adjacencies(&mut self, mut adjacencies: Vec<Adjacency>) -> bool {
        adjacencies.retain(|it| it.mac.is_unicast());
        adjacencies.sort_by_cached_key(|it| (it.neighbor, Arc::clone(&it.interface)));
        adjacencies.dedup_by(|a, b| (a.neighbor, &a.interface) == (b.neighbor, &b.interface));
        std::mem::replace(&mut self.adjacencies, adjacencies) != self.adjacencies
    }

    /// Computes all routes.
    pub fn compute(&mut self) -> Update {
        let Self { settings, graph, adjacencies, .. } = &*self;
        let mut trees = Trees::new(graph, settings, adjacencies);
        let mut neighbors = Neighbors::on_links(adjacencies, graph);
        let mut faults: Vec<_> = graph.faults().cloned().collect();
        let mut bfr_ids = Vec::new();
        for sub_domain in &settings.sub_domains {
            let tree = trees.of(sub_domain.mt_id);
            bfr_ids.extend(birt::routes(tree, sub_domain, &mut neighbors, &mut faults));
        }
        bfr_ids.sort_by_key(|route| route.id);
        let prefixes = unicast::routes(&mut trees, &mut faults);
        let sources = Arc::new(Sources::find(&mut trees, settings));
        faults.sort_unstable();
        faults.dedup();
        let duplicate_in = faults.iter().filter_map(|it| it.duplicate_of(settings.root)).collect();
        let neighbors = neighbors.into_links();
        self.replace_routes(Routes { neighbors, bfr_ids, duplicate_in, prefixes, sources, faults })
    }

    /// The routes of the latest run.
    pub fn routes(&self) -> &Arc<Routes> {
        &self.routes
    }

    /// Ends the instance, and returns the changes that take its entries out of the RIB.
    pub fn withdraw(mut self) -> Vec<Change> {
        self.replace_routes(Routes::default()).changes
    }

    fn replace_routes(&mut self, routes: Routes) -> Update {
        let old = std::mem::replace(&mut self.routes, Arc::new(routes));
        let is_new = |fault: &&Fault| old.faults.binary_search(fault).is_err();
        Update {
            changes: changes::between(&old, &self.routes),
            faults: self.routes.faults.iter().filter(is_new).cloned().collect(),
        }
    }
}
