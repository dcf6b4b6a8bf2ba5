//! What link-state protocols share, apart from their packets. There is no I/O and no clock here.
//!
//! A protocol tells [`LinkState`] what each node advertises and which adjacencies are up, and
//! [`BackOff`] says when to compute. Each run finds the shortest paths of every topology anew, and
//! hands the RIB only what differs from the run before. If the topology has changed, the run also
//! withdraws all repairs, and [`LinkState::protect`] then finds new ones.

mod adjacency;
mod advertisement;
mod back_off;
mod bier_info;
mod birt;
mod changes;
mod difference;
mod drain;
mod fault;
mod first_hops;
mod graph;
mod hold;
mod neighbors;
mod repairs;
mod routes;
mod settings;
mod sources;
mod spf;
mod table;
mod unicast;

use std::sync::Arc;
use std::time::{Duration, Instant};

use bierd_rib::Change;

pub use self::adjacency::Adjacency;
pub use self::advertisement::{
    Advertisement, BierInfo, Link, MplsEncapsulation, NodeId, Prefix, Topology,
};
pub use self::back_off::{BackOff, BackOffState};
pub use self::fault::{Fault, Violation};
use self::graph::Graph;
use self::hold::Before;
pub use self::hold::{Held, Hold};
use self::neighbors::Neighbors;
use self::repairs::Search;
pub use self::repairs::{Backup, Interrupt, Protection, Repairs, TooLarge, Unprotected, Workspace};
pub use self::routes::{
    BfrRoute, BierNextHop, Lack, PrefixRoute, Reach, Router, Routes, Unreachable,
};
pub use self::settings::{Length, Settings, SubDomain};
pub use self::sources::Sources;
use self::spf::Trees;
pub use self::spf::{DRAINED_METRIC, MAX_LINK_METRIC, MAX_PATH_METRIC};
use self::table::Table;

/// The network as one router knows it, and the routes that it last computed from that.
///
/// The methods that return a `bool` tell whether anything changed, which is an IGP event for
/// [`BackOff`].
pub struct LinkState {
    settings: Settings,
    graph: Graph,
    adjacencies: Vec<Adjacency>,
    routes: Arc<Routes>,
    /// `None` until `search` is done.
    repairs: Option<Arc<Repairs>>,
    search: Search,
    /// Whether the RIB has any alternate or tunnel of ours.
    has_backups: bool,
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
        Self {
            settings,
            graph: Graph::default(),
            adjacencies: Vec::new(),
            routes: Arc::default(),
            repairs: None,
            search: Search::default(),
            has_backups: false,
        }
    }

    /// Changes the settings, and keeps what has been learned.
    pub fn configure(&mut self, settings: Settings) -> bool {
        let differs = settings != self.settings;
        if differs {
            self.graph = std::mem::take(&mut self.graph).read_again(&settings);
            self.graph.difference.widen();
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
        let before = std::mem::replace(&mut self.adjacencies, adjacencies);
        let differs = before != self.adjacencies;
        if differs {
            self.graph.difference.note_adjacencies(self.settings.root, &before, &self.adjacencies);
        }
        differs
    }

    /// When [`Self::compute_if_due`] next has something to do.
    pub fn deadline(&self, back_off: &BackOff) -> Option<Instant> {
        back_off.deadline().into_iter().chain(self.routes.hold.as_ref().map(|it| it.until)).min()
    }

    /// Computes all routes, if `back_off` says so or a [`Hold`] is over.
    pub fn compute_if_due(&mut self, back_off: &mut BackOff, now: Instant) -> Option<Update> {
        self.deadline(back_off).filter(|&due| due <= now)?;
        back_off.take_due(now);
        Some(self.run(Some((now, back_off.local_delay()))))
    }

    /// Computes all routes, and holds none back.
    pub fn compute(&mut self) -> Update {
        self.run(None)
    }

    /// `timing` is the time, and for how long from then routes may be held.
    fn run(&mut self, timing: Option<(Instant, Duration)>) -> Update {
        let difference = std::mem::take(&mut self.graph.difference);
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
        let of_sub_domain = |it: &SubDomain| Table::of(trees.of(it.mt_id), it, &mut neighbors);
        let mut tables: Vec<_> = settings.sub_domains.iter().flat_map(of_sub_domain).collect();
        tables.sort_by_key(|it| (it.sub_domain, it.length.bsl));
        let before = Before {
            routes: &self.routes,
            repairs: self.repairs.as_deref(),
            difference: &difference,
        };
        let hold = timing.and_then(|timing| {
            Hold::of_run(&before, &bfr_ids, (settings, &mut trees, &mut neighbors), timing)
        });
        let is_stale = difference.exists || hold.is_some() != self.routes.hold.is_some();
        let prefixes = unicast::routes(&mut trees, &mut faults);
        let sources = Arc::new(Sources::find(&mut trees, settings));
        faults.sort_unstable();
        faults.dedup();
        let duplicate_in = faults.iter().filter_map(|it| it.duplicate_of(settings.root)).collect();
        let neighbors = neighbors.into_links();
        self.replace_routes(
            is_stale,
            Routes { neighbors, bfr_ids, hold, tables, duplicate_in, prefixes, sources, faults },
        )
    }

    /// The routes of the latest run.
    pub fn routes(&self) -> &Arc<Routes> {
        &self.routes
    }

    /// Ends the instance, and returns the changes that take its entries out of the RIB.
    pub fn withdraw(mut self) -> Vec<Change> {
        self.replace_routes(true, Routes::default()).changes
    }

    /// A stale repair could lead back to us, so those go in the batch that brings the new routes.
    fn replace_routes(&mut self, has_stale_repairs: bool, routes: Routes) -> Update {
        let old = std::mem::replace(&mut self.routes, Arc::new(routes));
        let is_new = |fault: &&Fault| old.faults.binary_search(fault).is_err();
        let mut changes = changes::between(&old, &self.routes);
        if has_stale_repairs {
            if std::mem::replace(&mut self.has_backups, self.routes.hold.is_some()) {
                changes.insert(0, Change::WithdrawBackups);
            }
            let held = self.routes.hold.iter().flat_map(|hold| &hold.routes);
            changes.extend(held.map(|(&id, held)| held.backup.change(id, &held.primaries)));
            (self.repairs, self.search) = Default::default();
        }
        Update { changes, faults: self.routes.faults.iter().filter(is_new).cloned().collect() }
    }
}
