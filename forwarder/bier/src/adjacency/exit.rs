//! One link of a way, and what goes in front of a copy there.

use std::net::{IpAddr, Ipv6Addr};

use bierd_config::{Encapsulation, LinkIndex, MAX_TRANSPORT_LABELS, PortIndex};

use crate::hash::{self, PathKey};
use crate::tables::ways;
use crate::wire::{Header, LabelEntry, Style, ethernet, ip};
use crate::{Account, Health, Standing, Tables};

/// What exits must agree in for one loop to make their copies.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Manner {
    pub style: Style,
    /// The shortest payload that is shared.
    pub share_from: u32,
}

impl Manner {
    pub(super) fn commonest(mut all: Vec<Self>) -> Self {
        all.sort_unstable();
        let most = all.chunk_by(Self::eq).max_by_key(|same| same.len());
        most.map_or(Self { style: Style::PLAIN, share_from: u32::MAX }, |same| same[0])
    }
}

/// One link of a way.
#[derive(Clone, Debug)]
pub(crate) struct Exit {
    /// The start and the end of everything in front of the BIER header. They may overlap, and copies of
    /// this length are single instructions. The BIER header and the shortest bitstring cover any excess.
    start: [u8; Self::PIECE],
    end: [u8; Self::PIECE],
    end_at: u8,
    front_len: u8,
    /// Where the Ethernet header ends in that.
    ethernet_len: u8,
    pub encapsulation: Encapsulation,
    pub manner: Manner,
    pub resolved: bool,
    /// The longest BIER packet that can leave: 0 while the link is down or unresolved.
    pub room: u32,
    pub account: Account,
    port: u16,
    pub(super) key: PathKey,
}

impl Exit {
    const PIECE: usize = 32;
    const FRONT: usize = 2 * Self::PIECE;

    pub(super) fn new(
        tables: &Tables,
        health: &Health,
        way: &ways::Way,
        standing: Standing,
        link: LinkIndex,
        account: Account,
    ) -> Self {
        const {
            assert!(
                ethernet::HEADER + ethernet::TAG + MAX_TRANSPORT_LABELS * LabelEntry::LEN
                    <= Self::FRONT
            )
        };
        let config = tables.config();
        let neighbor = &config.neighbors[way.neighbor];
        let interface = &tables.interfaces[config.links[link].interface];
        let (ethertype, carrier) = match way.encapsulation {
            Encapsulation::Ethernet => (ethernet::BIER, Vec::new()),
            Encapsulation::Mpls => {
                let entries = neighbor.labels.iter().map(|&label| LabelEntry::new(label, 0, false));
                (ethernet::MPLS, entries.flat_map(|entry| entry.0.to_be_bytes()).collect())
            }
            Encapsulation::Ipv6 => {
                let source = config.interfaces[interface.index].first_ipv6_address();
                let hop_limit = if neighbor.via.is_some() { 64 } else { 1 };
                (
                    ethernet::IPV6,
                    ipv6_header(source, neighbor.address, config.ipv6_next_header, hop_limit),
                )
            }
        };
        let mac = health.links[link].mac;
        let ethernet_len = ethernet::header_len(interface.vlan);
        let mut front = [0; Self::FRONT];
        ethernet::write_header(
            &mut front,
            mac.unwrap_or_default(),
            interface.mac,
            interface.vlan,
            ethertype,
        );
        front[ethernet_len..][..carrier.len()].copy_from_slice(&carrier);
        let usable = mac.is_some() && standing > Standing::Down;
        let front_len = ethernet_len + carrier.len();
        let end_at = front_len.saturating_sub(Self::PIECE);
        Self {
            start: std::array::from_fn(|at| front[at]),
            end: std::array::from_fn(|at| front[end_at + at]),
            end_at: end_at as u8,
            front_len: front_len as u8,
            ethernet_len: ethernet_len as u8,
            encapsulation: way.encapsulation,
            manner: Manner {
                style: interface.styles[way.encapsulation as usize],
                share_from: interface.share_from.try_into().unwrap_or(u32::MAX),
            },
            resolved: mac.is_some(),
            room: if usable { interface.mtu.saturating_sub(carrier.len()) as u32 } else { 0 },
            account,
            port: interface.port as u16,
            key: PathKey::new(hash::of_bytes(
                hash::of_address(neighbor.address),
                interface.name.bytes(),
            )),
        }
    }

    #[inline(always)]
    pub fn port(&self) -> PortIndex {
        self.port.into()
    }

    #[inline(always)]
    pub fn front_len(&self) -> usize {
        self.front_len.into()
    }

    #[inline(always)]
    pub fn ethernet_len(&self) -> usize {
        self.ethernet_len.into()
    }

    /// Writes all up to the bitstring, and says how long that is. The BIER packet has `bier_len`
    /// bytes, and `out` reaches at least to its bitstring's end. With `BARE`, which must be true of
    /// the exit, every offset is a constant.
    #[inline(always)]
    pub fn write_headers<const BARE: bool>(
        &self,
        out: &mut [u8],
        header: Header,
        bier_len: usize,
    ) -> usize {
        let end = if BARE {
            // As a number it is stored whole. As bytes, the compiler would copy the 14 that stay in halves.
            let piece = u128::from_ne_bytes(self.start.as_chunks().0[0]);
            out[..16].copy_from_slice(&piece.to_ne_bytes());
            ethernet::HEADER
        } else {
            out[..Self::PIECE].copy_from_slice(&self.start);
            out[self.end_at.into()..][..Self::PIECE].copy_from_slice(&self.end);
            self.finish_carrier(out, header, bier_len);
            self.front_len()
        };
        header.write(&mut out[end..]);
        end + Header::LEN
    }

    /// Fills in the fields of the labels or the IPv6 header that vary from packet to packet.
    #[inline(always)]
    fn finish_carrier(&self, out: &mut [u8], header: Header, bier_len: usize) {
        let start = self.ethernet_len();
        if self.encapsulation == Encapsulation::Ipv6 {
            let first_word = 6 << 28 | u32::from(header.dscp()) << 22 | header.entropy();
            out[start..][..4].copy_from_slice(&first_word.to_be_bytes());
            out[start + 4..][..2].copy_from_slice(&(bier_len as u16).to_be_bytes());
        } else if header.tc() != 0 {
            let labels = out[start..self.front_len()].as_chunks_mut().0;
            // Without the bound, the compiler prepares for hundreds of labels.
            for [_, _, label_and_tc, _] in labels.iter_mut().take(MAX_TRANSPORT_LABELS) {
                *label_and_tc |= header.tc() << 1;
            }
        }
    }
}

/// Validation sees to it that both addresses are IPv6 ones.
fn ipv6_header(
    source: Option<Ipv6Addr>,
    destination: IpAddr,
    next_header: u8,
    hop_limit: u8,
) -> Vec<u8> {
    let mut header = vec![0; ip::IPV6_HEADER];
    (header[6], header[7]) = (next_header, hop_limit);
    if let (Some(source), IpAddr::V6(destination)) = (source, destination) {
        header[8..24].copy_from_slice(&source.octets());
        header[24..].copy_from_slice(&destination.octets());
    }
    header
}
