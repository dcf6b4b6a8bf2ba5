//! The BFR-ids that would have no other way if links of ours, or our router, were drained.
//!
//! A link that is drained at either end is no way, since its cable may be about to be pulled.

use std::collections::BTreeSet;

use bierd_repair::{Link, Network, Node};
use bierd_rib::RouteId;

use crate::repairs::MAX_STEPS;
use crate::table::{Nodes, Table};
use crate::{DRAINED_METRIC, LinkState};

impl LinkState {
    /// The BFR-ids with a route that no shortest path over BIER routers reaches without these
    /// interfaces.
    pub fn stranded_without(&self, interfaces: &BTreeSet<String>) -> Vec<RouteId> {
        self.stranded(|table, nodes, mut graph, root| {
            let is_drained = |it: &Link| it.metric >= DRAINED_METRIC;
            let drained =
                |from: usize, to| graph[from].links.iter().any(|it| it.to == to && is_drained(it));
            let exits = table.exits.iter().filter(|it| !interfaces.contains(&*it.interface));
            // An adjacency may have ended since the latest run.
            let exits = exits.filter(|exit| {
                let mut up = self.adjacencies.iter().filter(|it| !it.mt_ids.is_empty());
                up.any(|it| it.neighbor == exit.hop.router.id && it.interface == exit.interface)
            });
            let links = exits.filter_map(|exit| {
                let (to, back) = (nodes.find(exit.hop.router.id)?, exit.lan);
                let back = back.map_or(Some(root), |lan| nodes.find(lan))?;
                Some(Link { to, metric: exit.metric })
                    .filter(|it| !is_drained(it) && !drained(to, back))
            });
            let ours = links.collect();
            remove_drained_links(&mut graph);
            graph[root].links = ours;
            let network = Network::new(graph, MAX_STEPS);
            let routed = self.routed(table, nodes);
            routed
                .filter(|&(_, node, set)| !network.delivers(root, node, set))
                .map(|it| it.0)
                .collect()
        })
    }

    /// The BFR-ids that most of the network reaches only through our router.
    pub fn stranded_without_transit(&self) -> Vec<RouteId> {
        self.stranded(|table, nodes, mut graph, root| {
            let neighbors = table.exits.iter().filter_map(|it| nodes.find(it.hop.router.id));
            // An overloaded neighbour reaches both sides of itself, but joins them for nobody else.
            let neighbors = BTreeSet::from_iter(neighbors.filter(|&it| !graph[it].is_overloaded));
            graph[root].is_overloaded = false;
            let before = Network::new(graph.clone(), MAX_STEPS);
            graph[root].is_overloaded = true;
            remove_drained_links(&mut graph);
            let after = Network::new(graph, MAX_STEPS);
            let lost_to = |from| {
                let is_lost = |&(_, node, set): &(RouteId, usize, u8)| {
                    !after.delivers(from, node, set) && before.delivers(from, node, set)
                };
                Vec::from_iter(self.routed(table, nodes).filter(is_lost).map(|it| it.0))
            };
            // A neighbour that loses nothing settles the matter, so most are never searched from.
            let mut least: Option<Vec<_>> = None;
            for lost in neighbors.into_iter().map(lost_to) {
                if lost.is_empty() {
                    return lost;
                }
                least.take_if(|known| lost.len() < known.len());
                least.get_or_insert(lost);
            }
            least.unwrap_or_default()
        })
    }

    /// Asks `in_table` about each table, with its nodes, their graph, and our place in that.
    fn stranded(
        &self,
        in_table: impl Fn(&Table, &Nodes, Vec<Node>, usize) -> Vec<RouteId>,
    ) -> Vec<RouteId> {
        let of_table = |table: &Table| {
            let (nodes, graph) = table.graph(&self.graph, &self.settings, &self.routes);
            Some(in_table(table, &nodes, graph, nodes.find(self.settings.root)?))
        };
        self.routes.tables.iter().filter_map(of_table).flatten().collect()
    }

    /// Each BFR-id that has a route, with its node and its set.
    fn routed(&self, table: &Table, nodes: &Nodes) -> impl Iterator<Item = (RouteId, usize, u8)> {
        let routes = table.routes(&self.routes).iter();
        routes.filter(|route| !route.reach.next_hops().is_empty()).filter_map(|route| {
            Some((route.id, nodes.find(route.router.id)?, table.set_of(route.id.bfr_id)?))
        })
    }
}

fn remove_drained_links(graph: &mut [Node]) {
    let mut drained = BTreeSet::new();
    for (from, node) in graph.iter().enumerate() {
        let links = node.links.iter().filter(|it| it.metric >= DRAINED_METRIC);
        drained.extend(links.flat_map(|it| [(from, it.to), (it.to, from)]));
    }
    for (from, node) in graph.iter_mut().enumerate() {
        node.links.retain(|it| !drained.contains(&(from, it.to)));
    }
}
