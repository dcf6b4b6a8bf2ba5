//! The trees of BIER-TE flows, and the detours that protect them.

use std::collections::{HashMap, HashSet};

use bierd_config::{Encapsulation, IdSet, limits};

use super::bits::Bits;
use crate::paths::{Arc, Graph, Paths};
use crate::{Flow, RouterIndex, Topology};

pub struct Tree {
    pub bits: IdSet,
    /// The arc into each router that gets the packet.
    into: HashMap<RouterIndex, Arc>,
    pub depth: usize,
}

impl Tree {
    pub fn has(&self, arc: &Arc) -> bool {
        self.into.get(&arc.to) == Some(arc)
    }
}

/// A way round a failure.
pub struct Detour {
    pub bits: IdSet,
    pub tunnels: bool,
    /// The routers on it, its end included.
    pub routers: Vec<RouterIndex>,
}

/// What stands in for one arc.
pub struct Backup {
    /// To the router at its end.
    pub around_link: Detour,
    /// To the routers behind that one, each with the position that it replaces.
    pub around_router: Vec<(u16, Detour)>,
}

pub struct Engineering<'a> {
    topology: &'a Topology,
    graph: &'a Graph,
    pub bits: Bits,
    /// By the index of the flow.
    pub trees: HashMap<usize, Tree>,
}

impl<'a> Engineering<'a> {
    pub fn new(topology: &'a Topology, graph: &'a Graph, bits: Bits) -> Self {
        let mut this = Self { topology, graph, bits, trees: HashMap::new() };
        let flows = topology.flows.iter().enumerate().filter(|(_, flow)| flow.te);
        this.trees = flows.map(|(index, flow)| (index, this.tree(flow))).collect();
        this
    }

    fn paths(&self, from: RouterIndex, usable: impl Fn(&Arc) -> bool) -> Paths {
        self.graph.paths_over(from, usable, |arc| self.bits.is_in_ring(arc))
    }

    fn tree(&self, flow: &Flow) -> Tree {
        let paths = self.paths(flow.from, |_| true);
        let arcs: HashSet<_> = flow.to.iter().flat_map(|&it| paths.back_from(it)).collect();
        let receivers = flow.to.iter().map(|&router| self.bits.of_receiver(router));
        let bits: IdSet = arcs.iter().map(|arc| self.bits.of_arc(arc)).chain(receivers).collect();
        // A ring carries the packet on, past the last receiver.
        let last_arcs = (0..self.graph.arcs.len()).filter_map(|it| paths.back_from(it).next());
        let taken = last_arcs.filter(|arc| bits.contains(self.bits.of_arc(arc)));
        let into = taken.map(|arc| (arc.to, arc)).collect();
        let depth = flow.to.iter().map(|&it| paths.back_from(it).count()).max().unwrap_or(0);
        Tree { bits, into, depth }
    }

    /// `None`: the link is the only way.
    pub fn backup(&self, arc: &Arc) -> Option<Backup> {
        let paths = self.paths(arc.from, |other| other.link != arc.link);
        let trees: Vec<_> = self.trees.values().filter(|tree| tree.has(arc)).collect();
        let rewrites = self.topology.rewrite && self.can_rewrite(arc, &paths, &trees);
        let around_link = self.detour(&paths, arc.to, !rewrites)?;
        // An IPv6 copy is addressed to the router that failed, so no other can take it.
        let others_can = self.topology.encapsulation != Encapsulation::Ipv6;
        let around_router = if others_can && !self.topology.rewrite && !trees.is_empty() {
            self.around_router(arc, &trees)
        } else {
            Vec::new()
        };
        Some(Backup { around_link, around_router })
    }

    /// All routers have the same BIFT-ids, so the copy for one suits those behind it.
    fn around_router(&self, arc: &Arc, trees: &[&Tree]) -> Vec<(u16, Detour)> {
        let paths = self.paths(arc.from, |other| other.to != arc.to);
        let onward = self.graph.arcs[arc.to].iter().filter(|onward| {
            !self.bits.is_in_ring(onward) && trees.iter().any(|tree| tree.has(onward))
        });
        let row =
            |onward: &Arc| Some((self.bits.of_arc(onward), self.detour(&paths, onward.to, true)?));
        onward.filter_map(row).take(limits::FRR_ROWS - 1).collect()
    }

    /// A rewritten packet still has the positions of the other branches, so it may cross only the
    /// routers that are off its tree, or have cleared theirs.
    fn can_rewrite(&self, arc: &Arc, paths: &Paths, trees: &[&Tree]) -> bool {
        let is_clear = |tree: &&Tree, router: RouterIndex| {
            let mut upstream =
                std::iter::successors(Some(arc.from), |it| Some(tree.into.get(it)?.from));
            !tree.into.contains_key(&router) || upstream.any(|it| it == router)
        };
        !self.bits.is_in_ring(arc)
            && paths.back_from(arc.to).all(|step| {
                !self.bits.is_in_ring(&step) && trees.iter().all(|tree| is_clear(tree, step.from))
            })
    }

    fn detour(&self, paths: &Paths, end: RouterIndex, tunnels: bool) -> Option<Detour> {
        let mut routers: Vec<_> = paths.back_from(end).map(|arc| arc.to).collect();
        routers.reverse();
        let arcs = paths.back_from(end).map(|arc| self.bits.of_arc(&arc));
        let bits = arcs.chain(tunnels.then(|| self.bits.of_receiver(end))).collect();
        let fits_a_ttl = routers.len() < usize::from(u8::MAX);
        (paths.reaches(end) && fits_a_ttl).then_some(Detour { bits, tunnels, routers })
    }
}
