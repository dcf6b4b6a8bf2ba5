//! A router that forwards unicast, from its workers' code to its host stack. Each frame is
//! accounted for, what leaves fits its link, and nothing from the edge reaches BIER or IS-IS.
//!
//! An input is a series of events, each of four parts: a byte whose square is the milliseconds that
//! pass, a byte for the port, and a frame behind a byte for its length. With the port's highest bit,
//! the frame is first filled up to its IP length.

use std::sync::LazyLock;
use std::time::{Duration, Instant};

use bier::simulator::{Router, simulated_ports};
use bier::trace::Step;
use bier::wire::ethernet;
use bier::wire::ip::{self, Family, Ip};
use bierd_config::{Loaded, Mac};
use bierd_host::IpHost;
use bierd_rib::{Change, Link, NextHop, Protocol, Rib};

use crate::packet::{assert_fits, forward, frame, ipv6};

const OUR_MAC: [u8; 6] = [2, 0, 0, 0, 0, 1];
const EDGE_PORT: usize = 2;
const FILL: u8 = 0x80;

static LOADED: LazyLock<Loaded> = LazyLock::new(|| crate::load(include_str!("../unicast.toml")));

fn rib() -> Rib {
    let hop = |interface: &str, host| NextHop {
        interface: interface.into(),
        address: [10, 0, 0, host].into(),
        mac: Mac([2, 0, 0, 0, 0, host]),
    };
    let hops = [hop("east", 9), hop("west", 8), hop("east.7", 7)];
    let neighbor = |NextHop { interface, address, mac }: &NextHop| {
        let ipv6 = vec!["2001:db8::9".parse().unwrap()];
        Change::Neighbor(*address, Some(vec![Link { ipv6, ..Link::new(interface, Some(*mac)) }]))
    };
    let mut changes = Vec::from_iter(hops.iter().map(neighbor));
    for (prefixes, hops) in [
        (["172.16.0.0/12", "2001:db8:e::/47"], &hops[..]),
        (["172.17.0.0/16", "2001:db8:f::/48"], &hops[1..2]),
    ] {
        changes.extend(prefixes.map(|it| Change::Unicast(it.parse().unwrap(), Some(hops.into()))));
    }
    let mut rib = Rib::from(LOADED.config.clone());
    rib.set_control(LOADED.control());
    rib.apply(Protocol::Igp, changes).unwrap();
    rib
}

/// Plays the events. Returns the workers' steps, and the frames that the host stack sent.
pub fn check(mut input: &[u8]) -> (Vec<Step>, Vec<Vec<u8>>) {
    let (config, mut rib, mut now) = (&LOADED.config, rib(), Instant::now());
    let (mut router, mut host) = (Router::with_tables(rib.tables().clone()), IpHost::new(1));
    host.configure(config, &Vec::from_iter(simulated_ports(config).iter().map(|it| it.mac)), now);
    let (mut all_steps, mut all_frames) = (Vec::new(), Vec::new());
    while let [wait, port, len, rest @ ..] = input {
        let frame;
        (frame, input) = rest.split_at(rest.len().min((*len).into()));
        let (frame, port) = (mended(frame, port & FILL != 0), usize::from(port & !FILL) % 3);
        let (steps, punts) = forward(&router, port, &frame);
        let is_trusted = |step: &Step| match step {
            Step::Punted(reason) => reason.is_isis(),
            step => matches!(step, Step::Lookup { .. }),
        };
        assert!(port != EDGE_PORT || !steps.iter().any(is_trusted), "{steps:?}");
        all_steps.extend(steps);

        let (tables, adjacencies) = router.snapshot();
        for punt in punts {
            let verdict = host.receive_punt(&punt, tables, adjacencies, now);
            assert!(verdict.is_ok() || !punt.reason.is_dropped(), "it would count twice");
        }
        now += Duration::from_millis(u64::from(*wait).pow(2));
        host.tick(now, |_| false);
        assert!(host.next_deadline().is_none_or(|deadline| deadline > now), "a timer stays due");
        for frame in host.take_frames() {
            assert_fits(config, config.interfaces[frame.interface].port, &frame.bytes);
            all_frames.push(frame.bytes);
        }
        let hosts = Vec::from_iter(host.take_hosts().map(|(id, host)| Change::Host(id, host)));
        if !hosts.is_empty() {
            rib.apply(Protocol::Igp, hosts).unwrap();
            router = Router::with_tables(rib.tables().clone());
        }
    }
    (all_steps, all_frames)
}

fn mended(frame: &[u8], fills: bool) -> Vec<u8> {
    let mut frame = frame.to_vec();
    let packet = frame.get(ethernet::HEADER..).filter(|_| fills);
    if let Some(ip) = packet.and_then(|packet| Ip::read(Family::of(packet)?, packet)) {
        frame.resize(ethernet::HEADER + ip.len.min(4000), 0);
    }
    crate::host::mend_checksums(&mut frame);
    frame
}

/// Packets of each family to each kind of destination, and a host that is found and then ages.
pub fn seeds() -> Vec<Vec<u8>> {
    let event =
        |wait: u8, port: u8, frame: &[u8]| [&[wait, port, frame.len() as u8], frame].concat();
    let v4 = |to: [u8; 4], ttl, [high, low]: [u8; 2]| {
        let header = [0x45, 0, high, low, 0, 0, 0, 0, ttl, ip::UDP, 0, 0, 172, 16, 0, 9];
        frame(OUR_MAC, ethernet::IPV4, &[&header[..], &to].concat())
    };
    let mut seeds = Vec::new();
    for (ttl, len) in [(9, 40u16), (1, 40), (9, 1450)] {
        for to in [[172, 16, 1, 1], [172, 17, 1, 1], [10, 2, 0, 9], [10, 2, 0, 1], [192, 0, 2, 9]] {
            seeds.push(event(0, FILL, &v4(to, ttl, len.to_be_bytes())));
        }
        for to in ["2001:db8:e::9", "2001:db8:f::9", "2001:db8:2::9", "2001:db8::1", "3fff::9"] {
            let mut packet = ipv6(to, 60, &[ip::UDP, 0, 1, 4, 0, 0, 0, 0]);
            packet[4..8].copy_from_slice(&[(len >> 8) as u8, len as u8, 60, ttl]);
            let frame = frame(OUR_MAC, ethernet::IPV6, &packet);
            seeds.extend([0, EDGE_PORT as u8].map(|port| event(0, FILL | port, &frame)));
        }
    }
    seeds.push(event(0, 0, &frame(OUR_MAC, 30, &[0xfe, 0xfe, 3, 0x83, 20, 1, 0, 17])));
    let reply =
        [&[0, 1, 8, 0, 6, 4, 0, 2, 2, 0, 0, 0, 2, 9, 10, 2, 0, 9], &OUR_MAC[..], &[10, 2, 0, 1]];
    let reply = event(0, EDGE_PORT as u8, &frame(OUR_MAC, ethernet::ARP, &reply.concat()));
    let to_host = |wait| event(wait, FILL, &v4([10, 2, 0, 9], 9, [0, 40]));
    seeds.push([to_host(0), reply, to_host(200), to_host(40)].concat());
    seeds.push(to_host(40).repeat(4));
    seeds
}

#[test]
fn the_seeds_reach_hosts_gateways_and_each_kind_of_error() {
    let (steps, frames): (Vec<_>, Vec<_>) = seeds().iter().map(|seed| check(seed)).unzip();
    let (steps, frames) = (steps.concat(), frames.concat());
    let delivered =
        |pair: &[Step]| matches!(pair, [Step::Routed { gateway: None, .. }, Step::Received { .. }]);
    assert!(steps.windows(2).any(delivered));
    assert!(steps.iter().any(|step| matches!(step, Step::Routed { gateway: Some(_), .. })));
    assert!(steps.contains(&Step::Punted(bier::PuntReason::IsisHello)));
    for (at, kind) in
        [(34, [3, 0]), (34, [3, 1]), (34, [3, 3]), (34, [11, 0]), (54, [2, 0]), (54, [3, 0])]
    {
        assert!(frames.iter().any(|frame| frame[at..].starts_with(&kind)), "{kind:?}");
    }
}
