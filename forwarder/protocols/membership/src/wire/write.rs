//! Writing queries, and the headers of every message.

use std::net::IpAddr;

use bier::wire::{checksum, ip};

use super::code::Code;
use super::*;
use crate::link::Link;

/// Ethernet's minimum length, without the frame check sequence.
const SHORTEST_FRAME: usize = 60;
/// The precedence of Internetwork Control (section 4).
const TRAFFIC_CLASS: u8 = 0xc0;

pub(super) fn put(bytes: &mut Vec<u8>, address: IpAddr) {
    match address {
        IpAddr::V4(address) => bytes.extend(address.octets()),
        IpAddr::V6(address) => bytes.extend(address.octets()),
    }
}

/// The longest message that we send. Switches that snoop may not take a jumbo frame.
pub(super) fn message_room(link: &Link) -> usize {
    let router_alert = if link.family == Family::V4 { 4 } else { 8 };
    link.mtu.clamp(128, 1500) - link.family.header_len() - router_alert
}

impl Query {
    /// The most sources that one query on `link` holds.
    pub fn max_sources(link: &Link) -> usize {
        let header = if link.family == Family::V4 { 12 } else { 28 };
        (message_room(link) - header) / address_len(link.family)
    }

    /// An older version leaves out the sources.
    pub fn frame(&self, link: &Link, version: Version) -> Vec<u8> {
        let milliseconds = self.max_response_time.as_millis();
        let tenths = (milliseconds / TENTH.as_millis()).max(1);
        let [high, low] = match (link.family, version) {
            (_, Version::Igmp1) => 0,
            (Family::V4, Version::Igmp2Mld1) => tenths.min(0xff) as u16,
            (Family::V6, Version::Igmp2Mld1) => milliseconds.min(0xffff) as u16,
            (Family::V4, Version::Igmp3Mld2) => Code::BYTE.round_down(tenths),
            (Family::V6, Version::Igmp3Mld2) => Code::WORD.round_down(milliseconds),
        }
        .to_be_bytes();
        let mut message = match link.family {
            Family::V4 => vec![IGMP_QUERY, low, 0, 0],
            Family::V6 => vec![MLD_QUERY, 0, 0, 0, high, low, 0, 0],
        };
        put(&mut message, self.group.unwrap_or(unspecified(link.family)));
        if version == Version::Igmp3Mld2 {
            let robustness = self.robustness.filter(|&it| it <= 7).unwrap_or(0);
            // Rounded down, it would let other routers time us out between two queries.
            let interval = Code::BYTE.round_up(self.interval.unwrap_or_default().as_secs().into());
            message.extend([u8::from(self.suppresses_routers) << 3 | robustness, interval as u8]);
            message.extend((self.sources.len() as u16).to_be_bytes());
            self.sources.iter().for_each(|&source| put(&mut message, source));
        }
        frame(link, self.group.unwrap_or(WellKnown::AllSystems.address(link.family)), message)
    }
}

/// Seals a message, and puts it behind its headers, with TTL 1 and the Router Alert option.
pub(super) fn frame(link: &Link, group: IpAddr, mut message: Vec<u8>) -> Vec<u8> {
    let mut addresses = Vec::new();
    put(&mut addresses, link.address);
    put(&mut addresses, group);
    let (header, pseudo_header, to) = match group {
        IpAddr::V4(group) => {
            let [high, low] = (24 + message.len() as u16).to_be_bytes();
            let fixed = [0x46, TRAFFIC_CLASS, high, low, 0, 0, 0x40, 0, 1, ip::IGMP, 0, 0];
            let mut header = [&fixed[..], &addresses, &[IPV4_ROUTER_ALERT, 4, 0, 0]].concat();
            checksum::seal_ipv4(&mut header);
            let [_, b, c, d] = group.octets();
            (header, 0, [0x01, 0x00, 0x5e, b & 0x7f, c, d])
        }
        IpAddr::V6(group) => {
            let [high, low] = (8 + message.len() as u16).to_be_bytes();
            let fixed = [0x60 | TRAFFIC_CLASS >> 4, 0, 0, 0, high, low, HOP_BY_HOP, 1];
            let options = [ip::ICMPV6, 0, IPV6_ROUTER_ALERT, 2, 0, 0, 1, 0];
            let sum = checksum::sum(&addresses) + u64::from(ip::ICMPV6) + message.len() as u64;
            let [.., a, b, c, d] = group.octets();
            ([&fixed[..], &addresses, &options].concat(), sum, [0x33, 0x33, a, b, c, d])
        }
    };
    let sum = !checksum::fold(pseudo_header + checksum::sum(&message));
    message[2..4].copy_from_slice(&sum.to_be_bytes());
    let ethertype = link.family.ethertype().to_be_bytes();
    let mut frame = [&to[..], &link.mac.0, &ethertype, &header, &message].concat();
    frame.resize(frame.len().max(SHORTEST_FRAME), 0);
    frame
}
