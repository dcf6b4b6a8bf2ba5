//! Packets that only pass through, as they do wherever a tree does not branch.

use super::Forwarder;
use super::classify::Found;
use super::replica::Replica;
use crate::adjacency::Exit;
use crate::bits::Bits;
use crate::mask::Mask;
use crate::tables::Entries;
use crate::tables::bier::{BierTable, Target};
use crate::tables::te::TeTable;
use crate::vector::Simd;
use crate::wire::{Header, ethernet};
use crate::{Buffer, Io};

impl<'a, I: Io> Forwarder<'a, I> {
    /// Sends a frame on with nothing moved, if that is all there is to do, and else gives it back. It
    /// has an untagged Ethernet header.
    #[inline(always)]
    pub(super) fn pass_on(
        &mut self,
        simd: impl Simd,
        mut frame: I::Buffer,
        found: Found<'a>,
    ) -> Option<I::Buffer> {
        let bytes = frame.bytes_mut();
        match for_length!(found.table.key.bsl, W, self.rewrite::<W>(simd, bytes, found)) {
            Some(exit) => self.io.send(exit.port(), exit.account, frame),
            None => return Some(frame),
        }
        None
    }

    #[inline(always)]
    fn rewrite<const W: usize>(
        &self,
        simd: impl Simd,
        frame: &mut [u8],
        Found { table, header, style }: Found<'a>,
    ) -> Option<&'a Exit> {
        const BITS_AT: usize = ethernet::HEADER + Header::LEN;
        let view = self.view;
        let bits = Bits::<W, _>::read(simd, frame.get(BITS_AT..BITS_AT + Bits::<W>::BYTES)?);
        let (copy, mask) = match &table.entries {
            Entries::Bier(entries) => sole_bier_copy(entries, view.adjacencies.all_up, &bits)?,
            Entries::Te(entries) if view.adjacencies.failures(entries).is_none() => {
                sole_te_copy(entries, &bits)?
            }
            Entries::Te(_) => return None,
        };
        let (way, bier_len) =
            (view.adjacencies.way(copy.hop.way()), frame.len() - ethernet::HEADER);
        let exit = &way.exit;
        let is_alike = exit.front_len() == ethernet::HEADER && exit.manner.style == style;
        if !is_alike || bier_len > way.usual_room as usize || header.ttl() <= 1 {
            return None;
        }
        view.count_lookup(table, header, &bits.portable());
        view.note_mask::<W>(mask);
        let (header, payload_len) =
            (header.unaddressed(header.ttl() - 1), bier_len - Replica::<W>::BIER_LEN);
        copy.noted(view).write_head::<true>(frame, exit, header, payload_len);
        Some(exit)
    }
}

/// The packet's copy and the mask that decides it, if it has one and nothing else comes of it.
#[inline(always)]
fn sole_bier_copy<'a, const W: usize>(
    table: &'a BierTable,
    all_up: bool,
    bits: &Bits<W, impl Simd>,
) -> Option<(Replica<W>, &'a Mask)> {
    let run = bits.first_run()?;
    let entry = &table.plan(all_up).run(run.number)?[run.first()? % 64];
    let Target::Only(hop) = entry.target else { return None };
    let is_all = bits.without(entry.mask.get()).is_empty();
    is_all.then_some((Replica { bits: bits.portable(), hop }, &entry.mask))
}

/// Likewise.
#[inline(always)]
fn sole_te_copy<'a, const W: usize>(
    table: &'a TeTable,
    bits: &Bits<W, impl Simd>,
) -> Option<(Replica<W>, &'a Mask)> {
    let ours = bits.and(table.adjacent.get());
    let mut slots = ours.slots();
    let adjacency = table.position_at(slots.next()?).sole_hop.as_ref()?;
    let bits = bits.without(&ours.0).or(adjacency.keeps.get()).portable();
    let is_all = slots.is_done() && !ours.meets(table.local.get());
    is_all.then_some((Replica { bits, hop: adjacency.hop }, &table.adjacent))
}
