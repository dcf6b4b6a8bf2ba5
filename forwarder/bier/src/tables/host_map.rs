//! A hash map from single addresses or flows, whose copies share all but what changed between them.

use std::sync::Arc;

use crate::flow_key::FlowKey;
use crate::hash;

pub trait Key: Copy + Ord {
    fn hash(self, secret: u64) -> u64;
}

impl Key for u128 {
    #[inline(always)]
    fn hash(self, secret: u64) -> u64 {
        hash::keyed(self, secret)
    }
}

impl Key for FlowKey {
    fn hash(self, secret: u64) -> u64 {
        self.hash(secret)
    }
}

/// It is split into shards, and a change copies only its own shard and the list of shards. A lookup
/// takes two dependent loads.
#[derive(Clone, Debug)]
pub struct HostMap<T, K = u128> {
    /// Their number is a power of two. `None`: the map is empty.
    shards: Option<Arc<[Shard<K, T>]>>,
    len: usize,
    /// A copy of [`hash::SECRET`].
    seed: u64,
}

/// A table with linear probing. More than half of it is vacant.
type Shard<K, T> = Arc<[Option<(K, T)>]>;

/// The mean number of entries in a shard just after the map has been resized, at most.
const SHARD_ENTRIES: usize = 64;

impl<T, K> Default for HostMap<T, K> {
    fn default() -> Self {
        Self { shards: None, len: 0, seed: *hash::SECRET }
    }
}

impl<T: Clone, K: Key> HostMap<T, K> {
    #[inline(always)]
    pub fn get(&self, address: K) -> Option<&T> {
        self.shards.as_ref().and_then(|_| self.get_hashed(address, address.hash(self.seed)))
    }

    /// As [`get`](Self::get), for a caller that has the key's hash.
    #[inline(always)]
    pub fn get_hashed(&self, address: K, hash: u64) -> Option<&T> {
        let (shards, hash) = (self.shards.as_deref()?, Hash(hash));
        let shard = shards.get(hash.shard(shards.len()))?;
        let mut place = hash.place(shard.len());
        loop {
            match shard.get(place) {
                Some(Some((key, value))) if *key == address => return Some(value),
                Some(Some(_)) => place += 1,
                Some(None) => return None,
                None => place = 0,
            }
        }
    }

    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// Its entries, in no order.
    pub fn iter(&self) -> impl Iterator<Item = &(K, T)> {
        self.shards.iter().flat_map(|it| it.iter()).flat_map(|shard| shard.iter().flatten())
    }

    /// Sets or removes entries. `changes` is sorted, and names each address once.
    pub fn update(&mut self, mut changes: Vec<(K, Option<T>)>) {
        if changes.is_empty() {
            return;
        }
        for (address, value) in &changes {
            let was_present = self.get(*address).is_some();
            self.len = self.len + usize::from(value.is_some()) - usize::from(was_present);
        }
        // The slack keeps a map whose size hovers from being resized again and again.
        let ideal = self.len.div_ceil(SHARD_ENTRIES).next_power_of_two();
        if !self.shards.as_ref().is_some_and(|it| (ideal / 2..=ideal * 4).contains(&it.len())) {
            let unchanged = self.iter().filter(|(address, _)| !names(&changes, *address));
            let unchanged = unchanged.map(|(address, value)| (*address, Some(value.clone())));
            changes.extend(Vec::from_iter(unchanged));
            self.shards = Some(vec![Shard::from([None]); ideal].into());
        }
        let Some(shards) = self.shards.as_mut().filter(|_| self.len > 0).map(Arc::make_mut) else {
            return self.shards = None;
        };
        let (seed, count) = (self.seed, shards.len());
        let shard_of = |change: &(K, _)| Hash::of(change.0, seed).shard(count);
        changes.sort_unstable_by_key(|change| (shard_of(change), change.0));
        for changes in changes.chunk_by_mut(|one, other| shard_of(one) == shard_of(other)) {
            let shard = &mut shards[shard_of(&changes[0])];
            let unchanged = shard.iter().flatten().filter(|(address, _)| !names(changes, *address));
            let mut entries: Vec<_> = unchanged.cloned().collect();
            entries.extend(changes.iter_mut().filter_map(|it| Some((it.0, it.1.take()?))));
            *shard = new_shard(entries, seed);
        }
    }
}

fn names<K: Key, T>(changes: &[(K, T)], address: K) -> bool {
    changes.binary_search_by_key(&address, |change| change.0).is_ok()
}

fn new_shard<K: Key, T: Clone>(entries: Vec<(K, T)>, seed: u64) -> Shard<K, T> {
    let mut shard = vec![None; 2 * entries.len() + 1];
    for entry in entries {
        let mut place = Hash::of(entry.0, seed).place(shard.len());
        while shard[place].is_some() {
            place = (place + 1) % shard.len();
        }
        shard[place] = Some(entry);
    }
    shard.into()
}

#[derive(Clone, Copy)]
struct Hash(u64);

impl Hash {
    fn of(address: impl Key, seed: u64) -> Self {
        Self(address.hash(seed))
    }

    #[inline(always)]
    fn shard(self, shards: usize) -> usize {
        self.0 as usize & shards.wrapping_sub(1)
    }

    #[inline(always)]
    fn place(self, places: usize) -> usize {
        (((self.0 >> 32) * places as u64) >> 32) as usize
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    #[test]
    fn it_agrees_with_a_plain_map_while_it_grows_and_shrinks() {
        let rng = &mut fastrand::Rng::with_seed(1);
        let (mut map, mut model) = (HostMap::default(), BTreeMap::new());
        let address = |number: u128| number << (number % 2 * 64);
        for round in 0..120 {
            let (before, model_before) = (map.clone(), model.clone());
            let percent_set = [90, 0, 50][round / 40];
            let change =
                |_| (address(rng.u128(..2000)), (rng.u8(..100) < percent_set).then_some(round));
            let changes: BTreeMap<_, _> = (0..[1, 700][round % 2]).map(change).collect();
            model.extend(changes.clone());
            map.update(changes.into_iter().collect());
            for (map, model) in [(&map, &model), (&before, &model_before)] {
                assert_eq!(map.len, model.values().flatten().count());
                assert!(model.iter().all(|(&address, value)| map.get(address) == value.as_ref()));
            }
        }
    }
}
