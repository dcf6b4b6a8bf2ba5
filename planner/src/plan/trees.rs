//! The trees of BIER-TE flows, and the backup paths that protect them.

use std::collections::{HashMap, HashSet};

use bierd_config::{Encapsulation, IdSet, limits};

use super::bits::BitPositions;
use crate::budget::{Budget, Exceeded};
use crate::paths::{Arc, Graph, Paths};
use crate::{Flow, RouterIndex, Topology};

/// The cost in steps of looking up a bit position by its key, and an arc in a tree.
const POSITION_STEPS: usize = 12;
const TREE_STEPS: usize = 4;
/// The memory of a tree for each router on it.
const TREE_ARC_BYTES: usize = 100;

pub struct Tree {
    pub bits: IdSet,
    /// The arc into each router that gets the packet.
    into: HashMap<RouterIndex, Arc>,
    pub depth: u32,
    /// The former leaves that would take the leaves' position from a packet that is not for them, and
    /// the leaves that a former leaf would hide, each with that one.
    clashes: Vec<(RouterIndex, Option<RouterIndex>)>,
}

impl Tree {
    pub fn has(&self, arc: &Arc) -> bool {
        self.into.get(&arc.to) == Some(arc)
    }
}

/// A path around a failure.
pub struct BackupPath {
    pub bits: IdSet,
    pub tunnels: bool,
    /// The routers on the path, with its end.
    pub routers: Vec<RouterIndex>,
}

/// The backup paths of one arc.
pub struct Backup {
    /// Link protection: the path to the router at the arc's end.
    pub link_protection: BackupPath,
    /// Node protection: the paths to the routers behind that one, each with the position that it
    /// replaces.
    pub node_protection: Vec<(u16, BackupPath)>,
}

pub struct TePlan<'a> {
    topology: &'a Topology,
    graph: &'a Graph,
    budget: &'a Budget,
    pub bits: BitPositions,
    /// The tree of each BIER-TE flow, by the flow's index.
    pub trees: HashMap<usize, Tree>,
}

impl<'a> TePlan<'a> {
    pub fn new(
        topology: &'a Topology,
        graph: &'a Graph,
        bits: BitPositions,
        budget: &'a Budget,
    ) -> Result<Self, Exceeded> {
        let mut this = Self { topology, graph, budget, bits, trees: HashMap::new() };
        let flows = topology.flows.iter().enumerate().filter(|(_, flow)| flow.te);
        let trees = flows.map(|(index, flow)| Ok((index, this.tree(flow)?)));
        this.trees = trees.collect::<Result<_, _>>()?;
        Ok(this)
    }

    /// The routers that cannot have the leaves' position, given these trees. Of a leaf and the former
    /// leaf in front of it, the leaf yields unless it `was_leaf` before.
    pub fn clashing(&self, was_leaf: impl Fn(RouterIndex) -> bool) -> HashSet<RouterIndex> {
        let clashes = self.trees.values().flat_map(|tree| &tree.clashes);
        clashes
            .map(|&(router, front)| front.filter(|_| was_leaf(router)).unwrap_or(router))
            .collect()
    }

    fn paths(&self, from: RouterIndex, usable: impl Fn(&Arc) -> bool) -> Result<Paths, Exceeded> {
        self.graph.paths_over(from, usable, |arc| self.bits.is_in_ring(arc), self.budget)
    }

    fn tree(&self, flow: &Flow) -> Result<Tree, Exceeded> {
        self.budget.spend((self.graph.arcs.len() + 3 * flow.to.len()) * POSITION_STEPS)?;
        let paths = self.paths(flow.from, |_| true)?;
        let mut arcs = HashSet::new();
        for &receiver in &flow.to {
            let branch: Vec<_> =
                paths.back_from(receiver).take_while(|arc| !arcs.contains(arc)).collect();
            arcs.extend(branch);
        }
        // A former leaf clears the leaves' position, so those behind it go by their own.
        let in_front = |router| {
            let mut senders = paths.back_from(router).take_while(|_| self.bits.has_former_leaves());
            senders.find(|arc| self.bits.kept_by(arc.from).is_some()).map(|arc| arc.from)
        };
        let receivers = flow.to.iter().map(|&router| {
            let kept = self.bits.kept_by(router).filter(|_| in_front(router).is_none());
            kept.unwrap_or(self.bits.of_receiver(router))
        });
        let bits: IdSet = arcs.iter().map(|arc| self.bits.of_arc(arc)).chain(receivers).collect();
        // A ring carries the packet on, past the last receiver.
        let last_arcs = (0..self.graph.arcs.len()).filter_map(|it| paths.back_from(it).next());
        let taken = last_arcs.filter(|arc| bits.contains(self.bits.of_arc(arc)));
        let into: HashMap<_, _> = taken.map(|arc| (arc.to, arc)).collect();
        self.budget.keep(into.len() * TREE_ARC_BYTES)?;
        let depth = flow.to.iter().map(|&it| paths.hops[it]).max().unwrap_or(0);
        let is_surplus = |router: &&RouterIndex| {
            self.bits.kept_by(**router).is_some_and(|kept| bits.contains(kept))
                && flow.to.binary_search(router).is_err()
        };
        let leaves = flow.to.iter().filter(|&&router| self.bits.is_shared_by_leaves(router));
        let hidden = leaves.filter_map(|&leaf| Some((leaf, Some(in_front(leaf)?))));
        let clashes =
            into.keys().filter(is_surplus).map(|&router| (router, None)).chain(hidden).collect();
        Ok(Tree { bits, into, depth, clashes })
    }

    /// The backup paths of an arc. `None`: there is no path without its link.
    pub fn backup(&self, arc: &Arc) -> Result<Option<Backup>, Exceeded> {
        self.budget.spend(self.trees.len() * TREE_STEPS)?;
        let paths = self.paths(arc.from, |other| other.link != arc.link)?;
        let trees: Vec<_> = self.trees.values().filter(|tree| tree.has(arc)).collect();
        let rewrites = self.topology.rewrite && self.can_rewrite(arc, &paths, &trees)?;
        let Some(link_protection) = self.backup_path(&paths, arc.to, !rewrites)? else {
            return Ok(None);
        };
        // An IPv6 copy is addressed to the router that failed, so no other can take it.
        let others_can = self.topology.encapsulation != Encapsulation::Ipv6;
        let node_protection = if others_can && !self.topology.rewrite && !trees.is_empty() {
            self.node_protection(arc, &trees)?
        } else {
            Vec::new()
        };
        Ok(Some(Backup { link_protection, node_protection }))
    }

    /// The paths that protect against the failure of the arc's far router. All routers have the
    /// same BIFT-ids, so its copy suits the routers behind it.
    fn node_protection(
        &self,
        arc: &Arc,
        trees: &[&Tree],
    ) -> Result<Vec<(u16, BackupPath)>, Exceeded> {
        self.budget.spend(self.graph.arcs[arc.to].len() * trees.len() * TREE_STEPS)?;
        let paths = self.paths(arc.from, |other| other.to != arc.to)?;
        let onward = self.graph.arcs[arc.to].iter().filter(|onward| {
            !self.bits.is_in_ring(onward) && trees.iter().any(|tree| tree.has(onward))
        });
        let row = |onward: &Arc| {
            let backup_path = self.backup_path(&paths, onward.to, true).transpose()?;
            Some(backup_path.map(|backup_path| (self.bits.of_arc(onward), backup_path)))
        };
        onward.filter_map(row).take(limits::FRR_ROWS - 1).collect()
    }

    /// Whether the backup can rewrite the bitstring in place of tunnelling. A rewritten packet
    /// still has the other branches' positions, so it may cross only routers that are off its tree,
    /// or have cleared theirs.
    fn can_rewrite(&self, arc: &Arc, paths: &Paths, trees: &[&Tree]) -> Result<bool, Exceeded> {
        let is_unfit = |step: Arc| {
            self.bits.is_in_ring(&step) || step.to != arc.to && self.bits.kept_by(step.to).is_some()
        };
        if self.bits.is_in_ring(arc) || paths.back_from(arc.to).any(is_unfit) {
            return Ok(false);
        }
        for tree in trees {
            let upstream =
                std::iter::successors(Some(arc.from), |it| Some(tree.into.get(it)?.from));
            let upstream: HashSet<_> = upstream.collect();
            self.budget.spend(2 * (upstream.len() + paths.hops[arc.to] as usize) * TREE_STEPS)?;
            let is_clear = |router| !tree.into.contains_key(&router) || upstream.contains(&router);
            if !paths.back_from(arc.to).all(|step| is_clear(step.from)) {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// The backup path to `end`. `None`: there is no path, or none within a TTL.
    fn backup_path(
        &self,
        paths: &Paths,
        end: RouterIndex,
        tunnels: bool,
    ) -> Result<Option<BackupPath>, Exceeded> {
        if !paths.reaches(end) || paths.hops[end] >= u8::MAX.into() {
            return Ok(None);
        }
        let mut routers: Vec<_> = paths.back_from(end).map(|arc| arc.to).collect();
        routers.reverse();
        self.budget.spend(routers.len() * POSITION_STEPS)?;
        let arcs = paths.back_from(end).map(|arc| self.bits.of_arc(&arc));
        let bits = arcs.chain(tunnels.then(|| self.bits.of_receiver(end))).collect();
        Ok(Some(BackupPath { bits, tunnels, routers }))
    }
}
