//! The hashes for entropy and ECMP, which are the same in every run, and the keyed one for tables.
//!
//! ECMP is by rendezvous hashing: each path has a key, and a flow takes the path whose key scores
//! highest with it. So the spread is even, and losing a path moves only that path's flows.

use std::hash::{BuildHasher, RandomState};
use std::net::IpAddr;
use std::sync::LazyLock;

/// The key of every hash table in this process. It is random, since hosts choose the addresses.
pub static SECRET: LazyLock<u64> = LazyLock::new(|| RandomState::new().hash_one(()));

/// A hash of an address, whose collisions cannot be foreseen without `key`.
#[inline(always)]
pub fn keyed(address: u128, key: u64) -> u64 {
    let folded_product = |one: u64, other: u64| {
        let product = u128::from(one) * u128::from(other);
        product as u64 ^ (product >> 64) as u64
    };
    let high = folded_product((address >> 64) as u64, key | 1);
    folded_product(address as u64 ^ key ^ high, 0x9e37_79b9_7f4a_7c15)
}

/// Scrambles a word so that each input bit reaches every output bit (SplitMix64's finaliser).
#[inline(always)]
pub fn mix(word: u64) -> u64 {
    let word = (word ^ word >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let word = (word ^ word >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    word ^ word >> 31
}

pub fn of_bytes(seed: u64, bytes: impl IntoIterator<Item = u8>) -> u64 {
    bytes.into_iter().fold(seed, |hash, byte| mix(hash.wrapping_add(0x100) ^ u64::from(byte)))
}

pub fn of_address(address: IpAddr) -> u64 {
    match address {
        IpAddr::V4(address) => of_bytes(4, address.octets()),
        IpAddr::V6(address) => of_bytes(6, address.octets()),
    }
}

/// A packet's entropy, mixed with this router's ECMP seed.
#[derive(Clone, Copy, Debug)]
pub struct FlowHash(u64);

impl FlowHash {
    /// A placeholder for tables without ECMP.
    pub const UNUSED: Self = Self(0);

    #[inline(always)]
    pub fn new(seed: u64, entropy: u32) -> Self {
        Self(mix(seed ^ u64::from(entropy)))
    }

    /// The path with the highest score.
    #[inline(always)]
    pub fn choose<T>(self, mut paths: impl Iterator<Item = (PathKey, T)>) -> Option<T> {
        let scored = |(key, path): (PathKey, T)| (self.0.wrapping_mul(key.0), path);
        let (mut best_score, mut best) = scored(paths.next()?);
        for (score, path) in paths.map(scored) {
            // A branch here would be mispredicted half the time.
            best = std::hint::select_unpredictable(score > best_score, path, best);
            best_score = best_score.max(score);
        }
        Some(best)
    }

    /// Whether [`Self::choose`] would take the second of these two paths.
    #[inline(always)]
    pub fn prefers_second(self, [first, second]: [PathKey; 2]) -> bool {
        self.0.wrapping_mul(second.0) > self.0.wrapping_mul(first.0)
    }
}

/// A path's key in rendezvous hashing.
#[derive(Clone, Copy, Debug)]
pub struct PathKey(u64);

impl PathKey {
    pub fn new(hash: u64) -> Self {
        Self(hash | 1)
    }
}
