//! The control side's end of a tap.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use anyhow::Result;
use bier::DropReason;
use bier::wire::ethernet;
use bierd_config::{Config, PortIndex};
use dpdk::Batch;

use super::filter::{Direction, Filter, Sieve};
use super::probe::{Probe, Queue};
use super::{Tap, Tapped};
use crate::dataplane::Shared;

/// The bytes for the frames that wait for one listener.
const MEMORY: usize = 16 << 20;

pub enum Heard<'a> {
    /// With the configuration that its port and its tag mean something in.
    Frame(&'a Tapped, &'a Config),
    /// So many frames passed the filter while the queue was full.
    Missed(u64),
}

/// The workers copy frames for it until it is dropped.
pub struct Listener {
    tap: Arc<Tap>,
    filter: Filter,
    probe: Probe,
    /// The frames that are yet to be heard.
    remaining: u64,
    /// The misses that have been told of.
    missed: u64,
}

impl Listener {
    /// Returns at once; the workers follow with their next burst.
    pub fn new(shared: &Shared, filter: Filter, count: u64) -> Result<Self> {
        let sieve = Sieve::new(&filter, &shared.snapshot.load().generation)?;
        let longest = shared.host_queues.iter().map(|queues| queues.pool.room()).max();
        let room = longest.unwrap_or(0) + ethernet::TAG;
        // Each worker holds up to a batch of slots until it knows what became of the frames.
        let held = shared.workers.len() * Batch::CAPACITY;
        let slots = held + count.min((MEMORY / room.max(1024)) as u64) as usize;
        let probe = Probe { sieve: sieve.into(), queue: Queue::new(slots, room, count).into() };
        shared.tap.replace(&probe, Some(probe.clone()))?;
        Ok(Self { tap: Arc::clone(&shared.tap), filter, probe, remaining: count, missed: 0 })
    }

    /// Fits the filter to the configuration that is in force now.
    pub fn follow_reload(&mut self, shared: &Shared) -> Result<()> {
        let generation = Arc::clone(&shared.snapshot.load().generation);
        if Arc::ptr_eq(&generation, &self.probe.sieve.generation) {
            return Ok(());
        }
        self.probe.sieve = Sieve::new(&self.filter, &generation)?.into();
        self.tap.replace(&self.probe, Some(self.probe.clone()))
    }

    /// Adds a frame of `length` that came in, and was dropped before a worker saw it.
    pub fn add_lost(
        &self,
        shared: &Shared,
        port: PortIndex,
        (bytes, length): (&[u8], usize),
        reason: DropReason,
    ) {
        let Probe { sieve, .. } = &self.probe;
        if sieve.watches(Direction::In, port) && sieve.passes(Direction::In, port, bytes) {
            let catch = self.probe.copy(Direction::In, port, |slot| {
                slot.append(bytes);
                slot.length = length;
            });
            self.probe.keep_received(
                catch,
                &shared.snapshot.load(),
                [reason].into_iter().collect(),
            );
        }
    }

    /// Hands over the frames that wait, by their time, with the gaps between them.
    pub fn drain(&mut self, mut hear: impl FnMut(Heard<'_>) -> Result<()>) -> Result<()> {
        let Probe { sieve, queue } = self.probe.clone();
        let missed_by_now = queue.missed.load(Ordering::Relaxed);
        let mut waiting: Vec<_> =
            (0..queue.filled.len()).map_while(|_| queue.filled.pop()).collect();
        // A frame is queued once it is forwarded, and so after some of its copies.
        waiting.sort_by_key(|frame| frame.time);
        for mut frame in waiting {
            self.tell_of_missed(frame.missed, &mut hear)?;
            if let Some(remaining) = self.remaining.checked_sub(1) {
                self.remaining = remaining;
                let generation =
                    frame.snapshot.as_ref().map_or(&sieve.generation, |it| &it.generation);
                hear(Heard::Frame(&frame, generation.tables.config()))?;
            }
            frame.snapshot = None;
            let _ = queue.empty.push(frame);
        }
        self.tell_of_missed(missed_by_now, &mut hear)
    }

    /// Whether it has heard all the frames that it was opened for.
    pub fn is_done(&self) -> bool {
        self.remaining == 0
    }

    fn tell_of_missed(
        &mut self,
        total: u64,
        hear: &mut impl FnMut(Heard<'_>) -> Result<()>,
    ) -> Result<()> {
        if total <= self.missed || self.is_done() {
            return Ok(());
        }
        hear(Heard::Missed(total - std::mem::replace(&mut self.missed, total)))
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        // Only adding a probe can fail.
        let _ = self.tap.replace(&self.probe, None);
    }
}
