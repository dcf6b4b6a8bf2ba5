//! Telling flows apart before a frame is classified.

use super::ip::{Family, Ip};
use super::{Header, LabelEntry, ethernet};
use crate::hash;

/// A hash of the entropy that a frame has, or would get at ingress. `None` for a frame that is
/// neither BIER nor IP multicast. `ipv6_next_header` is the one that announces BIER.
#[inline]
pub fn flow_hash(frame: &[u8], ipv6_next_header: u8) -> Option<u32> {
    let tagged = ethernet::type_at(frame, ethernet::ADDRESSES)? == ethernet::VLAN;
    let start = ethernet::HEADER + if tagged { ethernet::TAG } else { 0 };
    let (ethertype, mut packet) = (ethernet::type_at(frame, start - 2)?, frame.get(start..)?);
    let entropy = match ethertype {
        ethernet::BIER => Header::read(packet)?.entropy(),
        ethernet::MPLS => {
            while !LabelEntry::read(packet)?.is_last() {
                packet = &packet[LabelEntry::LEN..];
            }
            Header::read(packet)?.entropy()
        }
        ethernet::IPV4 | ethernet::IPV6 => match Ip::read(Family::of(packet)?, packet)? {
            ip if ip.is_multicast() => ip.entropy(),
            ip if (ip.family, ip.protocol) == (Family::V6, ipv6_next_header) => {
                Header::read(&packet[ip.header_len..])?.entropy()
            }
            _ => return None,
        },
        _ => return None,
    };
    Some(hash::mix(entropy.into()) as u32)
}
