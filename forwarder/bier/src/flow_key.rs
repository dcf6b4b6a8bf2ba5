//! A packet's (S,G), as the joined flows and the flow counters look it up.

use crate::hash;
use crate::wire::ip::Ip;

/// A group and a source, as [`Ip`] holds them. The group tells their family.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct FlowKey {
    pub group: u128,
    pub source: u128,
}

impl FlowKey {
    #[inline(always)]
    pub fn hash(self, secret: u64) -> u64 {
        hash::keyed(self.source, hash::keyed(self.group, secret))
    }
}

/// A key with its hash, which all tables share.
#[derive(Clone, Copy)]
pub struct HashedFlow {
    pub key: FlowKey,
    pub hash: u64,
}

impl HashedFlow {
    /// `secret` is a copy of [`hash::SECRET`], which is cheaper to read.
    #[inline(always)]
    pub fn new(ip: &Ip, secret: u64) -> Self {
        let key = FlowKey { group: ip.destination, source: ip.source };
        Self { key, hash: key.hash(secret) }
    }
}
