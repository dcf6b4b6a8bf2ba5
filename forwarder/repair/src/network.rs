//! The graph, and its shortest paths from and to each node, computed when they are first needed.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

/// A node's place in the list that the [`Network`] was made from.
pub type NodeIndex = usize;

/// The distance to a node that no path reaches. The sum of three does not overflow.
pub const UNREACHABLE: u64 = u64::MAX / 4;

/// A router or a LAN, as one sub-domain sees it at one bitstring length.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Node {
    /// The links that leave it and that shortest paths may use.
    pub links: Vec<Link>,
    /// How many sets it forwards, from set 0 on. A router without BIER has 0, and a LAN 256.
    pub sets: u16,
    /// The set of its BFR-id, if that is usable and tunnels may end here.
    pub tunnel_set: Option<u8>,
    /// Whether paths only start and end here.
    pub is_overloaded: bool,
}

/// One direction of a link.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Link {
    /// Where it leads.
    pub to: NodeIndex,
    /// Its cost in this direction.
    pub metric: u32,
}

/// The limit on steps has been reached.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, thiserror::Error)]
#[error("the network is too large to search")]
pub struct TooLarge;

/// Says whether a search must stop. It is asked before each tree, and so should be quick.
pub type Interrupt = Box<dyn Fn() -> bool + Send + Sync>;

/// A graph that remembers its shortest paths, so that the routers of a plan share them.
pub struct Network {
    pub(crate) nodes: Vec<Node>,
    /// The links that enter each node. `None`: they equal those that leave.
    reversed: Option<Vec<Vec<Link>>>,
    from: Vec<OnceLock<Tree>>,
    to: Vec<OnceLock<Tree>>,
    /// The sets that every node forwards.
    common_sets: u16,
    /// Whether no route or tunnel needs another set than those.
    is_uniform: bool,
    tree_steps: usize,
    steps: AtomicUsize,
    max_steps: usize,
    /// With whether it has stopped the search.
    interrupt: Option<(Interrupt, AtomicBool)>,
}

/// All shortest paths between one node and each other.
#[derive(Debug)]
pub(crate) struct Tree {
    pub distances: Vec<u64>,
    /// The sets that every node on all of those paths forwards. Empty in a uniform network.
    sets: Vec<u16>,
    common_sets: u16,
}

impl Tree {
    /// Whether there is a path, and whichever is taken carries `set`.
    pub fn carries(&self, node: NodeIndex, set: u8) -> bool {
        self.distances[node] < UNREACHABLE
            && u16::from(set) < self.sets.get(node).copied().unwrap_or(self.common_sets)
    }
}

impl Network {
    /// A network in which all searches together may take `max_steps`. A step is a few nanoseconds,
    /// and keeps less than two bytes. Loop-free alternates need only the trees of the neighbours, and
    /// are found beyond the limit once those are known. Every link must lead to one of `nodes`.
    pub fn new(mut nodes: Vec<Node>, max_steps: usize) -> Self {
        let mut reversed = vec![Vec::new(); nodes.len()];
        for (from, node) in nodes.iter_mut().enumerate() {
            node.links.sort_unstable();
            for link in &node.links {
                reversed[link.to].push(Link { to: from, ..*link });
            }
        }
        let is_symmetric = nodes.iter().map(|node| &node.links).eq(&reversed);
        let common_sets = nodes.iter().map(|node| node.sets).min().unwrap_or(0);
        let unknown = || nodes.iter().map(|_| OnceLock::new()).collect();
        Self {
            reversed: (!is_symmetric).then_some(reversed),
            from: unknown(),
            to: unknown(),
            common_sets,
            is_uniform: nodes.iter().all(|node| node.sets == common_sets),
            tree_steps: nodes.iter().map(|node| 8 + node.links.len()).sum(),
            steps: AtomicUsize::new(0),
            max_steps,
            interrupt: None,
            nodes,
        }
    }

    /// The cost of the shortest paths from `node` to each node.
    pub fn distances_from(&self, node: NodeIndex) -> Result<&[u64], TooLarge> {
        Ok(&self.tree_from(node)?.distances)
    }

    /// Whether every shortest path from one node to another carries `set`, as far as the limit on
    /// steps lets that be known.
    pub fn delivers(&self, from: NodeIndex, to: NodeIndex, set: u8) -> bool {
        self.tree_from(from).is_ok_and(|tree| tree.carries(to, set))
    }

    /// The nodes, each with its links sorted.
    pub fn nodes(&self) -> &[Node] {
        &self.nodes
    }

    /// The steps that have been taken so far.
    pub fn steps(&self) -> usize {
        self.steps.load(Relaxed)
    }

    /// Those of them that went into trees, which later searches find ready.
    pub fn kept_steps(&self) -> usize {
        self.from.iter().chain(&self.to).filter_map(OnceLock::get).count() * self.tree_steps
    }

    /// Runs a search, unless `interrupt` stops it. Of earlier searches, only the trees count.
    pub(crate) fn unless<T>(
        &mut self,
        interrupt: Interrupt,
        search: impl FnOnce(&Self) -> T,
    ) -> Option<T> {
        self.steps = self.kept_steps().into();
        self.interrupt = Some((interrupt, false.into()));
        let found = search(self);
        let (_, has_stopped) = self.interrupt.take()?;
        (!has_stopped.into_inner()).then_some(found)
    }

    pub(crate) fn spend(&self, steps: usize) -> Result<(), TooLarge> {
        if let Some((interrupt, has_stopped)) = &self.interrupt
            && (has_stopped.load(Relaxed) || interrupt())
        {
            has_stopped.store(true, Relaxed);
            return Err(TooLarge);
        }
        let spent = self.steps.fetch_add(steps, Relaxed).saturating_add(steps);
        if spent > self.max_steps { Err(TooLarge) } else { Ok(()) }
    }

    pub(crate) fn tree_from(&self, node: NodeIndex) -> Result<&Tree, TooLarge> {
        self.remembered(&self.from[node], || self.tree(node, |it| &self.nodes[it].links))
    }

    pub(crate) fn tree_to(&self, node: NodeIndex) -> Result<&Tree, TooLarge> {
        let Some(reversed) = &self.reversed else { return self.tree_from(node) };
        self.remembered(&self.to[node], || self.tree(node, |it| &reversed[it]))
    }

    fn remembered<'a>(
        &self,
        slot: &'a OnceLock<Tree>,
        compute: impl FnOnce() -> Tree,
    ) -> Result<&'a Tree, TooLarge> {
        if slot.get().is_none() {
            self.spend(self.tree_steps)?;
        }
        Ok(slot.get_or_init(compute))
    }

    /// Dijkstra's algorithm. Of two paths of one cost, the one with fewer sets counts as shorter.
    fn tree<'a>(&self, root: NodeIndex, links: impl Fn(NodeIndex) -> &'a [Link]) -> Tree {
        let mut best = vec![(UNREACHABLE, 0); self.nodes.len()];
        best[root] = (0, self.nodes[root].sets);
        let mut tentative = BinaryHeap::from([Reverse((best[root], root))]);
        while let Some(Reverse((found @ (distance, sets), node))) = tentative.pop() {
            if found > best[node] || (node != root && self.nodes[node].is_overloaded) {
                continue;
            }
            for &Link { to, metric } in links(node) {
                let offered = (distance + u64::from(metric), sets.min(self.nodes[to].sets));
                if offered < best[to] && to != root {
                    best[to] = offered;
                    tentative.push(Reverse((offered, to)));
                }
            }
        }
        let sets = best.iter().map(|&(_, sets)| sets);
        Tree {
            distances: best.iter().map(|&(distance, _)| distance).collect(),
            sets: if self.is_uniform { Vec::new() } else { sets.collect() },
            common_sets: self.common_sets,
        }
    }

    /// The nodes that any path reaches from one of `starts`, if it keeps to those that are `allowed`.
    pub(crate) fn reachable(
        &self,
        starts: impl Iterator<Item = NodeIndex>,
        allowed: impl Fn(NodeIndex) -> bool,
    ) -> Result<Vec<bool>, TooLarge> {
        self.spend(self.tree_steps / 2)?;
        let (mut is_reached, mut due) = (vec![false; self.nodes.len()], Vec::from_iter(starts));
        while let Some(node) = due.pop() {
            if allowed(node)
                && !std::mem::replace(&mut is_reached[node], true)
                && !self.nodes[node].is_overloaded
            {
                due.extend(self.nodes[node].links.iter().map(|link| link.to));
            }
        }
        Ok(is_reached)
    }
}
