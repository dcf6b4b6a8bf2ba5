//! Joined flows, at the ingress and at the egress.

mod changes;
mod cost;
mod model;
mod punts;
mod records;

use std::net::IpAddr;
use std::sync::Arc;

use bier::Upstream;
use bier::simulator::{Router, simulated_ports};
use bierd_config::{Encapsulation, IdSet, Loaded, Source, SourceGroup};
use bierd_rib::{Change, JoinId, Members, Protocol, Rib};

use crate::frames::{self, Datagram, MPLS, PEER, Packet};
use crate::toml::*;

const CORE: usize = 0;
/// Each edge interface's name, port and VLAN, in the order of the file.
const EDGES: [(&str, usize, Option<u16>); 3] =
    [("lan", 1, None), ("tv", 2, None), ("tv.7", 2, Some(7))];
const OWN_ID: u16 = 1;
/// The sets that have routes.
const ROUTED_SETS: usize = 3;

fn in_label(sub_domain: u8) -> u32 {
    1000 + 500 * u32::from(sub_domain)
}

fn out_label(sub_domain: u8) -> u32 {
    100 + 500 * u32::from(sub_domain)
}

/// A router with the sub-domains 0 and 1, and one neighbour. `more` is further tables.
fn file(bsl: usize, more: &str) -> Loaded {
    let network = format!(
        "interface = [
            {{ name = 'p0', device = 'a', mac = '{}', address = ['2001:db8::1/64'], mtu = 9000 }},
            {{ name = 'lan', device = 'b', role = 'edge', address = ['203.0.113.1/24', '2001:db8:5::1/64'] }},
            {{ name = 'tv', device = 'c', role = 'edge', address = ['192.0.2.1/24'] }},
            {{ name = 'tv.7', parent = 'tv', vlan = 7, role = 'edge', address = ['2001:db8:7::1/64'] }},
        ]\n",
        mac(0, CORE)
    );
    let sub_domains = [0, 1].map(|id| {
        let keys = format!("bfr-id = {OWN_ID}\nbfr-prefix = '198.51.100.{}'", id + 1);
        let routed = format!("bfr-ids = '2-{}'", ROUTED_SETS * bsl);
        sub_domain(id, bsl, (in_label(id), 2), &keys).replace("family = 'ipv6'", "family = 'ipv4'")
            + &route("fd00::1", (Encapsulation::Mpls, out_label(id)), &routed)
    });
    let text = network + &neighbor("fd00::1", "p0", &mac(1, 0)) + &sub_domains.concat() + more;
    bierd_config::parse(&Source::new("test.toml", text)).unwrap_or_else(|it| panic!("{it}"))
}

fn listens(protocol: &str, interface: &str) -> String {
    format!("[[{protocol}.interfaces.interface]]\ninterface-name = '{interface}'\n")
}

fn joined_rule(interface: &str, group: &str, more: &str) -> String {
    ingress(interface, group, &format!("sub-domain-id = 0\njoined = true\n{more}"))
}

fn rib(file: &Loaded, changes: Vec<Change>) -> Rib {
    let mut rib = Rib::from(file.config.clone());
    rib.set_control(file.control());
    rib.apply(Protocol::Overlay, changes).unwrap();
    rib
}

fn reload(rib: &mut Rib, file: &Loaded) {
    rib.configure(file.config.clone(), &simulated_ports(&file.config));
    rib.set_control(file.control());
}

fn router(rib: &Rib) -> Router {
    Router::with_tables(rib.tables().clone())
}

fn ip(text: &str) -> IpAddr {
    text.parse().unwrap()
}

fn flow_of(datagram: &Datagram) -> SourceGroup {
    SourceGroup { group: datagram.group, source: Some(datagram.source) }
}

fn joins(flow: SourceGroup, bfr_ids: impl IntoIterator<Item = u16>) -> Change {
    Change::Joins(JoinId { sub_domain: 0, flow }, IdSet::from_iter(bfr_ids))
}

fn members(interfaces: &[&str], sub_domain: u8, bfir_id: u16) -> Members {
    let upstream = Arc::new(Upstream::default());
    upstream.select(bfir_id);
    Members { interfaces: interfaces.iter().map(|&it| it.into()).collect(), sub_domain, upstream }
}

/// The frame in which a BFIR's packet reaches our bit.
fn from_core(bsl: usize, (sub_domain, bfir_id): (u8, u16), datagram: &Datagram) -> Vec<u8> {
    let packet = Packet {
        bfir_id,
        proto: if datagram.group.is_ipv4() { 4 } else { 6 },
        payload: datagram.bytes(),
        ..Packet::new(in_label(sub_domain), bsl, [OWN_ID])
    };
    frames::ethernet(mac(0, CORE).parse().unwrap(), PEER, None, MPLS, &packet.bytes())
}
