//! What a protocol can tell the RIB.
//!
//! An id is made of names and addresses, never of positions, so it means the same after any change.

use std::net::{IpAddr, Ipv6Addr};
use std::sync::Arc;

use bier::{BfrNbr, Host, NextHop};
use bierd_config::{Bfd, Bsl, IdSet, Mac, Tunnel};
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
    /// Whether another router has our BFR-id in this sub-domain. We then only transit there.
    DuplicateBfrId(u8, bool),
    /// A flow that enters the domain here. It gets the preferred origin's header, and goes to the
    /// receivers of all origins that name the same sub-domain.
    Ingress(IngressId, Option<IngressFlow>),
    /// A flow that leaves the domain here, for as long as any origin wants it.
    Egress(EgressId, bool),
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

/// The packets that an ingress flow matches. The longest group prefix wins, then the longest source
/// prefix.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct IngressId {
    /// Their groups.
    pub group: IpNet,
    /// Their sources. `None`: any.
    pub source: Option<IpNet>,
    /// The name of the edge interface that they arrive on.
    pub interface: Arc<str>,
}

/// What an ingress flow's packets get.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct IngressFlow {
    /// The sub-domain that carries them.
    pub sub_domain: u8,
    /// The receivers.
    pub bfr_ids: IdSet,
    /// The BIER TTL on the wire.
    pub ttl: u8,
    /// The label in front of the IP packet, which makes it Proto 2.
    pub upstream_label: Option<u32>,
}

/// The delivered packets that leave by an interface. A filter that is `None` passes everything.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct EgressId {
    /// Only these groups.
    pub group: Option<IpNet>,
    /// Only these sources.
    pub source: Option<IpNet>,
    /// The name of the interface.
    pub interface: Arc<str>,
    /// Only from this sub-domain.
    pub sub_domain: Option<u8>,
    /// Only from this ingress router.
    pub bfir_id: Option<u16>,
    /// Only Proto 2 with this label. `None`: anything but Proto 2.
    pub upstream_label: Option<u32>,
}
