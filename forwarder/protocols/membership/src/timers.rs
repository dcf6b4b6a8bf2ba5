//! Deadlines by key, so that a tick costs only what is due.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeBounds;
use std::time::Instant;

/// At most one deadline for each key. Equal deadlines run out in the order of their keys.
#[derive(Debug)]
pub struct Timers<K> {
    by_key: BTreeMap<K, Instant>,
    by_time: BTreeSet<(Instant, K)>,
}

impl<K> Default for Timers<K> {
    fn default() -> Self {
        Self { by_key: BTreeMap::new(), by_time: BTreeSet::new() }
    }
}

impl<K: Copy + Ord> Timers<K> {
    pub fn len(&self) -> usize {
        self.by_key.len()
    }

    pub fn get(&self, key: K) -> Option<Instant> {
        self.by_key.get(&key).copied()
    }

    pub fn range(&self, keys: impl RangeBounds<K>) -> impl Iterator<Item = (K, Instant)> {
        self.by_key.range(keys).map(|(&key, &deadline)| (key, deadline))
    }

    pub fn set(&mut self, key: K, deadline: Instant) {
        if let Some(old) = self.by_key.insert(key, deadline) {
            self.by_time.remove(&(old, key));
        }
        self.by_time.insert((deadline, key));
    }

    /// Sets a timer, unless it runs out sooner already.
    pub fn set_at_most(&mut self, key: K, deadline: Instant) {
        if self.get(key).is_none_or(|old| deadline < old) {
            self.set(key, deadline);
        }
    }

    /// Returns whether the timer was running.
    pub fn remove(&mut self, key: K) -> bool {
        self.by_key.remove(&key).is_some_and(|old| self.by_time.remove(&(old, key)))
    }

    pub fn earliest(&self) -> Option<Instant> {
        self.by_time.first().map(|&(deadline, _)| deadline)
    }

    /// The timer that ran out first, if any has.
    pub fn due(&self, now: Instant) -> Option<K> {
        self.by_time.first().filter(|&&(deadline, _)| deadline <= now).map(|&(_, key)| key)
    }

    pub fn pop_due(&mut self, now: Instant) -> Option<K> {
        self.due(now).filter(|&key| self.remove(key))
    }
}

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
        self.timers.set_at_most(key, now);
        self.sent.remove(&key);
    }

    pub fn is_unsent(&self, key: K) -> bool {
        !self.sent.contains_key(&key)
    }

    pub fn cancel(&mut self, key: K) {
        self.timers.remove(key);
        self.sent.remove(&key);
    }

    /// Counts a transmission, and makes the key due again at `next` unless it has had `total`.
    pub fn count(&mut self, key: K, total: u8, next: Instant) {
        let sent = self.sent.remove(&key).unwrap_or(0) + 1;
        if sent < total {
            self.sent.insert(key, sent);
            self.timers.set(key, next);
        } else {
            self.timers.remove(key);
        }
    }
}

pub fn earliest<const N: usize>(deadlines: [Option<Instant>; N]) -> Option<Instant> {
    deadlines.into_iter().flatten().min()
}
