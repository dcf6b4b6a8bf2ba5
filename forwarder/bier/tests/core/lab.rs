//! One router, for tests that name their packets.
//!
//! Port 0 faces the sender, ports 1 to 6 each have the neighbour of that number, and ports 7 and
//! 8 are at the edge.

use bier::counters::DropReason;
use bier::simulator::{Outcome, Router};
use bier::{LinkStates, OperState};
use bierd_config::{Config, Encapsulation, Mac, PortIndex};

use crate::frames::{Datagram, IPV6, PEER, Packet, ethernet, ethertype, ipv6, word};
use crate::toml::{self, address, mac, neighbor, port};

pub const SOURCE_LAN: PortIndex = 7;
pub const RECEIVER_LAN: PortIndex = 8;
/// The BIFT-id that the router receives set 0 on.
pub const IN: u32 = 1000;
/// The encapsulation and BIFT-id of copies, in tests where those do not matter.
pub const OUT: (Encapsulation, u32) = (Encapsulation::Mpls, 2000);

pub struct Lab {
    pub router: Router,
}

/// The address of a neighbour.
pub fn peer(number: usize) -> String {
    address(100, number)
}

pub fn config(tables: &str) -> Config {
    toml::load(&text(tables))
}

pub fn text(tables: &str) -> String {
    let role = |number| if number < SOURCE_LAN { "" } else { "role = 'edge'" };
    let ports = (0..=RECEIVER_LAN).map(|number| port(0, number, role(number)));
    let neighbors = (1..=6).map(|n| neighbor(&peer(n), &format!("p{n}"), &mac(100, n)));
    ports.chain(neighbors).chain([toml::egress("p8", ""), tables.into()]).collect()
}

/// A sub-domain of length 64, with a route for each neighbour and what it serves.
pub fn bier(keys: &str, routes: &[(usize, &str)]) -> String {
    let routes = routes.iter().map(|&(number, serves)| toml::route(&peer(number), OUT, serves));
    toml::sub_domain(0, 64, (IN, 0), keys) + &routes.collect::<String>()
}

/// The start of a BIER-TE table of length 64.
pub fn te() -> String {
    toml::TE_SUB_DOMAIN.to_owned() + &toml::te_length(64) + &toml::te_table(0, (OUT.0, IN))
}

/// A position that is connected to each of these neighbours.
pub fn connected(bit: u16, keys: &str, neighbors: &[usize]) -> String {
    let hops = neighbors.iter().map(|&number| toml::next_hop(&peer(number), "connected", OUT));
    toml::position(bit, keys) + &hops.collect::<String>()
}

/// The frame in which a packet arrives on port 0.
pub fn frame(carrier: Encapsulation, packet: &Packet) -> Vec<u8> {
    let mut body = packet.bytes();
    if carrier == Encapsulation::Ipv6 {
        let ends = (peer(0).parse().unwrap(), address(0, 0).parse().unwrap());
        body = ipv6(0, 253, 1, ends, &body);
    }
    ethernet(Mac([2, 0, 0, 0, 0, 0]), PEER, None, ethertype(carrier), &body)
}

/// The packet in an untagged frame with no transport label.
pub fn packet_in(frame: &[u8], bsl: usize) -> Packet {
    Packet::read(&frame[if word(frame, 12) == IPV6 { 54 } else { 14 }..], bsl).unwrap()
}

/// The port and the bits of each copy of length 64, by port.
pub fn copies(outcome: &Outcome) -> Vec<(PortIndex, Vec<u16>)> {
    let inward = outcome.sent.iter().filter(|(port, _)| *port < SOURCE_LAN);
    let mut copies: Vec<_> =
        inward.map(|(port, frame)| (*port, Vec::from_iter(packet_in(frame, 64).bits))).collect();
    copies.sort();
    copies
}

pub fn ports(outcome: &Outcome) -> Vec<PortIndex> {
    let mut ports: Vec<_> = outcome.sent.iter().map(|&(port, _)| port).collect();
    ports.sort();
    ports
}

pub fn drops(outcome: &Outcome) -> Vec<DropReason> {
    outcome.drops().collect()
}

impl Lab {
    pub fn new(tables: &str) -> Self {
        Self { router: Router::new(config(tables)) }
    }

    /// Sets the state of the links on these ports. The links on all other ports are up.
    pub fn set(&mut self, states: &[(PortIndex, OperState)]) {
        let config = self.router.config();
        let mut link_states = LinkStates::all_up(config);
        for (link, state) in config.links.iter().zip(&mut link_states.links) {
            let named = states.iter().find(|&&(port, _)| port == link.interface);
            state.standing = named.map_or(OperState::Up, |&(_, oper_state)| oper_state);
        }
        self.router.set_link_states(&link_states);
    }

    pub fn receive(&self, carrier: Encapsulation, packet: &Packet) -> Outcome {
        self.router.receive(0, &frame(carrier, packet))
    }

    /// Forwards an MPLS packet of BSL 64.
    pub fn forward(&self, entropy: u32, bits: &[u16]) -> Outcome {
        self.receive(OUT.0, &Packet { entropy, ..Packet::new(IN, 64, bits.iter().copied()) })
    }

    pub fn impose(&self, datagram: &Datagram) -> Outcome {
        self.router.receive(SOURCE_LAN, &datagram.frame(None))
    }
}
