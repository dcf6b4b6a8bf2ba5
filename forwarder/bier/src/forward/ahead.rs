//! Asking for table entries before they are needed.
//!
//! A packet's entries are found one from another, so their cache misses would come one after another.

use super::packet::Packet;
use crate::bits::Run;
use crate::tables::Entries;
use crate::tables::bier::Plan;
use crate::vector::prefetch;
use crate::{Io, View};

/// Fewer tables than this stay in the cache.
const MANY_TABLES: usize = 64;
/// For one packet.
const MOST_ENTRIES: usize = 8;

/// Prefetches the first entries of each packet that has another table than the one before it.
#[inline(always)]
pub(super) fn fetch_entries<I: Io>(view: &View<I::Notes>, packets: &[Packet<I>]) {
    if view.tables.tables.len() < MANY_TABLES {
        return;
    }
    for [previous, packet] in packets.array_windows() {
        if !std::ptr::eq(previous.table, packet.table)
            && packet.imposed.is_none()
            && let Entries::Bier(table) = &packet.table.entries
            && let Some(bitstring) = packet.payload.bytes().get(..packet.table.key.bsl.bytes())
        {
            fetch_first_run(table.plan(view.adjacencies.all_up), bitstring);
        }
    }
}

#[inline(always)]
fn fetch_first_run(plan: &Plan, bitstring: &[u8]) -> Option<()> {
    let runs = bitstring.as_chunks().0.iter().rev().map(|&word| u64::from_be_bytes(word));
    let (number, slots) = runs.enumerate().find(|&(_, slots)| slots != 0)?;
    let (entries, mut slots) = (plan.run(number)?, plan.leading_slots(Run { number, slots }));
    // A fixed count has no branch to mispredict. When the bits run out, it asks for the first entry.
    for _ in 0..MOST_ENTRIES {
        prefetch(&entries[slots.trailing_zeros() as usize % 64]);
        slots &= slots.wrapping_sub(1);
    }
    Some(())
}
