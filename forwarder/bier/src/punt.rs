//! What the forwarder hands to the control plane.

use bierd_config::{InterfaceIndex, Mac, PortIndex};

use crate::counters::DropReason;
use crate::wire::ethernet;
use crate::{BierPacket, Tables};

/// Why a packet goes to the control plane. Each reason has a queue and a policer of its own on each
/// port, so a flood of one spares the others.
///
/// A neighbour is known by its address on the interface. Any other host is a stranger.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum PuntReason {
    /// BFD from a neighbour that we have a session with.
    Bfd,
    /// A neighbour's ARP replies to us, and its solicited advertisements.
    Answer,
    /// A neighbour's ARP requests and solicitations for our addresses.
    Request,
    /// A neighbour's other ARP and advertisements, which may tell of a new MAC address.
    Announcement,
    /// Ping, inside BIER too, and strangers' ARP and solicitations for our addresses.
    Other,
    /// BFD from any other address, which a peer may use once it knows our discriminator.
    OtherBfd,
    /// The IS-IS hellos of an adjacent router, which is known by its MAC address.
    IsisHello,
    /// An adjacent router's LSPs and sequence number PDUs.
    IsisFlooding,
    /// Any other IS-IS hellos.
    OtherIsisHello,
    /// Any other LSPs and sequence number PDUs.
    OtherIsisFlooding,
    /// Strangers' ARP and neighbour discovery, on an interface that routes unicast.
    Host,
    /// A unicast packet for a host whose MAC address is not known.
    Unresolved,
    /// A unicast packet that has been counted as dropped, and whose sender may be told so.
    IcmpError,
    /// As `IcmpError`, for a packet that exceeds an MTU. Path MTU discovery depends on these.
    TooBig,
    /// IGMP's and MLD's reports and leaves.
    Report,
    /// IGMP's and MLD's queries.
    Query,
    /// PIM that came inside BIER, from a core interface.
    Join,
}

impl PuntReason {
    /// Every reason, in the order of their declaration.
    pub const ALL: [Self; 17] = [
        Self::Bfd,
        Self::Answer,
        Self::Request,
        Self::Announcement,
        Self::Other,
        Self::OtherBfd,
        Self::IsisHello,
        Self::IsisFlooding,
        Self::OtherIsisHello,
        Self::OtherIsisFlooding,
        Self::Host,
        Self::Unresolved,
        Self::IcmpError,
        Self::TooBig,
        Self::Report,
        Self::Query,
        Self::Join,
    ];

    /// Whether its packets are IS-IS PDUs, in frames with an LLC header.
    pub const fn is_isis(self) -> bool {
        matches!(
            self,
            Self::IsisHello | Self::IsisFlooding | Self::OtherIsisHello | Self::OtherIsisFlooding
        )
    }

    /// Whether its packets have been counted as dropped, and are punted only for an ICMP error.
    pub const fn is_dropped(self) -> bool {
        matches!(self, Self::IcmpError | Self::TooBig)
    }

    /// The reason's name in the metrics.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Bfd => "bfd",
            Self::Answer => "neighbor_reply",
            Self::Request => "neighbor_request",
            Self::Announcement => "neighbor_announcement",
            Self::Other => "other",
            Self::OtherBfd => "other_bfd",
            Self::IsisHello => "isis_hello",
            Self::IsisFlooding => "isis_flooding",
            Self::OtherIsisHello => "other_isis_hello",
            Self::OtherIsisFlooding => "other_isis_flooding",
            Self::Host => "host",
            Self::Unresolved => "unresolved",
            Self::IcmpError => "icmp_error",
            Self::TooBig => "too_big",
            Self::Report => "membership_report",
            Self::Query => "membership_query",
            Self::Join => "join",
        }
    }
}

/// A packet for the control plane.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Punt {
    /// Why it was punted.
    pub reason: PuntReason,
    /// The interface that it arrived on.
    pub interface: InterfaceIndex,
    /// The packet.
    pub packet: PuntedPacket,
}

/// The two ways in which a packet reaches the router itself.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum PuntedPacket {
    /// An Ethernet frame, without its VLAN tag.
    Frame(Vec<u8>),
    /// A BIER packet that a BIFT delivered to us.
    Bier {
        /// The neighbour that sent it. `None`: it came out of a tunnel.
        previous_hop: Option<Mac>,
        /// The packet, with its TTL and bitstring as they arrived.
        packet: BierPacket,
    },
}

impl Punt {
    /// Reads a frame that the forwarder gave to [`Io::punt`](crate::io::Io::punt).
    ///
    /// The frame holds no index, so `tables` may be later ones than those that punted it. A BIER
    /// packet comes as [`BierPacket::to_bytes`] writes it, behind an Ethernet header.
    pub fn read(
        tables: &Tables,
        port: PortIndex,
        reason: PuntReason,
        frame: &[u8],
    ) -> Result<Self, DropReason> {
        let (interface, link_layer) = tables.link_layer(port, frame);
        let (ethertype, header_len) = link_layer?;
        let payload = &frame[header_len..];
        let packet = if ethertype == ethernet::BIER {
            PuntedPacket::Bier {
                previous_hop: ethernet::source(frame).filter(|&mac| mac != Mac::default()),
                packet: BierPacket::from_bytes(payload).ok_or(DropReason::Truncated)?,
            }
        } else {
            let addresses = &frame[..ethernet::ADDRESSES];
            PuntedPacket::Frame([addresses, &ethertype.to_be_bytes(), payload].concat())
        };
        Ok(Self { reason, interface: interface.index, packet })
    }
}
