//! One sub-domain at one length, as the search for repairs sees it.

use std::sync::Arc;

use bier::BfrNbr;
use bierd_config::{Encapsulation, TunnelEnd};
use bierd_repair::{Link, Node, NodeIndex};

use crate::graph::{self, Graph};
use crate::neighbors::Neighbors;
use crate::spf::Tree;
use crate::{
    BfrRoute, BierNextHop, Length, NodeId, Reach, Routes, Settings, SubDomain, Unreachable, birt,
};

#[derive(Debug, PartialEq, Eq)]
pub struct Table {
    pub sub_domain: u8,
    pub length: Length,
    mt_id: u16,
    pub exits: Vec<Exit>,
}

/// An adjacency that can take the table's copies, whether or not a shortest path starts with it.
#[derive(Debug, PartialEq, Eq)]
pub struct Exit {
    /// Its BIFT-id is that of set 0.
    pub hop: BierNextHop,
    pub interface: Arc<str>,
    pub lan: Option<NodeId>,
    pub metric: u32,
}

/// The nodes of a table. They are in the order of their ids, so that the order in which they were
/// learned decides no tie.
pub struct Nodes {
    ids: Vec<NodeId>,
    /// How each router is addressed, if tunnels may end there.
    pub ends: Vec<Option<TunnelEnd>>,
}

impl Table {
    /// The tables of a sub-domain. The neighbours on our dearer links are added to `neighbors`.
    pub fn of(tree: &Tree, sub_domain: &SubDomain, neighbors: &mut Neighbors) -> Vec<Self> {
        let table = |&length: &Length| {
            let mut exits = Vec::new();
            for first_hop in tree.all_first_hops() {
                let offer = birt::offer(tree, first_hop, sub_domain.id, length, neighbors);
                let Ok(birt::Offer { address, base, .. }) = offer else { continue };
                let nbr = BfrNbr { address, encapsulation: length.encapsulation, bift_id: base };
                let router = &tree.graph[first_hop.node].router;
                exits.extend(first_hop.links_for(length.encapsulation).map(|link| Exit {
                    hop: BierNextHop { router: Arc::clone(router), nbr },
                    interface: Arc::clone(&link.interface),
                    lan: link.lan,
                    metric: first_hop.metric,
                }));
            }
            Self { sub_domain: sub_domain.id, length, mt_id: sub_domain.mt_id, exits }
        };
        sub_domain.lengths.iter().map(table).collect()
    }

    pub fn routes<'a>(&self, all: &'a Routes) -> &'a [BfrRoute] {
        let order = |route: &BfrRoute| {
            (route.id.sub_domain, route.id.bsl).cmp(&(self.sub_domain, self.length.bsl))
        };
        let rest = &all.bfr_ids[all.bfr_ids.partition_point(|it| order(it).is_lt())..];
        &rest[..rest.partition_point(|it| order(it).is_eq())]
    }

    /// The set of a BFR-id, unless it is beyond the last.
    pub fn set_of(&self, bfr_id: u16) -> Option<u8> {
        self.length.bsl.locate(bfr_id).map(|(si, _)| si)
    }

    /// The graph by which the other routers forward. So our links are those that we advertise.
    pub fn graph(&self, graph: &Graph, settings: &Settings, all: &Routes) -> (Nodes, Vec<Node>) {
        let order = graph.advertisers();
        let mut places = vec![0; graph.size()];
        order.iter().enumerate().for_each(|(place, &index)| places[index as usize] = place);
        let ids = order.iter().map(|&index| graph[index].router.id).collect();
        let mut nodes = Nodes { ids, ends: vec![None; order.len()] };
        let routes = self.routes(all);
        self.find_ends(&mut nodes, graph, settings, routes);

        // Counting no more sets than are in use makes most networks uniform, which is faster.
        let last_set = routes.iter().rev().find_map(|route| self.set_of(route.id.bfr_id));
        let in_use = last_set.map_or(1, |si| u16::from(si) + 1);
        let node = |(&index, end): (&graph::NodeIndex, &Option<TunnelEnd>)| {
            let node = &graph[index];
            let edges = node.edges(self.mt_id);
            let two_way = edges.filter(|it| graph[it.to].metric_to(index, self.mt_id).is_some());
            let link = |it: &graph::Edge| Link { to: places[it.to as usize], metric: it.metric };
            let mut links: Vec<_> = two_way.map(link).collect();
            links.sort_unstable();
            let passes_all = node.router.id.is_pseudonode() || node.router.id == settings.root;
            let sets = || self.labels(node).map_or(0, |(_, max_si)| u16::from(max_si) + 1);
            Node {
                links,
                sets: if passes_all { in_use } else { sets().min(in_use) },
                tunnel_set: end.and_then(|it| self.set_of(it.bfr_id)),
                is_overloaded: node.is_overloaded(self.mt_id),
            }
        };
        let graph = order.iter().zip(&nodes.ends).map(node).collect();
        (nodes, graph)
    }

    fn labels(&self, node: &graph::Node) -> Option<(u32, u8)> {
        node.bfr(self.sub_domain)?.bift_ids(self.length)
    }

    /// A tunnel ends at a router's lowest BFR-id that no other has, unless the file excludes any.
    fn find_ends(&self, nodes: &mut Nodes, graph: &Graph, settings: &Settings, all: &[BfrRoute]) {
        let end = |route: &BfrRoute| {
            self.set_of(route.id.bfr_id)?;
            let bift_id_base = match route.reach {
                Reach::Unreachable(Unreachable::Duplicate(_)) => return None,
                // No tunnel of ours ends here, but so the graph is the same for every router.
                Reach::Local => 0,
                _ => self.labels(&graph[graph.find(route.router.id)?])?.0,
            };
            let address = match route.prefix.addr() {
                std::net::IpAddr::V4(address) => address.to_ipv6_mapped(),
                std::net::IpAddr::V6(address) => address,
            };
            let address = (self.length.encapsulation == Encapsulation::Ipv6).then_some(address);
            Some(TunnelEnd { bfr_id: route.id.bfr_id, bift_id_base, address })
        };
        for route in all.iter().rev() {
            if let Some((node, end)) = nodes.find(route.router.id).zip(end(route)) {
                nodes.ends[node] = Some(end);
            }
        }
        let Some(excluded) = settings.excluded_tunnel_ends.get(&self.sub_domain) else { return };
        for route in all.iter().filter(|route| excluded.contains(route.id.bfr_id)) {
            if let Some(node) = nodes.find(route.router.id) {
                nodes.ends[node] = None;
            }
        }
    }
}

impl Nodes {
    pub fn find(&self, id: NodeId) -> Option<NodeIndex> {
        self.ids.binary_search(&id).ok()
    }
}
