//! A router with IS-IS, from the RIB through the workers' code to the host stack, on a simulated
//! clock.

mod changes;
mod errors;
mod forwarding;
mod hosts;
mod punts;
mod trust;

use std::net::IpAddr;
use std::time::{Duration, Instant};

use bier::counters::DropReason;
use bier::simulator::{Router, simulated_ports};
use bier::{LinkStates, OperState, PuntReason};
use bierd_config::{Loaded, Mac, PortIndex, Source};
use bierd_host::IpHost;
use bierd_rib::Protocol::Igp;
use bierd_rib::{Change, Link, NextHop, Rib};

use crate::frames::*;

const EAST: PortIndex = 0;
const WEST: PortIndex = 1;
const LAN: PortIndex = 2;
/// It takes no part in IS-IS.
const OTHER: PortIndex = 3;

/// The port with index n has the subnets 10.0.n.0/24 and 2001:db8:0:n::/64, but for a larger LAN.
const FILE: &str = "
interface = [
    { name = 'east', device = 'net_null0', mtu = 4000, address = ['10.0.0.1/24', '2001:db8::1/64'] },
    { name = 'west', device = 'net_null1', mtu = 1400, address = ['10.0.1.1/24', '2001:db8:0:1::1/64'] },
    { name = 'lan', device = 'net_null2', role = 'edge', address = ['10.2.0.1/16', '2001:db8:0:2::1/64'] },
    { name = 'other', device = 'net_null3', address = ['10.0.3.1/24', '2001:db8:0:3::1/64'] },
    { name = 'east.7', parent = 'east', vlan = 7 },
]
isis.lsp-mtu = 1300
isis.interfaces.interface = [
    { name = 'east' }, { name = 'west' }, { name = 'east.7' }, { name = 'lan', passive = true },
]
[[bier.sub-domain]]
sub-domain-id = 0
address-family = 'ipv4'
underlay-protocol-type = 'IS-IS'
bfr-prefix = '198.51.100.1/32'
bfr-id = 1
bsl = 64
mt-id = 0
encapsulation = [
    { bsl = 64, in-bift-id.in-bift-id-base = 1000 },
    { bsl = 64, in-bift-id.in-bift-id-base = 1000, encapsulation-type = 'ipv6' },
]
";

/// A host behind the router in the east, and one behind that in the west, in each family.
const FAR: [(&str, &str); 2] = [("172.16.0.9", "172.17.0.9"), ("2001:db8:e::9", "2001:db8:f::9")];

fn load(text: &str) -> Loaded {
    bierd_config::parse(&Source::new("test.toml", text)).unwrap_or_else(|report| panic!("{report}"))
}

fn address(text: &str) -> IpAddr {
    text.parse().unwrap()
}

fn ours(port: PortIndex) -> Mac {
    Mac([2, 0, 0, 0, 0, port as u8 + 1])
}

/// The MAC address of the router or host with this number.
fn station(number: u8) -> Mac {
    Mac([2, 0, 0, 0, 1, number])
}

/// Router 0 is in the east, 1 in the west, and 2 on the VLAN.
fn next_hop(router: u8) -> NextHop {
    let interface = ["east", "west", "east.7"][usize::from(router)].into();
    NextHop { interface, address: [10, 0, router, 2].into(), mac: station(router) }
}

fn route(prefix: &str, routers: &[u8]) -> Change {
    Change::Unicast(prefix.parse().unwrap(), Some(routers.iter().copied().map(next_hop).collect()))
}

fn adjacency(router: u8) -> Change {
    let NextHop { interface, address, mac } = next_hop(router);
    let ipv6 = vec![format!("2001:db8:0:{router}::2").parse().unwrap()];
    Change::Neighbor(address, Some(vec![Link { ipv6, ..Link::new(&interface, Some(mac)) }]))
}

fn udp(source: &str, destination: &str) -> Datagram {
    Datagram { source: address(source), ..Datagram::to(destination) }
}

/// An ICMP or ICMPv6 message of this type, with `rest` behind its checksum.
fn icmp(source: &str, destination: &str, kind: u8, rest: &[u8]) -> Datagram {
    let (datagram, mut message) = (udp(source, destination), [&[kind, 0, 0, 0], rest].concat());
    let covered = [icmp_pseudo_header(datagram.source, datagram.group, &message), message.clone()];
    set_word(&mut message, 2, !sum(&covered.concat()));
    Datagram { other: Some((if datagram.source.is_ipv4() { 1 } else { 58 }, message)), ..datagram }
}

fn icmp_pseudo_header(source: IpAddr, destination: IpAddr, message: &[u8]) -> Vec<u8> {
    let [high, low] = (message.len() as u16).to_be_bytes();
    let header = [octets(source), octets(destination), vec![0, 58, high, low]].concat();
    if source.is_ipv4() { Vec::new() } else { header }
}

/// The frame in which the station with the port's number hands us `datagram`.
fn to_us(port: PortIndex, datagram: &Datagram) -> Vec<u8> {
    ethernet(ours(port), station(port as u8), None, datagram.ethertype(), &datagram.bytes())
}

/// The frame in which `datagram` must leave.
fn forwarded(port: PortIndex, to: Mac, datagram: &Datagram) -> (PortIndex, Vec<u8>) {
    let after = Datagram { ttl: datagram.ttl - 1, ..datagram.clone() };
    (port, ethernet(to, ours(port), None, datagram.ethertype(), &after.bytes()))
}

/// All that came of a frame, or of some time.
#[derive(Debug, Default, PartialEq)]
struct Effects {
    sent: Vec<(PortIndex, Vec<u8>)>,
    drops: Vec<DropReason>,
    punts: Vec<PuntReason>,
}

struct Lab {
    rib: Rib,
    router: Router,
    host: IpHost,
    now: Instant,
}

impl Lab {
    /// The router of `FILE`, with its three neighbours and routes to `FAR`.
    fn new() -> Self {
        Self::of(FILE)
    }

    fn of(file: &str) -> Self {
        let rib = Rib::from(load(file).config);
        let router = Router::with_tables(rib.tables().clone());
        let mut lab = Self { rib, router, host: IpHost::new(1), now: Instant::now() };
        lab.reload(file);
        lab.learn([0, 1, 2].map(adjacency));
        lab.learn([route("172.16.0.0/16", &[0]), route("2001:db8:e::/48", &[0])]);
        lab.learn([route("172.17.0.0/16", &[1]), route("2001:db8:f::/48", &[1])]);
        // Our announcements are over by then.
        lab.wait(10);
        lab
    }

    fn reload(&mut self, file: &str) {
        let loaded = load(file);
        let ports = simulated_ports(&loaded.config);
        self.rib.configure(loaded.config.clone(), &ports);
        self.rib.set_control(loaded.control());
        let macs = Vec::from_iter(ports.iter().map(|port| port.mac));
        self.host.configure(&loaded.config, &macs, self.now);
        self.learn([]);
    }

    fn learn(&mut self, changes: impl IntoIterator<Item = Change>) {
        self.rib.apply(Igp, changes.into_iter().collect()).unwrap();
        self.router = Router::with_tables(self.rib.tables().clone());
    }

    /// Sets the state of the link to each of the three routers.
    fn set_links(&mut self, states: [OperState; 3]) {
        let mut link_states = LinkStates::all_up(self.router.config());
        link_states.links.iter_mut().zip(states).for_each(|(link, state)| link.standing = state);
        self.router.set_link_states(&link_states);
    }

    fn send(&mut self, port: PortIndex, datagram: &Datagram) -> Effects {
        self.receive(port, &to_us(port, datagram))
    }

    fn receive(&mut self, port: PortIndex, frame: &[u8]) -> Effects {
        let (outcome, punts) = self.router.receive_with_punts(port, frame);
        let drops = outcome.drops().collect();
        let mut effects = Effects { sent: outcome.sent, drops, punts: Vec::new() };
        for punt in punts {
            let (tables, adjacencies) = self.router.snapshot();
            let _ = self.host.receive_punt(&punt, tables, adjacencies, self.now);
            effects.punts.push(punt.reason);
        }
        self.collect(&mut effects);
        effects
    }

    fn wait(&mut self, seconds: u64) -> Effects {
        let mut effects = Effects::default();
        for _ in 0..seconds {
            self.now += Duration::from_secs(1);
            self.host.tick(self.now, |_| false);
            assert!(self.host.next_deadline().is_none_or(|deadline| deadline > self.now));
            self.collect(&mut effects);
        }
        effects
    }

    fn collect(&mut self, effects: &mut Effects) {
        let interfaces = &self.router.config().interfaces;
        let frames = self.host.take_frames();
        effects.sent.extend(frames.map(|it| (interfaces[it.interface].port, it.bytes)));
        effects.drops.extend(self.host.take_drops());
        let hosts = Vec::from_iter(self.host.take_hosts().map(|(id, host)| Change::Host(id, host)));
        if !hosts.is_empty() {
            self.learn(hosts);
        }
    }
}

/// An ICMP or ICMPv6 message that left, whose checksums are right.
#[derive(Debug)]
struct Message {
    port: PortIndex,
    to_mac: Mac,
    source: IpAddr,
    destination: IpAddr,
    type_and_code: (u8, u8),
    /// The four bytes after the checksum.
    word: u32,
    body: Vec<u8>,
}

impl Message {
    fn read((port, frame): &(PortIndex, Vec<u8>)) -> Self {
        let packet = &frame[14..];
        let (source, destination, message): (IpAddr, IpAddr, _) = if word(frame, 12) == IPV4 {
            assert_eq!((sum(&packet[..20]), packet[9]), (0xffff, 1));
            let at = |at: usize| (*packet[at..].first_chunk::<4>().unwrap()).into();
            (at(12), at(16), &packet[20..word(packet, 2).into()])
        } else {
            assert_eq!(packet[6], 58);
            let at = |at: usize| (*packet[at..].first_chunk::<16>().unwrap()).into();
            (at(8), at(24), &packet[40..][..word(packet, 4).into()])
        };
        assert_eq!(
            sum(&[&icmp_pseudo_header(source, destination, message), message].concat()),
            0xffff
        );
        Self {
            port: *port,
            to_mac: Mac(*frame.first_chunk().unwrap()),
            source,
            destination,
            type_and_code: (message[0], message[1]),
            word: field(message, 32, 32),
            body: message[8..].to_vec(),
        }
    }

    /// The one frame that left.
    #[track_caller]
    fn only(effects: &Effects) -> Self {
        assert_eq!(effects.sent.len(), 1, "{effects:?}");
        Self::read(&effects.sent[0])
    }
}

/// Nothing but one drop.
fn dropped(reason: DropReason) -> Effects {
    Effects { drops: vec![reason], ..Effects::default() }
}

/// Nothing but one frame, which a worker sent.
fn sent(frame: (PortIndex, Vec<u8>)) -> Effects {
    Effects { sent: vec![frame], ..Effects::default() }
}
