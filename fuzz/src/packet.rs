//! The packet path: each frame is sent, punted or counted as a drop, and what leaves fits its link.
//! Nothing from the edge becomes a join.
//!
//! An input is a byte for the port, a byte for the offset of an IPv4 header whose checksum is to be
//! mended, four bytes with two bits for the state of each link, and the frame.

use std::cell::RefCell;
use std::sync::Arc;

use bier::counters::CounterKey;
use bier::simulator::{Outcome, Router};
use bier::trace::Step;
use bier::wire::{Header, HeaderFormat, checksum, ethernet, flow_hash, ip, proto};
use bier::{BierPacket, FlowCounters, LinkStates, OperState, Punt, PuntReason, Upstream};
use bierd_config::{Bsl, Config, Dialect, Encapsulation, PortIndex, Role, SourceGroup};
use bierd_rib::{Change, JoinId, Members, Protocol, Rib};

const ROUTER: &str = include_str!("../router.toml");
const OUR_MAC: [u8; 6] = [2, 0, 0, 0, 0, 1];
const EDGE_PORT: u8 = 3;

thread_local! {
    static UNDER_TEST: RefCell<Router> = router().into();
}

/// The router with joins of each kind, and with room to count only a few flows.
fn router() -> Router {
    let file = crate::load(ROUTER);
    let mut rib = Rib::from(file.config.clone());
    rib.set_control(file.control());
    for (group, source, bfr_ids, interfaces, bfir_id) in [
        ("232.1.1.1", Some("203.0.113.9"), "30,65,200", &["lan.7", "tv"][..], 2),
        ("232.1.1.1", None, "31", &["lan", "tv"], 1),
        ("232.2.1.1", None, "1,5", &["tv"], 3),
        ("ff3e::2", Some("2001:db8::9"), "2,70", &["tv"], 1),
    ] {
        let flow = SourceGroup {
            group: group.parse().unwrap(),
            source: source.map(|it| it.parse().unwrap()),
        };
        let upstream = Arc::new(Upstream::default());
        upstream.select(bfir_id);
        let interfaces = interfaces.iter().map(|&name| name.into()).collect();
        let changes = vec![
            Change::Joins(JoinId { sub_domain: 0, flow }, bfr_ids.parse().unwrap()),
            Change::Members(flow, Some(Members { interfaces, sub_domain: 0, upstream })),
        ];
        rib.apply(Protocol::Overlay, changes).unwrap();
    }
    let mut router = Router::with_tables(rib.tables().clone());
    router.set_flow_counters(Arc::new(FlowCounters::new(4)));
    router
}

/// Gives the frame to the router of `router.toml`.
pub fn check(input: &[u8]) {
    let Some((&[port, ipv4, a, b, c, d], frame)) = input.split_first_chunk() else { return };
    let mut frame = frame.to_vec();
    if ipv4 != 0 {
        mend_checksum(&mut frame, ipv4.into());
    }
    UNDER_TEST.with_borrow_mut(|router| {
        router.set_link_states(&health(router.config(), u32::from_le_bytes([a, b, c, d])));
        // The frames so far are the clock, so that counted flows grow idle.
        router.set_time(totals(router)[0] * 10_000);
        let config = router.config();
        for punt in forward(router, usize::from(port) % config.ports.len(), &frame).1 {
            assert!(
                punt.reason != PuntReason::Join
                    || config.interfaces[punt.interface].role == Role::Core
            );
        }
    });
}

fn mend_checksum(frame: &mut [u8], at: usize) -> Option<()> {
    let len = usize::from(frame.get(at)? & 0xf) * 4;
    frame.get_mut(at..at + len.max(ip::IPV4_HEADER)).map(checksum::seal_ipv4)
}

fn health(config: &Config, states: u32) -> LinkStates {
    let mut health = LinkStates::all_up(config);
    for (link, shift) in health.links.iter_mut().zip((0..u32::BITS).step_by(2)) {
        match states >> shift & 3 {
            0 => {}
            1 => link.standing = OperState::Down,
            2 => link.standing = OperState::Standby,
            _ => link.mac = None,
        }
    }
    health
}

pub(crate) fn forward(router: &Router, port: PortIndex, frame: &[u8]) -> (Vec<Step>, Vec<Punt>) {
    let config = router.config();
    flow_hash(frame, config.ipv6_next_header);
    let [received, sent, dropped] = totals(router);
    let (outcome, punts) = router.receive_with_punts(port, frame);
    let Outcome { sent: frames, steps } = &outcome;
    let (copies, drops) = (frames.len() as u64, outcome.drops().count() as u64);
    let punted = steps.iter().filter(|step| matches!(step, Step::Punted(_))).count();
    assert_eq!(punts.len(), punted, "a punt cannot be read: {steps:?}");
    if let Some(packet) = BierPacket::from_bytes(frame) {
        assert_eq!(BierPacket::from_bytes(&packet.to_bytes()).map(|it| it.bits), Some(packet.bits));
    }
    assert!(punted > 0 || copies + drops > 0, "vanished: {steps:?}");
    assert_eq!(totals(router), [received + 1, sent + copies, dropped + drops], "{steps:?}");
    frames.iter().for_each(|(port, frame)| assert_fits(config, *port, frame));
    (outcome.steps, punts)
}

pub(crate) fn assert_fits(config: &Config, port: PortIndex, frame: &[u8]) {
    let mtu = config.interfaces[config.ports[port].interface].mtu;
    assert!(frame.len() <= usize::from(mtu) + ethernet::HEADER + ethernet::TAG, "on port {port}");
}

/// The frames received, the frames sent and the drops, by the router's counters.
fn totals(router: &Router) -> [u64; 3] {
    let mut totals = [0; 3];
    for (key, count) in router.counters() {
        match key {
            CounterKey::RxPackets(_) => totals[0] += count,
            CounterKey::TxPackets(..) => totals[1] += count,
            CounterKey::Drops(_) => totals[2] += count,
            _ => {}
        }
    }
    totals
}

/// Multicast at the edge, and in each table by each encapsulation, with and without failures.
pub fn seeds() -> Vec<Vec<u8>> {
    let tables = [(1000, Bsl::B64), (1100, Bsl::B256), (1200, Bsl::B1024), (3000, Bsl::B64)];
    let mut frames = Vec::new();
    for (ethertype, proto, packet) in [16, 700, 930].into_iter().flat_map(multicast) {
        let group_mac = ip::Family::of(&packet).and_then(|family| ip::Ip::read(family, &packet));
        frames.push((EDGE_PORT, frame(group_mac.unwrap().group_mac().0, ethertype, &packet)));
        for (table, carrier) in tables.iter().flat_map(|&it| CARRIERS.map(|carrier| (it, carrier)))
        {
            let inner = bier(carrier, table, proto, &packet);
            let (tunnel_proto, skip) = match carrier {
                Encapsulation::Mpls => (proto::MPLS, ethernet::HEADER),
                Encapsulation::Ipv6 => (proto::IPV6, ethernet::HEADER),
                Encapsulation::Ethernet => (proto::ETHERNET, 0),
            };
            for outer in [tables[0], tables[3]] {
                frames.push((0, bier(Encapsulation::Mpls, outer, tunnel_proto, &inner[skip..])));
            }
            frames.push((0, inner));
        }
    }
    let report = [0x45, 0, 0, 28, 0, 0, 0, 0, 1, ip::IGMP, 0, 0, 203, 0, 113, 9, 232, 1, 1, 1];
    let query = ipv6("ff02::1", 0, &[ip::ICMPV6, 0, 5, 2, 0, 0, 1, 0, 130, 0, 0, 0]);
    let join = ipv6("ff02::d", ip::PIM, &[0x23; 34]);
    frames.extend([
        (
            EDGE_PORT,
            frame([1, 0, 0x5e, 1, 1, 1], ethernet::IPV4, &[&report[..], &[0x16; 8]].concat()),
        ),
        (
            EDGE_PORT,
            frame([0x33, 0x33, 0, 0, 0, 2], ethernet::IPV6, &ipv6("ff3e::2", ip::UDP, &[0; 8])),
        ),
        (0, frame([0x33, 0x33, 0, 0, 0, 1], ethernet::IPV6, &query)),
        (0, bier(Encapsulation::Mpls, tables[0], proto::IPV6, &join)),
    ]);
    let input = |(port, frame): &(u8, Vec<u8>), failures: u32| {
        let ipv4 = frame.windows(2).position(|pair| pair == [0x45, 0]).unwrap_or(0);
        [&[*port, ipv4 as u8][..], &failures.to_le_bytes(), frame].concat()
    };
    frames
        .iter()
        .flat_map(|frame| [0, 0b0101_0001, 0b01_0000_0000].map(|failures| input(frame, failures)))
        .collect()
}

const CARRIERS: [Encapsulation; 3] =
    [Encapsulation::Mpls, Encapsulation::Ethernet, Encapsulation::Ipv6];

pub(crate) fn frame(to: [u8; 6], ethertype: u16, payload: &[u8]) -> Vec<u8> {
    [&to[..], &[2, 0, 0, 0, 0, 9], &ethertype.to_be_bytes(), payload].concat()
}

pub(crate) fn ipv6(to: &str, next_header: u8, payload: &[u8]) -> Vec<u8> {
    let octets = |address: &str| address.parse::<std::net::Ipv6Addr>().unwrap().octets();
    let [high, low] = (payload.len() as u16).to_be_bytes();
    let start = [0x60, 0, 0, 0, high, low, next_header, 9];
    [&start[..], &octets("2001:db8::9"), &octets(to), payload].concat()
}

/// A packet of each family, with its EtherType and its Proto.
fn multicast(len: u16) -> [(u16, u8, Vec<u8>); 2] {
    let (payload, [high, low]) = (vec![0; len.into()], (len + 20).to_be_bytes());
    let ipv4 = [0x45, 0, high, low, 0, 0, 0, 0, 9, ip::UDP, 0, 0, 203, 0, 113, 9, 232, 1, 1, 1];
    [
        (ethernet::IPV4, proto::IPV4, [&ipv4[..], &payload].concat()),
        (ethernet::IPV6, proto::IPV6, ipv6("ff3e::1", ip::UDP, &payload)),
    ]
}

fn bier(carrier: Encapsulation, (id, bsl): (u32, Bsl), proto: u8, payload: &[u8]) -> Vec<u8> {
    let mut packet = vec![0xff; Header::LEN + bsl.bytes()];
    let header = Header::default().with_bift_id(id).with_ttl(9).with_bsl_code(bsl.code());
    let style = HeaderFormat::new(carrier, Dialect::Rfc);
    header
        .with_proto(proto)
        .with_bfir_id(2)
        .converted(HeaderFormat::PLAIN, style)
        .write(&mut packet);
    packet.extend(payload);
    match carrier {
        Encapsulation::Mpls => frame(OUR_MAC, ethernet::MPLS, &packet),
        Encapsulation::Ethernet => frame(OUR_MAC, ethernet::BIER, &packet),
        Encapsulation::Ipv6 => frame(OUR_MAC, ethernet::IPV6, &ipv6("2001:db8::1", 253, &packet)),
    }
}

#[test]
fn the_seeds_reach_every_neighbor_and_both_kinds_of_reroute() {
    seeds().iter().for_each(|seed| check(seed));
    UNDER_TEST.with_borrow(|router| {
        for (key, count) in router.counters() {
            let is_due = matches!(key, CounterKey::TxPackets(_, Some(_)) | CounterKey::Rerouted(_));
            assert!(count > 0 || !is_due, "{key:?}");
        }
    });
}

#[cfg(test)]
fn steps_of_seeds() -> Vec<Step> {
    let (mut router, mut steps) = (router(), Vec::new());
    for seed in seeds() {
        let (&[port, ipv4, states @ ..], frame) = seed.split_first_chunk::<6>().unwrap();
        let mut frame = frame.to_vec();
        (ipv4 != 0).then(|| mend_checksum(&mut frame, ipv4.into()));
        router.set_link_states(&health(router.config(), u32::from_le_bytes(states)));
        steps.extend(forward(&router, port.into(), &frame).0);
    }
    steps
}

#[test]
fn the_seeds_reach_joined_flows_and_their_punts() {
    let steps = steps_of_seeds();
    assert!(steps.iter().any(|step| matches!(step, Step::Joined { .. })));
    assert!(steps.iter().any(|step| matches!(step, Step::Members { .. })));
    for reason in [PuntReason::Report, PuntReason::Query, PuntReason::Join] {
        assert!(steps.contains(&Step::Punted(reason)), "{reason:?}");
    }
}

#[test]
fn the_seeds_reach_every_repair_with_and_without_its_optional_tunnel() {
    let steps = steps_of_seeds();
    for expected in [&[70, 9][..], &[70], &[10], &[5, 6]] {
        let is_it = |step: &Step| matches!(step, Step::Repaired { ends, .. } if ends == expected);
        assert!(steps.iter().any(is_it), "{expected:?}");
    }
    assert!(steps.contains(&Step::Faulted(bier::Fault::AlreadyTunnelled)));
}
