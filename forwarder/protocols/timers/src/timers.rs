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
    /// The number of timers that are running.
    pub fn count(&self) -> usize {
        self.by_key.len()
    }

    /// Whether a timer is running.
    pub fn contains(&self, key: K) -> bool {
        self.by_key.contains_key(&key)
    }

    /// A timer's deadline.
    pub fn get(&self, key: K) -> Option<Instant> {
        self.by_key.get(&key).copied()
    }

    /// The timers with these keys, in the order of the keys.
    pub fn range(&self, keys: impl RangeBounds<K>) -> impl Iterator<Item = (K, Instant)> {
        self.by_key.range(keys).map(|(&key, &deadline)| (key, deadline))
    }

    /// Starts a timer, or moves its deadline.
    pub fn set(&mut self, key: K, deadline: Instant) {
        if let Some(old) = self.by_key.insert(key, deadline) {
            self.by_time.remove(&(old, key));
        }
        self.by_time.insert((deadline, key));
    }

    /// Sets a timer, unless it runs out sooner already.
    pub fn advance(&mut self, key: K, deadline: Instant) {
        if self.get(key).is_none_or(|old| deadline < old) {
            self.set(key, deadline);
        }
    }

    /// Stops a timer if it is running.
    pub fn cancel(&mut self, key: K) {
        if let Some(old) = self.by_key.remove(&key) {
            self.by_time.remove(&(old, key));
        }
    }

    /// The first deadline.
    pub fn earliest(&self) -> Option<Instant> {
        self.by_time.first().map(|&(deadline, _)| deadline)
    }

    /// The timer that ran out first, if any has.
    pub fn due(&self, now: Instant) -> Option<K> {
        self.by_time.first().filter(|&&(deadline, _)| deadline <= now).map(|&(_, key)| key)
    }

    /// Cancels and returns the timer that ran out first, if any has.
    pub fn pop_due(&mut self, now: Instant) -> Option<K> {
        self.due(now).inspect(|&key| self.cancel(key))
    }
}
