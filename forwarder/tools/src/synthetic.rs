//! Builds the frames of test traffic.

use std::net::{Ipv4Addr, Ipv6Addr};

use bier::wire::{Header, HeaderFormat, checksum, ethernet, ip, proto};
use bierd_config::{Bsl, Dialect, Encapsulation, IdSet, Mac};

const SENDER_MAC: Mac = Mac([2, 0, 0, 0, 0xff, 0xff]);
const SENDER_IPV6: Ipv6Addr = Ipv6Addr::new(0x2001, 0xdb8, 0xffff, 0, 0, 0, 0, 0xffff);
const TTL: u8 = 64;
const UDP_HEADER: usize = 8;
const UDP_PORT: u16 = 5004;

/// The encapsulation and the dialect that BIER is sent in.
#[derive(Clone, Copy)]
pub struct Transport {
    encapsulation: Encapsulation,
    /// The router's address, for IPv6.
    destination: Ipv6Addr,
    dialect: Dialect,
}

impl Transport {
    const NEXT_HEADER: u8 = 253;

    pub fn new(encapsulation: Encapsulation, destination: Ipv6Addr) -> Self {
        Self { encapsulation, destination, dialect: Dialect::Rfc }
    }

    pub fn in_dialect(self, dialect: Dialect) -> Self {
        Self { dialect, ..self }
    }
}

/// A BIER or BIER-TE header.
#[derive(Clone)]
pub struct Bier {
    pub transport: Transport,
    pub bift_id: u32,
    pub bsl: Bsl,
    /// The set bit positions. None may be beyond `bsl`.
    pub positions: IdSet,
    pub entropy: u32,
}

impl Bier {
    /// A frame to the router's MAC address, in which the router `bfir_id` sends an IPv4 packet.
    pub fn frame(&self, router: Mac, bfir_id: u16, packet: &[u8]) -> Vec<u8> {
        let len = ethernet::HEADER + self.headers(bfir_id, 0).1.len() + packet.len();
        let (ethertype, headers) = self.headers(bfir_id, len);
        [&link_layer(router, ethertype)[..], &headers, packet].concat()
    }

    /// The EtherType, and all headers between it and the payload, for a frame of `frame_len` bytes.
    fn headers(&self, bfir_id: u16, frame_len: usize) -> (u16, Vec<u8>) {
        let mut bier = vec![0; Header::LEN + self.bsl.bytes()];
        let header = Header::default()
            .with_bift_id(self.bift_id)
            .with_ttl(TTL)
            .with_bsl_code(self.bsl.code());
        let header =
            header.with_entropy(self.entropy).with_proto(proto::IPV4).with_bfir_id(bfir_id);
        header
            .converted(
                HeaderFormat::PLAIN,
                HeaderFormat::new(self.transport.encapsulation, self.transport.dialect),
            )
            .write(&mut bier);
        let last = bier.len() - 1;
        for bit in self.positions.iter().map(|position| usize::from(position) - 1) {
            bier[last - bit / 8] |= 1 << (bit % 8);
        }
        match self.transport.encapsulation {
            Encapsulation::Mpls => (ethernet::MPLS, bier),
            Encapsulation::Ethernet => (ethernet::BIER, bier),
            Encapsulation::Ipv6 => {
                let first_word = (6 << 28 | self.entropy & 0xf_ffff).to_be_bytes();
                let [high, low] = (frame_len.saturating_sub(ethernet::HEADER + ip::IPV6_HEADER)
                    as u16)
                    .to_be_bytes();
                let (source, destination) =
                    (SENDER_IPV6.octets(), self.transport.destination.octets());
                (
                    ethernet::IPV6,
                    [
                        &first_word[..],
                        &[high, low, Transport::NEXT_HEADER, 1],
                        &source,
                        &destination,
                        &bier,
                    ]
                    .concat(),
                )
            }
        }
    }
}

/// UDP to an IPv4 group, with zeros for data and no checksum.
#[derive(Clone, Copy)]
pub struct Datagram {
    pub source: Ipv4Addr,
    pub group: Ipv4Addr,
}

impl Datagram {
    /// A frame of `len` bytes, or of its headers alone if they are longer. With `bier` it goes to the
    /// router's MAC address, and without to the group's.
    pub fn frame(self, router: Mac, bier: Option<&Bier>, len: usize) -> Vec<u8> {
        let (ethertype, headers) =
            bier.map_or((ethernet::IPV4, Vec::new()), |bier| bier.headers(1, len));
        let packet = self.packet(len.saturating_sub(ethernet::HEADER + headers.len()));
        let group_mac = ip::Ip::read(ip::Family::V4, &packet)
            .filter(|_| bier.is_none())
            .map(|ip| ip.group_mac());
        [&link_layer(group_mac.unwrap_or(router), ethertype)[..], &headers, &packet].concat()
    }

    fn packet(self, len: usize) -> Vec<u8> {
        let len = len.max(ip::IPV4_HEADER + UDP_HEADER);
        let ([high, low], port) = ((len as u16).to_be_bytes(), UDP_PORT.to_be_bytes());
        let ipv4 = [0x45, 0, high, low, 0, 0, 0x40, 0, TTL, ip::UDP, 0, 0];
        let udp_len = ((len - ip::IPV4_HEADER) as u16).to_be_bytes();
        let mut packet =
            [&ipv4[..], &self.source.octets(), &self.group.octets(), &port, &port, &udp_len]
                .concat();
        packet.resize(len, 0);
        checksum::seal_ipv4(&mut packet[..ip::IPV4_HEADER]);
        packet
    }
}

fn link_layer(destination: Mac, ethertype: u16) -> [u8; ethernet::HEADER] {
    let mut header = [0; ethernet::HEADER];
    ethernet::write_header(&mut header, destination, SENDER_MAC, None, ethertype);
    header
}
