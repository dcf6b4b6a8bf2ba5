//! The forwarding procedure of RFC 8279, section 6.5, with equal-cost paths and backups.

use std::hint::cold_path;

use super::Forwarder;
use super::packet::Packet;
use super::remaining_bits::RemainingBits;
use super::replica::{BiftWalk, Replica};
use crate::adjacency::AdjacencyView;
use crate::bits::Bits;
use crate::counters::DropReason;
use crate::hash::FlowHash;
use crate::io::Io;
use crate::tables::Kind;
use crate::tables::adjacencies::NextHop;
use crate::tables::bier::{BierTable, EcmpGroup, Entry, FbmTable, Target};
use crate::trace::Step;
use crate::vector::Simd;
use crate::wire::Header;
use crate::{Tracer, View};

impl<'a, I: Io> Forwarder<'a, I> {
    #[inline(always)]
    pub(super) fn bier<const W: usize, const ETH_ONLY: bool>(
        &mut self,
        adjacency_view: AdjacencyView<'a>,
        packet: &mut Packet<'a, I>,
        table: &'a BierTable,
        mut bits: Bits<W, impl Simd>,
    ) {
        if let Some(local) = &table.local
            && bits.meets(local.get())
        {
            self.view.trace_mask::<W>(local);
            bits.remove(local.get());
            let nothing_leaves = bits.is_empty() || packet.rx_ttl == 1;
            self.deliver(packet, nothing_leaves && !packet.more_sets);
            if bits.is_empty() {
                return;
            }
        }
        if packet.rx_ttl == 1 {
            return self.view.count_drop(DropReason::TtlExpired);
        }
        let (view, fbm_table) = (self.view, table.fbm_table(adjacency_view.all_up));
        let (simd, mut remaining) = (bits.simd(), RemainingBits::new(bits));
        let Some((in_chunk, entries)) = seek(view, fbm_table, &mut remaining) else { return };
        let mut walk = BierWalk {
            fbm_table,
            remaining,
            in_chunk,
            entries,
            flow: FlowHash::UNUSED,
            rerouted: false,
        };
        if fbm_table.has_ecmp {
            walk.flow = view.flow(packet.header);
            if !adjacency_view.all_up {
                return self.send_general(simd, packet, walk);
            }
        }
        self.replicate::<W, ETH_ONLY>(simd, adjacency_view, packet, walk);
    }
}

/// Divides a bitstring among the BFR neighbours: one iteration for each F-BM that it meets, however
/// many bits are set.
struct BierWalk<'a, const W: usize, V> {
    fbm_table: &'a FbmTable,
    remaining: RemainingBits<W, V>,
    /// The bits of `remaining` that lie in the current [`Chunk`](crate::bits::Chunk).
    in_chunk: u64,
    entries: &'a [Entry; 64],
    /// The packet's flow hash. It is computed only if the table has ECMP groups.
    flow: FlowHash,
    /// Whether the packet has been counted as one that takes a backup.
    rerouted: bool,
}

impl<'a, const W: usize, V: Simd> BiftWalk<W> for BierWalk<'a, W, V> {
    type Pending = &'a Entry;

    #[inline(always)]
    fn peek(&mut self) -> Option<(NextHop, &'a Entry)> {
        if self.in_chunk == 0 {
            // This branch is common. Marking it cold leaves the registers to the loop over a chunk.
            cold_path();
            (self.in_chunk, self.entries) = first_chunk(self.fbm_table, &self.remaining)?;
        }
        let entry = self.entry();
        Some((entry.target.hop, entry))
    }

    #[inline(always)]
    fn equal_cost_hop(&self, entry: &Entry) -> Option<NextHop> {
        self.hop_while_all_up(entry.target.ecmp.as_ref()?)
    }

    #[inline(always)]
    fn is_last(&self, entry: &Entry) -> bool {
        self.remaining.is_within(&entry.fbm)
    }

    #[inline(always)]
    fn bits(&self, view: &View<impl Tracer>, entry: &Entry) -> Bits<W> {
        view.trace_mask::<W>(&entry.fbm);
        self.remaining.bits().and(entry.fbm.get()).portable()
    }

    #[inline(always)]
    fn advance(&mut self, entry: &Entry) {
        self.remaining.remove(&entry.fbm);
        self.in_chunk &= !entry.in_chunk;
    }

    #[inline(always)]
    fn next(&mut self, view: &View<impl Tracer>, _: Header) -> Option<Replica<W>> {
        loop {
            if self.in_chunk == 0 {
                (self.in_chunk, self.entries) = seek(view, self.fbm_table, &mut self.remaining)?;
            }
            let entry = self.entry();
            let bits = self.bits(view, entry);
            self.advance(entry);
            match entry.target {
                Target { ecmp: Some(ref ecmp), .. } => {
                    return Some(self.choose(view, ecmp, bits));
                }
                Target { hop: NextHop::NONE, .. } => view.count_drop(DropReason::NoRoute),
                Target { hop, .. } => return Some(Replica { bits, hop }),
            }
        }
    }

    #[inline(always)]
    fn is_done(&self) -> bool {
        self.in_chunk == 0 && {
            cold_path();
            self.remaining.is_empty()
        }
    }
}

impl<'a, const W: usize, V: Simd> BierWalk<'a, W, V> {
    /// The BIFT entry of the lowest bit in the current chunk.
    #[inline(always)]
    fn entry(&self) -> &'a Entry {
        &self.entries[self.in_chunk.trailing_zeros() as usize % 64]
    }

    /// The next hop of an ECMP group while every adjacency is up. `None`: another F-BM may choose
    /// the same neighbour, so the copies must be merged.
    #[inline(always)]
    fn hop_while_all_up(&self, ecmp: &EcmpGroup) -> Option<NextHop> {
        if let Some(pair) = &ecmp.pair {
            return Some(pair.hop_for(self.flow));
        }
        cold_path();
        let active = ecmp.primaries.active.iter().map(|member| (member.key, member.hop));
        ecmp.is_exclusive.then(|| self.flow.choose(active))?
    }

    /// Makes the copy for an ECMP group's `bits`. The bits of other F-BMs that choose the same
    /// neighbour are merged in, so that the neighbour gets one copy.
    #[inline(always)]
    fn choose(&mut self, view: &View<impl Tracer>, ecmp: &EcmpGroup, bits: Bits<W>) -> Replica<W> {
        if view.adjacencies.all_up
            && let Some(hop) = self.hop_while_all_up(ecmp)
        {
            return Replica { bits, hop };
        }
        let (chosen, is_backup) = view.adjacencies.choose(ecmp, self.flow);
        if is_backup {
            self.count_backup(view, &bits);
        }
        let (fbm_table, mut bits) = (self.fbm_table, self.remaining.bits().with(&bits.0));
        for &bit_index in &*chosen.groups {
            if let Some(entry) = fbm_table.entry(bit_index.into())
                && self.remaining.bits().meets(entry.fbm.get())
                && let Some(ecmp) = &entry.target.ecmp
                && let (its_chosen, is_backup) = view.adjacencies.choose(ecmp, self.flow)
                && its_chosen.hop == chosen.hop
            {
                let more = self.remaining.bits().and(entry.fbm.get());
                if is_backup {
                    self.count_backup(view, &more.portable());
                }
                view.trace_mask::<W>(&entry.fbm);
                bits = bits.or(&more.0);
                self.remaining.remove(&entry.fbm);
                // The merged bits may be in the current chunk, so the search starts again.
                self.in_chunk = 0;
            }
        }
        Replica { bits: bits.portable(), hop: chosen.hop }
    }

    #[inline(always)]
    fn count_backup(&mut self, view: &View<impl Tracer>, bits: &Bits<W>) {
        view.trace(|| Step::Backup { bits: bits.positions() });
        if !std::mem::replace(&mut self.rerouted, true) {
            view.counters.rerouted(Kind::Bier);
        }
    }
}

/// Finds the lowest chunk of `remaining` that has BIFT entries. On meeting a chunk without entries,
/// it drops all unrouted bits at once, so that the packet counts as one drop.
#[inline(always)]
fn seek<'a, const W: usize>(
    view: &View<impl Tracer>,
    fbm_table: &'a FbmTable,
    remaining: &mut RemainingBits<W, impl Simd>,
) -> Option<(u64, &'a [Entry; 64])> {
    let first = first_chunk(fbm_table, remaining);
    if first.is_some() || remaining.is_empty() {
        return first;
    }
    view.trace_mask::<W>(&fbm_table.unrouted);
    view.count_drop(DropReason::NoRoute);
    remaining.remove(&fbm_table.unrouted);
    first_chunk(fbm_table, remaining)
}

/// The bits and BIFT entries of the lowest chunk of `remaining`, if that chunk has entries.
#[inline(always)]
fn first_chunk<'a, const W: usize>(
    fbm_table: &'a FbmTable,
    remaining: &RemainingBits<W, impl Simd>,
) -> Option<(u64, &'a [Entry; 64])> {
    let chunk = remaining.first_chunk()?;
    Some((chunk.ones, fbm_table.chunk(chunk.number)?))
}
