//! Reading a frame. A message is checked whole before any of it is acted on.

use std::net::IpAddr;
use std::time::Duration;

use bier::wire::ip::{self, Ip};
use bier::wire::{checksum, ethernet};

use super::code::Code;
use super::*;

/// Reads an untagged frame whose EtherType is that of `family`.
pub fn read(family: Family, frame: &[u8]) -> Result<Packet, Fault> {
    let from = ethernet::source(frame).ok_or(Fault::TooShort)?;
    let packet = frame.get(ethernet::HEADER..).ok_or(Fault::TooShort)?;
    let ip = Ip::read(family, packet).filter(|ip| ip.fits(packet)).ok_or(Fault::TooShort)?;
    let (protocol, body) = ip.upper_layer(packet).ok_or(Fault::Malformed)?;
    let (is_ours, pseudo_header, has_router_alert) = match family {
        Family::V4 => {
            require(checksum::is_sealed(&packet[..ip.header_len]), Fault::Checksum)?;
            let options = &packet[ip::IPV4_HEADER..ip.header_len];
            (protocol == ip::IGMP && !ip.is_fragment(), 0, has_ipv4_router_alert(options)?)
        }
        Family::V6 => {
            let headers = &packet[ip::IPV6_HEADER..ip.len];
            let has_alert = ip.protocol == HOP_BY_HOP && has_ipv6_router_alert(headers)?;
            (protocol == ip::ICMPV6, ip.pseudo_header_sum(protocol, body.len()), has_alert)
        }
    };
    require(is_ours, Fault::Malformed)?;
    require(body.len() >= 8, Fault::TooShort)?;
    require(checksum::fold(pseudo_header + checksum::sum(body)) == 0xffff, Fault::Checksum)?;
    require(ip.ttl == 1, Fault::Ttl)?;
    let (source, destination) = (ip.source_address(), ip.destination_address());
    require(from.is_unicast() && (is_unicast(source) || source.is_unspecified()), Fault::Source)?;
    let (version, message) = Reader { family, bytes: body }.message()?;
    Ok(Packet { from, source, destination, has_router_alert, version, message })
}

/// RFC 2113.
fn has_ipv4_router_alert(mut options: &[u8]) -> Result<bool, Fault> {
    loop {
        options = match *options {
            [] | [0, ..] => return Ok(false),
            [IPV4_ROUTER_ALERT, 4, 0, 0, ..] => return Ok(true),
            [1, ..] => &options[1..],
            [_, len @ 2..=255, ..] => options.get(len.into()..).ok_or(Fault::Malformed)?,
            _ => return Err(Fault::Malformed),
        };
    }
}

/// RFC 2711. `headers` start with the hop-by-hop options.
fn has_ipv6_router_alert(headers: &[u8]) -> Result<bool, Fault> {
    let options = headers.get(1).and_then(|&len| headers.get(2..8 + 8 * usize::from(len)));
    let (mut options, mut found) = (options.ok_or(Fault::TooShort)?, false);
    loop {
        found |= options.starts_with(&[IPV6_ROUTER_ALERT, 2, 0, 0]);
        options = match *options {
            [] => return Ok(found),
            [0, ..] => &options[1..],
            // An unknown option of a higher type may not be skipped (RFC 8200, section 4.2).
            [..64, len, ..] => options.get(2 + usize::from(len)..).ok_or(Fault::Malformed)?,
            _ => return Err(Fault::Malformed),
        };
    }
}

struct Reader<'a> {
    family: Family,
    bytes: &'a [u8],
}

impl Reader<'_> {
    fn take<const N: usize>(&mut self) -> Result<[u8; N], Fault> {
        let (taken, rest) = self.bytes.split_first_chunk().ok_or(Fault::TooShort)?;
        self.bytes = rest;
        Ok(*taken)
    }

    fn word(&mut self) -> Result<u16, Fault> {
        self.take().map(u16::from_be_bytes)
    }

    fn address(&mut self) -> Result<IpAddr, Fault> {
        match self.family {
            Family::V4 => self.take::<4>().map(IpAddr::from),
            Family::V6 => self.take::<16>().map(IpAddr::from),
        }
    }

    fn addresses(&mut self, count: u16) -> Result<Vec<IpAddr>, Fault> {
        (0..count).map(|_| self.address()).collect()
    }

    /// Bytes behind the message count for its checksum alone (section 4.1.10).
    fn message(mut self) -> Result<(Version, Message), Fault> {
        let [kind, code, _, _] = self.take()?;
        match (self.family, kind) {
            (Family::V4, IGMP_QUERY) => self.query(code.into()),
            (Family::V6, MLD_QUERY) => {
                let [high, low, _, _] = self.take()?;
                self.query(u16::from_be_bytes([high, low]))
            }
            (Family::V4, IGMP1_REPORT) => Ok((Version::Igmp1, self.older_report()?)),
            (Family::V4, IGMP2_REPORT) | (Family::V6, MLD1_REPORT) => {
                Ok((Version::Igmp2Mld1, self.older_report()?))
            }
            (Family::V4, IGMP2_LEAVE) | (Family::V6, MLD1_DONE) => {
                Ok((Version::Igmp2Mld1, Message::Leave(self.older_group()?)))
            }
            (Family::V4, IGMP3_REPORT) | (Family::V6, MLD2_REPORT) => {
                Ok((Version::Igmp3Mld2, Message::Report(self.records()?)))
            }
            _ => Err(Fault::Malformed),
        }
    }

    /// Its length tells its version (section 7.1).
    fn query(mut self, code: u16) -> Result<(Version, Message), Fault> {
        let (unit, format) = match self.family {
            Family::V4 => (TENTH, Code::BYTE),
            Family::V6 => (Duration::from_millis(1), Code::WORD),
        };
        let mut query = Query {
            group: Some(self.address()?).filter(|group| !group.is_unspecified()),
            sources: Vec::new(),
            max_response_time: unit * code.into(),
            suppresses_routers: false,
            robustness: None,
            interval: None,
        };
        let version = if !self.bytes.is_empty() {
            let ([flags, interval], count) = (self.take()?, self.word()?);
            query.sources = self.addresses(count)?;
            query.max_response_time = unit * format.decode(code);
            query.suppresses_routers = flags & 8 != 0;
            query.robustness = Some(flags & 7).filter(|&it| it != 0);
            let seconds = Code::BYTE.decode(interval.into());
            query.interval = (seconds != 0).then(|| Duration::from_secs(seconds.into()));
            Version::Igmp3Mld2
        } else if (self.family, code) == (Family::V4, 0) {
            (query.group, query.max_response_time) = (None, Duration::from_secs(10));
            Version::Igmp1
        } else {
            Version::Igmp2Mld1
        };
        let is_valid = query.group.map_or(query.sources.is_empty(), |group| group.is_multicast());
        require(is_valid, Fault::Malformed).map(|()| (version, Message::Query(query)))
    }

    fn older_group(&mut self) -> Result<IpAddr, Fault> {
        if self.family == Family::V6 {
            self.take::<4>()?;
        }
        Some(self.address()?).filter(IpAddr::is_multicast).ok_or(Fault::Malformed)
    }

    fn older_report(&mut self) -> Result<Message, Fault> {
        let (kind, group) = (RecordType::IsExclude, self.older_group()?);
        Ok(Message::Report(vec![Record { kind, group, sources: Vec::new() }]))
    }

    /// Skips auxiliary data, and records of unknown types (sections 4.2.10 and 4.2.13).
    fn records(&mut self) -> Result<Vec<Record>, Fault> {
        use RecordType::*;
        let (_reserved, count) = (self.word()?, self.word()?);
        let mut records = Vec::new();
        for _ in 0..count {
            let ([number, auxiliary_words], count) = (self.take()?, self.word()?);
            let (group, sources) = (self.address()?, self.addresses(count)?);
            let rest = self.bytes.get(4 * usize::from(auxiliary_words)..);
            self.bytes = rest.ok_or(Fault::TooShort)?;
            let kinds = [IsInclude, IsExclude, ToInclude, ToExclude, Allow, Block];
            let kind = kinds.into_iter().find(|&kind| kind as u8 == number);
            records.extend(kind.map(|kind| Record { kind, group, sources }));
        }
        Ok(records)
    }
}
