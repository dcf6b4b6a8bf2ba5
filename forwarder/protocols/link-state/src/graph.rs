//! The advertisements, indexed for the computation.
//!
//! The work that concerns one node is done when its advertisement arrives, so that a run only
//! follows dense indices and walks sorted sets.

use std::collections::{BTreeSet, HashMap};
use std::net::Ipv6Addr;
use std::ops::Index;
use std::sync::Arc;

use ipnet::{IpNet, Ipv4Net, Ipv6Net};

use crate::bier_info::{self, Bfr};
use crate::difference::Difference;
use crate::unicast::{self, Origin, Preference};
use crate::{Advertisement, Fault, MAX_LINK_METRIC, NodeId, Prefix, Router, Settings, Topology};

/// A node's place in the graph, which it keeps while it advertises or is linked to.
pub type NodeIndex = u32;

#[derive(Default)]
pub struct Graph {
    nodes: Vec<Node>,
    indices: HashMap<NodeId, NodeIndex>,
    vacant: Vec<NodeIndex>,
    origins: BTreeSet<Origin>,
    claims: BTreeSet<Claim>,
    pub difference: Difference,
}

pub struct Node {
    pub router: Arc<Router>,
    advertisement: Option<Advertisement>,
    /// The cheapest link to each node in each topology, sorted by node.
    edges: Vec<Edge>,
    bfrs: Vec<Bfr>,
    faults: Vec<Fault>,
    /// The edges that end here, and one for the node's own advertisement.
    references: u32,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Edge {
    pub to: NodeIndex,
    /// `None`: it holds in all topologies.
    mt_id: Option<u16>,
    pub metric: u32,
}

/// Another router's claim to a BFR-id.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Claim {
    pub sub_domain: u8,
    pub bfr_id: u16,
    pub router: NodeId,
    /// The cost from the router to its BFR-prefix.
    pub metric: u32,
    pub prefix: IpNet,
    pub node: NodeIndex,
}

impl Graph {
    /// Returns whether the advertisement differs from the one before.
    pub fn set(&mut self, id: NodeId, new: Option<Advertisement>, settings: &Settings) -> bool {
        if self.find(id).and_then(|index| self[index].advertisement.as_ref()) == new.as_ref() {
            return false;
        }
        let index = self.acquire(id);
        let mut node = match new {
            Some(advertisement) => self.read(id, advertisement, settings),
            None => Node::new(id),
        };
        node.references += self[index].references;
        let mut old = std::mem::replace(&mut self.nodes[index as usize], node);
        self.note_difference(&old, index);
        old.origins(index, settings).for_each(|it| _ = self.origins.remove(&it));
        old.claims(index).for_each(|it| _ = self.claims.remove(&it));
        self.origins.extend(self.nodes[index as usize].origins(index, settings));
        self.claims.extend(self.nodes[index as usize].claims(index));

        old.edges.drain(..).for_each(|edge| self.release(edge.to));
        if old.advertisement.is_some() {
            self.release(index);
        }
        self.release(index);
        true
    }

    /// The same advertisements, as read with other settings.
    pub fn read_again(self, settings: &Settings) -> Self {
        let mut graph = Self::default();
        for node in self.nodes {
            if node.advertisement.is_some() {
                graph.set(node.router.id, node.advertisement, settings);
            }
        }
        graph
    }

    /// All indices are below this.
    pub fn size(&self) -> usize {
        self.nodes.len()
    }

    pub fn find(&self, id: NodeId) -> Option<NodeIndex> {
        self.indices.get(&id).copied()
    }

    /// The unicast prefixes with the routers that advertise them, sorted by prefix.
    pub fn origins(&self) -> impl Iterator<Item = &Origin> {
        self.origins.iter()
    }

    /// The nodes that advertise anything, sorted by id.
    pub fn advertisers(&self) -> Vec<NodeIndex> {
        let all = 0..self.size() as NodeIndex;
        let mut indices = Vec::from_iter(all.filter(|&it| self[it].advertisement.is_some()));
        indices.sort_by_cached_key(|&it| self[it].router.id);
        indices
    }

    /// The claims in a sub-domain, sorted by BFR-id and router.
    pub fn claims(&self, sub_domain: u8) -> impl Iterator<Item = &Claim> {
        let (router, prefix) = (NodeId { router: 0, pseudonode: 0 }, IpNet::default());
        let first = Claim { sub_domain, bfr_id: 0, router, metric: 0, prefix, node: 0 };
        self.claims.range(first..).take_while(move |it| it.sub_domain == sub_domain)
    }

    /// The faults that each lie within one advertisement.
    pub fn faults(&self) -> impl Iterator<Item = &Fault> {
        self.nodes.iter().flat_map(|node| &node.faults)
    }

    /// Compares a node with what it was. The nodes that it was linked to are still there.
    fn note_difference(&mut self, old: &Node, index: NodeIndex) {
        let Self { nodes, difference, .. } = self;
        let new = &nodes[index as usize];
        if difference.is_wider || old.bfrs != new.bfrs || old.topologies() != new.topologies() {
            return difference.widen();
        }
        difference.exists |= old.edges != new.edges;
        let mut after = new.edges.iter().peekable();
        for edge in &old.edges {
            let kept = after.next_if(|it| (it.to, it.mt_id) == (edge.to, edge.mt_id));
            let far_end = &nodes[edge.to as usize];
            let lan = [old, far_end].into_iter().find(|it| it.router.id.is_pseudonode());
            let ends = match lan.map(|lan| &lan.edges[..]) {
                // A LAN of two is a link between them, and one of fewer carries nothing.
                Some([a, b]) => [a, b].map(|it| nodes[it.to as usize].router.id),
                Some([] | [_]) if kept.is_none() => continue,
                _ => [old, far_end].map(|it| it.router.id),
            };
            difference.note_link(ends, Some(edge.metric), kept.map(|it| it.metric));
        }
        if after.next().is_some() {
            difference.widen();
        }
    }

    fn read(&mut self, id: NodeId, advertisement: Advertisement, settings: &Settings) -> Node {
        let router = Arc::new(Router { id, name: advertisement.name.clone() });
        let edges = self.acquire_edges(id, &advertisement);
        let is_other_router = id != settings.root && !id.is_pseudonode();
        let prefixes = if is_other_router { &advertisement.prefixes[..] } else { &[] };
        let (bfrs, violations) = bier_info::read(prefixes, settings);
        let fault = |((sub_domain, violation), prefix)| Fault::Ignored {
            router: Arc::clone(&router),
            sub_domain,
            violation,
            prefix,
        };
        let faults = violations.into_iter().map(fault).collect();
        Node { router, advertisement: Some(advertisement), edges, bfrs, faults, references: 1 }
    }

    fn acquire_edges(&mut self, from: NodeId, advertisement: &Advertisement) -> Vec<Edge> {
        let mt_ids: BTreeSet<_> = advertisement.topologies.iter().map(|it| it.mt_id).collect();
        let mut links: Vec<_> = (advertisement.links.iter())
            .filter(|it| it.metric < MAX_LINK_METRIC && it.to != from)
            .filter_map(|it| match from.is_pseudonode() {
                true => (!it.to.is_pseudonode()).then_some((it.to, None, it.metric)),
                false => mt_ids.contains(&it.mt_id).then_some((it.to, Some(it.mt_id), it.metric)),
            })
            .collect();
        links.sort_unstable();
        links.dedup_by_key(|&mut (to, mt_id, _)| (to, mt_id));
        let edge = |(to, mt_id, metric)| Edge { to: self.acquire(to), mt_id, metric };
        let mut edges: Vec<_> = links.into_iter().map(edge).collect();
        edges.sort_unstable();
        edges
    }

    fn acquire(&mut self, id: NodeId) -> NodeIndex {
        let index = *self.indices.entry(id).or_insert_with(|| match self.vacant.pop() {
            Some(index) => {
                self.nodes[index as usize] = Node::new(id);
                index
            }
            None => {
                self.nodes.push(Node::new(id));
                self.nodes.len() as NodeIndex - 1
            }
        });
        self.nodes[index as usize].references += 1;
        index
    }

    fn release(&mut self, index: NodeIndex) {
        let node = &mut self.nodes[index as usize];
        node.references -= 1;
        if node.references == 0 {
            self.indices.remove(&node.router.id);
            self.vacant.push(index);
        }
    }
}

impl Index<NodeIndex> for Graph {
    type Output = Node;

    fn index(&self, index: NodeIndex) -> &Node {
        &self.nodes[index as usize]
    }
}

impl Node {
    fn new(id: NodeId) -> Self {
        Self {
            router: Arc::new(Router { id, name: None }),
            advertisement: None,
            edges: Vec::new(),
            bfrs: Vec::new(),
            faults: Vec::new(),
            references: 0,
        }
    }

    pub fn edges(&self, mt_id: u16) -> impl Iterator<Item = &Edge> {
        self.edges.iter().filter(move |edge| edge.holds_in(mt_id))
    }

    /// The metric of its link to a node, if it advertises one.
    pub fn metric_to(&self, to: NodeIndex, mt_id: u16) -> Option<u32> {
        let edges = self.edges[self.edges.partition_point(|edge| edge.to < to)..].iter();
        Some(edges.take_while(|edge| edge.to == to).find(|edge| edge.holds_in(mt_id))?.metric)
    }

    pub fn is_overloaded(&self, mt_id: u16) -> bool {
        self.topologies().iter().any(|it| it.mt_id == mt_id && it.overload)
    }

    /// Its part in a sub-domain, if it has one.
    pub fn bfr(&self, sub_domain: u8) -> Option<&Bfr> {
        self.bfrs.iter().find(|bfr| bfr.sub_domain == sub_domain)
    }

    /// The IPv6 addresses that it lists, and its host prefixes unless they are marked as another's.
    pub fn ipv6_addresses(&self) -> impl Iterator<Item = Ipv6Addr> {
        let own_host = |it: &Prefix| {
            let is_own = !it.down && it.node != Some(false) && it.readvertised != Some(true);
            match it.prefix {
                IpNet::V6(host) if is_own && host.prefix_len() == 128 => Some(host.addr()),
                _ => None,
            }
        };
        self.of_router().into_iter().flat_map(move |it| {
            it.ipv6_addresses.iter().copied().chain(it.prefixes.iter().filter_map(own_host))
        })
    }

    /// What it advertises as a router. A pseudonode has only links.
    fn of_router(&self) -> Option<&Advertisement> {
        self.advertisement.as_ref().filter(|_| !self.router.id.is_pseudonode())
    }

    fn topologies(&self) -> &[Topology] {
        self.of_router().map_or(&[], |it| &it.topologies)
    }

    fn origins(&self, node: NodeIndex, settings: &Settings) -> impl Iterator<Item = Origin> {
        let all = self.all_origins(node, settings);
        all.filter(|it| settings.carries_unicast && unicast::is_routable(it))
    }

    /// Its prefixes in every topology, whether or not unicast is routed to them.
    pub fn all_origins(
        &self,
        node: NodeIndex,
        settings: &Settings,
    ) -> impl Iterator<Item = Origin> {
        let &Settings { root, is_level_1, .. } = settings;
        let origin = move |prefix, mt_id, preference, metric| Origin {
            prefix,
            mt_id,
            preference,
            metric,
            node,
        };
        let prefixes = self.of_router().into_iter().flat_map(|it| &it.prefixes).map(move |it| {
            let preference = if it.down && is_level_1 { Preference::Down } else { Preference::Up };
            origin(it.prefix.trunc(), it.mt_id, preference, it.metric)
        });
        let serves_as_default = is_level_1 && self.router.id != root;
        let defaults = (self.topologies().iter())
            .filter(move |it| serves_as_default && it.attached && !it.overload)
            .flat_map(move |it| {
                [Ipv4Net::default().into(), Ipv6Net::default().into()]
                    .map(|all| origin(all, it.mt_id, Preference::Attached, 0))
            });
        prefixes.chain(defaults)
    }

    fn claims(&self, node: NodeIndex) -> impl Iterator<Item = Claim> {
        let claim = move |&Bfr { sub_domain, bfr_id, prefix, metric, .. }: &Bfr| Claim {
            sub_domain,
            bfr_id,
            router: self.router.id,
            metric,
            prefix,
            node,
        };
        self.bfrs.iter().filter(|bfr| bfr.bfr_id != 0).map(claim)
    }
}

impl Edge {
    fn holds_in(&self, mt_id: u16) -> bool {
        self.mt_id.is_none_or(|only| only == mt_id)
    }
}
