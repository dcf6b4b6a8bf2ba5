//! As much of IPv4 and IPv6 as a router reads.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use bierd_config::Mac;

use super::{checksum, ethernet, proto};
use crate::hash;

/// The length of an IPv4 header with no options.
pub const IPV4_HEADER: usize = 20;
/// The length of an IPv6 header.
pub const IPV6_HEADER: usize = 40;

/// The protocol number of ICMP.
pub const ICMP: u8 = 1;
/// The protocol number of IGMP.
pub const IGMP: u8 = 2;
/// The protocol number of TCP.
pub const TCP: u8 = 6;
/// The protocol number of UDP.
pub const UDP: u8 = 17;
/// The protocol number of ICMPv6.
pub const ICMPV6: u8 = 58;
/// The protocol number of PIM.
pub const PIM: u8 = 103;

/// An IP version.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Family {
    /// IPv4.
    V4,
    /// IPv6.
    V6,
}

impl Family {
    /// The version that `packet` claims to be.
    #[inline(always)]
    pub fn of(packet: &[u8]) -> Option<Self> {
        match packet.first()? >> 4 {
            4 => Some(Self::V4),
            6 => Some(Self::V6),
            _ => None,
        }
    }

    /// The length of its header, without options.
    #[inline(always)]
    pub fn header_len(self) -> usize {
        if self == Self::V4 { IPV4_HEADER } else { IPV6_HEADER }
    }

    /// Its EtherType.
    #[inline(always)]
    pub fn ethertype(self) -> u16 {
        if self == Self::V4 { ethernet::IPV4 } else { ethernet::IPV6 }
    }

    /// Its value in BIER's Proto field.
    #[inline(always)]
    pub fn proto(self) -> u8 {
        if self == Self::V4 { proto::IPV4 } else { proto::IPV6 }
    }
}

/// An IP header, taken out of its packet. An IPv4 address is in the low bits of its number.
#[derive(Clone, Copy, Debug)]
pub struct Ip {
    /// The version.
    pub family: Family,
    /// The source address.
    pub source: u128,
    /// The destination address.
    pub destination: u128,
    /// The protocol, or the next header.
    pub protocol: u8,
    /// The TTL, or the hop limit.
    pub ttl: u8,
    /// The DSCP.
    pub dscp: u8,
    /// The length of the header, with its options.
    pub header_len: usize,
    /// The length of the whole packet, as the header states it.
    pub len: usize,
    /// IPv4's flags and fragment offset.
    fragmentation: u16,
}

impl Ip {
    const DONT_FRAGMENT: u16 = 0x4000;

    /// The header at the front of `packet`. `None`: it is cut short, or of another version.
    #[inline(always)]
    pub fn read(family: Family, packet: &[u8]) -> Option<Self> {
        let header =
            packet.get(..family.header_len()).filter(|_| Family::of(packet) == Some(family))?;
        let word = |at: usize| u16::from_be_bytes([header[at], header[at + 1]]);
        Some(match family {
            Family::V4 => Self {
                family,
                source: u32::from_be_bytes(*header[12..].first_chunk()?).into(),
                destination: u32::from_be_bytes(*header[16..].first_chunk()?).into(),
                protocol: header[9],
                ttl: header[8],
                dscp: header[1] >> 2,
                header_len: usize::from(header[0] & 15) * 4,
                len: word(2).into(),
                fragmentation: word(6),
            },
            Family::V6 => Self {
                family,
                source: u128::from_be_bytes(*header[8..].first_chunk()?),
                destination: u128::from_be_bytes(*header[24..].first_chunk()?),
                protocol: header[6],
                ttl: header[7],
                dscp: (word(0) >> 6) as u8 & 63,
                header_len: IPV6_HEADER,
                len: IPV6_HEADER + usize::from(word(4)),
                fragmentation: Self::DONT_FRAGMENT,
            },
        })
    }

    /// Whether its lengths fit `packet`, its checksum is right, and its source is no group.
    #[inline(always)]
    pub fn is_valid(&self, packet: &[u8]) -> bool {
        self.fits(packet)
            && !self.is_group(self.source)
            && match (self.family, self.header_len) {
                (Family::V6, _) => true,
                // A constant length unrolls the sum.
                (Family::V4, IPV4_HEADER) => checksum::is_sealed(&packet[..IPV4_HEADER]),
                (Family::V4, len) => checksum::is_sealed(&packet[..len]),
            }
    }

    /// Whether its lengths fit each other and `packet`.
    #[inline(always)]
    pub fn fits(&self, packet: &[u8]) -> bool {
        (self.family.header_len()..=self.len).contains(&self.header_len) && self.len <= packet.len()
    }

    /// Whether it is sent to a multicast group.
    #[inline(always)]
    pub fn is_multicast(&self) -> bool {
        self.is_group(self.destination)
    }

    /// For multicast: whether the group must stay on its link.
    #[inline(always)]
    pub fn is_link_local_group(&self) -> bool {
        match self.family {
            Family::V4 => self.destination >> 8 == 0xe0_0000,
            Family::V6 => self.destination >> 112 & 15 <= 2,
        }
    }

    /// Whether `packet`, which this was read from, is IGMP or MLD.
    pub fn is_membership_message(&self, packet: &[u8]) -> bool {
        /// Query, report and done (RFC 2710), and the report of version 2 (RFC 3810).
        const MLD: [u8; 4] = [130, 131, 132, 143];
        match self.family {
            Family::V4 => self.protocol == IGMP,
            Family::V6 => {
                matches!(self.upper_layer(packet), Some((ICMPV6, [kind, ..])) if MLD.contains(kind))
            }
        }
    }

    /// Whether a router may split it.
    #[inline(always)]
    pub fn may_fragment(&self) -> bool {
        self.fragmentation & Self::DONT_FRAGMENT == 0
    }

    /// For IPv4: whether it is one of several fragments.
    #[inline(always)]
    pub fn is_fragment(&self) -> bool {
        self.fragmentation & 0x3fff != 0
    }

    /// For IPv4: whether it is a fragment other than the first.
    pub(super) fn is_later_fragment(&self) -> bool {
        self.fragmentation & 0x1fff != 0
    }

    /// The source, as an address.
    pub fn source_address(&self) -> IpAddr {
        self.address(self.source)
    }

    /// The destination, as an address.
    pub fn destination_address(&self) -> IpAddr {
        self.address(self.destination)
    }

    /// For multicast: the Ethernet address of the group.
    #[inline(always)]
    pub fn group_mac(&self) -> Mac {
        let [a, b, c, d] = (self.destination as u32).to_be_bytes();
        Mac(if self.family == Family::V4 {
            [0x01, 0x00, 0x5e, b & 0x7f, c, d]
        } else {
            [0x33, 0x33, a, b, c, d]
        })
    }

    /// 20 bits that depend on source and group alone, so that all fragments have the same.
    #[inline(always)]
    pub fn entropy(&self) -> u32 {
        let folded = |address: u128| {
            address as u64 ^ ((address >> 64) as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15)
        };
        (hash::mix(folded(self.source) ^ folded(self.destination).rotate_left(32)) >> 44) as u32
    }

    /// The UDP header and data in `packet`, if it is UDP and is no fragment.
    pub fn udp<'a>(&self, packet: &'a mut [u8]) -> Option<&'a mut [u8]> {
        let is_whole_udp = self.protocol == UDP && !self.is_fragment();
        packet.get_mut(self.header_len..self.len).filter(|udp| is_whole_udp && udp.len() >= 8)
    }

    /// Completes a UDP checksum that Linux left for a NIC, with only the pseudo-header summed. Where
    /// a finished checksum happens to look like that, it is computed to the same value again.
    pub fn finish_udp_checksum(self, packet: &mut [u8]) {
        let Some(udp) = self.udp(packet) else { return };
        if udp[6..8] == checksum::fold(self.pseudo_header_sum(UDP, udp.len())).to_be_bytes() {
            let finished = !checksum::fold(checksum::sum(udp));
            udp[6..8].copy_from_slice(&if finished == 0 { 0xffff } else { finished }.to_be_bytes());
        }
    }

    /// Takes one from the TTL in `packet`, which this was read from. The TTL must be above 0.
    #[inline(always)]
    pub fn decrement_ttl(&self, packet: &mut [u8]) {
        match self.family {
            Family::V6 => packet[7] = self.ttl - 1,
            Family::V4 => {
                let [_, _, _, _, _, _, _, _, ttl, _, high, low, ..] = packet else { return };
                // As RFC 1624's equation 3 does, this gives 0 and never 0xffff.
                let sum = u32::from(u16::from_be_bytes([*high, *low])) + 0x100;
                [*high, *low] = ((sum + u32::from(sum >= 0xffff)) as u16).to_be_bytes();
                *ttl = self.ttl - 1;
            }
        }
    }

    fn address(&self, bits: u128) -> IpAddr {
        match self.family {
            Family::V4 => Ipv4Addr::from_bits(bits as u32).into(),
            Family::V6 => Ipv6Addr::from_bits(bits).into(),
        }
    }

    #[inline(always)]
    fn is_group(&self, address: u128) -> bool {
        if self.family == Family::V4 { address >> 28 == 0xe } else { address >> 120 == 0xff }
    }
}
