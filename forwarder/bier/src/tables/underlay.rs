//! What the forwarder must know of the routing underlay (RFC 8279, section 4.1).

use std::net::{IpAddr, Ipv6Addr};
use std::sync::Arc;

use bierd_config::{Config, InterfaceIndex, LinkIndex, Mac};

use super::Tables;

/// The part that one interface takes in routing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Routing {
    /// Whether it takes IS-IS PDUs.
    pub isis: bool,
    /// Whether unicast IP is forwarded from it and to it.
    pub unicast: bool,
    /// Whether it has no carrier, so that no unicast may leave by it.
    pub is_down: bool,
    /// Whether it takes IGMP's reports and queries.
    pub igmp: bool,
    /// Whether it takes MLD's reports and queries.
    pub mld: bool,
    /// Whether it takes MLD's queries in any case, for its solicited-node groups.
    pub mld_queries: bool,
    /// Whether it takes PIM inside BIER.
    pub joins: bool,
}

/// A router that a protocol has found on one of our interfaces.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Peer {
    /// Our interface.
    pub interface: InterfaceIndex,
    /// The link that it has become. `None`: the file's links to that neighbour are used instead.
    pub link: Option<LinkIndex>,
    /// Its MAC address, if the protocol knows that.
    pub mac: Option<Mac>,
    /// Its IPv6 addresses. BIER over IPv6 goes to the first, and is taken from any.
    pub ipv6: Vec<Ipv6Addr>,
}

impl Peer {
    /// A peer of which nothing else is known.
    pub fn new(interface: InterfaceIndex) -> Self {
        Self { interface, link: None, mac: None, ipv6: Vec::new() }
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Underlay {
    /// By `InterfaceIndex`. An interface beyond its end takes no part.
    pub interfaces: Arc<[Routing]>,
    /// Sorted by link.
    pub peers: Arc<[Peer]>,
}

impl Underlay {
    pub fn routing(&self, interface: InterfaceIndex) -> Routing {
        self.interfaces.get(interface).copied().unwrap_or_default()
    }

    pub fn peer(&self, link: LinkIndex) -> Option<&Peer> {
        self.peers.get(self.peers.binary_search_by_key(&Some(link), |peer| peer.link).ok()?)
    }

    /// The sources that BIER over IPv6 is taken from, sorted. `None`: any, since no unicast is
    /// routed to us.
    pub fn bier_sources(&self, config: &Config) -> Option<Arc<[u128]>> {
        self.interfaces.iter().any(|routing| routing.unicast).then(|| {
            let neighbors = config.neighbors.iter().filter_map(|neighbor| match neighbor.address {
                IpAddr::V6(address) => Some(address),
                IpAddr::V4(_) => None,
            });
            let all = neighbors.chain(self.peers.iter().flat_map(|peer| peer.ipv6.iter().copied()));
            let mut sources: Vec<_> = all.map(Ipv6Addr::to_bits).collect();
            sources.sort_unstable();
            sources.into()
        })
    }
}

impl Tables {
    /// Whether a protocol has learned this link, and the file does not have it.
    pub fn is_learned_link(&self, link: LinkIndex) -> bool {
        self.underlay.peer(link).is_some()
    }
}
