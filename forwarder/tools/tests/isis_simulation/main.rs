//! Routers that run IS-IS over bad links end with the tables that `plan` computes for them.

#![cfg(test)]

mod convergence;

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use bierd_config::yang::Candidate;
use bierd_config::{Bsl, Encapsulation, Source};
use bierd_isis::sim::{self, Network};
use bierd_link_state::{BackOff, LinkState, NodeId, Settings, Workspace};
use bierd_planner::{Plan, Topology};
use bierd_rib::{Protocol, Rib, RouteId};
use fastrand::Rng;

const BSL: Bsl = Bsl::B64;
const STEP: Duration = Duration::from_millis(50);

#[derive(Clone, Copy)]
struct Link {
    /// It stays the same when other links are left out of the topology.
    number: usize,
    ends: [usize; 2],
    metric: u32,
}

/// For each router and BFR-id, the numbers of the links that serve it, with the BIFT-id on each.
type Tables = BTreeMap<(usize, u16), BTreeSet<(usize, Encapsulation, u32)>>;

/// A ring with chords, some of them parallel. Small metrics make many equal paths.
fn links(routers: usize, rng: &mut Rng) -> Vec<Link> {
    let mut ends: Vec<_> = (0..routers).map(|it| [it, (it + 1) % routers]).collect();
    for _ in 0..routers / 2 {
        let (from, far) = (rng.usize(..routers), rng.usize(1..routers));
        ends.push([from, (from + if rng.u8(..4) == 0 { 1 } else { far }) % routers]);
    }
    ends.into_iter()
        .zip(0..)
        .map(|(ends, number)| Link { number, ends, metric: rng.u32(1..4) })
        .collect()
}

fn plan(settings: &str, routers: usize, links: &[Link]) -> Plan {
    let router = |it| format!("[[router]]\nname = 'r{it}'\nbfr-id = {}\n", it + 1);
    let link = |Link { ends: [a, b], metric, .. }: &Link| {
        format!("[[link]]\nbetween = ['r{a}', 'r{b}']\nmetric = {metric}\n")
    };
    let tables = String::from_iter((0..routers).map(router).chain(links.iter().map(link)));
    let source = Source::new("topology.toml", format!("bsl = {BSL}\n{settings}\n{tables}"));
    bierd_planner::plan(&Topology::parse(source).unwrap(), None, &|| {}).unwrap()
}

fn files(plan: &Plan) -> impl Iterator<Item = Candidate> {
    plan.files.iter().map(|it| Candidate::parse(Source::new(&it.name, &it.text)).unwrap())
}

/// The primaries in each RIB. `plan` was made from `links`.
fn tables<'a>(ribs: impl Iterator<Item = &'a Rib>, plan: &Plan, links: &[Link]) -> Tables {
    let mut numbers = BTreeMap::new();
    for (link, ports) in links.iter().zip(&plan.links) {
        numbers.extend([0, 1].map(|end| ((link.ends[end], &ports[end].name), link.number)));
    }
    let mut tables = Tables::new();
    for (router, rib) in ribs.enumerate() {
        let config = rib.tables().config();
        for bfr_id in plan.files.iter().map(|it| it.bfr_id) {
            let route = rib.route(RouteId { sub_domain: 0, bsl: BSL, bfr_id });
            for nbr in route.into_iter().flat_map(|(_, paths)| paths.primaries) {
                let neighbor =
                    config.neighbors.iter().find(|it| it.address == nbr.address).unwrap();
                for &link in &neighbor.links {
                    let name = &config.interfaces[config.links[link].interface].name;
                    let hop = (numbers[&(router, name)], nbr.encapsulation, nbr.bift_id);
                    tables.entry((router, bfr_id)).or_default().insert(hop);
                }
            }
        }
    }
    tables
}

/// What the daemon keeps beside an instance of IS-IS.
struct Routing {
    link_state: LinkState,
    back_off: BackOff,
    rib: Rib,
    /// The nodes that `link_state` knows, and the instance's count of changes when it learned them.
    nodes: Vec<NodeId>,
    changes: usize,
    /// Whether it computes repairs, and whether it holds them after a failure.
    protects: bool,
    holds: bool,
}

impl Routing {
    fn new(sim::Router { config, isis, .. }: &sim::Router) -> Self {
        let mut rib = Rib::from(config.clone());
        let mut control = bierd_config::ControlConfig::default();
        control.isis = Some(isis.clone());
        rib.set_control(&control);
        let link_state = LinkState::new(Settings::of_isis(isis, config));
        Self {
            link_state,
            back_off: BackOff::new(isis.spf_delay),
            rib,
            nodes: vec![],
            changes: 0,
            protects: false,
            holds: true,
        }
    }

    fn follow(&mut self, router: &sim::Router, now: Instant) {
        let mut is_event = self.link_state.set_adjacencies(router.adjacencies.clone());
        if std::mem::replace(&mut self.changes, router.changes) != router.changes {
            let held = router.advertisements.keys().copied();
            let before = std::mem::replace(&mut self.nodes, held.clone().collect());
            for node in BTreeSet::from_iter(held.chain(before)) {
                let advertisement = router.advertisements.get(&node).cloned();
                is_event |= self.link_state.set_advertisement(node, advertisement);
            }
        }
        if is_event {
            self.back_off.event(now);
        }
        let update = match self.holds {
            true => self.link_state.compute_if_due(&mut self.back_off, now),
            false => self.back_off.take_due(now).then(|| self.link_state.compute()),
        };
        let Some(mut changes) = update.map(|it| it.changes) else { return };
        if self.protects {
            changes.extend(self.link_state.protect_all(&mut Workspace::default()));
        }
        self.rib.apply(Protocol::Igp, changes).unwrap();
    }
}

struct Simulation {
    network: Network,
    routing: Vec<Routing>,
}

impl Simulation {
    /// A link's number is that of its segment. One in five becomes a LAN.
    fn new(plan: &Plan, links: &[Link], rng: &mut Rng) -> Self {
        let mut network = Network::new(rng.u64(..));
        for Candidate { config, datastore, .. } in files(plan) {
            network.add(config, datastore.control().isis.clone().unwrap());
        }
        for (link, ports) in links.iter().zip(&plan.links) {
            let is_lan = rng.u8(..5) == 0;
            let ends = [0, 1].map(|end| {
                let sim::Router { config, isis, .. } = &mut network.routers[link.ends[end]];
                let is_it = |index: usize| config.interfaces[index].name == ports[end].name;
                let circuit = isis.interfaces.iter_mut().find(|it| is_it(it.interface)).unwrap();
                circuit.point_to_point = !is_lan;
                (link.ends[end], circuit.interface)
            });
            assert_eq!(network.connect(&ends), link.number);
        }
        (0..plan.files.len()).for_each(|router| network.restart(router));
        Self { routing: network.routers.iter().map(Routing::new).collect(), network }
    }

    fn run(&mut self, time: Duration, step: Duration) {
        for _ in 0..time.div_duration_f64(step) as usize {
            self.network.run(step);
            for (routing, router) in self.routing.iter_mut().zip(&self.network.routers) {
                routing.follow(router, self.network.now);
            }
        }
    }

    fn restart(&mut self, router: usize) {
        self.network.restart(router);
        self.routing[router] = Routing::new(&self.network.routers[router]);
    }
}

fn simulate(seed: u64, routers: usize, encapsulation: Encapsulation) {
    let rng = &mut Rng::with_seed(seed);
    let (links, settings) =
        (links(routers, rng), format!("encapsulation-type = '{encapsulation}'"));
    let with_isis = plan(&format!("{settings}\nunderlay = 'isis'"), routers, &links);
    let mut simulation = Simulation::new(&with_isis, &links, rng);
    (simulation.network.loss, simulation.network.jitter) = (0.15, Duration::from_millis(80));

    let mut cut = BTreeSet::new();
    for _ in 0..12 {
        simulation.run(Duration::from_millis(rng.u64(..4000)), STEP);
        match rng.u8(..3) {
            0 => simulation.restart(rng.usize(..routers)),
            _ => _ = cut.insert(rng.usize(..links.len())),
        }
        // A router that has restarted must be told of the cuts again.
        cut.iter().for_each(|&link| simulation.network.set_carrier(link, false));
    }
    // The ring is mended, and the chords stay cut.
    for link in cut.extract_if(..routers, |_| true) {
        simulation.network.set_carrier(link, true);
    }
    simulation.run(Duration::from_secs(10), STEP);
    // A lost hello could end an adjacency at any time, so the tables settle only without loss.
    simulation.network.loss = 0.0;
    simulation.run(Duration::from_secs(90), 20 * STEP);

    let left: Vec<_> = links.iter().copied().filter(|it| !cut.contains(&it.number)).collect();
    let planned = plan(&settings, routers, &left);
    let ribs: Vec<_> = files(&planned).map(|it| Rib::from(it.config)).collect();
    let expected = tables(ribs.iter(), &planned, &left);
    let learned = tables(simulation.routing.iter().map(|it| &it.rib), &with_isis, &links);
    assert_eq!(
        (expected.len(), learned.len()),
        (routers * (routers - 1), expected.len()),
        "seed {seed}"
    );
    for (key @ (_, bfr_id), hops) in expected {
        // IS-IS advertises only labels, so without MPLS the BIFT-ids are the encoded ones.
        let encoded = BSL.encoded_bift_id(0, BSL.locate(bfr_id).unwrap().0);
        let hops = hops.into_iter().map(|(link, encapsulation, label)| {
            (
                link,
                encapsulation,
                if encapsulation == Encapsulation::Mpls { label } else { encoded },
            )
        });
        assert_eq!(learned[&key], hops.collect(), "seed {seed}, router and BFR-id {key:?}");
    }
    assert!(simulation.routing.iter().all(|it| it.link_state.routes().faults.is_empty()));
}

#[test]
fn small_networks_in_each_encapsulation() {
    let encapsulations = [Encapsulation::Mpls, Encapsulation::Ethernet, Encapsulation::Ipv6];
    for (seed, encapsulation) in (0..9).zip(encapsulations.into_iter().cycle()) {
        simulate(seed, 5 + seed as usize, encapsulation);
    }
}

#[test]
fn a_network_with_two_sets() {
    simulate(100, 70, Encapsulation::Mpls);
}
