//! Repair tunnels from the file and from a protocol.

use bier::{BfrNbr, Tables, simulator};
use bierd_config::{Bsl, Encapsulation, Loaded, Source, Tunnel, TunnelEnd};
use bierd_rib::Protocol::Igp;
use bierd_rib::{Change, Error, Paths, Repair, Rib, RouteId};

use crate::toml::*;

const ID: RouteId = RouteId { sub_domain: 0, bsl: Bsl::B64, bfr_id: 5 };
const END: TunnelEnd = TunnelEnd { bfr_id: 70, bift_id_base: 900, address: None };
const ROUTE: &str =
    "[[bier.sub-domain.route]]\nbfr-nbr = 'fd00::1'\nbfr-ids = '5'\nout-bift-id-base = 100\n";
const REPAIR: &str = "[[bier.sub-domain.repair]]\nbfr-nbr = 'fd00::2'\nbfr-ids = '5'\n\
                      out-bift-id-base = 200\ntunnel = { bfr-id = 70, bift-id-base = 900 }\n";

fn file(entries: &[&str]) -> Loaded {
    let neighbors = [1, 2].map(|n| neighbor(&format!("fd00::{n}"), "p0", &mac(n, 0))).concat();
    let text = port(0, 0, "") + &neighbors + &sub_domain(0, 64, (1000, 1), "") + &entries.concat();
    bierd_config::parse(&Source::new("test.toml", text)).unwrap()
}

fn listing(entries: &[&str]) -> String {
    let file = file(entries);
    let ports = simulator::simulated_ports(&file.config);
    Tables::with_repairs(file.config.clone(), &file.control().repairs, &ports).listing()
}

fn nbr(address: &str, bift_id: u32) -> BfrNbr {
    BfrNbr { address: address.parse().unwrap(), encapsulation: Encapsulation::Mpls, bift_id }
}

fn repair(end: TunnelEnd) -> Repair {
    let tunnel = Tunnel { end, inner_end: None, inner_is_optional: false };
    Repair { nbr: nbr("fd00::2", 201), tunnel }
}

#[test]
fn a_route_and_its_repair_come_and_go_apart() {
    let mut rib = Rib::from(file(&[]).config);
    let paths = Paths { primaries: vec![nbr("fd00::1", 100)], backups: Vec::new() };
    let other = repair(TunnelEnd { bift_id_base: 901, ..END });
    for (changes, entries) in [
        (vec![Change::Route(ID, Some(paths.clone()))], &[ROUTE][..]),
        ([other, repair(END)].map(|it| Change::Repair(ID, Some(it))).into(), &[ROUTE, REPAIR]),
        (vec![Change::Route(ID, None)], &[REPAIR]),
        (vec![Change::Route(ID, Some(paths.clone())), Change::Repair(ID, None)], &[ROUTE]),
        (vec![Change::Repair(ID, Some(other)), Change::WithdrawBackups], &[ROUTE]),
        (
            vec![
                Change::Route(ID, Some(Paths { backups: vec![other.nbr], ..paths })),
                Change::WithdrawBackups,
            ],
            &[ROUTE],
        ),
    ] {
        rib.apply(Igp, changes).unwrap();
        assert_eq!(rib.tables().listing(), listing(entries));
    }
    assert_ne!(listing(&[ROUTE]), listing(&[ROUTE, REPAIR]));
}

#[test]
fn the_file_replaces_a_learned_repair_and_a_reload_its_own() {
    let mut rib = Rib::from(file(&[]).config);
    let learned = repair(TunnelEnd { bift_id_base: 901, ..END });
    rib.apply(Igp, vec![Change::Repair(ID, Some(learned))]).unwrap();
    for entries in [&[ROUTE, REPAIR][..], &[ROUTE]] {
        let file = file(entries);
        rib.configure(file.config.clone(), &simulator::simulated_ports(&file.config));
        rib.set_control(file.control());
        assert_eq!(rib.tables().listing(), listing(entries));
    }
}

#[test]
fn a_repair_that_cannot_be_sent_is_refused() {
    let (mut rib, mut over_ipv6) = (Rib::from(file(&[]).config), repair(END));
    over_ipv6.nbr.encapsulation = Encapsulation::Ipv6;
    let mut nested = repair(TunnelEnd { bift_id_base: 0xf_ffff, ..END });
    nested.tunnel.inner_end = Some(END);
    for (repair, error) in [
        (repair(TunnelEnd { bfr_id: 0, ..END }), Error::BfrId { bfr_id: 0, bsl: ID.bsl }),
        (repair(TunnelEnd { bift_id_base: 15, ..END }), Error::BiftId(15)),
        (nested, Error::BiftId(1 << 20)),
        (over_ipv6, Error::TunnelAddress(70)),
    ] {
        assert_eq!(rib.apply(Igp, vec![Change::Repair(ID, Some(repair))]), Err(error));
    }
}
