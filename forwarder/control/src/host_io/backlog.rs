//! The packets of IGMP, MLD and PIM that wait to be handed to a worker.

use std::collections::VecDeque;
use std::time::Instant;

use dpdk::{MbufCache, Ring};

use super::enqueue;
use crate::policer::TokenBucket;

/// The memory that one backlog may take, which holds a message for each of 65,536 groups.
const MAX_BYTES: usize = 8 << 20;
/// The packets that leave in a second, and at once after a quiet time. A transmit queue has room for
/// the burst, and another bierd reads joins faster than this.
const RATE: u32 = 40_000;
const BURST: usize = 256;

/// Thousands of flows may change at once, so their packets wait here and leave at a steady rate.
pub struct Backlog {
    packets: VecDeque<Vec<u8>>,
    bytes: usize,
    pub pace: TokenBucket,
}

impl Default for Backlog {
    fn default() -> Self {
        let mut pace = TokenBucket::default();
        pace.set(RATE, BURST);
        Self { packets: VecDeque::new(), bytes: 0, pace }
    }
}

impl Backlog {
    pub fn len(&self) -> usize {
        self.packets.len()
    }

    /// Returns the number of packets that were dropped to make room. Those are the oldest, because
    /// a later message replaces an earlier one.
    pub fn push(&mut self, packet: Vec<u8>) -> usize {
        self.bytes += packet.len();
        self.packets.push_back(packet);
        std::iter::from_fn(|| (self.bytes > MAX_BYTES).then(|| self.pop())).count()
    }

    /// Moves packets into `ring`, as far as the rate and its room allow.
    pub fn fill(&mut self, ring: &Ring, cache: &mut MbufCache) {
        let now = Instant::now();
        while self.pace.allows(now)
            && self.packets.front().is_some_and(|packet| enqueue(ring, cache, packet).is_ok())
        {
            self.pace.spend(now);
            self.pop();
        }
    }

    fn pop(&mut self) {
        self.bytes -= self.packets.pop_front().map_or(0, |packet| packet.len());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_backlog_drops_its_oldest_packets() {
        let mut backlog = Backlog::default();
        let dropped: usize = (0..10).map(|number| backlog.push(vec![number; MAX_BYTES / 8])).sum();
        assert_eq!((dropped, backlog.len(), backlog.packets[0][0]), (2, 8, 2));
    }
}
