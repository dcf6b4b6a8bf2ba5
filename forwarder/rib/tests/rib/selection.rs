//! Which origin wins, what is refused, and what a change costs.

use std::net::{IpAddr, Ipv4Addr};

use bier::{BfrNbr, simulator};
use bierd_config::{Bsl, Encapsulation, IdSet, Mac, SourceGroup, limits};
use bierd_rib::Protocol::{Igp, Overlay};
use bierd_rib::{Change, Error, JoinId, Link, Origin, Paths, Rib, RouteId};

use crate::toml::{self, *};

/// The file has the neighbours `fd00::1` and `fd00::2`, and routes `bfr_ids` to the first.
fn config(bfr_ids: &str) -> bierd_config::Config {
    let neighbors = [1, 2].map(|n| neighbor(&format!("fd00::{n}"), "p0", &mac(n, 0))).concat();
    let route = route("fd00::1", (Encapsulation::Mpls, 100), &format!("bfr-ids = '{bfr_ids}'"));
    let ports = port(0, 0, "") + &port(0, 1, "role = 'edge'");
    toml::load(&(ports + &neighbors + &sub_domain(0, 256, (1000, 255), "bfr-id = 1") + &route))
}

fn rib(bfr_ids: &str) -> Rib {
    Rib::new(config(bfr_ids), &simulator::simulated_ports(&config(bfr_ids)))
}

fn id(bfr_id: u16) -> RouteId {
    RouteId { sub_domain: 0, bsl: Bsl::B256, bfr_id }
}

fn through(address: &str, bift_id: u32) -> Paths {
    let nbr =
        BfrNbr { address: address.parse().unwrap(), encapsulation: Encapsulation::Mpls, bift_id };
    Paths { primaries: vec![nbr], backups: Vec::new() }
}

fn flow(group: IpAddr, source: Option<IpAddr>, receiver: u16) -> Change {
    let id = JoinId { sub_domain: 0, flow: SourceGroup { group, source } };
    Change::Joins(id, IdSet::from_iter([receiver]))
}

fn group(number: u32) -> IpAddr {
    Ipv4Addr::from_bits(0xe800_0000 + number).into()
}

fn on(interfaces: &[&str]) -> Option<Vec<Link>> {
    let link = |&name: &&str| Link::new(name, Some(Mac([2; 6])));
    Some(interfaces.iter().map(link).collect())
}

#[test]
fn a_configured_route_replaces_a_learned_one_until_it_is_removed() {
    let (mut rib, learned) = (rib("5"), through("fd00::2", 200));
    rib.apply(Igp, [5, 6].map(|it| Change::Route(id(it), Some(learned.clone()))).into()).unwrap();
    assert_eq!(rib.route(id(5)), Some((Origin::File, through("fd00::1", 100))));
    assert_eq!(rib.route(id(6)), Some((Origin::Learned(Igp), learned.clone())));
    rib.configure(config("7"), &simulator::simulated_ports(&config("7")));
    assert_eq!(rib.route(id(5)), Some((Origin::Learned(Igp), learned)));
}

#[test]
fn a_route_serves_only_while_its_neighbor_exists() {
    let (mut rib, address) = (rib("5"), "fd00::9".parse().unwrap());
    rib.apply(Igp, vec![Change::Route(id(6), Some(through("fd00::9", 200)))]).unwrap();
    assert_eq!(rib.route(id(6)), None);
    rib.apply(Igp, vec![Change::Neighbor(address, on(&["p0"]))]).unwrap();
    assert_eq!(rib.route(id(6)), Some((Origin::Learned(Igp), through("fd00::9", 200))));
    rib.apply(Igp, vec![Change::Neighbor(address, None)]).unwrap();
    assert_eq!(rib.route(id(6)), None);
}

#[test]
fn a_bad_change_is_named_and_its_whole_batch_is_refused() {
    let (mut rib, ip) = (rib("5"), |text: &str| text.parse::<IpAddr>().unwrap());
    let address = "fd00::9".parse().unwrap();
    let bad_changes = [
        (Change::Route(id(0), None), Error::BfrId { bfr_id: 0, bsl: Bsl::B256 }),
        (Change::Route(id(7), Some(through("fd00::2", 15))), Error::BiftId(15)),
        (Change::Route(id(7), Some(through("fd00::2", 1 << 20))), Error::BiftId(1 << 20)),
        (Change::Neighbor(address, on(&["p0", "p0"])), Error::Links(address)),
        (flow(group(1), None, 0), Error::ReceiverZero),
        (flow(ip("10.0.0.1"), None, 2), Error::Group(ip("10.0.0.1"))),
        (flow(group(1), Some(group(2)), 2), Error::Source(group(2))),
        (flow(group(1), Some(ip("::9")), 2), Error::Source(ip("::9"))),
    ];
    for (change, error) in bad_changes {
        let good = Change::Route(id(6), Some(through("fd00::2", 200)));
        assert_eq!(rib.apply(Igp, vec![good, change]), Err(error));
        assert_eq!(rib.route(id(6)), None);
    }
}

#[test]
fn learned_entries_are_bounded_and_a_withdrawal_makes_room() {
    let neighbor = |n: usize, links| Change::Neighbor(Ipv4Addr::from_bits(n as u32).into(), links);
    let (mut rib, limit) = (rib("5"), limits::NEIGHBORS);
    rib.apply(Igp, (0..limit).map(|n| neighbor(n, on(&["absent"]))).collect()).unwrap();
    let one_more = neighbor(limit, on(&["absent"]));
    assert_eq!(
        rib.apply(Igp, vec![one_more.clone()]),
        Err(Error::Limit { what: "learned neighbours", limit })
    );
    assert_eq!(rib.apply(Igp, vec![one_more, neighbor(0, None)]), Ok(()));
}

#[test]
fn a_change_allocates_little_and_keeps_the_counter_slots_and_adjacencies() {
    let mut rib = rib("2-65000");
    rib.apply(Overlay, (0..20_000).map(|n| flow(group(n), None, 2)).collect()).unwrap();
    let before = rib.tables().clone();
    let changes = |n| {
        [Change::Route(id(65_100), Some(through("fd00::1", n))), flow(group(7), None, n as u16)]
    };
    for change in changes(300) {
        let bytes =
            allocation_counter::measure(|| rib.apply(Igp, vec![change]).unwrap()).bytes_total;
        // The tables take 5 MB.
        assert!(bytes < 100_000, "{bytes}");
    }
    let churn = allocation_counter::measure(|| {
        (301..800).for_each(|n| rib.apply(Igp, changes(n).into()).unwrap())
    });
    assert!(churn.bytes_current < 1000, "{churn:?}");
    assert!(rib.tables().shares_adjacencies_with(&before));
    assert!(std::sync::Arc::ptr_eq(rib.tables().counter_slots(), before.counter_slots()));
}

#[test]
fn a_learned_neighbor_does_not_copy_the_rules_of_the_file() {
    let mut config = config("5");
    let rule = |number| bierd_config::EgressRule {
        interface: 1,
        group: Some(group(number).into()),
        source: None,
        sub_domain: None,
        bfir_id: None,
        upstream_label: None,
    };
    config.egress = (0..10_000).map(rule).collect();
    let rules_bytes = size_of_val(&config.egress[..]) as u64;
    let mut rib = Rib::from(config);
    let mut learn = |host: u16| {
        let change = Change::Neighbor([0xfd00, 0, 0, 0, 0, 0, 1, host].into(), on(&["p0"]));
        allocation_counter::measure(|| rib.apply(Igp, vec![change]).unwrap()).bytes_total
    };
    let costs = [1, 2, 3, 4].map(&mut learn);
    assert!(costs[2..].iter().all(|&bytes| bytes < rules_bytes / 10), "{costs:?}");
    assert_eq!(rib.tables().config().neighbors.len(), 6);
}

#[test]
fn the_tables_tell_learned_entries_from_configured_ones() {
    let (mut rib, learned) = (rib("5"), Some(through("fd00::9", 200)));
    rib.apply(Igp, vec![Change::Neighbor("fd00::9".parse().unwrap(), on(&["p0"]))]).unwrap();
    rib.apply(Igp, [5, 6].map(|it| Change::Route(id(it), learned.clone())).into()).unwrap();
    let key = bier::TableKey { kind: bier::Kind::Bier, sub_domain: 0, bsl: Bsl::B256, si: 0 };
    assert_eq!(rib.tables().learned_bits(key), IdSet::from_iter([6]));
    assert_eq!([0, 1, 2].map(|link| rib.tables().is_learned_link(link)), [false, false, true]);
}
