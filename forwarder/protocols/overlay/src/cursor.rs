//! A pass over a map that is spread over many ticks.

use std::collections::BTreeMap;
use std::ops::Bound;

use crate::BATCH;

/// The place that a pass has reached. The map may change between its steps.
#[derive(Debug)]
pub struct Cursor<K> {
    next: Option<Bound<K>>,
    again: bool,
}

impl<K> Default for Cursor<K> {
    fn default() -> Self {
        Self { next: None, again: false }
    }
}

impl<K: Copy + Ord> Cursor<K> {
    /// Has every key visited after this call. A pass that is under way ends first, so that frequent
    /// calls starve no key.
    pub fn start(&mut self) {
        self.again = matches!(self.next, Some(Bound::Excluded(_)));
        self.next.get_or_insert(Bound::Unbounded);
    }

    pub fn is_running(&self) -> bool {
        self.next.is_some()
    }

    /// The next batch of keys.
    pub fn advance<V>(&mut self, map: &BTreeMap<K, V>) -> Vec<K> {
        let Some(from) = self.next else { return Vec::new() };
        let keys = Vec::from_iter(map.range((from, Bound::Unbounded)).take(BATCH).map(|it| *it.0));
        self.next = match keys.get(BATCH - 1) {
            Some(&last) => Some(Bound::Excluded(last)),
            None => std::mem::take(&mut self.again).then_some(Bound::Unbounded),
        };
        keys
    }
}

/// The keys behind `key`, or all.
pub fn after<K>(key: Option<K>) -> (Bound<K>, Bound<K>) {
    (key.map_or(Bound::Unbounded, Bound::Excluded), Bound::Unbounded)
}
