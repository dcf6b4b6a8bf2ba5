//! Reading a Join/Prune message.

use std::net::IpAddr;

use bier::wire::ip::{Family, Ip};
use bierd_config::SourceGroup;

use super::*;
use crate::Ignored;

/// The flag of a group in bidirectional PIM (RFC 5015).
const BIDIRECTIONAL: u8 = 0x80;
/// The flag of an address's last attribute.
const END_OF_ATTRIBUTES: u8 = 0x40;

impl JoinPrune {
    /// Reads the payload of a BIER packet with this Proto. Nothing of a faulty message is returned.
    pub fn parse(proto: u8, packet: &[u8]) -> Result<Self, Ignored> {
        let family = Family::of(packet).filter(|family| family.proto() == proto);
        let ip = family.and_then(|family| Ip::read(family, packet));
        let ip = ip.filter(|ip| ip.is_valid(packet) && !ip.is_fragment());
        let ip = ip.ok_or(Ignored::Malformed)?;
        let Some((PIM, message @ [first, _, _, _, body @ ..])) = ip.upper_layer(packet) else {
            return Err(Ignored::Malformed);
        };
        // The type comes before the checksum, which in a Register covers only the header.
        match (first >> 4, first & 15) {
            (VERSION, JOIN_PRUNE) if sum(&ip, message) != 0xffff => Err(Ignored::BadChecksum),
            (VERSION, JOIN_PRUNE) => {
                Reader(body).message(ip.destination_address()).ok_or(Ignored::Malformed)
            }
            (VERSION, _) => Err(Ignored::OtherType),
            _ => Err(Ignored::Malformed),
        }
    }
}

/// An encoded group or source.
#[derive(Clone, Copy)]
struct Encoded {
    flags: u8,
    mask_len: u8,
    address: IpAddr,
}

impl Encoded {
    fn is_one_address(self) -> bool {
        self.mask_len == bits(self.address)
    }
}

struct Reader<'a>(&'a [u8]);

impl Reader<'_> {
    fn message(mut self, destination: IpAddr) -> Option<JoinPrune> {
        let [family, encoding] = self.take()?;
        let upstream_neighbor = self.address(family, encoding)?;
        let [_, groups] = self.take()?;
        let holdtime = self.u16()?;
        let (mut entries, mut unsupported) = (Vec::new(), 0);
        for _ in 0..groups {
            let (group, joins, prunes) = (self.encoded()?, self.u16()?, self.u16()?);
            for index in 0..u32::from(joins) + u32::from(prunes) {
                // A source with any other mask length spoils its message (section 4.9.1).
                let source = self.encoded().filter(|source| source.is_one_address())?;
                match flow(group, source) {
                    Some(flow) => entries.push((flow, index < u32::from(joins))),
                    None => unsupported += 1,
                }
            }
        }
        Some(JoinPrune { destination, upstream_neighbor, holdtime, entries, unsupported })
    }

    fn encoded(&mut self) -> Option<Encoded> {
        let [family, encoding, flags, mask_len] = self.take()?;
        Some(Encoded { flags, mask_len, address: self.address(family, encoding)? })
    }

    /// Reads an address, and skips its attributes.
    fn address(&mut self, family: u8, encoding: u8) -> Option<IpAddr> {
        let address = match family {
            IPV4 => IpAddr::from(self.take::<4>()?),
            IPV6 => IpAddr::from(self.take::<16>()?),
            _ => return None,
        };
        match encoding {
            NATIVE => Some(address),
            WITH_ATTRIBUTES => loop {
                let [flags, len] = self.take()?;
                self.0 = self.0.get(len.into()..)?;
                if flags & END_OF_ATTRIBUTES != 0 {
                    break Some(address);
                }
            },
            _ => None,
        }
    }

    fn u16(&mut self) -> Option<u16> {
        self.take().map(u16::from_be_bytes)
    }

    fn take<const N: usize>(&mut self) -> Option<[u8; N]> {
        let (bytes, rest) = self.0.split_first_chunk()?;
        self.0 = rest;
        Some(*bytes)
    }
}

/// The flow that an entry names, if it is (S,G) or (*,G), and could be routed.
fn flow(group: Encoded, source: Encoded) -> Option<SourceGroup> {
    let is_routed = match group.address {
        IpAddr::V4(group) => group.is_multicast() && group.octets()[..3] != [224, 0, 0],
        IpAddr::V6(group) => group.is_multicast() && group.octets()[1] & 15 > 2,
    };
    if !is_routed || !group.is_one_address() || group.flags & BIDIRECTIONAL != 0 {
        return None;
    }
    let (any, address) = (SourceGroup { group: group.address, source: None }, source.address);
    match (source.flags & WILDCARD != 0, source.flags & RPT != 0) {
        // The address is the RP's. The SSM range has no shared trees (section 4.8.1).
        (true, true) => (!any.is_ssm()).then_some(any),
        (false, false) => {
            let is_host = !address.is_multicast() && !address.is_unspecified();
            (is_host && address.is_ipv4() == group.address.is_ipv4())
                .then_some(SourceGroup { source: Some(address), ..any })
        }
        _ => None,
    }
}
