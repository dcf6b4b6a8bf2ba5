//! The sums of all workers' flow counters.

use std::collections::HashSet;
use std::collections::btree_map::Entry;
use std::sync::Arc;
use std::sync::atomic::{Ordering, fence};

use super::table::Reading;
use super::{CountedFlow, FlowCount, FlowCounters, FlowCounts, IDLE};

/// Adds up what each table has gained since it was last read. So no total goes back when one worker
/// gives up a flow, or when the tables are replaced.
#[derive(Debug, Default)]
pub struct FlowTotals {
    limit: usize,
    tables: Vec<Table>,
    counts: FlowCounts,
}

#[derive(Debug)]
struct Table {
    counters: Arc<FlowCounters>,
    is_replaced: bool,
    /// Each slot's version and count when it was last read.
    seen: Vec<(u32, FlowCount)>,
    seen_uncounted: [u64; 2],
}

/// The flows of one reading that were not listed before, and those that the workers still count.
#[derive(Default)]
struct Found {
    new: HashSet<CountedFlow>,
    counted: HashSet<CountedFlow>,
}

impl FlowTotals {
    /// Makes a table for each worker, and lists at most `limit` flows from now on. The earlier tables
    /// are read for as long as anyone holds them.
    pub fn renew(&mut self, workers: usize, limit: usize) -> Vec<Arc<FlowCounters>> {
        self.read();
        self.limit = limit;
        self.tables.iter_mut().for_each(|table| table.is_replaced = true);
        let new: Vec<_> = (0..workers).map(|_| Arc::new(FlowCounters::new(limit))).collect();
        self.tables.extend(new.iter().map(|counters| Table {
            counters: Arc::clone(counters),
            is_replaced: false,
            seen: Vec::new(),
            seen_uncounted: [0; 2],
        }));
        new
    }

    /// The totals as of now.
    pub fn read(&mut self) -> &FlowCounts {
        let mut found = Found::default();
        self.tables.retain_mut(|table| {
            let is_in_use = Arc::strong_count(&table.counters) > 1;
            // A worker's last counts come before it lets go of the table.
            fence(Ordering::Acquire);
            table.add_to(&mut self.counts, &mut found);
            is_in_use
        });
        self.trim(&found);
        &self.counts
    }

    /// Each worker may fill its table with other flows. Those that stand still make room first, and
    /// then the new ones, so that the list is steady.
    fn trim(&mut self, found: &Found) {
        let FlowCounts { flows, uncounted } = &mut self.counts;
        let Some(excess @ 1..) = flows.len().checked_sub(self.limit) else { return };
        let now = flows.values().map(|count| count.last_packet).max().unwrap_or(0);
        let worth = |(&flow, count): (&CountedFlow, &FlowCount)| {
            let is_alive = found.counted.contains(&flow) && now < count.last_packet + IDLE;
            (is_alive, !found.new.contains(&flow), count.last_packet, flow)
        };
        let mut by_worth: Vec<_> = flows.iter().map(worth).collect();
        by_worth.sort_unstable();
        for &(_, was_listed, _, flow) in &by_worth[..excess] {
            if let Some(count) = flows.remove(&flow).filter(|_| !was_listed) {
                uncounted[flow.direction as usize] += count.packets;
            }
        }
    }
}

impl Table {
    fn add_to(&mut self, counts: &mut FlowCounts, found: &mut Found) {
        let readings = self.counters.read();
        self.seen.resize(readings.len(), Default::default());
        for (reading, seen) in readings.zip(&mut self.seen) {
            let Some(Reading { version, flow, count }) = reading else { continue };
            let (old_version, old) = std::mem::replace(seen, (version, count));
            let old = if old_version == version { old } else { FlowCount::default() };
            found.counted.extend((!self.is_replaced).then_some(flow));
            if count == old {
                continue;
            }
            let entry = counts.flows.entry(flow);
            found.new.extend(matches!(entry, Entry::Vacant(_)).then_some(flow));
            let total = entry.or_default();
            total.packets += count.packets - old.packets;
            total.bytes += count.bytes - old.bytes;
            total.last_packet = total.last_packet.max(count.last_packet);
        }
        let uncounted = self.counters.uncounted();
        let before = std::mem::replace(&mut self.seen_uncounted, uncounted);
        for (direction, total) in counts.uncounted.iter_mut().enumerate() {
            *total += uncounted[direction] - before[direction];
        }
    }
}
