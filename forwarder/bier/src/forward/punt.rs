//! Which packets go to the control plane, and for what reason.
//!
//! The protocols validate each packet. Here they are only sorted, so that strangers cannot fill the
//! queues that a neighbour depends on. A function returns `None` for what does not concern us.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use bierd_config::Role;

use super::Forwarder;
use super::packet::Packet;
use crate::counters::DropReason;
use crate::io::Io;
use crate::tables::interfaces::Interface;
use crate::trace::Step;
use crate::wire::ip::{self, Family, Ip};
use crate::wire::{Header, HeaderFormat, ethernet, proto};
use crate::{Buffer, PuntReason};

const BFD_PORT: u16 = 3784;
const SOLICITATION: u8 = 135;
const ADVERTISEMENT: u8 = 136;
const ALL_PIM_ROUTERS: [IpAddr; 2] = [
    IpAddr::V4(Ipv4Addr::new(224, 0, 0, 13)),
    IpAddr::V6(Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 13)),
];

impl<'a, I: Io> Forwarder<'a, I> {
    /// Sorts a BIER packet that has our bit. Only what came from the core can be for the router.
    #[cold]
    #[inline(never)]
    pub(super) fn punt_reason(&self, packet: &Packet<'a, I>) -> Option<PuntReason> {
        let (interface, payload) = (self.rx_interface(packet.metadata), packet.payload.bytes());
        if interface.role == Role::Edge || packet.imposed.is_some() {
            return None;
        }
        let (family, echo_request) = match packet.header.standard_proto(packet.format) {
            proto::IPV4 => (Family::V4, (ip::ICMP, 8)),
            proto::IPV6 => (Family::V6, (ip::ICMPV6, 128)),
            _ => return None,
        };
        let ip = Ip::read(family, payload).filter(|ip| ip.is_valid(payload))?;
        if let Some((ip::PIM, _)) = ip.upper_layer(payload) {
            let (sub_domain, to) = (packet.table.key.sub_domain, ip.destination_address());
            let is_to_us =
                ALL_PIM_ROUTERS.contains(&to) || self.view.tables.is_bfr_prefix(sub_domain, to);
            return (interface.routing.joins && is_to_us).then_some(PuntReason::Join);
        }
        let is_ping = (ip.protocol, *payload.get(ip.header_len)?) == echo_request;
        (is_ping && self.view.tables.is_to_us(interface, &ip)).then_some(PuntReason::Other)
    }

    /// Punts a copy of a received packet, in the form that [`Punt::read`](crate::Punt::read) takes.
    /// It must come before the packet's other copies, which overwrite the received headers.
    #[cold]
    #[inline(never)]
    pub(super) fn punt_from_bift(
        &mut self,
        packet: &Packet<'a, I>,
        reason: PuntReason,
    ) -> Result<(), DropReason> {
        let (interface, key) = (self.rx_interface(packet.metadata), packet.table.key);
        let (received, payload) = (packet.payload.headers(), packet.payload.bytes());
        let bitstring = &received[received.len().saturating_sub(key.bsl.bytes())..];
        let previous_hop =
            ethernet::source(received).filter(|_| packet.metadata.decapsulations() == 0);
        let header = key.write_to(packet.header.converted(packet.format, HeaderFormat::PLAIN));

        let ethernet_len = ethernet::header_len(interface.vlan);
        let len = ethernet_len + Header::LEN + bitstring.len() + payload.len();
        let mut frame = self.io.allocate(len).ok_or(DropReason::NoBuffer)?;
        let (link_layer, bier) = frame.bytes_mut().split_at_mut(ethernet_len);
        let from = previous_hop.unwrap_or_default();
        ethernet::write_header(link_layer, interface.mac, from, interface.vlan, ethernet::BIER);
        header.write(bier);
        bier[Header::LEN..][..bitstring.len()].copy_from_slice(bitstring);
        bier[Header::LEN + bitstring.len()..].copy_from_slice(payload);
        self.view.trace(|| Step::Punted(reason));
        self.io.punt(interface.port, reason, frame);
        Ok(())
    }
}

pub(super) fn arp(interface: &Interface, packet: &[u8]) -> Option<PuntReason> {
    const REPLY: &[u8] = &[0, 2];
    let (Some(sender), Some(target)) = (address_at::<4>(packet, 14), address_at::<4>(packet, 24))
    else {
        return Some(PuntReason::Other);
    };
    match (interface.has_neighbor(sender), interface.has_address(target)) {
        (true, true) if packet.get(6..8) == Some(REPLY) => Some(PuntReason::Answer),
        (true, true) => Some(PuntReason::Request),
        (true, false) => Some(PuntReason::Announcement),
        (false, true) => Some(of_stranger(interface)),
        // A host announces that its MAC address has changed.
        (false, false) => {
            (interface.routing.unicast && sender == target).then_some(PuntReason::Host)
        }
    }
}

/// The reason for a stranger's ARP or neighbour discovery.
fn of_stranger(interface: &Interface) -> PuntReason {
    if interface.routing.unicast { PuntReason::Host } else { PuntReason::Other }
}

/// Sorts a frame that may be IS-IS. `payload` follows its `length`, which may be an EtherType.
pub(super) fn isis(
    interface: &Interface,
    frame: &[u8],
    length: u16,
    payload: &[u8],
) -> Option<PuntReason> {
    /// All level 1, all level 2 and all intermediate systems.
    const GROUPS: [[u8; 6]; 3] = [
        [0x01, 0x80, 0xc2, 0, 0, 0x14],
        [0x01, 0x80, 0xc2, 0, 0, 0x15],
        [0x09, 0, 0x2b, 0, 0, 0x05],
    ];
    const LLC: [u8; 3] = [0xfe, 0xfe, 0x03];
    const HELLOS: std::ops::RangeInclusive<u8> = 15..=17;
    let (to, from) = (ethernet::destination(frame)?, ethernet::source(frame)?);
    let is_llc = length <= 1500 || length == ethernet::JUMBO_LLC;
    let is_to_us = to == interface.mac || GROUPS.contains(&to.0);
    let pdu = payload.strip_prefix(&LLC).filter(|_| is_llc && is_to_us)?;
    let is_hello = pdu.get(4).is_some_and(|kind| HELLOS.contains(&(kind & 0x1f)));
    Some(match (interface.is_adjacent(from), is_hello) {
        (true, true) => PuntReason::IsisHello,
        (true, false) => PuntReason::IsisFlooding,
        (false, true) => PuntReason::OtherIsisHello,
        (false, false) => PuntReason::OtherIsisFlooding,
    })
}

/// Neighbour discovery goes to groups and to link-local addresses, so its target, and not its
/// destination, says whom it concerns.
#[inline(always)]
pub(super) fn is_neighbor_discovery(ip: &Ip, packet: &[u8]) -> bool {
    (ip.family, ip.protocol) == (Family::V6, ip::ICMPV6)
        && matches!(packet.get(ip::IPV6_HEADER), Some(&(SOLICITATION | ADVERTISEMENT)))
}

pub(super) fn neighbor_discovery(
    interface: &Interface,
    ip: &Ip,
    packet: &[u8],
) -> Option<PuntReason> {
    const SOLICITED: u8 = 0x40;
    let message = packet.get(ip::IPV6_HEADER..).unwrap_or_default();
    let (&[kind, _, _, _, flags, ..], Some(target)) = (message, address_at::<16>(message, 8))
    else {
        return Some(PuntReason::Other);
    };
    if kind == ADVERTISEMENT {
        let is_answer = flags & SOLICITED != 0;
        let reason = if is_answer { PuntReason::Answer } else { PuntReason::Announcement };
        let of_host = interface.routing.unicast.then_some(PuntReason::Host);
        interface.has_neighbor(target).then_some(reason).or(of_host)
    } else {
        let from_neighbor = interface.has_neighbor(ip.source_address());
        let reason = if from_neighbor { PuntReason::Request } else { of_stranger(interface) };
        (interface.has_address(target) || may_be_link_local(interface, target)).then_some(reason)
    }
}

/// Sorts an IP packet that may be IGMP or MLD, whatever its destination.
#[cold]
#[inline(never)]
pub(super) fn membership(interface: &Interface, packet: &[u8]) -> Option<PuntReason> {
    let (ip, takes) = (Ip::read(Family::of(packet)?, packet)?, interface.routing);
    let (protocol, message) = ip.upper_layer(packet)?;
    // The types are those of RFC 3376, section 4, and RFC 3810, section 5.
    let (is_taken, reason) = match (ip.family, protocol, message.first()?) {
        (Family::V4, ip::IGMP, 0x11) => (takes.igmp, PuntReason::Query),
        (Family::V4, ip::IGMP, 0x12 | 0x16 | 0x17 | 0x22) => (takes.igmp, PuntReason::Report),
        (Family::V6, ip::ICMPV6, 130) => (takes.mld || takes.mld_queries, PuntReason::Query),
        (Family::V6, ip::ICMPV6, 131 | 132 | 143) => (takes.mld, PuntReason::Report),
        _ => return None,
    };
    is_taken.then_some(reason)
}

/// Sorts a packet to one of our addresses: ping, BFD, IGMP or MLD.
pub(super) fn unicast(interface: &Interface, ip: &Ip, packet: &[u8]) -> Option<PuntReason> {
    match (ip.family, ip.protocol) {
        (Family::V4, ip::ICMP) | (Family::V6, ip::ICMPV6) => {
            membership(interface, packet).or(Some(PuntReason::Other))
        }
        (_, ip::UDP) if packet.get(ip.header_len + 2..)?.starts_with(&BFD_PORT.to_be_bytes()) => {
            // A packet that has crossed a router is not the neighbour's, whatever its source.
            let from_peer = ip.ttl == u8::MAX && interface.has_bfd_peer(ip.source_address());
            Some(if from_peer { PuntReason::Bfd } else { PuntReason::OtherBfd })
        }
        _ => membership(interface, packet),
    }
}

/// An interface has a link-local address that no configuration lists. It ends as the MAC
/// address does (RFC 4291, appendix A).
pub(super) fn may_be_link_local(interface: &Interface, address: IpAddr) -> bool {
    let ends_alike = |address: Ipv6Addr| address.octets().ends_with(&interface.mac.0[3..]);
    matches!(address, IpAddr::V6(address) if address.is_unicast_link_local() && ends_alike(address))
}

fn address_at<const N: usize>(packet: &[u8], offset: usize) -> Option<IpAddr>
where
    IpAddr: From<[u8; N]>,
{
    packet.get(offset..)?.first_chunk().copied().map(IpAddr::from)
}
