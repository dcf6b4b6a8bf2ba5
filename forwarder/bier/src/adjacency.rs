//! The ways out as they are now: which links carry each, and what goes in front of a copy.

use std::net::{IpAddr, Ipv6Addr};

use bierd_config::{Encapsulation, LinkIndex, MAX_TRANSPORT_LABELS, PortIndex};

use crate::hash::{self, Flow, PathKey};
use crate::tables::ways;
use crate::wire::{Header, LabelEntry, Style, ethernet, ip};
use crate::{Account, Health, Standing, Tables};

/// The state of every way out. Its size depends on the neighbours, and not on the tables.
#[derive(Debug)]
pub struct Adjacencies {
    ways: Box<[Way]>,
    pub(crate) all_up: bool,
    /// The ways that are not up.
    pub(crate) troubled: Box<[u32]>,
}

#[derive(Debug)]
pub(crate) struct Way {
    /// The first link that has the way's standing.
    pub exit: Exit,
    pub standing: Standing,
    /// The room of `exit` where it is the only such link, and else 0: one test guards the fast path.
    pub sole_room: u32,
    /// All such links, if there are several.
    parallel: Box<[Exit]>,
}

/// One link of a way.
#[derive(Clone, Debug)]
pub(crate) struct Exit {
    /// Everything in front of the BIER header.
    front: [u8; Self::FRONT],
    front_len: u8,
    /// Where the Ethernet header ends in that.
    ethernet_len: u8,
    pub encapsulation: Encapsulation,
    pub style: Style,
    pub resolved: bool,
    /// The longest BIER packet that can leave: 0 while the link is down or unresolved.
    pub room: u32,
    /// The shortest payload that is shared.
    pub share_from: u32,
    pub account: Account,
    pub port: PortIndex,
    key: PathKey,
}

impl Adjacencies {
    /// `health` is of the configuration that `tables` were compiled from.
    pub fn resolve(tables: &Tables, health: &Health) -> Self {
        let ways: Box<[Way]> =
            tables.ways.iter().map(|way| Way::resolve(tables, health, way)).collect();
        let troubled = ways.iter().zip(0..).filter(|(way, _)| way.standing != Standing::Up);
        let troubled: Box<[u32]> = troubled.map(|(_, index)| index).collect();
        Self { all_up: troubled.is_empty(), troubled, ways }
    }

    #[inline(always)]
    pub(crate) fn way(&self, index: u32) -> &Way {
        &self.ways[index as usize]
    }
}

impl Way {
    fn resolve(tables: &Tables, health: &Health, way: &ways::Way) -> Self {
        let standing_of = |link| health.standing(tables.config(), way.neighbor, link);
        let standing =
            way.links.iter().map(|&(link, _)| standing_of(link)).fold(Standing::Down, Ord::max);
        let best = way.links.iter().filter(|&&(link, _)| standing_of(link) == standing);
        let exits: Vec<_> =
            best.map(|&(link, account)| Exit::new(tables, health, way, link, account)).collect();
        Self {
            exit: exits[0].clone(),
            sole_room: if exits.len() == 1 { exits[0].room } else { 0 },
            standing,
            parallel: if exits.len() > 1 { exits.into() } else { [].into() },
        }
    }

    pub fn exit_for(&self, flow: Flow) -> &Exit {
        flow.choose(self.parallel.iter().map(|exit| (exit.key, exit))).unwrap_or(&self.exit)
    }
}

impl Exit {
    const FRONT: usize = 64;
    /// So much is always written. The BIER header and the shortest bitstring cover any excess.
    const SHORT_FRONT: usize = 32;

    fn new(
        tables: &Tables,
        health: &Health,
        way: &ways::Way,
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
        let usable = mac.is_some() && health.standing(config, way.neighbor, link) > Standing::Down;
        Self {
            front,
            front_len: (ethernet_len + carrier.len()) as u8,
            ethernet_len: ethernet_len as u8,
            encapsulation: way.encapsulation,
            style: interface.styles[way.encapsulation as usize],
            resolved: mac.is_some(),
            room: if usable { interface.mtu.saturating_sub(carrier.len()) as u32 } else { 0 },
            share_from: interface.share_from.try_into().unwrap_or(u32::MAX),
            account,
            port: interface.port,
            key: PathKey::new(hash::of_bytes(
                hash::of_address(neighbor.address),
                interface.name.bytes(),
            )),
        }
    }

    #[inline(always)]
    pub fn front_len(&self) -> usize {
        self.front_len.into()
    }

    #[inline(always)]
    pub fn ethernet_len(&self) -> usize {
        self.ethernet_len.into()
    }

    #[inline(always)]
    pub fn untagged_ethernet_header(&self) -> &[u8] {
        &self.front[..ethernet::HEADER]
    }

    /// Writes all up to the bitstring, for a BIER packet of `bier_len` bytes. `out` reaches at least
    /// to the bitstring's end. `front_len` is ours, as a constant where the caller knows it.
    #[inline(always)]
    pub fn write_headers(&self, out: &mut [u8], front_len: usize, header: Header, bier_len: usize) {
        let (carrier, end) = (self.ethernet_len(), front_len);
        // Copies of a fixed length are single instructions.
        out[..Self::SHORT_FRONT].copy_from_slice(&self.front[..Self::SHORT_FRONT]);
        if end > ethernet::HEADER {
            if let Some(tail) = end.checked_sub(Self::SHORT_FRONT) {
                out[tail..end].copy_from_slice(&self.front[tail..end]);
            }
            self.finish_carrier(&mut out[carrier..end], header, bier_len);
        }
        header.write(&mut out[end..]);
    }

    /// Fills in the fields of the labels or the IPv6 header that vary from packet to packet.
    #[inline(always)]
    fn finish_carrier(&self, carrier: &mut [u8], header: Header, bier_len: usize) {
        if self.encapsulation == Encapsulation::Ipv6 {
            let first_word = 6 << 28 | u32::from(header.dscp()) << 22 | header.entropy();
            carrier[..4].copy_from_slice(&first_word.to_be_bytes());
            carrier[4..6].copy_from_slice(&(bier_len as u16).to_be_bytes());
        } else {
            // Without the bound, the compiler prepares for hundreds of labels.
            for [_, _, label_and_tc, _] in
                carrier.as_chunks_mut().0.iter_mut().take(MAX_TRANSPORT_LABELS)
            {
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
