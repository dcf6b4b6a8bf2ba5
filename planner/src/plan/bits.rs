//! Assigns BIER-TE bit positions, and shares them as RFC 9262, section 5.1, describes.

use std::collections::{BTreeSet, HashMap, HashSet};

use super::assignments::Assignments;
use crate::paths::{Arc, Graph};
use crate::{RouterIndex, Topology};

pub const LEAVES: &str = "bit/leaves";

/// The bit position of each link and each receiver. A position is known by a key that later plans
/// recognise.
pub struct BitPositions {
    /// The keys of each link. Both directions have one key, except in a ring.
    links: Vec<LinkKeys>,
    /// The key of each router's `local-decap` position.
    receivers: Vec<String>,
    /// The routers that are leaves no more, and keep the leaves' position beside their own, because
    /// trees that are in use name them by it.
    former_leaves: BTreeSet<RouterIndex>,
    positions: HashMap<String, u16>,
}

#[derive(Clone)]
enum LinkKeys {
    Own(String),
    Ring { clockwise_from: RouterIndex, keys: [String; 2] },
}

/// The arcs, clockwise, between routers that have two links each. Two positions serve them all.
type Ring = Vec<Arc>;

impl BitPositions {
    /// Assigns the positions. The `unshared` routers do not get the leaves'. If the BSL is too short,
    /// the error is the number of positions needed.
    pub fn assign(
        topology: &Topology,
        graph: &Graph,
        link_keys: &[String],
        assignments: &Assignments,
        unshared: &HashSet<RouterIndex>,
    ) -> Result<Self, usize> {
        let links = link_keys.iter().map(|key| LinkKeys::Own(format!("bit/{key}"))).collect();
        let receivers = receiver_keys(topology, graph, assignments, unshared);
        let keeps = |router: &RouterIndex| {
            receivers[*router] != LEAVES
                && assignments.was_leaf(topology.name(*router))
                && !unshared.contains(router)
        };
        let former_leaves = (0..receivers.len()).filter(keeps).collect();
        let mut bits = Self { links, receivers, former_leaves, positions: HashMap::new() };
        let (room, mut needed) = (topology.bsl.bits(), bits.keys().len());
        // A packet travels the whole of a ring, so rings are used only when positions run short.
        for ring in rings(graph) {
            let keys = ring_keys(topology, &ring);
            if needed > room || assignments.has(&keys[0]) {
                needed -= ring.len() - keys.len();
                for arc in ring {
                    bits.links[arc.link] =
                        LinkKeys::Ring { clockwise_from: arc.from, keys: keys.clone() };
                }
            }
        }
        if needed > room {
            bits.receivers =
                receiver_keys(topology, graph, &Assignments::default(), &HashSet::new());
            bits.former_leaves.clear();
        }
        let keys = bits.keys();
        if keys.len() > room {
            return Err(keys.len());
        }
        let positions = assignments.assign(&keys, 1..=room as u32, HashSet::new());
        bits.positions = keys.into_iter().zip(positions.into_iter().map(|it| it as u16)).collect();
        Ok(bits)
    }

    /// The distinct keys, with the receivers' first.
    fn keys(&self) -> Vec<String> {
        let links = self.links.iter().flat_map(|link| match link {
            LinkKeys::Own(key) => std::slice::from_ref(key),
            LinkKeys::Ring { keys, .. } => keys,
        });
        let mut seen = HashSet::new();
        let kept = self.former_leaves.first().map(|_| LEAVES);
        let keys = self.receivers.iter().chain(links).map(String::as_str).chain(kept);
        keys.filter(|&key| seen.insert(key)).map(String::from).collect()
    }

    pub fn in_use(&self) -> usize {
        self.positions.len()
    }

    pub fn arc_key(&self, arc: &Arc) -> &str {
        match &self.links[arc.link] {
            LinkKeys::Own(key) => key,
            LinkKeys::Ring { clockwise_from, keys } => {
                &keys[usize::from(arc.from != *clockwise_from)]
            }
        }
    }

    pub fn receiver_key(&self, router: RouterIndex) -> &str {
        &self.receivers[router]
    }

    pub fn of_arc(&self, arc: &Arc) -> u16 {
        self.positions[self.arc_key(arc)]
    }

    pub fn of_receiver(&self, router: RouterIndex) -> u16 {
        self.positions[self.receiver_key(router)]
    }

    pub fn is_shared_by_leaves(&self, router: RouterIndex) -> bool {
        self.receivers[router] == LEAVES
    }

    pub fn has_former_leaves(&self) -> bool {
        !self.former_leaves.is_empty()
    }

    /// The leaves' position, if `router` keeps it beside its own.
    pub fn kept_by(&self, router: RouterIndex) -> Option<u16> {
        self.former_leaves.contains(&router).then(|| self.positions[LEAVES])
    }

    pub fn is_in_ring(&self, arc: &Arc) -> bool {
        matches!(self.links[arc.link], LinkKeys::Ring { .. })
    }

    pub fn adj_type(&self, arc: &Arc) -> &'static str {
        match self.links[arc.link] {
            LinkKeys::Own(_) => "p2p",
            LinkKeys::Ring { clockwise_from, .. } if clockwise_from == arc.from => "ring-clockwise",
            LinkKeys::Ring { .. } => "ring-counterclockwise",
        }
    }
}

/// The key of each router's `local-decap`. A packet reaches a leaf only to be delivered, so all
/// leaves share a position. A leaf that sends has its own, since it would clear the shared one; so
/// has a leaf that had its own in an earlier plan.
fn receiver_keys(
    topology: &Topology,
    graph: &Graph,
    assignments: &Assignments,
    unshared: &HashSet<RouterIndex>,
) -> Vec<String> {
    let senders: HashSet<_> = topology.flows.iter().filter(|it| it.te).map(|it| it.from).collect();
    let key = |(router, arcs): (RouterIndex, &Vec<Arc>)| {
        let own = format!("bit/router/{}", topology.name(router));
        let shares = arcs.len() <= 1 && !senders.contains(&router) && !assignments.has(&own);
        if shares && !unshared.contains(&router) { LEAVES.to_owned() } else { own }
    };
    graph.arcs.iter().enumerate().map(key).collect()
}

fn ring_keys(topology: &Topology, ring: &Ring) -> [String; 2] {
    let [first, last] = [ring[0].from, ring[ring.len() - 1].to].map(|it| topology.name(it));
    [format!("bit/ring/{first}/{last}"), format!("bit/ring/{last}/{first}")]
}

/// The rings that save a position, longest first. The links at a ring's ends keep their own
/// positions, so that no packet can circle.
fn rings(graph: &Graph) -> Vec<Ring> {
    let mut open: Vec<_> = graph.arcs.iter().map(|arcs| arcs.len() == 2).collect();
    let junctions = (0..open.len()).filter(|&router| !open[router]);
    // Only closed circles are left after the junctions. Each is entered at its first router.
    let starts: Vec<_> = junctions.chain(0..open.len()).collect();
    let mut rings = Vec::new();
    for start in starts {
        open[start] = false;
        for &entry in &graph.arcs[start] {
            let (mut ring, mut next) = (Ring::new(), Some(entry).filter(|arc| open[arc.to]));
            while let Some(arc) = next {
                open[arc.to] = false;
                next = graph.arcs[arc.to].iter().copied().find(|onward| open[onward.to]);
                ring.extend(next);
            }
            rings.extend(Some(ring).filter(|ring| ring.len() > 2));
        }
    }
    rings.sort_by_key(|ring| std::cmp::Reverse(ring.len()));
    rings
}
