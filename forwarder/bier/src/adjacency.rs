//! The ways out as they are now: which links carry each, and what goes in front of a copy.

use std::net::{IpAddr, Ipv6Addr};

use bierd_config::{Encapsulation, LinkIndex, MAX_TRANSPORT_LABELS, PortIndex};

use crate::bits::slot_of;
use crate::hash::{self, Flow, PathKey};
use crate::mask::Mask;
use crate::tables::te::{Position, TeTable};
use crate::tables::{Entries, Table, ways};
use crate::wire::{Header, LabelEntry, Style, ethernet, ip};
use crate::{Account, Health, Standing, Tables, Written};

/// The state of every way out. It takes no longer to work out for a large table than for a small one.
#[derive(Debug)]
pub struct Adjacencies {
    pub(crate) ways: Box<[Way]>,
    pub(crate) all_up: bool,
    /// That of most exits. Copies in any other are made one by one.
    pub(crate) usual: Manner,
    /// Whether no exit puts more than an untagged Ethernet header in front.
    pub(crate) all_bare: bool,
    /// For each BIER-TE table that has any.
    failures: Box<[Option<Box<Failures>>]>,
}

/// The protected positions of a BIER-TE table that are not up.
#[derive(Debug)]
pub(crate) struct Failures {
    pub troubled: Mask,
    /// Those of them that are not on standby.
    pub down: Mask,
}

/// What exits must agree in for one loop to make their copies.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Manner {
    pub style: Style,
    /// The shortest payload that is shared.
    pub share_from: u32,
}

#[derive(Debug)]
#[repr(C, align(64))]
pub(crate) struct Way {
    /// The first link that has the way's standing.
    pub exit: Exit,
    pub standing: Standing,
    /// The room of `exit` where it is the only such link and in the usual manner, and else 0: one test
    /// guards the fast path.
    pub usual_room: u32,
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
    pub manner: Manner,
    pub resolved: bool,
    /// The longest BIER packet that can leave: 0 while the link is down or unresolved.
    pub room: u32,
    pub account: Account,
    port: u16,
    key: PathKey,
}

impl Adjacencies {
    /// `health` is of the configuration that `tables` were compiled from.
    pub fn resolve(tables: &Tables, health: &Health) -> Self {
        let mut ways: Box<[Way]> =
            tables.ways.iter().map(|way| Way::resolve(tables, health, way)).collect();
        let exits = || ways.iter().flat_map(|way| way.parallel.iter().chain([&way.exit]));
        let all_bare = exits().all(|exit| exit.front_len() == ethernet::HEADER);
        let usual = Manner::commonest(exits().map(|exit| exit.manner).collect());
        for way in ways.iter_mut().filter(|way| way.parallel.is_empty() && way.exit.manner == usual)
        {
            way.usual_room = way.exit.room;
        }
        let all_up = ways.iter().all(|way| way.standing == Standing::Up);
        let adjacencies = Self { ways, all_up, usual, all_bare, failures: Box::default() };
        Self { failures: adjacencies.find_failures(tables), ..adjacencies }
    }

    fn find_failures(&self, tables: &Tables) -> Box<[Option<Box<Failures>>]> {
        let mut suspects = Vec::<Vec<u16>>::new();
        let ways =
            tables.ways.iter().zip(&self.ways).filter(|(_, way)| way.standing < Standing::Up);
        for &(table, position) in ways.flat_map(|(way, _)| &way.protected) {
            suspects.resize(suspects.len().max(table + 1), Vec::new());
            suspects[table].push(position);
        }
        let failures = |(suspects, table): (Vec<u16>, &Table)| {
            let (Entries::Te(entries), [_, ..]) = (&table.entries, &suspects[..]) else {
                return None;
            };
            let below = |limit| {
                let is_below =
                    |&position: &u16| self.standing(entries.position_at(slot_of(position))) < limit;
                Mask::new(table.key.bsl, suspects.iter().copied().filter(is_below))
            };
            Some(Box::new(Failures {
                troubled: below(Standing::Up),
                down: below(Standing::Standby),
            }))
        };
        suspects.into_iter().zip(&tables.tables).map(failures).collect()
    }

    #[inline(always)]
    pub(crate) fn failures(&self, table: &TeTable) -> Option<&Failures> {
        self.failures.get(table.index)?.as_deref()
    }

    /// That of its best hop.
    pub(crate) fn standing(&self, position: &Position) -> Standing {
        position
            .hops
            .iter()
            .map(|hop| self.way(hop.hop.way()).standing)
            .fold(Standing::Down, Ord::max)
    }

    #[inline(always)]
    pub(crate) fn way(&self, index: u32) -> &Way {
        &self.ways[index as usize]
    }
}

impl Manner {
    fn commonest(mut all: Vec<Self>) -> Self {
        all.sort_unstable();
        let most = all.chunk_by(Self::eq).max_by_key(|same| same.len());
        most.map_or(Self { style: Style::PLAIN, share_from: u32::MAX }, |same| same[0])
    }
}

impl Way {
    fn resolve(tables: &Tables, health: &Health, way: &ways::Way) -> Self {
        let standing_of = |link| health.standing(tables.config(), way.neighbor, link);
        let standing =
            way.links.iter().map(|&(link, _)| standing_of(link)).fold(Standing::Down, Ord::max);
        let best = way.links.iter().filter(|&&(link, _)| standing_of(link) == standing);
        let exits: Vec<_> = best
            .map(|&(link, account)| Exit::new(tables, health, way, standing, link, account))
            .collect();
        Self {
            exit: exits[0].clone(),
            usual_room: 0,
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

    fn new(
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
        Self {
            front,
            front_len: (ethernet_len + carrier.len()) as u8,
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

    /// A frame of `len` bytes that leaves here.
    #[inline(always)]
    pub fn written(&self, len: usize) -> Written {
        Written { port: self.port(), account: self.account, len }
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
        // Copies of these lengths are single instructions. The BIER header and the shortest
        // bitstring cover any excess.
        let end = if BARE {
            out[..16].copy_from_slice(&self.front[..16]);
            ethernet::HEADER
        } else {
            let (carrier, end) = (self.ethernet_len(), self.front_len());
            out[..32].copy_from_slice(&self.front[..32]);
            if let Some(tail) = end.min(Self::FRONT).checked_sub(32) {
                out[tail..][..32].copy_from_slice(&self.front[tail..][..32]);
            }
            self.finish_carrier(&mut out[carrier..end], header, bier_len);
            end
        };
        header.write(&mut out[end..]);
        end + Header::LEN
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
