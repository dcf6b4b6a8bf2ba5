//! What the routers at a failure send arrives at every moment, however late the others converge.

use bier::{Kind, NbrRoutes, TableKey};

use super::*;

/// The network with some of its links cut.
struct Outage<'a> {
    simulation: &'a Simulation,
    /// For each router and interface, its link.
    links: &'a BTreeMap<(usize, String), Link>,
    cut: &'a [usize],
}

impl Outage<'_> {
    /// Follows a copy on each of its equal-cost paths. `ids` is its destination, and then the ends
    /// of the tunnels that it is in.
    fn delivers(&self, router: usize, ids: &[u16], hops_left: usize) -> bool {
        let Some((&id, inner)) = ids.split_last() else { return true };
        if usize::from(id) == router + 1 {
            return self.delivers(router, inner, hops_left);
        }
        let tables = self.simulation.routing[router].rib.tables();
        let config = tables.config();
        let far_ends = |route: &NbrRoutes| {
            let neighbor = config.neighbors.iter().find(|it| it.address == route.nbr.address);
            let names = neighbor.unwrap().links.iter().map(|&it| config.links[it].interface);
            let links = names.map(|it| self.links[&(router, config.interfaces[it].name.clone())]);
            let working = links.filter(|link| !self.cut.contains(&link.number));
            Vec::from_iter(working.map(|Link { ends: [a, b], .. }| a + b - router))
        };
        let routes = tables.routes(TableKey { kind: Kind::Bier, sub_domain: 0, bsl: BSL, si: 0 });
        let works = |it: &&NbrRoutes| !far_ends(it).is_empty();
        let mut chosen =
            Vec::from_iter(routes.iter().filter(|it| it.bits.contains(id)).filter(works));
        if chosen.is_empty() {
            chosen.extend(routes.iter().filter(|it| it.backup_bits.contains(id)).filter(works));
        }
        let goes_on = |route: &&NbrRoutes| {
            let mut ids = ids.to_vec();
            if let Some(tunnel) = &route.tunnel {
                ids.extend(tunnel.inner_end.iter().chain([&tunnel.end]).map(|end| end.bfr_id));
            }
            far_ends(route).iter().all(|&next| self.delivers(next, &ids, hops_left - 1))
        };
        hops_left > 0 && !chosen.is_empty() && chosen.iter().all(goes_on)
    }
}

/// Cuts the links that `fails` picks. Returns how many repairs the routers at them had, and how often
/// one of those BFR-ids could not be reached afterwards.
fn fail(seed: u64, links: &[Link], fails: impl Fn(&Link) -> bool, holds: bool) -> (usize, usize) {
    let (rng, routers) = (&mut Rng::with_seed(seed), 8);
    let plan = plan("underlay = 'isis'", routers, links);
    let mut simulation = Simulation::new(&plan, links, rng);
    let mut by_name = BTreeMap::new();
    for (link, ports) in links.iter().zip(&plan.links) {
        by_name.extend([0, 1].map(|end| ((link.ends[end], ports[end].name.clone()), *link)));
    }
    let cut = Vec::from_iter(links.iter().filter(|it| fails(it)).map(|it| it.number));
    let near = BTreeSet::from_iter(cut.iter().flat_map(|&it| links[it].ends));
    for (router, routing) in simulation.routing.iter_mut().enumerate() {
        let mut delay = bierd_config::SpfDelay::default();
        if !near.contains(&router) {
            delay.initial = Duration::from_millis(rng.u64(10..500));
        }
        routing.back_off.configure(delay);
        (routing.protects, routing.holds) = (true, holds);
    }
    simulation.run(Duration::from_secs(12), 4 * STEP);

    let is_delivered = |simulation: &Simulation, &(router, id): &(usize, u16)| {
        Outage { simulation, links: &by_name, cut: &cut }.delivers(router, &[id], 3 * routers)
    };
    let all = near.iter().flat_map(|&router| (1..=routers as u16).map(move |id| (router, id)));
    let repaired = Vec::from_iter(all.filter(|it| is_delivered(&simulation, it)));
    simulation.network.jitter = Duration::from_millis(20);
    cut.iter().for_each(|&link| simulation.network.set_carrier(link, false));
    let mut lost = 0;
    for _ in 0..250 {
        simulation.run(STEP / 5, STEP / 5);
        lost += repaired.iter().filter(|it| !is_delivered(&simulation, it)).count();
    }
    assert!(simulation.routing.iter().all(|it| it.link_state.routes().hold.is_none()));
    (repaired.len(), lost)
}

fn ring() -> Vec<Link> {
    (0..8).map(|number| Link { number, ends: [number, (number + 1) % 8], metric: 1 }).collect()
}

#[test]
fn after_a_cut_no_loop_involves_the_repairing_routers() {
    for seed in 0..12 {
        let links = if seed < 3 { ring() } else { links(8, &mut Rng::with_seed(seed)) };
        let outcome = fail(seed, &links, |it| it.number == seed as usize, true);
        assert_eq!(outcome, (2 * 8, 0), "seed {seed}");
    }
}

#[test]
fn the_same_holds_when_a_router_fails() {
    // The failed router reaches itself, and each of its neighbours all the others.
    for seed in 0..4 {
        assert_eq!(fail(seed, &ring(), |it| it.ends.contains(&3), true), (1 + 2 * 7, 0), "{seed}");
    }
}

#[test]
fn without_the_hold_they_loop() {
    assert!(fail(0, &ring(), |it| it.number == 0, false).1 > 0);
}
