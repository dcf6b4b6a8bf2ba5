//! The shortest paths from our router in one topology, by Dijkstra's algorithm (ISO 10589, annex C).

use std::cmp::{Ordering, Reverse};
use std::collections::{BTreeMap, BinaryHeap};

use crate::first_hops::{FirstHop, FirstHops, HopSet};
use crate::graph::{Graph, NodeIndex};
use crate::{Adjacency, Settings};

/// A link with this metric is not used, in either direction (RFC 5305, section 3).
pub const MAX_LINK_METRIC: u32 = 0xff_ffff;
/// The highest metric with which a link still serves when there is no other way.
pub const DRAINED_METRIC: u32 = MAX_LINK_METRIC - 1;
/// A prefix with a higher metric is not used, and a path that costs more is said to cost this
/// (RFC 5305, section 4).
pub const MAX_PATH_METRIC: u32 = 0xfe00_0000;

/// The sum of a path's metrics, and below that a count which breaks ties: see [`Tree::link_cost`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Cost(u64);

/// All shortest paths to one destination.
#[derive(Clone, Copy)]
pub struct Paths {
    pub cost: Cost,
    pub first_hops: HopSet,
}

/// The tree of each topology, computed when it is first needed.
pub struct Trees<'a> {
    pub graph: &'a Graph,
    settings: &'a Settings,
    adjacencies: &'a [Adjacency],
    trees: BTreeMap<u16, Tree<'a>>,
}

pub struct Tree<'a> {
    pub graph: &'a Graph,
    pub settings: &'a Settings,
    pub first_hops: FirstHops<'a>,
    /// The links that have a cheaper one in parallel. Only repairs use them.
    dearer: Vec<FirstHop<'a>>,
    /// `None` until we advertise or are linked to.
    pub root: Option<NodeIndex>,
    mt_id: u16,
    has_free_first_hop: bool,
    paths: Vec<Paths>,
    /// The nodes whose links are still to be followed: the standard's TENT.
    tentative: BinaryHeap<Reverse<(Cost, NodeIndex)>>,
    is_tentative: Vec<bool>,
}

impl Cost {
    const ZERO: Self = Self(0);
    const INFINITE: Self = Self(u64::MAX);
    const TIE_BITS: u32 = 20;

    fn of(metric: u32) -> Self {
        Self(u64::from(metric) << Self::TIE_BITS)
    }

    fn plus(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }

    pub fn metric(self) -> u32 {
        (self.0 >> Self::TIE_BITS).min(MAX_PATH_METRIC.into()) as u32
    }
}

impl<'a> Trees<'a> {
    pub fn new(graph: &'a Graph, settings: &'a Settings, adjacencies: &'a [Adjacency]) -> Self {
        Self { graph, settings, adjacencies, trees: BTreeMap::new() }
    }

    pub fn of(&mut self, mt_id: u16) -> &mut Tree<'a> {
        let Self { graph, settings, adjacencies, .. } = *self;
        self.trees.entry(mt_id).or_insert_with(|| Tree::new(graph, settings, adjacencies, mt_id))
    }
}

impl<'a> Tree<'a> {
    fn new(graph: &'a Graph, settings: &'a Settings, ours: &'a [Adjacency], mt_id: u16) -> Self {
        let root = graph.find(settings.root);
        let mut usable: Vec<_> =
            ours.iter().filter_map(|it| check_adjacency(graph, root?, it, mt_id)).collect();
        usable.sort_by_key(|it| (it.adjacency.neighbor, it.metric));
        let (mut first_hops, mut dearer) = (Vec::new(), Vec::new());
        for parallel in usable.chunk_by(|a, b| a.node == b.node) {
            let mut hops = parallel.chunk_by(|a, b| a.metric == b.metric).map(|equal| FirstHop {
                node: equal[0].node,
                metric: equal[0].metric,
                links: equal.iter().map(|it| it.adjacency).collect(),
            });
            first_hops.extend(hops.next());
            dearer.extend(hops);
        }
        let mut tree = Self {
            graph,
            settings,
            first_hops: FirstHops::new(first_hops),
            dearer,
            root,
            mt_id,
            has_free_first_hop: usable.iter().any(|it| it.adjacency.metric == 0),
            paths: vec![Paths { cost: Cost::INFINITE, first_hops: HopSet::EMPTY }; graph.size()],
            tentative: BinaryHeap::new(),
            is_tentative: vec![false; graph.size()],
        };
        if let Some(root) = root {
            tree.start(root, &usable);
            tree.grow();
        }
        tree
    }

    /// The paths to a prefix that `node` advertises with `metric`.
    pub fn paths_to(&self, node: NodeIndex, metric: u32) -> Option<Paths> {
        let Paths { cost, first_hops } = self.paths[node as usize];
        (cost != Cost::INFINITE && metric <= MAX_PATH_METRIC)
            .then(|| Paths { cost: cost.plus(Cost::of(metric)), first_hops })
    }

    /// Each adjacent router with its cheapest links, and then with each set of dearer ones.
    pub fn all_first_hops(&self) -> impl Iterator<Item = &FirstHop<'a>> {
        self.first_hops.iter().map(|(hop, _)| hop).chain(&self.dearer)
    }

    /// Our links come from the adjacencies, so that a lost one counts before our own LSP says so.
    fn start(&mut self, root: NodeIndex, usable: &[Usable]) {
        self.paths[root as usize].cost = Cost::ZERO;
        // We cross our own LANs only to routers that we are adjacent to. Such a LAN gets its cost
        // and is not followed, so that no longer path leads back onto it.
        for (lan, adjacency) in usable.iter().filter_map(|it| Some((it.lan?, it.adjacency))) {
            let cost = self.link_cost(adjacency.metric).min(self.paths[lan as usize].cost);
            self.paths[lan as usize].cost = cost;
        }
        let first: Vec<_> =
            self.first_hops.iter().map(|(hop, alone)| (hop.node, hop.metric, alone)).collect();
        for (node, metric, first_hops) in first {
            self.offer(node, Paths { cost: self.link_cost(metric), first_hops });
        }
    }

    fn grow(&mut self) {
        let (graph, mt_id) = (self.graph, self.mt_id);
        while let Some(Reverse((_, from))) = self.tentative.pop() {
            let node = &graph[from];
            if !std::mem::take(&mut self.is_tentative[from as usize]) || node.is_overloaded(mt_id) {
                continue;
            }
            let Paths { cost, first_hops } = self.paths[from as usize];
            let link_cost = |tree: &Self, metric| match node.router.id.is_pseudonode() {
                true => Cost::of(metric),
                false => tree.link_cost(metric),
            };
            for edge in node.edges(mt_id) {
                let cost = cost.plus(link_cost(self, edge.metric));
                // The two-way check comes last, because few links get that far.
                if cost <= self.paths[edge.to as usize].cost
                    && graph[edge.to].metric_to(from, mt_id).is_some()
                {
                    self.offer(edge.to, Paths { cost, first_hops });
                }
            }
        }
    }

    /// Keeps paths that are no longer than the known ones. Over a link of metric 0, more first hops
    /// can reach a node whose links have been followed, and then those are followed again.
    fn offer(&mut self, node: NodeIndex, offered: Paths) {
        let known = &mut self.paths[node as usize];
        match offered.cost.cmp(&known.cost) {
            Ordering::Greater => return,
            Ordering::Less => *known = offered,
            Ordering::Equal => {
                let union = self.first_hops.union(known.first_hops, offered.first_hops);
                let is_unchanged = std::mem::replace(&mut known.first_hops, union) == union;
                if is_unchanged || self.is_tentative[node as usize] {
                    return;
                }
            }
        }
        self.is_tentative[node as usize] = true;
        self.tentative.push(Reverse((offered.cost, node)));
    }

    /// The cost of a router's link. Routers with links of metric 0 between them would each count the
    /// other as an equal-cost next hop, and loop. So a router that has such a link prefers the paths
    /// with the fewest of them.
    fn link_cost(&self, metric: u32) -> Cost {
        if metric == 0 && self.has_free_first_hop { Cost(1) } else { Cost::of(metric) }
    }
}

/// An adjacency that paths can start with.
struct Usable<'a> {
    adjacency: &'a Adjacency,
    node: NodeIndex,
    lan: Option<NodeIndex>,
    /// The cost as far as `node`.
    metric: u32,
}

/// The two-way check of one of our own links.
fn check_adjacency<'a>(
    graph: &Graph,
    root: NodeIndex,
    adjacency: &'a Adjacency,
    mt_id: u16,
) -> Option<Usable<'a>> {
    let link = |from: NodeIndex, to| graph[from].metric_to(to, mt_id);
    let node = graph.find(adjacency.neighbor).filter(|&node| node != root)?;
    if adjacency.metric >= MAX_LINK_METRIC || !adjacency.mt_ids.contains(&mt_id) {
        return None;
    }
    let (lan, onward) = match adjacency.lan {
        Some(lan) => {
            let lan = graph.find(lan)?;
            (Some(lan), link(lan, root).and(link(node, lan)).and(link(lan, node))?)
        }
        None => (None, link(node, root).and(Some(0))?),
    };
    Some(Usable { adjacency, node, lan, metric: adjacency.metric + onward })
}
