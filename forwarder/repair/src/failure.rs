//! The ways around one failure.
//!
//! A path over a failed link touches the repairing router, and any other path that touches it could
//! as well start at the neighbour by which it leaves. So a failure is a set of nodes to avoid: the
//! repairing router, the LAN if the link is one, and perhaps the next router.

use crate::network::Tree;
use crate::{
    Destination, FirstHop, Network, NodeIndex, TooLarge, Tunnel, UNREACHABLE, Unprotected,
};

pub struct Failure<'a> {
    network: &'a Network,
    router: NodeIndex,
    avoided: Vec<NodeIndex>,
    /// The avoided nodes that paths can cross, each with the tree from it.
    crossable: Vec<(NodeIndex, &'a Tree)>,
    /// The first hops that survive, each with its index and the tree from its neighbour.
    survivors: Vec<(usize, FirstHop, &'a Tree)>,
    /// The nodes that any path still reaches, and those that one reaches over BIER routers alone.
    /// They are found when a search first fails, and then spare the searches that must.
    reachable: Option<[Vec<bool>; 2]>,
    /// The routers that one tunnel reaches (RFC 7490's extended P-space), and those that need two.
    ends: [Option<Vec<Approach>>; 2],
    /// The approaches that some destination uses.
    in_use: Vec<Approach>,
}

/// The cheapest way to a tunnel's end that avoids the failure.
#[derive(Clone, Copy)]
pub struct Approach {
    pub first_hop: usize,
    pub tunnel: Tunnel,
    cost: u64,
}

impl Approach {
    fn last_end(&self) -> NodeIndex {
        self.tunnel.inner_end.unwrap_or(self.tunnel.end)
    }
}

impl<'a> Failure<'a> {
    /// The failure of the link of `failed`, and with `of_router` of its neighbour too.
    pub fn new(
        network: &'a Network,
        router: NodeIndex,
        first_hops: &[FirstHop],
        failed: FirstHop,
        of_router: bool,
    ) -> Result<Self, TooLarge> {
        let avoided = [Some(router), failed.lan, of_router.then_some(failed.neighbor)];
        let avoided: Vec<_> = avoided.into_iter().flatten().collect();
        let crossable = avoided.iter().filter(|&&node| !network.nodes[node].is_overloaded);
        let crossable = crossable.map(|&node| Ok((node, network.tree_from(node)?)));
        let survivors = first_hops.iter().enumerate();
        let survivors = survivors
            .filter(|(_, hop)| !hop.fails_with(&failed) && !avoided.contains(&hop.neighbor))
            .map(|(index, &hop)| Ok((index, hop, network.tree_from(hop.neighbor)?)));
        Ok(Self {
            network,
            router,
            crossable: crossable.collect::<Result<_, TooLarge>>()?,
            survivors: survivors.collect::<Result<_, TooLarge>>()?,
            avoided,
            reachable: None,
            ends: [None, None],
            in_use: Vec::new(),
        })
    }

    /// Whether `start` gets a packet of `set` to `end`, by whichever shortest path. `tree` is that
    /// from `start`.
    fn is_safe(&self, start: NodeIndex, tree: &Tree, end: NodeIndex, set: u8) -> bool {
        let is_aside = |&(node, onward): &(NodeIndex, &Tree)| {
            tree.distances[end] < tree.distances[node] + onward.distances[end]
        };
        tree.carries(end, set)
            && (start == end || !self.network.nodes[start].is_overloaded)
            && self.crossable.iter().all(is_aside)
    }

    /// The best loop-free alternate. One that is nearer to the destination than we are comes first,
    /// because two such cannot choose each other after a failure that is wider than expected.
    pub fn alternate(&self, to: &Destination) -> Result<Option<usize>, TooLarge> {
        let ours = self.network.distances_from(self.router)?[to.node];
        let rank = |&(index, hop, tree): &(usize, FirstHop, &Tree)| {
            let remaining = tree.distances[to.node];
            (self.is_safe(hop.neighbor, tree, to.node, to.set) && !to.primaries.contains(&index))
                .then_some((remaining >= ours, u64::from(hop.metric) + remaining, index))
        };
        Ok(self.survivors.iter().filter_map(rank).min().map(|(.., index)| index))
    }

    /// A tunnel that is already in use, or else the cheapest of the shallowest.
    pub fn tunnel(&mut self, to: &Destination) -> Result<Approach, Unprotected> {
        if self.survivors.is_empty() {
            return Err(Unprotected::NoOtherPath);
        }
        self.network.spend(self.in_use.len())?;
        for approach in &self.in_use {
            let end = approach.last_end();
            if self.is_safe(end, self.network.tree_from(end)?, to.node, to.set) {
                return Ok(*approach);
            }
        }
        self.require_path(to)?;
        for depth in 0..self.ends.len() {
            if self.ends[depth].is_none() {
                let ends = if depth == 0 { self.outer_ends() } else { self.inner_ends() };
                self.ends[depth] = Some(ends?);
            }
            if let Some(best) = self.best_of(self.ends[depth].as_deref().unwrap_or_default(), to)? {
                self.in_use.push(best);
                return Ok(best);
            }
            if self.reachable.is_none() {
                self.reachable = Some(self.find_reachable()?);
                self.require_path(to)?;
            }
        }
        Err(Unprotected::NoTunnel)
    }

    /// Adds an optional inner tunnel to `next`, if there is room for one and it is safe.
    pub fn ending_at(
        &self,
        tunnel: Tunnel,
        next: NodeIndex,
        to: &Destination,
    ) -> Result<Tunnel, TooLarge> {
        let (from_end, from_next) =
            (self.network.tree_from(tunnel.end)?, self.network.tree_from(next)?);
        let is_reached = |set| self.is_safe(tunnel.end, from_end, next, set);
        let is_possible = tunnel.inner_end.is_none()
            && tunnel.end != next
            && self.network.nodes[next].tunnel_set.is_some_and(is_reached)
            && self.is_safe(next, from_next, to.node, to.set);
        Ok(match is_possible {
            true => Tunnel { inner_end: Some(next), inner_is_optional: true, ..tunnel },
            false => tunnel,
        })
    }

    fn find_reachable(&self) -> Result<[Vec<bool>; 2], TooLarge> {
        let reachable = |least_sets| {
            let starts = self.survivors.iter().map(|(_, hop, _)| hop.neighbor);
            self.network.reachable(starts, |node| {
                self.network.nodes[node].sets >= least_sets && !self.avoided.contains(&node)
            })
        };
        // One set is enough, since a tunnel of set 0 can cross a router that lacks the others.
        Ok([reachable(0)?, reachable(1)?])
    }

    /// Fails if the destination is known to be cut off.
    fn require_path(&self, to: &Destination) -> Result<(), Unprotected> {
        match &self.reachable {
            Some([any, _]) if !any[to.node] => Err(Unprotected::NoOtherPath),
            Some([_, over_bier]) if !over_bier[to.node] => Err(Unprotected::NoBierPath),
            _ => Ok(()),
        }
    }

    /// The routers at which a tunnel may end, each with the set of its BFR-id.
    fn candidates(&self) -> impl Iterator<Item = (NodeIndex, u8)> {
        let nodes = self.network.nodes.iter().enumerate();
        let nodes = nodes.filter(|(index, _)| !self.avoided.contains(index));
        nodes.filter_map(|(index, node)| Some((index, node.tunnel_set?)))
    }

    fn outer_ends(&self) -> Result<Vec<Approach>, TooLarge> {
        self.network.spend(self.network.nodes.len() * self.survivors.len())?;
        let approach = |(end, set)| {
            let tunnel = Tunnel { end, inner_end: None, inner_is_optional: false };
            let survivors = self.survivors.iter();
            let safe =
                survivors.filter(|(_, hop, tree)| self.is_safe(hop.neighbor, tree, end, set));
            let approaches = safe.map(|&(first_hop, hop, tree)| Approach {
                first_hop,
                tunnel,
                cost: u64::from(hop.metric) + tree.distances[end],
            });
            approaches.min_by_key(|approach| approach.cost)
        };
        Ok(self.candidates().filter_map(approach).collect())
    }

    /// A path from one outer end to an inner end passes a last outer end, which serves as well. So
    /// only those with a link to any other kind of node are tried, which spares most trees.
    fn inner_ends(&self) -> Result<Vec<Approach>, TooLarge> {
        let (nodes, outer) = (&self.network.nodes, self.ends[0].as_deref().unwrap_or_default());
        let mut is_known = vec![false; nodes.len()];
        let known = outer.iter().map(|it| it.tunnel.end).chain(self.avoided.iter().copied());
        known.for_each(|node| is_known[node] = true);
        let mut inner: Vec<_> =
            self.candidates().filter(|&(end, _)| !is_known[end]).map(|it| (it, None)).collect();
        let is_at_edge =
            |it: &&Approach| nodes[it.tunnel.end].links.iter().any(|link| !is_known[link.to]);
        for &Approach { first_hop, tunnel, cost } in outer.iter().filter(is_at_edge) {
            self.network.spend(inner.len())?;
            let tree = self.network.tree_from(tunnel.end)?;
            for ((end, set), best) in &mut inner {
                let cost = cost + tree.distances[*end];
                if cost < best.map_or(UNREACHABLE, |best: Approach| best.cost)
                    && self.is_safe(tunnel.end, tree, *end, *set)
                {
                    let tunnel = Tunnel { inner_end: Some(*end), ..tunnel };
                    *best = Some(Approach { first_hop, tunnel, cost });
                }
            }
        }
        Ok(inner.into_iter().filter_map(|(_, best)| best).collect())
    }

    /// The cheapest approach whose end is safe for the destination (RFC 7490's Q-space). Among equals
    /// it takes the shortest tunnel. This reads the trees *to* a few nodes, and none from the ends.
    fn best_of(&self, ends: &[Approach], to: &Destination) -> Result<Option<Approach>, TooLarge> {
        self.network.spend(ends.len())?;
        let tree = self.network.tree_to(to.node)?;
        let crossable = self
            .crossable
            .iter()
            .map(|&(node, onward)| Ok((self.network.tree_to(node)?, onward.distances[to.node])));
        let crossable: Vec<_> = crossable.collect::<Result<_, TooLarge>>()?;
        let is_safe = |approach: &&Approach| {
            let end = approach.last_end();
            let is_aside = |&(toward, onward): &(&Tree, u64)| {
                tree.distances[end] < toward.distances[end] + onward
            };
            tree.carries(end, to.set)
                && (end == to.node || !self.network.nodes[end].is_overloaded)
                && crossable.iter().all(is_aside)
        };
        let rank = |it: &&Approach| (it.cost + tree.distances[it.last_end()], it.cost);
        Ok(ends.iter().filter(is_safe).min_by_key(rank).copied())
    }
}
