//! Packets that only pass through, as they do wherever a tree does not branch.

use std::ops::ControlFlow;

use super::Forwarder;
use super::burst::in_ethernet;
use super::classify::Found;
use super::replica::Replica;
use super::train::Train;
use crate::bits::Bits;
use crate::counters::Volume;
use crate::mask::Mask;
use crate::tables::Entries;
use crate::tables::bier::Plan;
use crate::tables::interfaces::Interface;
use crate::tables::te::TeTable;
use crate::vector::{Simd, vectorised};
use crate::wire::{Header, ethernet};
use crate::{Buffer, Io, Step};

impl<'a, I: Io> Forwarder<'a, I> {
    /// Sends frames on with nothing moved, for as long as that is all there is to do. Returns the
    /// first that needs more.
    #[inline(always)]
    pub(super) fn pass_on(
        &mut self,
        interface: &'a Interface,
        first: I::Buffer,
        others: &mut impl Iterator<Item = I::Buffer>,
    ) -> Option<I::Buffer> {
        let tables = self.view.tables;
        let Some(found) = in_ethernet(tables, interface, first.bytes()) else { return Some(first) };
        for_length!(found.table.key.bsl, W, {
            vectorised!(tables.vector, W, |simd| self
                .pass_on_while::<W>(simd, interface, first, others))
        })
    }

    #[inline(always)]
    fn pass_on_while<const W: usize>(
        &mut self,
        simd: impl Simd,
        interface: &'a Interface,
        first: I::Buffer,
        others: &mut impl Iterator<Item = I::Buffer>,
    ) -> Option<I::Buffer> {
        let (view, mut volume, mut frame) = (self.view, Volume::default(), first);
        let other = loop {
            let found = in_ethernet(view.tables, interface, frame.bytes());
            let found = found.filter(|found| found.table.has_words::<W>());
            let Some(train) = found.and_then(|found| Train::led_by(simd, frame.bytes(), found))
            else {
                break Some(frame);
            };
            let end = match &train.table.entries {
                Entries::Bier(entries) => {
                    let plan = entries.plan(view.adjacencies.all_up);
                    self.pass_train(
                        (simd, interface, train),
                        frame,
                        others,
                        &mut volume,
                        #[inline(always)]
                        |bits| sole_bier_copy::<W>(plan, bits),
                    )
                }
                Entries::Te(entries) if view.adjacencies.failures(entries).is_none() => self
                    .pass_train(
                        (simd, interface, train),
                        frame,
                        others,
                        &mut volume,
                        #[inline(always)]
                        |bits| sole_te_copy::<W>(entries, bits),
                    ),
                Entries::Te(_) => break Some(frame),
            };
            match end {
                ControlFlow::Continue(next) => frame = next,
                ControlFlow::Break(other) => break other,
            }
        };
        view.counters.volume(interface.received, volume);
        other
    }

    /// Continues with the first frame of another train. Breaks with one that needs more, or with none.
    #[inline(always)]
    fn pass_train<const W: usize, V: Simd>(
        &mut self,
        (simd, interface, train): (V, &Interface, Train<'a, V>),
        mut frame: I::Buffer,
        others: &mut impl Iterator<Item = I::Buffer>,
        volume: &mut Volume,
        sole_copy: impl Fn(&Bits<W, V>) -> Option<(Replica<W>, &'a Mask)>,
    ) -> ControlFlow<Option<I::Buffer>, I::Buffer> {
        let (view, ways) = (self.view, &self.view.adjacencies.ways[..]);
        loop {
            let bytes = frame.bytes_mut();
            let Some(head) = bytes.get(..ethernet::HEADER + Replica::<W>::BIER_LEN) else {
                return ControlFlow::Break(Some(frame));
            };
            let Some(Found { table, header, style }) = train.admit(head) else {
                return ControlFlow::Continue(frame);
            };
            let bits = Bits::read(simd, &head[ethernet::HEADER + Header::LEN..]);
            let Some((copy, mask)) = sole_copy(&bits) else {
                return ControlFlow::Break(Some(frame));
            };
            let Some(way) = ways.get(copy.hop.way() as usize) else {
                return ControlFlow::Break(Some(frame));
            };
            let (exit, len) = (&way.exit, bytes.len());
            let bier_len = len - ethernet::HEADER;
            let is_alike = exit.front_len() == ethernet::HEADER && exit.manner.style == style;
            if !is_alike || bier_len > way.usual_room as usize || header.ttl() <= 1 {
                return ControlFlow::Break(Some(frame));
            }
            view.note(|| Step::Received { interface: interface.index });
            view.count_lookup(table, header, &bits.portable());
            view.note_mask::<W>(mask);
            let header = header.unaddressed(header.ttl() - 1);
            copy.noted(view).write_head::<true>(
                bytes,
                exit,
                header,
                bier_len - Replica::<W>::BIER_LEN,
            );
            volume.add(len);
            self.io.send(exit.port(), exit.account, frame);
            let Some(next) = others.next() else { return ControlFlow::Break(None) };
            frame = next;
        }
    }
}

/// The packet's copy and the mask that decides it, if it has one and nothing else comes of it. Its
/// hop may be none.
#[inline(always)]
fn sole_bier_copy<'a, const W: usize>(
    plan: &'a Plan,
    bits: &Bits<W, impl Simd>,
) -> Option<(Replica<W>, &'a Mask)> {
    let run = bits.first_run()?;
    let entry = &plan.run(run.number)?[run.first()? % 64];
    let is_all = bits.without(entry.mask.get()).is_empty();
    is_all.then_some((Replica { bits: bits.portable(), hop: entry.target.hop }, &entry.mask))
}

/// Likewise.
#[inline(always)]
fn sole_te_copy<'a, const W: usize>(
    table: &'a TeTable,
    bits: &Bits<W, impl Simd>,
) -> Option<(Replica<W>, &'a Mask)> {
    let ours = bits.and(table.adjacent.get());
    let mut slots = ours.slots();
    let adjacency = table.sole_hops.get(slots.next()?)?;
    let bits = bits.without(&ours.0).or(adjacency.keeps.get()).portable();
    let is_all = slots.is_done() && !ours.meets(table.local.get());
    is_all.then_some((Replica { bits, hop: adjacency.hop }, &table.adjacent))
}
