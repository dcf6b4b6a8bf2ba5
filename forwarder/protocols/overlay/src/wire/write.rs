//! Writing a Join/Prune message.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use bier::wire::checksum;
use bier::wire::ip::{Family, Ip};
use bierd_config::SourceGroup;

use super::*;

impl Writer {
    /// A message from the BFR-prefix `source` with one entry, which is a join or else a prune.
    pub fn new(
        source: Option<IpAddr>,
        upstream_neighbor: IpAddr,
        holdtime: u16,
        (flow, is_join): (SourceGroup, bool),
    ) -> Self {
        let family = if flow.group.is_ipv4() { Family::V4 } else { Family::V6 };
        // An IPv6 prefix has no IPv4 form, but an encoded address says its own family.
        let upstream_neighbor = match family {
            Family::V4 => upstream_neighbor.to_canonical(),
            Family::V6 => to_ipv6(upstream_neighbor).into(),
        };
        let len = family.header_len() + 10 + usize::from(bits(upstream_neighbor) / 8);
        let entries = Vec::new();
        let mut writer =
            Self { source, upstream_neighbor, holdtime, entries, groups: 0, len, family };
        writer.push(flow, is_join, usize::MAX);
        writer
    }

    /// Adds an entry, unless the IP packet would be longer than `max_len`, which must fit 16 bits.
    /// Entries in a row with the same group share its record.
    pub fn push(&mut self, flow: SourceGroup, is_join: bool, max_len: usize) -> bool {
        let is_new_group = self.entries.last().is_none_or(|last| last.0.group != flow.group);
        let encoded = 4 + usize::from(bits(flow.group) / 8);
        let len = self.len + encoded + if is_new_group { encoded + 4 } else { 0 };
        let groups = self.groups.checked_add(is_new_group.into());
        let Some(groups) = groups.filter(|_| len <= max_len) else { return false };
        (self.len, self.groups) = (len, groups);
        self.entries.push((flow, is_join));
        true
    }

    /// The BIER Proto of the packet.
    pub fn proto(&self) -> u8 {
        self.family.proto()
    }

    /// The IP packet.
    pub fn finish(self) -> Vec<u8> {
        let mut packet = self.ip_header();
        packet.extend([VERSION << 4 | JOIN_PRUNE, 0, 0, 0]);
        encode(&mut packet, self.upstream_neighbor, &[]);
        packet.extend([0, self.groups]);
        packet.extend(self.holdtime.to_be_bytes());
        let rp = self.in_family(Some(self.upstream_neighbor));
        for entries in self.entries.chunk_by(|one, other| one.0.group == other.0.group) {
            let group = entries[0].0.group;
            encode(&mut packet, group, &[0, bits(group)]);
            let lists =
                [true, false].map(|is_join| entries.iter().filter(move |it| it.1 == is_join));
            packet.extend(lists.iter().flat_map(|it| (it.clone().count() as u16).to_be_bytes()));
            for (flow, _) in lists.into_iter().flatten() {
                let flags = if flow.source.is_some() { SPARSE } else { SPARSE | WILDCARD | RPT };
                encode(&mut packet, flow.source.unwrap_or(rp), &[flags, bits(group)]);
            }
        }
        if let Some(ip) = Ip::read(self.family, &packet) {
            let message = &mut packet[ip.header_len..];
            let checksum = !sum(&ip, message);
            message[2..4].copy_from_slice(&checksum.to_be_bytes());
        }
        packet
    }

    /// A header for one hop, since the packet crosses the domain inside BIER.
    fn ip_header(&self) -> Vec<u8> {
        let mut header = Vec::with_capacity(self.len);
        match self.in_family(self.source) {
            IpAddr::V4(source) => {
                let [high, low] = (self.len as u16).to_be_bytes();
                header.extend([0x45, CS6 << 2, high, low, 0, 0, 0x40, 0, 1, PIM, 0, 0]);
                header.extend(source.octets().into_iter().chain(ALL_PIM_ROUTERS_V4.octets()));
                checksum::seal_ipv4(&mut header);
            }
            IpAddr::V6(source) => {
                let [high, low] = ((self.len - self.family.header_len()) as u16).to_be_bytes();
                header.extend([0x60 | CS6 >> 2, CS6 << 6, 0, 0, high, low, PIM, 1]);
                header.extend(source.octets().into_iter().chain(ALL_PIM_ROUTERS_V6.octets()));
            }
        }
        header
    }

    /// An address in the flows' family: mapped if it can be, and else unspecified.
    fn in_family(&self, address: Option<IpAddr>) -> IpAddr {
        match self.family {
            Family::V4 => address.filter(IpAddr::is_ipv4).unwrap_or(Ipv4Addr::UNSPECIFIED.into()),
            Family::V6 => address.map_or(Ipv6Addr::UNSPECIFIED, to_ipv6).into(),
        }
    }
}

fn to_ipv6(address: IpAddr) -> Ipv6Addr {
    match address {
        IpAddr::V4(address) => address.to_ipv6_mapped(),
        IpAddr::V6(address) => address,
    }
}

/// Writes an encoded address. `fields` lie between its encoding type and the address itself.
fn encode(packet: &mut Vec<u8>, address: IpAddr, fields: &[u8]) {
    packet.extend([if address.is_ipv4() { IPV4 } else { IPV6 }, NATIVE].iter().chain(fields));
    match address {
        IpAddr::V4(address) => packet.extend(address.octets()),
        IpAddr::V6(address) => packet.extend(address.octets()),
    }
}
