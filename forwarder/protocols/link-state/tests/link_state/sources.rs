//! The routers that are asked for a multicast source.

use bierd_link_state::Prefix;

use crate::network::{Network, prefix};

const SUBNET: &str = "203.0.113.0/24";
const SOURCE: &str = "203.0.113.9";

/// Router 5 cannot be reached.
fn star() -> Network {
    Network::new(5, &[(1, 2, 30), (1, 3, 20), (1, 4, 10)])
}

fn ingress(network: &Network, source: &str) -> Vec<u16> {
    let routers = network.run().0.sources.ingress_for(0, source.parse().unwrap());
    assert!(routers.iter().all(|it| it.bfr_prefix.to_string() == format!("10.0.0.{}", it.bfr_id)));
    routers.iter().map(|it| it.bfr_id).collect()
}

#[test]
fn all_that_advertise_the_subnet_are_found_once_and_nearest_first() {
    let mut network = star();
    assert!(ingress(&network, SOURCE).is_empty());
    for (router, metric) in [(2, 0), (3, 0), (4, 50), (4, 15), (5, 0)] {
        network.router(router).prefixes.push(prefix(SUBNET, metric));
    }
    assert_eq!(ingress(&network, SOURCE), [3, 4, 2]);
    network.router(1).prefixes.push(prefix(SUBNET, 99));
    assert_eq!(ingress(&network, SOURCE), [1, 3, 4, 2]);
}

#[test]
fn only_the_longest_prefix_that_can_be_reached_counts() {
    let mut network = star();
    for (router, text) in [(4, "0.0.0.0/0"), (2, SUBNET), (5, "203.0.113.9/32")] {
        network.router(router).prefixes.push(prefix(text, 0));
    }
    assert_eq!([SOURCE, "192.0.2.1"].map(|it| ingress(&network, it)), [[2], [4]]);
    network.info(2).bfr_id = 0;
    assert!(ingress(&network, SOURCE).is_empty());
}

#[test]
fn a_multicast_topology_has_its_own_sources_and_needs_no_unicast() {
    let mut network = star();
    network.add_topology(3);
    (network.settings.carries_unicast, network.settings.sub_domains[0].mt_id) = (false, 3);
    (1..=5).for_each(|router| network.bfr_prefix(router).mt_id = 3);
    for (router, mt_id, text) in [(2, 3, SUBNET), (3, 0, SUBNET), (4, 4, "2001:db8::/32")] {
        network.router(router).prefixes.push(Prefix { mt_id, ..prefix(text, 0) });
    }
    assert_eq!([SOURCE, "2001:db8::9"].map(|it| ingress(&network, it)), [[2], [4]]);
}

#[test]
fn a_metric_that_keeps_the_order_is_no_change() {
    let with_metric = |metric| {
        let mut network = star();
        network.router(2).prefixes.push(prefix(SUBNET, 0));
        network.router(3).prefixes.push(prefix(SUBNET, metric));
        network.run().0.sources.clone()
    };
    assert_eq!(with_metric(0), with_metric(5));
    assert_ne!(with_metric(0), with_metric(15));
}
