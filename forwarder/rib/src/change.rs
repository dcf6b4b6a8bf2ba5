//! What a protocol can tell the RIB.
//!
//! An id is made of names and addresses, never of positions, so it means the same after any change.

use std::net::{IpAddr, Ipv6Addr};
use std::sync::Arc;

use bier::{BfrNbr, Host, JoinId, Members, NextHop};
use bierd_config::{Bfd, Bsl, IdSet, Mac, SourceGroup, Tunnel};
use ipnet::IpNet;

/// Where an entry comes from. Of two origins, the lesser is preferred.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Origin {
    /// The configuration file.
    File,
    /// A protocol.
    Learned(Protocol),
}

/// A source of learned entries, in order of preference.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Protocol {
    /// The interior gateway protocol, which learns neighbours and routes.
    Igp,
    /// The multicast flow overlay (RFC 8279, section 4.3), which learns the receivers of flows.
    Overlay,
}

/// Sets one entry of one origin. `None` or `false` withdraws it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Change {
    /// The links to the directly connected neighbour with this address, which need not be on any of
    /// them. The preferred origin's are used.
    Neighbor(IpAddr, Option<Vec<Link>>),
    /// The paths to a BFR-id. The preferred origin's are used.
    Route(RouteId, Option<Paths>),
    /// The repair tunnel of a BFR-id, which is one more backup beside those of its `Route`. Neither
    /// change touches the other. So a repair can follow its route later, and a repair whose route is
    /// withdrawn goes on carrying the BFR-id.
    Repair(RouteId, Option<Repair>),
    /// Takes the backups and the repair tunnels from all routes, in time that grows only with the
    /// number of sets.
    WithdrawBackups,
    /// Whether another router has our BFR-id in this sub-domain. We then only transit there.
    DuplicateBfrId(u8, bool),
    /// The egress routers that want a flow from us. It goes to them if the file's rule for a packet
    /// is joined, and is in their sub-domain. An empty set withdraws the entry.
    Joins(JoinId, IdSet),
    /// Where a flow that hosts have joined leaves the domain, beside the file's egress rules. It
    /// never leaves by an interface to which its source is local.
    Members(SourceGroup, Option<Members>),
    /// The equal-cost next hops to a unicast prefix. A subnet of our own wins over them.
    Unicast(IpNet, Option<Arc<[NextHop]>>),
    /// A host on one of our subnets.
    Host(IpAddr, Option<Host>),
    /// Whether the interface with this name has no carrier. Unicast then avoids it, and its subnets
    /// give way to learned routes.
    InterfaceDown(Arc<str>, bool),
}

/// One link to a neighbour.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Link {
    /// The name of our interface.
    pub interface: Arc<str>,
    /// `None`: found by ARP or neighbour discovery.
    pub mac: Option<Mac>,
    /// `None`: no BFD.
    pub bfd: Option<Bfd>,
    /// Its IPv6 addresses on this link. BIER over IPv6 goes to the first, or else to the address
    /// that the neighbour goes by, and is taken from any.
    pub ipv6: Vec<Ipv6Addr>,
}

impl Link {
    /// A link with no BFD, to a neighbour that has no other address on it.
    pub fn new(interface: &str, mac: Option<Mac>) -> Self {
        Self { interface: interface.into(), mac, bfd: None, ipv6: Vec::new() }
    }
}

/// A row of the bit index routing table (BIRT; RFC 8279, section 6.3).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct RouteId {
    /// The sub-domain.
    pub sub_domain: u8,
    /// The bitstring length.
    pub bsl: Bsl,
    /// The destination.
    pub bfr_id: u16,
}

/// The neighbours that serve a BFR-id.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Paths {
    /// The equal-cost paths.
    pub primaries: Vec<BfrNbr>,
    /// The paths that serve it when all primaries are down.
    pub backups: Vec<BfrNbr>,
}

/// A backup that is a tunnel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Repair {
    /// The first hop, with its BIFT-id for the set of the outer tunnel's end.
    pub nbr: BfrNbr,
    /// The routers that take the copy out.
    pub tunnel: Tunnel,
}
