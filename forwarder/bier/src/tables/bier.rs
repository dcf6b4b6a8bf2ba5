//! The BIFTs of BIER (RFC 8279, section 6.4).
//!
//! Bits that have the same BFR neighbours in the BIRT form a group, with one forwarding bitmask
//! (F-BM).

use std::sync::Arc;

use bierd_config::{Bsl, IdSet};

use super::adjacencies::{EcmpPair, NextHop};
use super::birt::{Group, Partition};
use super::repair::RepairTunnel;
use super::{Compiler, NbrRoutes, TableKey};
use crate::bfir_id::ValidBfirIds;
use crate::bits::Chunk;
use crate::hash::{self, PathKey};
use crate::mask::Mask;

#[derive(Debug)]
pub struct BierTable {
    /// The F-BMs while every adjacency is up. They ignore backups, which would only split groups.
    pub while_all_up: FbmTable,
    /// The F-BMs after a failure. `None`: there are no backups, so `while_all_up` always serves.
    pub with_backups: Option<Box<FbmTable>>,
    /// Our own bit, if it is in this set.
    pub local: Option<Box<Mask>>,
    pub valid_bfir_ids: ValidBfirIds,
    /// By the index in their [`NextHop`].
    pub tunnels: Box<[RepairTunnel]>,
    /// What it was compiled from. The packet path does not read these.
    pub routes: Arc<[NbrRoutes]>,
}

impl BierTable {
    #[inline(always)]
    pub fn fbm_table(&self, all_up: bool) -> &FbmTable {
        if all_up { &self.while_all_up } else { self.after_failure() }
    }

    #[cold]
    fn after_failure(&self) -> &FbmTable {
        self.with_backups.as_deref().unwrap_or(&self.while_all_up)
    }
}

/// The BIFT entries of all bits, for one division of them into F-BMs.
#[derive(Debug)]
pub struct FbmTable {
    /// The first chunks are inline, which spares a short bitstring a load.
    first_chunks: [ChunkEntries; Self::FIRST_CHUNKS],
    further_chunks: Box<[ChunkEntries]>,
    /// The bits that have no route and are not ours.
    pub unrouted: Box<Mask>,
    pub has_ecmp: bool,
}

/// The BIFT entries of one [`Chunk`] of 64 bits.
#[derive(Clone, Debug, Default)]
struct ChunkEntries {
    /// `None`: no bit has a route. Chunks that lie wholly in one F-BM share their entries.
    entries: Option<Arc<[Entry; 64]>>,
    /// The bits whose F-BM differs from that of the bit before them.
    starts: u64,
}

impl ChunkEntries {
    /// Builds a chunk from the group of each of its bits, and the entry of a group.
    fn new(groups: &[u16; 64], entry: impl Fn(u16) -> Entry) -> Self {
        let is_start = |&bit: &usize| bit == 0 || groups[bit] != groups[bit - 1];
        let starts = (0..64).filter(is_start).map(|bit| 1 << bit).sum();
        Self { entries: Some(Arc::new(groups.map(entry))), starts }
    }
}

impl FbmTable {
    const FIRST_CHUNKS: usize = 4;

    #[inline(always)]
    pub fn chunk(&self, number: usize) -> Option<&[Entry; 64]> {
        self.chunk_entries(number)?.entries.as_deref()
    }

    /// The lowest set bit in each stretch of bits that have one F-BM. It loads no entry.
    #[inline(always)]
    pub fn leading_ones(&self, Chunk { number, ones }: Chunk) -> u64 {
        let starts = self.chunk_entries(number).map_or(0, |chunk| chunk.starts);
        // Subtracting 1 from each stretch clears its lowest bit, and its end stops the borrow.
        let ends = starts >> 1 | 1 << 63;
        ones & !((ones | ends) - starts)
    }

    #[inline(always)]
    fn chunk_entries(&self, number: usize) -> Option<&ChunkEntries> {
        self.first_chunks
            .get(number)
            .or_else(|| self.further_chunks.get(number - Self::FIRST_CHUNKS))
    }

    #[inline(always)]
    pub fn entry(&self, bit_index: usize) -> Option<&Entry> {
        Some(&self.chunk(bit_index / 64)?[bit_index % 64])
    }

    /// One entry for each F-BM that has any.
    pub fn groups(&self, bsl: Bsl) -> Vec<&Entry> {
        let (mut groups, mut seen) = (Vec::new(), [0_u64; 64]);
        for number in 0..bsl.bits() / 64 {
            let Some(entries) = self.chunk(number) else { continue };
            while let Some(entry) = entries.get(seen[number].trailing_ones() as usize) {
                seen.iter_mut().zip(entry.fbm.chunks(bsl)).for_each(|(seen, ones)| *seen |= ones);
                groups.push(entry);
            }
        }
        groups
    }
}

/// One bit's BIFT entry. Each bit has its own copy, so that a lookup reads one cache line.
#[derive(Clone, Debug)]
#[repr(C, align(64))]
pub struct Entry {
    pub fbm: Mask,
    /// The part of the F-BM that lies in this bit's chunk.
    pub in_chunk: u64,
    pub target: Target,
}

/// A next hop or an ECMP group. With neither, the bits have no route or are ours. An enum would
/// take two comparisons for each copy.
#[derive(Clone, Debug)]
pub struct Target {
    /// The bits' only neighbour, if it serves no other F-BM; or else [`NextHop::NONE`].
    pub hop: NextHop,
    pub ecmp: Option<Arc<EcmpGroup>>,
}

#[derive(Debug)]
pub struct EcmpGroup {
    /// The active primaries again, if there are two and neither serves another F-BM. This is the
    /// most common ECMP group, so it gets the form with the fewest loads.
    pub pair: Option<EcmpPair>,
    /// Whether no active primary serves another F-BM.
    pub is_exclusive: bool,
    pub primaries: Members,
    pub backups: Members,
}

/// Equal-cost neighbours, in the order of their addresses.
#[derive(Debug)]
pub struct Members {
    /// The first `load-balance-num` members. The others stand by to replace failed ones.
    pub active: Box<[Member]>,
    pub standby: Box<[Member]>,
}

#[derive(Clone, Debug)]
pub struct Member {
    pub hop: NextHop,
    pub key: PathKey,
    /// One bit index of each F-BM that may choose this hop, if there are several: they share a
    /// copy.
    pub groups: Arc<[u16]>,
}

impl Compiler {
    /// Compiles one set, and takes a reference to the adjacency of each of its routes. `None`: there
    /// is no such sub-domain.
    pub(super) fn bier_table(
        &mut self,
        key: TableKey,
        routes: Arc<[NbrRoutes]>,
    ) -> Option<BierTable> {
        let (sub_domain, bsl) = (self.tables.config.sub_domain(key.sub_domain)?, key.bsl);
        let own = sub_domain.bfr_id.and_then(|id| bsl.locate(id)).filter(|&(si, _)| si == key.si);
        let own = own.filter(|_| !self.duplicate_in.contains(&key.sub_domain));
        let own = own.map(|(_, position)| position);
        let limit = sub_domain.load_balance_num.map_or(usize::MAX, usize::from);
        let valid_bfir_ids = ValidBfirIds::of(sub_domain, bsl);
        let (bfir_id, mut tunnels) = (sub_domain.bfr_id.unwrap_or(0), Vec::new());
        let member = |NbrRoutes { nbr, tunnel, .. }: &NbrRoutes| {
            let mut hop = self.adjacencies.acquire(*nbr);
            if let Some(tunnel) = tunnel {
                tunnels.push(RepairTunnel::new(key, hop, tunnel, bfir_id));
                hop = hop.into_tunnel(tunnels.len() - 1);
            }
            Member { hop, key: PathKey::new(hash::of_address(nbr.address)), groups: Arc::default() }
        };
        let members: Vec<_> = routes.iter().map(member).collect();
        let mut fbm_table = |groups| self.fbm_table(bsl, members.clone(), limit, groups);
        let partition = Partition::new(bsl, &routes, own);
        let has_backups = routes.iter().any(|routes| !routes.backup_bits.is_empty());
        Some(BierTable {
            with_backups: has_backups
                .then(|| fbm_table(partition.clone().into_groups(false)).into()),
            while_all_up: fbm_table(partition.into_groups(true)),
            local: own.map(|position| Box::new(self.mask(bsl, IdSet::from_iter([position])))),
            valid_bfir_ids,
            tunnels: tunnels.into(),
            routes,
        })
    }

    fn fbm_table(
        &mut self,
        bsl: Bsl,
        mut members: Vec<Member>,
        limit: usize,
        (groups, group_of_bit): (Vec<Group>, Vec<u16>),
    ) -> FbmTable {
        let mut groups_by_route = vec![Vec::new(); members.len()];
        for group in &groups {
            for &route in group.primaries.iter().chain(&group.backups) {
                groups_by_route[route as usize].push(group.first_bit);
            }
        }
        for (member, groups) in members.iter_mut().zip(groups_by_route).filter(|it| it.1.len() > 1)
        {
            member.groups = groups.into();
        }
        let targets: Vec<_> = groups.iter().map(|group| target(group, &members, limit)).collect();
        let mut mask = |chunks: &[u64]| self.share(Mask::of_chunks(bsl, chunks));
        let fbms: Vec<_> = groups.iter().map(|group| mask(&group.chunks)).collect();
        let unrouted = groups.iter().find(|group| !group.is_routed() && !group.is_local);
        let unrouted = Box::new(mask(unrouted.map_or(&[], |group| &group.chunks)));

        let mut whole_chunks = vec![None; groups.len()];
        let chunk = |(number, bits): (usize, &[u16; 64])| {
            let entry = |group: u16| Entry {
                fbm: fbms[usize::from(group)].clone(),
                in_chunk: groups[usize::from(group)].chunks[number],
                target: targets[usize::from(group)].clone(),
            };
            let first = usize::from(bits[0]);
            if groups[first].chunks[number] == u64::MAX {
                let new = || ChunkEntries::new(bits, entry);
                groups[first]
                    .is_routed()
                    .then(|| whole_chunks[first].get_or_insert_with(new).clone())
            } else {
                let is_routed = bits.iter().any(|&group| groups[usize::from(group)].is_routed());
                is_routed.then(|| ChunkEntries::new(bits, entry))
            }
        };
        let mut chunks: Vec<_> = group_of_bit.as_chunks().0.iter().enumerate().map(chunk).collect();
        while chunks.pop_if(|chunk| chunk.is_none()).is_some() {}
        let mut chunks = chunks.into_iter().map(Option::unwrap_or_default);
        FbmTable {
            first_chunks: std::array::from_fn(|_| chunks.next().unwrap_or_default()),
            further_chunks: chunks.collect(),
            unrouted,
            has_ecmp: targets.iter().any(|target| target.ecmp.is_some()),
        }
    }
}

fn target(group: &Group, all_members: &[Member], limit: usize) -> Target {
    let pick =
        |routes: &[u32]| routes.iter().map(|&route| all_members[route as usize].clone()).collect();
    let members = |routes: &[u32]| {
        let (active, standby) = routes.split_at(limit.min(routes.len()));
        Members { active: pick(active), standby: pick(standby) }
    };
    match (&group.primaries[..], &group.backups[..]) {
        ([], []) => Target { hop: NextHop::NONE, ecmp: None },
        (&[only], []) if all_members[only as usize].groups.is_empty() => {
            Target { hop: all_members[only as usize].hop, ecmp: None }
        }
        (primaries, backups) => {
            let (primaries, backups) = (members(primaries), members(backups));
            let is_exclusive = primaries.active.iter().all(|member| member.groups.is_empty());
            let pair = match &primaries.active[..] {
                [one, other] if is_exclusive => {
                    Some(EcmpPair::new([one, other].map(|member| (member.key, member.hop))))
                }
                _ => None,
            };
            let ecmp = EcmpGroup { pair, is_exclusive, primaries, backups };
            Target { hop: NextHop::NONE, ecmp: Some(Arc::new(ecmp)) }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_lowest_set_bit_leads_each_stretch_of_a_group() {
        let mask = Mask::new(Bsl::B64, []);
        let target = target(&Group::default(), &[], 1);
        // One F-BM has bits 0 to 3 and 8 to 62, and another has the rest.
        let groups = std::array::from_fn(|bit| u16::from(matches!(bit, 4..8 | 63)));
        let entry = |_| Entry { fbm: mask.clone(), in_chunk: 0, target: target.clone() };
        let fbm_table = FbmTable {
            first_chunks: Default::default(),
            further_chunks: [ChunkEntries::new(&groups, entry)].into(),
            unrouted: Box::new(mask),
            has_ecmp: false,
        };
        let leading = |ones| fbm_table.leading_ones(Chunk { number: FbmTable::FIRST_CHUNKS, ones });
        assert_eq!(leading(u64::MAX), 1 << 63 | 0x111);
        assert_eq!(leading(0x660c), 0x204);
        assert_eq!(leading(1 << 62 | 0x80), 1 << 62 | 0x80);
        assert_eq!(leading(0), 0);
    }
}
