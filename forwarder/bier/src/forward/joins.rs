//! The BFIR: sends a flow to the receivers of its rule, of its (S,G) and of its (*,G) together.

use bierd_config::SourceGroup;

use super::Forwarder;
use super::ingress::each_set;
use super::packet::Queue;
use crate::io::Io;
use crate::mask::Mask;
use crate::tables::ingress::{Imposition, SetRange};
use crate::tables::joins::Joins;
use crate::trace::Step;
use crate::wire::ip::Ip;

const PART_WORDS: usize = Joins::PART.bits() / 64;

/// Whether a packet's bitstrings must be put together. Otherwise one of the three lists has them all.
#[inline(always)]
pub(super) fn need_merging(rule: &Imposition, joins: [&[SetRange]; 2]) -> bool {
    match joins {
        [[], []] => false,
        [[], _] | [_, []] => !rule.sets.is_empty() || rule.header.bsl_code() > Joins::PART.code(),
        _ => true,
    }
}

impl<'a, I: Io> Forwarder<'a, I> {
    #[inline(always)]
    pub(super) fn trace_joins(&self, ip: &Ip, joins: [&[SetRange]; 2]) {
        for (parts, has_source) in joins.into_iter().zip([true, false]) {
            if !parts.is_empty() {
                self.view.trace(|| Step::Joined {
                    flow: join_of(ip, has_source),
                    bfr_ids: self.view.tables.bfr_ids_of(parts),
                });
            }
        }
    }

    /// Forwards the queue's last packet once in each set that `of_rule` or `joins` has.
    #[cold]
    #[inline(never)]
    pub(super) fn merged_sets(
        &mut self,
        queue: &mut Queue<'a, I>,
        of_rule: &'a [SetRange],
        mut joins: [&'a [SetRange]; 2],
    ) {
        let Some(mut packet) = queue.pop() else { return };
        self.drain_queue(queue);
        let tables = self.view.tables;
        let mut of_rule = each_set(tables, of_rule).peekable();
        loop {
            let joined =
                joins.iter().filter_map(|it| Some(&*tables.tables[it.first()?.bift as usize]));
            let next = joined.chain(of_rule.peek().map(|&(table, _)| table));
            let Some(table) = next.min_by_key(|table| table.key.si) else { break };
            let si = table.key.si;
            let mask = of_rule.next_if(|(it, _)| it.key.si == si).map_or(Mask::EMPTY, |it| it.1);
            self.joined_bits = Some(joins.each_mut().map(|parts| {
                let in_set = parts.iter().take_while(|part| part.first_si == si).count();
                parts.split_off(..in_set).unwrap_or_default()
            }));
            (packet.table, packet.imposed) = (table, Some(mask));
            packet.more_sets = of_rule.peek().is_some() || joins.iter().any(|it| !it.is_empty());
            self.forward(std::slice::from_mut(&mut packet));
        }
        packet.payload.finish(&mut self.io);
    }

    /// The words of `mask`, with the joined bits. Those are used up, so that no tunnel gets them.
    #[cold]
    #[inline(never)]
    pub(super) fn take_joined_bits<const W: usize>(&mut self, mask: &Mask) -> [u64; W] {
        let mut words = *mask.get::<W>();
        for join in self.joined_bits.take().into_iter().flatten().flatten() {
            let part = words.rchunks_mut(PART_WORDS).nth(join.part.into()).unwrap_or_default();
            part.iter_mut()
                .zip(join.bits.get::<PART_WORDS>())
                .for_each(|(word, bits)| *word |= bits);
        }
        words
    }
}

/// A packet's (S,G), or its (*,G).
pub(super) fn join_of(ip: &Ip, has_source: bool) -> SourceGroup {
    SourceGroup { group: ip.destination_address(), source: has_source.then(|| ip.source_address()) }
}
