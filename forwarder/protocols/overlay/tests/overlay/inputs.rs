//! The flows, files and messages that the tests use.

use std::net::IpAddr;

use bier::BierPacket;
use bier::wire::Header;
use bierd_config::{Bsl, IdSet, SourceGroup};
use bierd_overlay::wire::Writer;

/// The BFR-id of the router with the viewers. It lies in the second set.
pub const EGRESS: u16 = 300;
pub const RULE: &str = "[[overlay.ingress]]\ninterface = 'feed'\ngroup = '224.0.0.0/4'\n\
                        sub-domain-id = 0\njoined = true\n\
                        [[overlay.ingress]]\ninterface = 'feed'\ngroup = 'ff00::/8'\n\
                        sub-domain-id = 0\njoined = true\n";

/// Reads `S,G` or `*,G`.
pub fn sg(text: &str) -> SourceGroup {
    let (source, group) = text.split_once(',').unwrap();
    SourceGroup { group: group.parse().unwrap(), source: source.parse().ok() }
}

/// The flow that the head-ends send.
pub fn news() -> SourceGroup {
    sg("203.0.113.9,232.1.1.1")
}

pub fn numbered(number: u32) -> SourceGroup {
    SourceGroup { group: IpAddr::from((0xe800_0001 + number).to_be_bytes()), ..news() }
}

pub fn prefix(bfr_id: u16) -> IpAddr {
    let [high, low] = bfr_id.to_be_bytes();
    [10, 255, high, low].into()
}

pub fn channel(group: &str, ingress: &[u16], more: &str) -> String {
    let router = |&id: &u16| format!("{{ bfr-id = {id}, bfr-prefix = '{}' }}", prefix(id));
    let routers = Vec::from_iter(ingress.iter().map(router)).join(", ");
    let ingress = if routers.is_empty() { routers } else { format!("ingress = [{routers}]") };
    format!("[[overlay.channel]]\ngroup = '{group}'\nsub-domain-id = 0\n{ingress}\n{more}\n")
}

/// A router with the interfaces `core`, `feed`, `lan` and `lan2`, and then `more`.
pub fn file(bfr_id: u16, more: &str) -> String {
    let edges = [("feed", "198.18.0"), ("lan", "198.18.1"), ("lan2", "198.18.2")];
    let edge = |(name, subnet)| {
        format!(
            "[[interface]]\nname = '{name}'\ndevice = '{name}'\nrole = 'edge'\n\
             address = ['{subnet}.1/24']\n"
        )
    };
    format!(
        "[[interface]]\nname = 'core'\ndevice = 'core'\nmtu = 1600\n{}\
         [[bier.sub-domain]]\nsub-domain-id = 0\naddress-family = 'ipv4'\n\
         bfr-prefix = '{}/32'\nbfr-id = {bfr_id}\nbsl = 256\n\
         encapsulation = [{{ bsl = 256, max-si = 3, in-bift-id.in-bift-id-base = 1000 }}]\n{more}",
        edges.map(edge).concat(),
        prefix(bfr_id),
    )
}

/// Puts an IP packet from router `from` inside BIER, for router 1.
pub fn in_bier(from: u16, payload: &[u8]) -> BierPacket {
    let proto = if payload.first().is_some_and(|it| it >> 4 == 6) { 6 } else { 4 };
    let header = Header::default().with_proto(proto).with_bfir_id(from);
    BierPacket::to_bfr_ids(0, Bsl::B256, &IdSet::from_iter([1]), header, payload).next().unwrap()
}

/// A message to router 1.
pub fn message(from: u16, holdtime: u16, entries: &[(SourceGroup, bool)]) -> BierPacket {
    let mut writer = Writer::new(Some(prefix(from)), prefix(1), holdtime, entries[0]);
    assert!(entries[1..].iter().all(|&(flow, is_join)| writer.push(flow, is_join, 9000)));
    in_bier(from, &writer.finish())
}
