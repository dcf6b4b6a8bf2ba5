//! Repairs: what they are, when they go, and how long they are held.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use bierd_config::{Bsl, Encapsulation, IdSet, SpfDelay};
use bierd_link_state::{BackOff, DRAINED_METRIC, LinkState, Protection, Unprotected, Workspace};
use bierd_rib::{Change, RouteId};

use crate::network::{Network, id, prefix};

const NONE: [u16; 0] = [];

/// Router 1 has 2 on `e0`, and 6 on `e1`.
fn ring() -> Network {
    Network::new(6, &Vec::from_iter((1..=6).map(|it| (it, it % 6 + 1, 10))))
}

fn route_id(bfr_id: u16) -> RouteId {
    RouteId { sub_domain: 0, bsl: Bsl::B64, bfr_id }
}

fn protected(network: &Network) -> LinkState {
    let mut state = network.state();
    state.protect_all(&mut Workspace::default());
    state
}

/// The first hop's label and the labels of the tunnels' ends, or the reason for having none.
fn repair(network: &Network, bfr_id: u16) -> Result<Vec<u32>, Option<Unprotected>> {
    match protected(network).repairs().unwrap().of(route_id(bfr_id)).unwrap() {
        Protection::Backup(backup) => {
            let ends = backup.tunnel.iter().flat_map(|it| it.ends()).map(|it| it.bift_id_base);
            Ok(std::iter::once(backup.first_hop.nbr.bift_id).chain(ends).collect())
        }
        Protection::EqualCost => Err(None),
        Protection::Unprotected(why) => Err(Some(*why)),
    }
}

fn cut(network: &mut Network, a: u8, b: u8) {
    network.router(a).links.retain(|it| it.to != id(b));
    network.router(b).links.retain(|it| it.to != id(a));
    network.adjacencies.retain(|it| a != 1 || it.neighbor != id(b));
}

#[test]
fn a_tunnel_has_the_labels_of_its_first_hop_and_of_its_ends() {
    let mut network = ring();
    assert_eq!(repair(&network, 2), Ok(vec![6000, 4000, 2000]));
    assert_eq!((repair(&network, 3), repair(&network, 4)), (Ok(vec![6000, 5000]), Err(None)));
    network.info(5).bfr_id = 70;
    assert_eq!(repair(&network, 3), Ok(vec![6001, 5000]));
}

#[test]
fn no_tunnel_ends_at_a_router_that_is_excluded_or_has_no_bfr_id_of_its_own() {
    let changes: [fn(&mut Network); 3] = [
        |it| _ = it.settings.excluded_tunnel_ends.insert(0, IdSet::from_iter([5])),
        |it| it.info(5).bfr_id = 0,
        |it| it.info(5).bfr_id = 6,
    ];
    for change in changes {
        let mut network = ring();
        change(&mut network);
        assert_eq!(repair(&network, 3), Ok(vec![6000, 4000]));
    }
}

#[test]
fn over_ipv6_a_tunnel_ends_at_the_bfr_prefix() {
    let mut network = ring();
    network.settings.sub_domains[0].lengths[0].encapsulation = Encapsulation::Ipv6;
    network.adjacencies.iter_mut().for_each(|it| it.ipv6 = vec!["fe80::1".parse().unwrap()]);
    let state = protected(&network);
    let Some(Protection::Backup(backup)) = state.repairs().unwrap().of(route_id(3)) else {
        panic!()
    };
    let end = backup.tunnel.unwrap().end;
    assert_eq!(end.address, "::ffff:10.0.0.5".parse().ok());
    assert_eq!(end.bift_id_base, Bsl::B64.encoded_bift_id(0, 0));
}

#[test]
fn a_dearer_parallel_link_is_an_alternate_and_what_has_none_says_why() {
    assert_eq!(repair(&Network::new(2, &[(1, 2, 10), (1, 2, 20)]), 2), Ok(vec![2000]));
    assert_eq!(repair(&Network::new(2, &[(1, 2, 10)]), 2), Err(Some(Unprotected::NoOtherPath)));
    let mut network = ring();
    network.bfr_prefix(4).bier.clear();
    assert_eq!(repair(&network, 2), Err(Some(Unprotected::NoBierPath)));
}

#[test]
fn a_new_topology_withdraws_the_repairs_with_its_routes_and_a_new_prefix_does_not() {
    let mut network = ring();
    let mut state = protected(&network);
    network.router(4).prefixes.push(prefix("203.0.113.0/24", 0));
    assert!(matches!(network.update(&mut state).changes[..], [Change::Unicast(..)]));
    assert!(state.repairs().is_some());

    network.router(4).topologies[0].overload = true;
    assert_eq!(network.update(&mut state).changes, [Change::WithdrawBackups]);
    assert!(state.repairs().is_none() && state.lacks_repairs());
    state.set_advertisement(id(5), None);
    assert!(!state.lacks_repairs(), "the routes come first");
}

#[test]
fn an_interrupted_search_goes_on_from_where_it_was() {
    use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
    let (mut state, mut workspace, mut calls) = (ring().state(), Workspace::default(), 0);
    while state.lacks_repairs() {
        let asked = AtomicUsize::new(0);
        calls += 1;
        state.protect(&mut workspace, Box::new(move || asked.fetch_add(1, Relaxed) > calls));
    }
    assert!(calls > 5, "{calls}");
    assert_eq!(state.repairs(), protected(&ring()).repairs());
}

/// Router 1 on a simulated clock.
struct Timed {
    network: Network,
    state: LinkState,
    back_off: BackOff,
    now: Instant,
}

impl Timed {
    fn new() -> Self {
        let (network, back_off) = (ring(), BackOff::new(SpfDelay::default()));
        Self { state: protected(&network), network, back_off, now: Instant::now() }
    }

    /// Makes a change, and returns the BFR-ids that are held after the run.
    fn change(&mut self, change: impl FnOnce(&mut Network)) -> Vec<u16> {
        change(&mut self.network);
        for (&node, advertisement) in &self.network.nodes {
            self.state.set_advertisement(node, Some(advertisement.clone()));
        }
        self.state.set_adjacencies(self.network.adjacencies.clone());
        self.back_off.event(self.now);
        self.run();
        self.state
            .routes()
            .hold
            .iter()
            .flat_map(|it| it.routes.keys())
            .map(|it| it.bfr_id)
            .collect()
    }

    fn run(&mut self) -> Vec<Change> {
        self.now = self.state.deadline(&self.back_off).unwrap();
        let changes = self.state.compute_if_due(&mut self.back_off, self.now).unwrap().changes;
        self.state.protect_all(&mut Workspace::default());
        changes
    }
}

#[test]
fn bier_is_held_for_a_second_and_unicast_is_not() {
    let mut router = Timed::new();
    assert_eq!(router.change(|it| cut(it, 1, 2)), [2, 3]);
    let (routes, start) = (router.state.routes().clone(), router.now);
    let run = crate::network::Run(routes.clone());
    assert_eq!(run.unicast("10.0.0.2/32"), Some((50, vec![6])));
    let held = routes.held(route_id(2)).unwrap();
    assert!(held.primaries.is_empty());
    assert!(routes.neighbors.contains_key(&held.backup.first_hop.nbr.address));

    assert_eq!(router.change(|it| it.router(4).prefixes.push(prefix("10.9.0.0/16", 0))), [2, 3]);
    let changes = router.run();
    assert_eq!(router.now - start, Duration::from_secs(1));
    assert!(matches!(changes[..], [Change::WithdrawBackups, Change::Route(_, Some(_)), _]));
    assert_eq!(router.state.deadline(&router.back_off), None);
}

#[test]
fn a_second_change_ends_the_hold_unless_it_is_the_same_router_failing() {
    let after = |second: fn(&mut Network)| {
        let mut router = Timed::new();
        router.change(|it| cut(it, 1, 2));
        router.change(second)
    };
    assert_eq!(after(|it| cut(it, 2, 3)), [3]);
    assert_eq!(after(|it| it.router(4).links[0].metric = 11), NONE);
    assert_eq!(after(|it| it.link(1, 2, 10)), NONE);
    assert_eq!(after(|it| it.info(5).encapsulations[0].label = 9000), NONE);
    assert_eq!(Timed::new().change(|it| cut(it, 2, 3)), NONE, "that link is not ours");
}

#[test]
fn a_link_that_only_becomes_dearer_keeps_its_traffic_meanwhile() {
    let mut router = Timed::new();
    assert_eq!(router.change(|it| it.adjacencies[0].metric = 99), [2, 3]);
    assert_eq!(router.state.routes().held(route_id(3)).unwrap().primaries[0].nbr.bift_id, 2000);
}

#[test]
fn a_drain_strands_what_has_no_other_way_but_a_drained_one() {
    let ids = |ids: Vec<RouteId>| Vec::from_iter(ids.iter().map(|it| it.bfr_id));
    let stranded = |network: &Network| {
        let (state, east) = (network.state(), BTreeSet::from(["e0".to_owned()]));
        (ids(state.stranded_without(&east)), ids(state.stranded_without_transit()))
    };
    assert_eq!(stranded(&ring()), (NONE.to_vec(), NONE.to_vec()));
    let changes: [fn(&mut Network); 3] = [
        |it| cut(it, 3, 4),
        |it| it.router(3).links[1].metric = DRAINED_METRIC,
        |it| it.router(4).topologies[0].overload = true,
    ];
    for change in changes {
        let mut network = ring();
        change(&mut network);
        let (of_link, of_router) = stranded(&network);
        assert_eq!(of_link, [2, 3]);
        assert!(of_router == [2, 3] || of_router == [5, 6], "{of_router:?}");
    }
}

#[test]
fn a_link_that_has_failed_since_the_latest_run_is_no_way() {
    let mut network = ring();
    let mut state = network.state();
    network.adjacencies.pop();
    state.set_adjacencies(network.adjacencies);
    assert_eq!(state.stranded_without(&BTreeSet::from(["e0".to_owned()])).len(), 5);
}
