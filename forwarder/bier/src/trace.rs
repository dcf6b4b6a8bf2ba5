//! The decisions that the forwarder makes about one frame.

use std::net::IpAddr;

use bierd_config::{Encapsulation, IdSet, InterfaceIndex, Mac, NeighborIndex, SourceGroup};
use ipnet::IpNet;

use crate::counters::DropReason;
use crate::wire::Header;
use crate::wire::ip::Ip;
use crate::{PuntReason, TableKey};

/// One decision. Bits are bit positions in the table of the latest `Lookup`.
#[derive(Clone, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "each variant describes its fields")]
#[non_exhaustive]
pub enum Step {
    /// The frame arrived on this interface.
    Received { interface: InterfaceIndex },
    /// It matched the ingress rule with this index in the configuration.
    Imposed { rule: usize },
    /// These egress routers have joined `flow`, and are added to the rule's receivers.
    Joined { flow: SourceGroup, bfr_ids: IdSet },
    /// A packet with this header and these bits entered a table.
    Lookup { table: TableKey, header: Header, bits: IdSet },
    /// BIER: this forwarding bitmask met the bitstring. BIER-TE: these positions are ours.
    Masked { mask: IdSet },
    /// These BIER bits take a backup neighbour.
    Backup { bits: IdSet },
    /// One round of BIER-TE fast reroute, for the `failed` positions.
    Rerouted { failed: IdSet, reset: IdSet, added: IdSet },
    /// The copy for this failed position went into a tunnel.
    Tunnelled { position: u16 },
    /// These BIER bits go in a repair tunnel to each of `ends`, the outer one first. They have
    /// `bift_id` at the last. The `Copied` that follows is the outer packet. A packet that is too long
    /// for its link would go without `optional_len` bytes of the headers.
    Repaired { bits: IdSet, ends: Vec<u16>, bift_id: u32, optional_len: usize },
    /// A copy is due to a neighbour. A `Dropped` follows if it cannot leave.
    Copied { neighbor: NeighborIndex, encapsulation: Encapsulation, bift_id: u32, bits: IdSet },
    /// The packet is for us too.
    Delivered,
    /// Its payload is a tunnel's, and is forwarded in turn.
    Decapsulated,
    /// Hosts have joined `flow`. It is delivered from the BFIR-id `selected`, or from none if that
    /// is 0. This packet is from `bfir_id`.
    Members { flow: SourceGroup, selected: u16, bfir_id: u16 },
    /// Its payload is due on this interface. A `Dropped` follows if it cannot leave.
    Egress { interface: InterfaceIndex },
    /// A unicast packet matched `prefix`, and is due on `interface`: to `gateway`, which a protocol
    /// has learned, or else to a host there. A `Dropped` or a `Punted` follows if it cannot leave.
    Routed { prefix: IpNet, interface: InterfaceIndex, gateway: Option<IpAddr> },
    /// The frame is for the control plane.
    Punted(PuntReason),
    /// What is wrong, where the reason of the `Dropped` that follows leaves that open.
    Faulted(Fault),
    /// The frame, the packet or a copy went no further.
    Dropped(DropReason),
}

/// The cause of a drop, for the reasons that have several.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "each variant describes its fields")]
#[non_exhaustive]
pub enum Fault {
    /// The port has no interface for this VLAN.
    Vlan(u16),
    /// The frame is to another MAC address than ours.
    DestinationMac { to: Mac, ours: Mac },
    /// The packet is to this address, which is not ours.
    Destination(IpAddr),
    /// The interface handles no frame of this EtherType.
    EtherType(u16),
    /// The router takes no packet of this IP protocol, or none to this UDP port.
    Protocol(u8),
    /// It is ARP or neighbour discovery that concerns only other hosts.
    OtherHosts,
    /// The frame is from this MAC address of ours.
    OwnMac(Mac),
    /// No router may forward from this source.
    Source(IpAddr),
    /// This group must stay on its link.
    LinkLocalGroup(IpAddr),
    /// A payload is to this address, which is no group.
    NotMulticast(IpAddr),
    /// What should be an IP header is of another version, or is cut short.
    NoIpHeader,
    /// An IP header states these lengths, which do not fit each other or the bytes that are there.
    IpLength { header: usize, packet: usize, present: usize },
    /// An IPv4 header's checksum is wrong.
    IpChecksum,
    /// A payload ends inside its label or its Ethernet header.
    ShortPayload,
    /// The packet is in too many tunnels, or would be.
    TooManyTunnels,
    /// The packet is a tunnel's, and so takes no repair tunnel.
    AlreadyTunnelled,
    /// No router may forward to this address.
    MartianDestination(IpAddr),
    /// BIER over IPv6 is from this address, which is no adjacent or configured router's.
    NotAdjacent(IpAddr),
    /// It is the TTL of a unicast IP packet that has run out.
    IpTtl,
    /// A joined rule takes in local sources only, and this is none.
    NotLocal(IpAddr),
    /// The ingress rule has no receivers of its own, and no router has joined the flow.
    NotJoined,
    /// It is a PIM Join/Prune, which must not get from the edge into BIER.
    JoinFromEdge,
}

impl Fault {
    /// Why `ip`, the header of `packet`, is not sound.
    pub(crate) fn of_invalid(ip: &Ip, packet: &[u8]) -> Self {
        if !ip.fits(packet) {
            Self::IpLength { header: ip.header_len, packet: ip.len, present: packet.len() }
        } else if ip.source_address().is_multicast() {
            Self::Source(ip.source_address())
        } else {
            Self::IpChecksum
        }
    }
}
