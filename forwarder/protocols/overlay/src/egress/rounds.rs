//! The rounds in which joins are sent again.
//!
//! A round visits every flow in the order of their groups, a batch at a time. So the joins that are
//! due share messages, and those of many flows do not leave at once.

use std::collections::BTreeMap;

use bier::Milliseconds;
use bierd_config::SourceGroup;

use super::flow::Flow;
use super::outbox::Outbox;
use crate::BATCH;
use crate::cursor::Cursor;

/// The time between rounds. A flow's place in a round can move by `SPREAD`, and its joins must still
/// be under 5 s apart.
const INTERVAL: Milliseconds = 3000;
/// The time over which one round is spread.
const SPREAD: Milliseconds = 1000;

#[derive(Debug)]
pub struct Rounds {
    /// Rounds start this long after each multiple of `INTERVAL`.
    phase: Milliseconds,
    cursor: Cursor<SourceGroup>,
    start: Milliseconds,
    /// The batches of this round that are done.
    batches: u64,
    /// The time of the next batch. `None`: there is no flow.
    pub due: Option<Milliseconds>,
}

impl Rounds {
    pub fn new(seed: u64) -> Self {
        Self { phase: seed % INTERVAL, cursor: Cursor::default(), start: 0, batches: 0, due: None }
    }

    pub fn tick(
        &mut self,
        flows: &mut BTreeMap<SourceGroup, Flow>,
        outbox: &mut Outbox,
        now: Milliseconds,
    ) {
        if flows.is_empty() {
            return *self = Self::new(self.phase);
        }
        let next_round = now + INTERVAL - (now + INTERVAL - self.phase) % INTERVAL;
        if *self.due.get_or_insert(next_round) > now {
            return;
        }
        if !self.cursor.is_running() {
            self.cursor.start();
            (self.start, self.batches) = (now, 0);
        }
        for id in self.cursor.advance(flows) {
            flows.entry(id).and_modify(|flow| flow.refresh(outbox, now));
        }
        self.batches += 1;
        let offset = (self.batches * BATCH as u64 * SPREAD / flows.len() as u64).min(SPREAD);
        self.due = Some(if self.cursor.is_running() { self.start + offset } else { next_round });
    }
}
