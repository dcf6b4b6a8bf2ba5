//! Timers for messages that are repeated.

use std::collections::BTreeMap;
use std::time::Instant;

use bierd_timers::Timers;

/// Keys that are each to be sent a number of times.
#[derive(Debug)]
pub struct Retransmissions<K> {
    timers: Timers<K>,
    /// How often a key has been sent, if at all.
    sent: BTreeMap<K, u8>,
}

impl<K> Default for Retransmissions<K> {
    fn default() -> Self {
        Self { timers: Timers::default(), sent: BTreeMap::new() }
    }
}

impl<K: Copy + Ord> Retransmissions<K> {
    pub fn timers(&self) -> &Timers<K> {
        &self.timers
    }

    /// Makes a key due, with all its transmissions to come.
    pub fn start(&mut self, key: K, now: Instant) {
        self.timers.advance(key, now);
        self.sent.remove(&key);
    }

    pub fn is_unsent(&self, key: K) -> bool {
        !self.sent.contains_key(&key)
    }

    pub fn cancel(&mut self, key: K) {
        self.timers.cancel(key);
        self.sent.remove(&key);
    }

    /// Counts a transmission, and makes the key due again at `next` unless it has had `total`.
    pub fn count(&mut self, key: K, total: u8, next: Instant) {
        let sent = self.sent.remove(&key).unwrap_or(0) + 1;
        if sent < total {
            self.sent.insert(key, sent);
            self.timers.set(key, next);
        } else {
            self.timers.cancel(key);
        }
    }
}

pub fn earliest<const N: usize>(deadlines: [Option<Instant>; N]) -> Option<Instant> {
    deadlines.into_iter().flatten().min()
}
