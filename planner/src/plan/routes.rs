//! BIER routes over all shortest paths, with their loop-free alternates and repair tunnels.

use std::collections::BTreeMap;

use bierd_config::IdSet;
use bierd_repair::{
    Destination, FirstHop, Link, Network, Node, Protection, Repair, Tunnel, UNREACHABLE,
    Unprotected,
};

use crate::budget::{Budget, Exceeded, SEARCH_FACTOR};
use crate::paths::{Arc, Graph};
use crate::{RouterIndex, Topology};

/// What one arc is the first hop for.
#[derive(Default)]
pub struct Destinations<Ids = IdSet> {
    /// BFR-ids.
    pub primary: Ids,
    pub backup: Ids,
    pub tunnels: BTreeMap<Tunnel, Ids>,
    /// The routers, by index, that only this arc serves, for each reason.
    pub unprotected: BTreeMap<Unprotected, Ids>,
}

pub struct Routing {
    /// For each router, the destinations of each arc that leaves it.
    pub routes: Vec<Vec<Destinations>>,
    /// For each router, the first one that it has a path to.
    components: Vec<RouterIndex>,
}

impl Routing {
    /// It charges `budget` for all routes first, so that a refusal comes early.
    pub fn new(
        topology: &Topology,
        graph: &Graph,
        bfr_ids: &[u16],
        budget: &Budget,
    ) -> Result<Self, Exceeded> {
        let routers = graph.arcs.len();
        let distance_bytes = routers * routers * size_of::<u64>();
        budget.fit(distance_bytes)?;
        // Dijkstra's heap grows with the links that close a cycle.
        let heap = (topology.links.len().saturating_sub(routers) + 1).ilog2() as usize;
        let steps = |arcs: &Vec<Arc>| 3 + heap + 3 * arcs.len();
        budget.spend(routers * graph.arcs.iter().map(steps).sum::<usize>())?;

        let sets = bfr_ids.iter().map(|&id| topology.bsl.locate(id).map_or(0, |(si, _)| si));
        let sets = Vec::from_iter(sets);
        let node = |(router, arcs): (RouterIndex, &Vec<Arc>)| Node {
            links: arcs.iter().map(|arc| Link { to: arc.to, metric: arc.metric as u32 }).collect(),
            sets: 256,
            tunnel_set: (!topology.excluded_tunnel_ends.contains(&router)).then_some(sets[router]),
            is_overloaded: false,
        };
        let max_steps = budget.step_limit().saturating_mul(SEARCH_FACTOR);
        let network = Network::new(graph.arcs.iter().enumerate().map(node).collect(), max_steps);
        let distances: Result<Vec<_>, _> =
            (0..routers).map(|it| network.distances_from(it)).collect();
        let distances = distances.map_err(|_| Exceeded::Steps(budget.step_limit()))?;

        let search = Search { topology, network: &network, distances: &distances, bfr_ids, sets };
        let routes = graph.arcs.iter().enumerate().map(|(router, arcs)| {
            let routes = search.routes(router, arcs);
            budget.keep(routes.iter().map(Destinations::bytes).sum())?;
            budget.fit(distance_bytes).map(|()| routes)
        });
        let first_reached = |from: &&[u64]| from.iter().position(|&it| it < UNREACHABLE);
        Ok(Self {
            routes: routes.collect::<Result<_, _>>()?,
            components: distances.iter().filter_map(first_reached).collect(),
        })
    }

    pub fn connects(&self, one: RouterIndex, other: RouterIndex) -> bool {
        self.components[one] == self.components[other]
    }

    pub fn tunnels(&self) -> impl Iterator<Item = &Tunnel> {
        self.routes.iter().flatten().flat_map(|served| served.tunnels.keys())
    }
}

struct Search<'a> {
    topology: &'a Topology,
    network: &'a Network,
    distances: &'a [&'a [u64]],
    bfr_ids: &'a [u16],
    sets: Vec<u8>,
}

impl Search<'_> {
    fn routes(&self, router: RouterIndex, arcs: &[Arc]) -> Vec<Destinations> {
        let (mut primaries, mut targets) = (Vec::new(), Vec::new());
        for (target, &distance) in self.distances[router].iter().enumerate() {
            let is_shortest = |&index: &usize| {
                arcs[index].metric + self.distances[arcs[index].to][target] == distance
            };
            let first = primaries.len();
            primaries.extend((0..arcs.len()).filter(is_shortest));
            targets.extend((primaries.len() > first).then_some((target, first..primaries.len())));
        }
        let destinations = Vec::from_iter(targets.into_iter().map(|(node, range)| Destination {
            node,
            set: self.sets[node],
            primaries: &primaries[range],
        }));

        let mut served = Vec::from_iter(arcs.iter().map(|_| Destinations::<Vec<u16>>::default()));
        for (to, protection) in destinations.iter().zip(self.protect(router, arcs, &destinations)) {
            let id = self.bfr_ids[to.node];
            to.primaries.iter().for_each(|&index| served[index].primary.push(id));
            match self.kept_downstream(router, arcs, to, protection) {
                Protection::EqualCost => {}
                Protection::Repair(Repair { first_hop, tunnel: None, .. }) => {
                    served[first_hop].backup.push(id);
                }
                Protection::Repair(Repair { first_hop, tunnel: Some(tunnel), .. }) => {
                    served[first_hop].tunnels.entry(tunnel).or_default().push(id);
                }
                Protection::Unprotected(reason) => {
                    let unprotected = &mut served[to.primaries[0]].unprotected;
                    unprotected.entry(reason).or_default().push(to.node as u16);
                }
            }
        }
        served.into_iter().map(Destinations::into_sets).collect()
    }

    /// Two alternates that protect only their links choose each other when the next router dies,
    /// unless each is nearer to the destination than the router that it serves (RFC 5286).
    /// If the topology asks for it, any other one carries a tunnel to the next router.
    fn kept_downstream(
        &self,
        router: RouterIndex,
        arcs: &[Arc],
        to: &Destination,
        protection: Protection,
    ) -> Protection {
        let (next, remaining) = (arcs[to.primaries[0]].to, |it: usize| self.distances[it][to.node]);
        match protection {
            Protection::Repair(repair @ Repair { tunnel: None, avoids_router: false, .. })
                if self.topology.downstream_alternates
                    && remaining(arcs[repair.first_hop].to) >= remaining(router)
                    && !self.topology.excluded_tunnel_ends.contains(&next) =>
            {
                let tunnel = Tunnel { end: next, inner_end: None, inner_is_optional: false };
                Protection::Repair(Repair { tunnel: Some(tunnel), ..repair })
            }
            _ => protection,
        }
    }

    fn protect(&self, router: RouterIndex, arcs: &[Arc], all: &[Destination]) -> Vec<Protection> {
        let first_hop = |&Arc { link, to, metric, .. }: &Arc| FirstHop {
            neighbor: to,
            metric: metric as u32,
            link,
            lan: None,
        };
        self.network.protect(router, &Vec::from_iter(arcs.iter().map(first_hop)), all)
    }
}

impl Destinations<Vec<u16>> {
    fn into_sets(self) -> Destinations {
        fn sets<Key: Ord>(lists: BTreeMap<Key, Vec<u16>>) -> BTreeMap<Key, IdSet> {
            lists.into_iter().map(|(key, ids)| (key, IdSet::from_iter(ids))).collect()
        }
        Destinations {
            primary: IdSet::from_iter(self.primary),
            backup: IdSet::from_iter(self.backup),
            tunnels: sets(self.tunnels),
            unprotected: sets(self.unprotected),
        }
    }
}

impl Destinations {
    fn bytes(&self) -> usize {
        /// A map's node, for each of its entries at worst.
        const ENTRY: usize = 640;
        let in_maps = self.tunnels.values().chain(self.unprotected.values());
        let sets = in_maps.chain([&self.primary, &self.backup]);
        size_of::<Self>()
            + (self.tunnels.len() + self.unprotected.len()) * ENTRY
            + sets.map(|ids| ids.ranges().count() * size_of::<[u16; 2]>()).sum::<usize>()
    }
}
