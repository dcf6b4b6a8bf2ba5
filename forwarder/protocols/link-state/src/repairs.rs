//! The repairs of the learned routes. They follow a run in small steps, so as to delay no other.

use std::collections::BTreeMap;
use std::sync::Arc;

use bier::BfrNbr;
use bierd_config::Tunnel;
use bierd_repair::{Destination, FirstHop, Network, Node, Repair};
pub use bierd_repair::{Interrupt, TooLarge, Unprotected};
use bierd_rib::{Change, MAX_PATHS, Paths, RouteId};

use crate::table::{Exit, Nodes, Table};
use crate::{BierNextHop, LinkState, NodeId};

/// The limit of the search in one table, which keeps it to about 40 MB.
pub const MAX_STEPS: usize = 64_000_000;
/// The BFR-ids in one batch for the RIB, which a new run may have to wait for.
const BATCH: usize = 128;

/// The protection of each BFR-id that has a route, by ascending id.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct Repairs(Vec<(RouteId, Protection)>);

/// What serves a BFR-id when a link to a next hop fails.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Protection {
    /// Its other next hops, or parallel links.
    EqualCost,
    /// A loop-free alternate, or a repair tunnel.
    Backup(Backup),
    /// Nothing.
    Unprotected(Unprotected),
}

/// A path around the failure of a BFR-id's next hop.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Backup {
    /// Where the copy leaves. With a tunnel, the BIFT-id is for the set of its end.
    pub first_hop: BierNextHop,
    /// `None`: the first hop is a loop-free alternate.
    pub tunnel: Option<Tunnel>,
    /// Whether it also survives the failure of the next router.
    pub avoids_router: bool,
    /// The next router, and the LAN that leads there.
    pub(crate) next: NodeId,
    pub(crate) lan: Option<NodeId>,
}

/// The shortest paths that searches have found. They serve again after an interruption, and for
/// other tables and routers with the same graph.
pub struct Workspace {
    network: Option<Network>,
    max_steps: usize,
    spent: usize,
}

/// The repairs that have been found since the topology changed.
#[derive(Default)]
pub(crate) struct Search {
    found: Vec<(RouteId, Protection)>,
    /// How many tables are done, and how many of `found` the RIB has been given.
    tables: usize,
    handed_on: usize,
}

impl Repairs {
    /// The protection of a BFR-id, if it has a route.
    pub fn of(&self, id: RouteId) -> Option<&Protection> {
        Some(&self.0[self.0.binary_search_by_key(&id, |&(id, _)| id).ok()?].1)
    }
}

impl Backup {
    /// The change that installs it beside these next hops.
    pub(crate) fn change(&self, id: RouteId, primaries: &[BierNextHop]) -> Change {
        let nbr = self.first_hop.nbr;
        if let Some(tunnel) = self.tunnel {
            return Change::Repair(id, Some(bierd_rib::Repair { nbr, tunnel }));
        }
        let primaries = primaries.iter().map(|it| it.nbr).take(MAX_PATHS - 1).collect();
        Change::Route(id, Some(Paths { primaries, backups: vec![nbr] }))
    }
}

impl Workspace {
    /// For searches of `max_steps`, as [`Network::new`] counts them.
    pub fn new(max_steps: usize) -> Self {
        Self { network: None, max_steps, spent: 0 }
    }

    /// The steps that searches have taken since the last call.
    pub fn take_steps(&mut self) -> usize {
        std::mem::take(&mut self.spent)
    }

    fn search<T>(&mut self, nodes: Vec<Node>, search: impl FnOnce(&mut Network) -> T) -> T {
        self.network.take_if(|known| known.nodes() != nodes);
        let network = self.network.get_or_insert_with(|| Network::new(nodes, self.max_steps));
        let (kept, found) = (network.kept_steps(), search(network));
        self.spent += network.steps().saturating_sub(kept);
        found
    }
}

impl Default for Workspace {
    fn default() -> Self {
        Self::new(MAX_STEPS)
    }
}

impl LinkState {
    /// The repairs of the latest run, once the RIB has been given them all.
    pub fn repairs(&self) -> Option<&Arc<Repairs>> {
        self.repairs.as_ref()
    }

    /// Whether [`protect`](Self::protect) has work to do. A new topology must first have its run.
    pub fn lacks_repairs(&self) -> bool {
        self.repairs.is_none() && !self.graph.difference.exists
    }

    /// Searches one table unless it is interrupted, or returns a batch of repairs for the RIB.
    pub fn protect(&mut self, workspace: &mut Workspace, interrupt: Interrupt) -> Vec<Change> {
        if !self.lacks_repairs() {
            return Vec::new();
        }
        let batch = &self.search.found[self.search.handed_on..];
        let batch = &batch[..batch.len().min(BATCH)];
        let change = |(id, protection): &(RouteId, Protection)| match protection {
            Protection::Backup(backup) if self.routes.held(*id).is_none() => {
                Some(backup.change(*id, self.routes.bfr_id(*id)?.reach.next_hops()))
            }
            _ => None,
        };
        let changes: Vec<_> = batch.iter().filter_map(change).collect();
        self.has_backups |= !changes.is_empty();
        if !batch.is_empty() {
            self.search.handed_on += batch.len();
        } else if let Some(table) = self.routes.tables.get(self.search.tables) {
            if let Some(found) = self.search_table(table, workspace, interrupt) {
                self.search.found.extend(found);
                self.search.tables += 1;
            }
        } else {
            self.repairs = Some(Arc::new(Repairs(std::mem::take(&mut self.search).found)));
        }
        changes
    }

    /// Finds all repairs at once, and returns the changes that install them.
    pub fn protect_all(&mut self, workspace: &mut Workspace) -> Vec<Change> {
        let mut changes = Vec::new();
        while self.lacks_repairs() {
            changes.extend(self.protect(workspace, Box::new(|| false)));
        }
        changes
    }

    /// `None`: it was interrupted.
    fn search_table(
        &self,
        table: &Table,
        workspace: &mut Workspace,
        interrupt: Interrupt,
    ) -> Option<Vec<(RouteId, Protection)>> {
        let (nodes, graph) = table.graph(&self.graph, &self.settings, &self.routes);
        let (exits, first_hops) = first_hops(table, &nodes);
        let mut by_name = BTreeMap::<_, Vec<_>>::new();
        for (index, exit) in exits.iter().enumerate() {
            by_name.entry(exit.hop.nbr.address).or_default().push(index);
        }
        let routes = table.routes(&self.routes).iter().filter_map(|route| {
            let names = route.reach.next_hops().iter().map(|it| &it.nbr.address);
            let primaries = Vec::from_iter(names.flat_map(|it| by_name.get(it)).flatten().copied());
            let place = (nodes.find(route.router.id)?, table.set_of(route.id.bfr_id)?);
            (!primaries.is_empty()).then_some((route.id, place, primaries))
        });
        let routes = Vec::from_iter(routes);
        let destinations = (routes.iter()).map(|&(_, (node, set), ref primaries)| Destination {
            node,
            set,
            primaries,
        });
        let destinations = Vec::from_iter(destinations);

        let Some(root) = nodes.find(self.settings.root) else { return Some(Vec::new()) };
        let found = workspace.search(graph, |network| {
            network.protect_unless(interrupt, root, &first_hops, &destinations)
        })?;
        let protection = |(found, to): (_, &Destination)| match found {
            bierd_repair::Protection::EqualCost => Protection::EqualCost,
            bierd_repair::Protection::Unprotected(why) => Protection::Unprotected(why),
            bierd_repair::Protection::Repair(repair) => backup(table, &nodes, &exits, to, repair)
                .map_or(Protection::Unprotected(Unprotected::NoTunnel), Protection::Backup),
        };
        let protections = found.into_iter().zip(&destinations).map(protection);
        Some(routes.iter().map(|&(id, ..)| id).zip(protections).collect())
    }
}

/// Each exit as the search takes it. Those on one interface fail together.
fn first_hops<'a>(table: &'a Table, nodes: &Nodes) -> (Vec<&'a Exit>, Vec<FirstHop>) {
    let mut links = BTreeMap::new();
    let first_hop = |(index, exit): (usize, &'a Exit)| {
        let (neighbor, lan) = (nodes.find(exit.hop.router.id)?, exit.lan);
        let link = *links.entry(&exit.interface).or_insert(index);
        let lan = lan.and_then(|lan| nodes.find(lan));
        Some((exit, FirstHop { neighbor, metric: exit.metric, link, lan }))
    };
    table.exits.iter().enumerate().filter_map(first_hop).unzip()
}

fn backup(
    table: &Table,
    nodes: &Nodes,
    exits: &[&Exit],
    to: &Destination,
    Repair { first_hop, tunnel, avoids_router }: Repair,
) -> Option<Backup> {
    let (tunnel, set) = match tunnel {
        Some(bierd_repair::Tunnel { end, inner_end, inner_is_optional }) => {
            let (end, inner_end) = (nodes.ends[end]?, inner_end.and_then(|it| nodes.ends[it]));
            (Some(Tunnel { end, inner_end, inner_is_optional }), table.set_of(end.bfr_id)?)
        }
        None => (None, to.set),
    };
    let (hop, primary) = (&exits[first_hop].hop, exits[*to.primaries.first()?]);
    let nbr = BfrNbr { bift_id: hop.nbr.bift_id + u32::from(set), ..hop.nbr };
    let (first_hop, next) = (BierNextHop { nbr, ..hop.clone() }, primary.hop.router.id);
    Some(Backup { first_hop, tunnel, avoids_router, next, lan: primary.lan })
}
