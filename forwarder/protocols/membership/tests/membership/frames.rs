//! Messages as the RFCs draw them, written and read without the crate's code.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use bier::wire::checksum;
use bierd_config::SourceGroup;
pub use bierd_membership::Family::{self, V4, V6};

pub const IS_IN: u8 = 1;
pub const IS_EX: u8 = 2;
pub const TO_IN: u8 = 3;
pub const TO_EX: u8 = 4;
pub const ALLOW: u8 = 5;
pub const BLOCK: u8 = 6;

pub type Record = (u8, IpAddr, Vec<IpAddr>);

pub fn ip(text: &str) -> IpAddr {
    text.parse().unwrap()
}

fn nth(family: Family, v4: &str, v6: &str, n: u32) -> IpAddr {
    match ip(if family == V4 { v4 } else { v6 }) {
        IpAddr::V4(first) => Ipv4Addr::from_bits(first.to_bits() + n).into(),
        IpAddr::V6(first) => Ipv6Addr::from_bits(first.to_bits() + u128::from(n)).into(),
    }
}

/// An address on the LAN.
pub fn on_lan(family: Family, n: u32) -> IpAddr {
    nth(family, "10.0.0.0", "fe80::ff:fe00:0", n)
}

pub fn group(family: Family, n: u32) -> IpAddr {
    nth(family, "239.0.0.0", "ff0e::", n)
}

pub fn source(family: Family, n: u32) -> IpAddr {
    nth(family, "198.18.0.0", "2001:db8:1::", n)
}

pub fn any(group: IpAddr) -> SourceGroup {
    SourceGroup { group, source: None }
}

pub fn from(source: IpAddr, group: IpAddr) -> SourceGroup {
    SourceGroup { group, source: Some(source) }
}

fn octets(address: IpAddr) -> Vec<u8> {
    match address {
        IpAddr::V4(address) => address.octets().into(),
        IpAddr::V6(address) => address.octets().into(),
    }
}

/// A message and its headers, each of which a test may change.
#[derive(Clone)]
pub struct Draft {
    pub source: IpAddr,
    pub destination: IpAddr,
    pub ttl: u8,
    /// IPv4's options, or IPv6's extension headers.
    pub options: Vec<u8>,
    pub body: Vec<u8>,
}

impl Draft {
    fn new(source: IpAddr, to: u32, body: Vec<u8>) -> Self {
        let family = if source.is_ipv4() { V4 } else { V6 };
        let options = if family == V4 { vec![148, 4, 0, 0] } else { vec![58, 0, 5, 2, 0, 0, 1, 0] };
        Self { source, destination: nth(family, "224.0.0.0", "ff02::", to), ttl: 1, options, body }
    }

    pub fn with(mut self, change: impl FnOnce(&mut Self)) -> Self {
        change(&mut self);
        self
    }

    pub fn frame(&self) -> Vec<u8> {
        let addresses = [octets(self.source), octets(self.destination)].concat();
        let (mut body, len) = (self.body.clone(), self.options.len() + self.body.len());
        let (ethertype, header, start) = if self.source.is_ipv4() {
            let [high, low] = (20 + len as u16).to_be_bytes();
            let first = 0x45 + self.options.len() as u8 / 4;
            let fixed = [first, 0, high, low, 0, 0, 0, 0, self.ttl, 2, 0, 0];
            let mut header = [&fixed[..], &addresses, &self.options].concat();
            checksum::seal_ipv4(&mut header);
            ([8, 0], header, 0)
        } else {
            let [high, low] = (len as u16).to_be_bytes();
            let next = if self.options.is_empty() { 58 } else { 0 };
            let fixed = [0x60, 0, 0, 0, high, low, next, self.ttl];
            let start = checksum::sum(&addresses) + 58 + body.len() as u64;
            ([0x86, 0xdd], [&fixed[..], &addresses, &self.options].concat(), start)
        };
        let sum = !checksum::fold(start + checksum::sum(&body));
        body[2..4].copy_from_slice(&sum.to_be_bytes());
        [&[1, 0, 0x5e, 0, 0, 1, 2, 0, 0, 0, 0xaa, 0xaa][..], &ethertype, &header, &body].concat()
    }
}

pub fn report(host: IpAddr, records: &[Record]) -> Draft {
    let mut body = vec![if host.is_ipv4() { 0x22 } else { 143 }, 0, 0, 0, 0, 0];
    body.extend((records.len() as u16).to_be_bytes());
    for (kind, group, sources) in records {
        body.extend([*kind, 0].into_iter().chain((sources.len() as u16).to_be_bytes()));
        body.extend([group].into_iter().chain(sources).flat_map(|&it| octets(it)));
    }
    Draft::new(host, 22, body)
}

pub fn record(host: IpAddr, kind: u8, group: IpAddr, sources: &[IpAddr]) -> Draft {
    report(host, &[(kind, group, sources.into())])
}

fn older(host: IpAddr, igmp: u8, mld: u8, tenths: u8, group: IpAddr, to: u32) -> Draft {
    let [high, low] = (u16::from(tenths) * 100).to_be_bytes();
    let start =
        if host.is_ipv4() { vec![igmp, tenths, 0, 0] } else { vec![mld, 0, 0, 0, high, low, 0, 0] };
    Draft::new(host, to, [start, octets(group)].concat())
}

pub fn older_report(host: IpAddr, group: IpAddr) -> Draft {
    older(host, 0x16, 131, 0, group, 0).with(|it| it.destination = group)
}

pub fn igmp1_report(host: IpAddr, group: IpAddr) -> Draft {
    older_report(host, group).with(|it| (it.body[0], it.options) = (0x12, Vec::new()))
}

pub fn older_leave(host: IpAddr, group: IpAddr) -> Draft {
    older(host, 0x17, 132, 0, group, 2)
}

/// It asks for answers within a second.
pub fn older_query(router: IpAddr, group: Option<IpAddr>) -> Draft {
    let none = ip(if router.is_ipv4() { "0.0.0.0" } else { "::" });
    let draft = older(router, 0x11, 130, 10, group.unwrap_or(none), 1);
    draft.with(|it| it.destination = group.unwrap_or(it.destination))
}

/// `flags` are the S flag and QRV.
pub fn query(
    router: IpAddr,
    group: Option<IpAddr>,
    sources: &[IpAddr],
    flags: u8,
    qqic: u8,
) -> Draft {
    older_query(router, group).with(|it| {
        it.body.extend([flags, qqic].into_iter().chain((sources.len() as u16).to_be_bytes()));
        it.body.extend(sources.iter().flat_map(|&it| octets(it)));
    })
}

pub fn general_query(router: IpAddr) -> Draft {
    query(router, None, &[], 2, 125)
}

/// A message that a router of the lab has sent.
#[derive(Clone, Debug, PartialEq)]
pub enum Said {
    General,
    /// The group, the sources and the S flag.
    Specific(IpAddr, Vec<IpAddr>, bool),
    OlderQuery(Option<IpAddr>),
    Report(Vec<Record>),
    OlderReport(IpAddr),
    Igmp1Report(IpAddr),
    Leave(IpAddr),
}

pub fn decode(frame: &[u8]) -> (Family, Said) {
    let word = |bytes: &[u8]| usize::from(u16::from_be_bytes([bytes[0], bytes[1]]));
    let (family, width, group_at, body) = match frame[12] {
        8 => (V4, 4, 4, &frame[38..14 + word(&frame[16..])]),
        _ => (V6, 16, 8, &frame[62..54 + word(&frame[18..])]),
    };
    let address = |bytes: &[u8]| match family {
        V4 => IpAddr::from(*bytes.first_chunk::<4>().unwrap()),
        V6 => IpAddr::from(*bytes.first_chunk::<16>().unwrap()),
    };
    let list =
        |bytes: &[u8], count| Vec::from_iter((0..count).map(|n| address(&bytes[n * width..])));
    let group = || address(&body[group_at..]);
    let said = match body[0] {
        0x11 | 130 => match (Some(group()).filter(IpAddr::is_multicast), &body[group_at + width..])
        {
            (group, []) => Said::OlderQuery(group),
            (None, _) => Said::General,
            (Some(group), rest) => {
                Said::Specific(group, list(&rest[4..], word(&rest[2..])), rest[0] > 7)
            }
        },
        0x12 => Said::Igmp1Report(group()),
        0x16 | 131 => Said::OlderReport(group()),
        0x17 | 132 => Said::Leave(group()),
        _ => {
            let (mut rest, mut records) = (&body[8..], Vec::new());
            for _ in 0..word(&body[6..]) {
                let count = word(&rest[2..]);
                records.push((rest[0], address(&rest[4..]), list(&rest[4 + width..], count)));
                rest = &rest[4 + width + count * width..];
            }
            assert!(rest.is_empty());
            Said::Report(records)
        }
    };
    (family, said)
}
