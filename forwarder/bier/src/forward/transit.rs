//! Packets that only pass through, as they do wherever a tree does not branch.

use bierd_config::Bsl;

use super::Forwarder;
use super::classify::Found;
use crate::adjacency::Exit;
use crate::bits::Bits;
use crate::masks::MaskId;
use crate::tables::Entries;
use crate::tables::bier::{BierTable, Target};
use crate::tables::te::TeTable;
use crate::tables::ways::NextHop;
use crate::vector::Simd;
use crate::wire::{Header, ethernet};
use crate::{Buffer, Io};

/// A packet's one copy.
struct Onward<const W: usize> {
    hop: NextHop,
    bits: Bits<W>,
    /// What decided it.
    mask: MaskId,
}

impl<'a, I: Io> Forwarder<'a, I> {
    /// Sends a frame on with nothing moved, if that is all there is to do, and else gives it back.
    /// It has an untagged Ethernet header.
    #[inline(always)]
    pub(super) fn pass_on<V: Simd>(
        &mut self,
        simd: V,
        mut frame: I::Buffer,
        found: Found<'a>,
    ) -> Option<I::Buffer> {
        let bytes = frame.bytes_mut();
        match for_length!(found.table.key.bsl, self.rewrite::<V>(simd, bytes, found)) {
            Some(exit) => self.io.send(exit.port, exit.account, frame),
            None => return Some(frame),
        }
        None
    }

    #[inline(always)]
    fn rewrite<const W: usize, V: Simd>(
        &mut self,
        simd: V,
        frame: &mut [u8],
        Found { table, header, style }: Found<'a>,
    ) -> Option<&'a Exit> {
        const BITS_AT: usize = ethernet::HEADER + Header::LEN;
        let bits = Bits::<W, V>::read(simd, frame.get(BITS_AT..BITS_AT + Bits::<W>::BYTES)?);
        let onward = match &table.entries {
            Entries::Bier(entries) => self.bier_onward(entries, &bits)?,
            Entries::Te(entries) => self.te_onward(entries, &bits)?,
        };
        let way = self.adjacencies.way(onward.hop.way);
        let exit = &way.exit;
        let fits = frame.len() - ethernet::HEADER <= way.sole_room as usize;
        if !fits || !exit.is_bare() || exit.style != style || header.ttl() <= 1 {
            return None;
        }
        self.count_lookup(table, header, &bits.portable());
        self.note_mask::<W>(onward.mask);
        self.note_copy(onward.hop, &onward.bits);
        let header = header.unaddressed(header.ttl() - 1).addressed_to(onward.hop.bift_id);
        exit.write_headers::<true>(frame, header, frame.len() - ethernet::HEADER);
        onward.bits.write(&mut frame[BITS_AT..]);
        Some(exit)
    }

    #[inline(always)]
    fn bier_onward<const W: usize, V: Simd>(
        &self,
        table: &BierTable,
        bits: &Bits<W, V>,
    ) -> Option<Onward<W>> {
        let entry = table.plan(self.adjacencies.all_up).entries.get(bits.first_run()?.first()?)?;
        let Target::Only(hop) = entry.target else { return None };
        let is_all = bits.without(self.tables.masks.get(entry.mask)).is_empty();
        is_all.then_some(Onward { hop, bits: bits.portable(), mask: entry.mask })
    }

    #[inline(always)]
    fn te_onward<const W: usize, V: Simd>(
        &self,
        table: &TeTable,
        bits: &Bits<W, V>,
    ) -> Option<Onward<W>> {
        if !self.adjacencies.all_up {
            return None;
        }
        let masks = self.tables.masks.of_length::<W>();
        let ours = bits.and(masks.get(table.adjacent));
        let mut slots = ours.slots();
        let (Some(slot), None) = (slots.next(), slots.next()) else { return None };
        let adjacency = table.position_at(slot).sole_hop?;
        let bits = bits.without(&ours.0).or(masks.get(adjacency.keeps)).portable();
        (!ours.meets(masks.get(table.local))).then_some(Onward {
            hop: adjacency.hop,
            bits,
            mask: table.adjacent,
        })
    }
}
