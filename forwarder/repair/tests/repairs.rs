//! Repairs are held against a model that walks every shortest path, one link at a time.

#![cfg(test)]

use bierd_repair::{
    Destination, FirstHop, Link, Network, Node, Protection, Repair, Tunnel, Unprotected,
};

const FAR: u64 = 1 << 40;

#[derive(Debug)]
struct Model {
    nodes: Vec<Node>,
    /// The nodes from this one on are LANs.
    routers: usize,
    distances: Vec<Vec<u64>>,
}

fn router() -> Node {
    Node { sets: 2, tunnel_set: Some(0), ..Node::default() }
}

fn join(nodes: &mut [Node], [one, other]: [usize; 2], [there, back]: [u32; 2]) {
    nodes[one].links.push(Link { to: other, metric: there });
    nodes[other].links.push(Link { to: one, metric: back });
}

fn ring(size: usize) -> Vec<Node> {
    let mut nodes = vec![router(); size];
    (0..size).for_each(|it| join(&mut nodes, [it, (it + 1) % size], [10, 10]));
    nodes
}

impl Model {
    fn new(nodes: Vec<Node>, routers: usize) -> Self {
        let mut distances = vec![vec![FAR; nodes.len()]; nodes.len()];
        for (from, node) in nodes.iter().enumerate() {
            distances[from][from] = 0;
            for link in &node.links {
                distances[from][link.to] = distances[from][link.to].min(link.metric.into());
            }
        }
        for via in (0..nodes.len()).filter(|&it| !nodes[it].is_overloaded) {
            for from in 0..nodes.len() {
                for to in 0..nodes.len() {
                    let through = distances[from][via] + distances[via][to];
                    distances[from][to] = distances[from][to].min(through);
                }
            }
        }
        Self { nodes, routers, distances }
    }

    fn random(rng: &mut fastrand::Rng) -> Self {
        let (routers, top) = (rng.usize(3..11), [1, 3, 30][rng.usize(..3)]);
        let mut nodes = vec![router(); routers];
        for node in &mut nodes {
            node.sets = [0, 1].get(rng.usize(..16)).copied().unwrap_or(2);
            node.tunnel_set = [None, Some(1)].get(rng.usize(..8)).copied().unwrap_or(Some(0));
            node.is_overloaded = rng.u8(..12) == 0;
        }
        for index in 0..routers + rng.usize(..3) {
            let (one, step) = (index % routers, if index < routers { 1 } else { rng.usize(1..3) });
            let there = rng.u32(1..=top);
            let back = if rng.bool() { there } else { rng.u32(1..=top) };
            join(&mut nodes, [one, (one + step) % routers], [there, back]);
        }
        if rng.bool() {
            nodes.push(Node { sets: 256, ..Node::default() });
            for member in (0..routers).filter(|it| it % 3 == 0) {
                join(&mut nodes, [member, routers], [rng.u32(1..=top), 0]);
            }
        }
        Self::new(nodes, routers)
    }

    fn first_hops(&self, router: usize) -> Vec<FirstHop> {
        let mut hops = Vec::new();
        for (link, &Link { to, metric }) in self.nodes[router].links.iter().enumerate() {
            let lan = (to >= self.routers).then_some(to);
            let members = self.nodes[to].links.iter().map(|it| it.to).filter(|&it| it != router);
            let neighbors = if lan.is_some() { members.collect() } else { vec![to] };
            hops.extend(neighbors.into_iter().map(|neighbor| FirstHop {
                neighbor,
                metric,
                link,
                lan,
            }));
        }
        hops
    }

    fn is_shortest(&self, from: usize, link: Link, to: usize) -> bool {
        (link.to == to || !self.nodes[link.to].is_overloaded)
            && self.distances[from][to] < FAR
            && u64::from(link.metric) + self.distances[link.to][to] == self.distances[from][to]
    }

    fn primaries(&self, router: usize, to: usize) -> Vec<usize> {
        let hops = self.first_hops(router).into_iter().enumerate();
        let hops = hops.map(|(index, hop)| (index, Link { to: hop.neighbor, metric: hop.metric }));
        hops.filter(|&(_, link)| self.is_shortest(router, link, to)).map(|it| it.0).collect()
    }

    fn protect(&self, router: usize) -> Vec<Protection> {
        let primaries = Vec::from_iter((0..self.routers).map(|to| self.primaries(router, to)));
        let destinations = primaries.iter().enumerate();
        let destinations = destinations.map(|(node, primaries)| Destination {
            node,
            set: set_of(node),
            primaries,
        });
        let network = Network::new(self.nodes.clone(), usize::MAX);
        network.protect(router, &self.first_hops(router), &Vec::from_iter(destinations))
    }

    /// Whether every shortest path carries `set`, and stays off the `failed` nodes.
    fn arrives(&self, from: usize, to: usize, set: u8, failed: &[usize]) -> bool {
        let mut onward =
            self.nodes[from].links.iter().filter(|it| self.is_shortest(from, **it, to));
        !failed.contains(&from)
            && u16::from(set) < self.nodes[from].sets
            && (from == to
                || (self.distances[from][to] < FAR
                    && !self.nodes[from].is_overloaded
                    && onward.all(|link| self.arrives(link.to, to, set, failed))))
    }

    fn works(&self, mut at: usize, ends: &[usize], to: usize, failed: &[usize]) -> bool {
        ends.iter().all(|&end| {
            let from = std::mem::replace(&mut at, end);
            self.nodes[end].tunnel_set.is_some_and(|set| self.arrives(from, end, set, failed))
        }) && self.arrives(at, to, set_of(to), failed)
    }

    /// Tries every chain of up to two tunnels.
    fn has_repair(&self, starts: &[usize], to: usize, failed: &[usize]) -> bool {
        let all = 0..self.routers;
        let pairs = all.clone().flat_map(|outer| all.clone().map(move |inner| [outer, inner]));
        pairs.into_iter().any(|pair| {
            (0..=2).any(|depth| starts.iter().any(|&it| self.works(it, &pair[..depth], to, failed)))
        })
    }
}

fn set_of(node: usize) -> u8 {
    u8::from(node % 5 == 4)
}

#[test]
fn every_repair_works_and_none_is_missed() {
    let (rng, mut by_depth) = (&mut fastrand::Rng::with_seed(17), [0; 3]);
    for _ in 0..300 {
        let model = Model::random(rng);
        let hops = model.first_hops(0);
        for (to, protection) in model.protect(0).into_iter().enumerate() {
            let [primary] = model.primaries(0, to)[..] else { continue };
            let hop = hops[primary];
            let link = Vec::from_iter(hop.lan.into_iter().chain([0]));
            let router = [&link[..], &[hop.neighbor]].concat();
            let others = hops.iter().filter(|it| it.link != hop.link);
            let starts = Vec::from_iter(others.map(|it| it.neighbor));
            let Protection::Repair(Repair { first_hop, tunnel, avoids_router }) = protection else {
                assert!(!model.has_repair(&starts, to, &link), "to {to} in {model:?}");
                continue;
            };
            assert_ne!(hops[first_hop].link, hop.link);
            assert_eq!(avoids_router, model.has_repair(&starts, to, &router), "{to}: {model:?}");
            let ends = tunnel.iter().flat_map(|it| [Some(it.end), it.inner_end]).flatten();
            let ends = Vec::from_iter(ends);
            let needed = ends.len() - usize::from(tunnel.is_some_and(|it| it.inner_is_optional));
            for ends in [&ends[..], &ends[..needed]] {
                let failed = if avoids_router { &router } else { &link };
                assert!(model.works(hops[first_hop].neighbor, ends, to, failed), "{to}: {model:?}");
            }
            by_depth[needed] += 1;
        }
    }
    assert!(by_depth.iter().all(|&count| count >= 10), "{by_depth:?}");
}

#[test]
fn a_ring_shares_one_tunnel_and_takes_the_neighbors_own_bit_all_the_way() {
    let protections = Model::new(ring(8), 8).protect(0);
    let repair = |end, inner_end: Option<usize>| {
        let tunnel = Tunnel { end, inner_end, inner_is_optional: inner_end.is_some() };
        let avoids_router = inner_end.is_none();
        Protection::Repair(Repair { first_hop: 1, tunnel: Some(tunnel), avoids_router })
    };
    let expected = [repair(4, Some(1)), repair(5, None), repair(5, None), Protection::EqualCost];
    assert_eq!(protections[1..=4], expected);
}

#[test]
fn what_is_unprotected_has_its_reason() {
    let reason = |change: &dyn Fn(&mut Vec<Node>)| {
        let mut nodes = ring(6);
        change(&mut nodes);
        Model::new(nodes, 6).protect(0)[1]
    };
    let reasons = [
        reason(&|nodes| nodes[3].is_overloaded = true),
        reason(&|nodes| nodes[3].sets = 0),
        reason(&|nodes| nodes.iter_mut().for_each(|node| node.tunnel_set = None)),
    ];
    let expected = [Unprotected::NoOtherPath, Unprotected::NoBierPath, Unprotected::NoTunnel];
    assert_eq!(reasons, expected.map(Protection::Unprotected));
}

#[test]
fn primaries_on_one_lan_fail_together() {
    let mut nodes = ring(4);
    nodes.iter_mut().for_each(|node| node.links.clear());
    nodes.push(Node { sets: 256, ..Node::default() });
    (0..3).for_each(|member| join(&mut nodes, [member, 4], [10, 0]));
    (1..3).for_each(|member| join(&mut nodes, [member, 3], [10, 10]));
    let alone = Model::new(nodes.clone(), 4).protect(0)[3];
    assert_eq!(alone, Protection::Unprotected(Unprotected::NoOtherPath));
    join(&mut nodes, [0, 3], [50, 50]);
    let repair = Repair { first_hop: 2, tunnel: None, avoids_router: false };
    assert_eq!(Model::new(nodes, 4).protect(0)[3], Protection::Repair(repair));
}

/// A step takes a few nanoseconds.
#[test]
fn one_router_of_a_thousand_takes_few_steps_and_a_limit_ends_the_search() {
    let (rng, mut nodes) = (&mut fastrand::Rng::with_seed(1), ring(1000));
    for _ in 0..1000 {
        let ends = [rng.usize(..500), rng.usize(500..1000)];
        join(&mut nodes, ends, [rng.u32(1..1000), rng.u32(1..1000)]);
    }
    let model = Model { nodes, routers: 1000, distances: Vec::new() };
    let (network, hops) = (Network::new(model.nodes.clone(), 20_000_000), model.first_hops(0));
    let cost = |hop: &FirstHop, to: usize| {
        u64::from(hop.metric) + network.distances_from(hop.neighbor).unwrap()[to]
    };
    let best = |to| [(0..hops.len()).min_by_key(|&it| cost(&hops[it], to)).unwrap()];
    let primaries = Vec::from_iter((1..1000).map(best));
    let destinations = primaries.iter().zip(1..);
    let destinations = Vec::from_iter(destinations.map(|(primaries, node)| Destination {
        node,
        set: 0,
        primaries,
    }));
    let too_large = Protection::Unprotected(bierd_repair::TooLarge.into());
    assert!(!network.protect(0, &hops, &destinations).contains(&too_large));
    assert!(
        Network::new(model.nodes, 20_000).protect(0, &hops, &destinations).contains(&too_large)
    );
}
