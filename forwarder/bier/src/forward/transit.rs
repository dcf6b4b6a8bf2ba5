//! Rewrites a packet with a single copy in place. This is the common case wherever a tree does not
//! branch.

use std::ops::ControlFlow;

use super::Forwarder;
use super::burst::in_ethernet;
use super::classify::BiftMatch;
use super::lookup_cache::LookupCache;
use super::replica::Replica;
use crate::Buffer;
use crate::bits::Bits;
use crate::counters::FrameTotals;
use crate::io::Io;
use crate::mask::Mask;
use crate::tables::Entries;
use crate::tables::bier::FbmTable;
use crate::tables::interfaces::Interface;
use crate::tables::te::TeTable;
use crate::trace::Step;
use crate::vector::{Simd, vectorised};
use crate::wire::{Header, ethernet};

impl<'a, I: Io> Forwarder<'a, I> {
    /// Forwards frames in place, and returns the first that needs more than that.
    #[inline(always)]
    pub(super) fn forward_in_place(
        &mut self,
        interface: &'a Interface,
        first: I::Buffer,
        others: &mut impl Iterator<Item = I::Buffer>,
    ) -> Option<I::Buffer> {
        let tables = self.view.tables;
        let Some(found) = in_ethernet(tables, interface, first.bytes()) else { return Some(first) };
        for_length!(found.table.key.bsl, W, {
            vectorised!(tables.vector, W, |simd| self
                .forward_in_place_while::<W>(simd, interface, first, others))
        })
    }

    #[inline(always)]
    fn forward_in_place_while<const W: usize>(
        &mut self,
        simd: impl Simd,
        interface: &'a Interface,
        first: I::Buffer,
        others: &mut impl Iterator<Item = I::Buffer>,
    ) -> Option<I::Buffer> {
        let (view, mut frame) = (self.view, first);
        loop {
            let found = in_ethernet(view.tables, interface, frame.bytes());
            let found = found.filter(|found| {
                found.table.has_words::<W>()
                    && found.format == view.adjacencies.fast_path_profile.format
            });
            let Some(cache) = found.and_then(|found| LookupCache::new(frame.bytes(), found)) else {
                break Some(frame);
            };
            let (table, mut totals) = (cache.table, FrameTotals::default());
            let end = match &table.entries {
                Entries::Bier(entries) => {
                    let fbm_table = entries.fbm_table(view.adjacencies.all_up);
                    self.forward_cached(
                        (simd, interface, cache),
                        frame,
                        others,
                        &mut totals,
                        #[inline(always)]
                        |bits| single_bier_copy::<W>(fbm_table, bits),
                    )
                }
                Entries::Te(entries) if view.adjacencies.failures(entries).is_none() => self
                    .forward_cached(
                        (simd, interface, cache),
                        frame,
                        others,
                        &mut totals,
                        #[inline(always)]
                        |bits| single_te_copy::<W>(entries, bits),
                    ),
                Entries::Te(_) => break Some(frame),
            };
            view.counters.looked_up(table.lookups, interface.received, totals);
            match end {
                ControlFlow::Continue(next) => frame = next,
                ControlFlow::Break(other) => break other,
            }
        }
    }

    /// Forwards frames in place while they hit `cache`. Continues with the first frame that misses.
    /// Breaks with a frame that needs the full path, or with `None` at the end of the burst.
    #[inline(always)]
    fn forward_cached<const W: usize, V: Simd>(
        &mut self,
        (simd, interface, cache): (V, &Interface, LookupCache<'a>),
        mut frame: I::Buffer,
        others: &mut impl Iterator<Item = I::Buffer>,
        totals: &mut FrameTotals,
        single_copy: impl Fn(&Bits<W, V>) -> Option<(Replica<W>, &'a Mask)>,
    ) -> ControlFlow<Option<I::Buffer>, I::Buffer> {
        let (view, adjacencies) = (self.view, &self.view.adjacencies.entries[..]);
        loop {
            let bytes = frame.bytes_mut();
            let Some(head) = bytes.get(..ethernet::HEADER + Replica::<W>::BIER_LEN) else {
                return ControlFlow::Break(Some(frame));
            };
            let Some(BiftMatch { table, header, .. }) = cache.lookup(head) else {
                return ControlFlow::Continue(frame);
            };
            let bits = Bits::read(simd, &head[ethernet::HEADER + Header::LEN..]);
            let Some((copy, mask)) = single_copy(&bits) else {
                return ControlFlow::Break(Some(frame));
            };
            let Some(adjacency) = adjacencies.get(copy.hop.adjacency() as usize) else {
                return ControlFlow::Break(Some(frame));
            };
            let (rewrite, len) = (&adjacency.rewrite, bytes.len());
            let bier_len = len - ethernet::HEADER;
            if bier_len > adjacency.in_place_max_len as usize || header.ttl() <= 1 {
                return ControlFlow::Break(Some(frame));
            }
            view.trace(|| Step::Received { interface: interface.index });
            view.trace_lookup(table, header, &bits.portable());
            view.trace_mask::<W>(mask);
            let header = header.without_bift_id(header.ttl() - 1);
            copy.traced(view).write_headers::<true>(
                bytes,
                rewrite,
                header,
                bier_len - Replica::<W>::BIER_LEN,
            );
            totals.add(len);
            self.io.send(rewrite.port(), rewrite.counter, frame);
            let Some(next) = others.next() else { return ControlFlow::Break(None) };
            frame = next;
        }
    }
}

/// The copy and its F-BM, if one F-BM covers the whole bitstring. The copy's hop is
/// `NextHop::NONE` where the entry is local, unrouted or ECMP.
#[inline(always)]
fn single_bier_copy<'a, const W: usize>(
    fbm_table: &'a FbmTable,
    bits: &Bits<W, impl Simd>,
) -> Option<(Replica<W>, &'a Mask)> {
    let chunk = bits.first_chunk()?;
    let entry = &fbm_table.chunk(chunk.number)?[chunk.first()? % 64];
    let is_all = bits.without(entry.fbm.get()).is_empty();
    is_all.then_some((Replica { bits: bits.portable(), hop: entry.target.hop }, &entry.fbm))
}

/// The copy and the mask of adjacent positions, if the packet has exactly one of those positions
/// and is not delivered locally. The copy's hop may be `NextHop::NONE`.
#[inline(always)]
fn single_te_copy<'a, const W: usize>(
    table: &'a TeTable,
    bits: &Bits<W, impl Simd>,
) -> Option<(Replica<W>, &'a Mask)> {
    let ours = bits.and(table.adjacent.get());
    let mut ones = ours.ones();
    let te_hop = table.single_hops.get(ones.next()?)?;
    let bits = bits.without(&ours.0).or(te_hop.dnc_mask.get()).portable();
    let is_all = ones.is_done() && !ours.meets(table.local.get());
    is_all.then_some((Replica { bits, hop: te_hop.hop }, &table.adjacent))
}
