//! Frames, built from the RFCs without the product's code.

use std::net::IpAddr;

pub type Mac = [u8; 6];

pub const BROADCAST: Mac = [0xff; 6];
pub const IPV4: u16 = 0x0800;
pub const ARP: u16 = 0x0806;
pub const IPV6: u16 = 0x86dd;
pub const MPLS: u16 = 0x8847;
pub const BIER: u16 = 0xab37;

/// Bytes from hexadecimal digits; anything else in `text` is skipped.
pub fn hex(text: &str) -> Vec<u8> {
    let digits: Vec<_> = text.chars().filter_map(|digit| digit.to_digit(16)).collect();
    digits.chunks(2).map(|pair| (pair[0] << 4 | pair[1]) as u8).collect()
}

pub fn mac(text: &str) -> Mac {
    hex(text).try_into().unwrap()
}

pub fn ethernet(to: Mac, from: Mac, ether_type: u16, payload: &[u8]) -> Vec<u8> {
    [&to[..], &from, &ether_type.to_be_bytes(), payload].concat()
}

pub fn ether_type(frame: &[u8]) -> u16 {
    u16::from_be_bytes([frame[12], frame[13]])
}

/// `frame`, with an 802.1Q tag.
pub fn tagged(frame: &[u8], vlan: u16) -> Vec<u8> {
    [&frame[..12], &[0x81, 0x00], &vlan.to_be_bytes(), &frame[12..]].concat()
}

/// A BIER packet (RFC 8296).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Bier {
    pub bift_id: u32,
    pub ttl: u8,
    pub bsl: usize,
    pub entropy: u32,
    pub proto: u8,
    pub bfir_id: u16,
    /// The bit positions that are set, ascending, from 1.
    pub bits: Vec<usize>,
    pub payload: Vec<u8>,
}

impl Bier {
    /// A packet with a TTL of 64, from BFR 9, around a small IPv4 multicast datagram.
    pub fn new(bift_id: u32, bsl: usize, bits: &[usize]) -> Self {
        let payload = udp("203.0.113.9", "232.1.1.1", 5000, &[0x5a; 32]);
        Self { bift_id, ttl: 64, bsl, entropy: 0, proto: 4, bfir_id: 9, bits: bits.into(), payload }
    }

    /// The frame for `MPLS`, or for `BIER` over Ethernet.
    pub fn frame(&self, to: Mac, from: Mac, ether_type: u16) -> Vec<u8> {
        let nibble = if ether_type == MPLS { 5 } else { 0 };
        let words = [
            self.bift_id << 12 | 1 << 8 | u32::from(self.ttl),
            nibble << 28 | (self.bsl.ilog2() - 5) << 20 | self.entropy,
            u32::from(self.proto) << 16 | u32::from(self.bfir_id),
        ];
        let mut bitstring = vec![0_u8; self.bsl / 8];
        self.bits.iter().for_each(|bit| bitstring[(self.bsl - bit) / 8] |= 1 << ((bit - 1) % 8));
        let header = words.map(u32::to_be_bytes).concat();
        ethernet(to, from, ether_type, &[header, bitstring, self.payload.clone()].concat())
    }

    /// The packet in an untagged frame, under one label or directly over Ethernet.
    pub fn parse(frame: &[u8]) -> Option<Self> {
        let word = |at: usize| Some(u32::from_be_bytes(*frame.get(at..)?.first_chunk()?));
        let (first, second, third) = (word(14)?, word(18)?, word(22)?);
        let bsl = 32 << (second >> 20 & 15);
        let (bitstring, payload) = frame[26..].split_at_checked(bsl / 8)?;
        let is_set = |bit: &usize| bitstring[(bsl - bit) / 8] >> ((bit - 1) % 8) & 1 == 1;
        [MPLS, BIER].contains(&ether_type(frame)).then(|| Self {
            bift_id: first >> 12,
            ttl: first as u8,
            bsl,
            entropy: second & 0xf_ffff,
            proto: (third >> 16 & 63) as u8,
            bfir_id: third as u16,
            bits: (1..=bsl).filter(is_set).collect(),
            payload: payload.into(),
        })
    }
}

/// An IPv4 or IPv6 packet with a UDP datagram from and to `port`, and a TTL of 64.
pub fn udp(source: &str, destination: &str, port: u16, data: &[u8]) -> Vec<u8> {
    let length = (8 + data.len() as u16).to_be_bytes();
    let addresses = [octets(source), octets(destination)].concat();
    let mut datagram = [&port.to_be_bytes(), &port.to_be_bytes(), &length, &[0; 2], data].concat();
    let sum = checksum(&[&addresses, &[0, 17][..], &length, &datagram].concat());
    datagram[6..8].copy_from_slice(&if sum == [0; 2] { [0xff; 2] } else { sum });
    if addresses.len() == 32 {
        return [&[0x60, 0, 0, 0][..], &length, &[17, 64], &addresses, &datagram].concat();
    }
    let total = (20 + datagram.len() as u16).to_be_bytes();
    let mut header = [&[0x45, 0][..], &total, &[0, 0, 0, 0, 64, 17, 0, 0], &addresses].concat();
    let sum = checksum(&header);
    header[10..12].copy_from_slice(&sum);
    [header, datagram].concat()
}

/// The frame in which a host sends a multicast IP packet.
pub fn multicast(from: Mac, packet: &[u8]) -> Vec<u8> {
    if packet[0] >> 4 == 4 {
        ethernet([1, 0, 0x5e, packet[17] & 0x7f, packet[18], packet[19]], from, IPV4, packet)
    } else {
        ethernet([0x33, 0x33, packet[36], packet[37], packet[38], packet[39]], from, IPV6, packet)
    }
}

/// An IGMPv3 report. Each record says whether it joins or leaves, and has a group and one source.
pub fn igmp_report(
    from: Mac,
    sender: &str,
    records: impl IntoIterator<Item = (bool, Vec<u8>, Vec<u8>)>,
) -> Vec<u8> {
    let record = |(is_join, group, source)| {
        [vec![if is_join { 5 } else { 6 }, 0, 0, 1], group, source].concat()
    };
    let records: Vec<_> = records.into_iter().map(record).collect();
    let count = (records.len() as u16).to_be_bytes();
    let mut report = [&hex("2200 0000 0000")[..], &count, &records.concat()].concat();
    let sum = checksum(&report);
    report[2..4].copy_from_slice(&sum);
    let total = (24 + report.len() as u16).to_be_bytes();
    let (middle, end) = (hex("0000 0000 01 02 0000"), hex("e0000016 94040000"));
    let mut header = [&[0x46, 0xc0][..], &total, &middle, &octets(sender), &end].concat();
    let sum = checksum(&header);
    header[10..12].copy_from_slice(&sum);
    multicast(from, &[header, report].concat())
}

pub fn arp_request(from: Mac, sender: &str, target: &str) -> Vec<u8> {
    let request =
        [&hex("0001 0800 06 04 0001")[..], &from, &octets(sender), &[0; 6], &octets(target)];
    ethernet(BROADCAST, from, ARP, &request.concat())
}

pub fn octets(address: &str) -> Vec<u8> {
    match address.parse().unwrap() {
        IpAddr::V4(address) => address.octets().into(),
        IpAddr::V6(address) => address.octets().into(),
    }
}

/// The Internet checksum of RFC 1071.
pub fn checksum(bytes: &[u8]) -> [u8; 2] {
    let word = |pair: &[u8]| u32::from(pair[0]) << 8 | u32::from(*pair.get(1).unwrap_or(&0));
    let sum = bytes.chunks(2).map(word).sum::<u32>();
    let folded = (sum >> 16) + (sum & 0xffff);
    (!((folded + (folded >> 16)) as u16)).to_be_bytes()
}
