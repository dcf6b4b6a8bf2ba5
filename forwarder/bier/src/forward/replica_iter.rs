//! Iterators that feed the replication loop. They stop at a copy whose rewrite does not have the
//! fast path's profile, is down or unresolved, or is too small for the packet.

use std::hint::cold_path;

use super::packet::Packet;
use super::replica::{BiftWalk, Replica};
use crate::adjacency::{Adjacency, Rewrite};
use crate::io::Io;
use crate::tables::adjacencies::NextHop;
use crate::wire::Header;
use crate::{Tracer, View};

/// Iterates over a packet's copies, each with its rewrite.
pub(super) trait ReplicaIter<'a, const W: usize> {
    /// A copy that `peek` has found, and `advance` has not yet consumed.
    type Pending: Copy;

    /// The next copy, if the replication loop can send it. The BIER packet has `bier_len` bytes.
    fn peek(&mut self, bier_len: usize) -> Option<Self::Pending>;

    fn rewrite(&self, pending: &Self::Pending) -> &'a Rewrite;

    /// Whether the pending copy is the payload's last use.
    fn is_last(&self, pending: &Self::Pending) -> bool;

    /// The pending copy. Call this once, when the copy is certain to be written: it is traced.
    fn replica(&self, pending: &Self::Pending) -> Replica<W>;

    fn advance(&mut self, pending: Self::Pending);

    /// Whether every copy has been consumed.
    fn is_done(&self) -> bool;

    /// Whether another set will need the payload after these copies.
    fn more_sets(&self) -> bool;
}

/// Iterates over the copies that can be decided without a function call. It serves only a packet's
/// last set.
pub(super) struct FastPath<'a, 'c, N, C> {
    pub view: &'a View<'a, N>,
    pub adjacencies: &'a [Adjacency],
    pub walk: &'c mut C,
}

impl<'a, N: Tracer, C: BiftWalk<W>, const W: usize> ReplicaIter<'a, W> for FastPath<'a, '_, N, C> {
    type Pending = (NextHop, C::Pending, &'a Rewrite);

    #[inline(always)]
    fn peek(&mut self, bier_len: usize) -> Option<Self::Pending> {
        let (mut hop, pending) = self.walk.peek()?;
        // This is the bounds check below, so a plain hop pays nothing for ECMP.
        if hop.adjacency() as usize >= self.adjacencies.len() {
            hop = self.walk.equal_cost_hop(pending)?;
        }
        if let Some(adjacency) = self.adjacencies.get(hop.adjacency() as usize)
            && bier_len <= adjacency.fast_path_max_len as usize
        {
            return Some((hop, pending, &adjacency.rewrite));
        }
        cold_path();
        None
    }

    #[inline(always)]
    fn rewrite(&self, &(.., rewrite): &Self::Pending) -> &'a Rewrite {
        rewrite
    }

    #[inline(always)]
    fn is_last(&self, &(_, pending, _): &Self::Pending) -> bool {
        self.walk.is_last(pending)
    }

    #[inline(always)]
    fn replica(&self, &(hop, pending, _): &Self::Pending) -> Replica<W> {
        Replica { bits: self.walk.bits(self.view, pending), hop }.traced(self.view)
    }

    #[inline(always)]
    fn advance(&mut self, (_, pending, _): Self::Pending) {
        self.walk.advance(pending);
    }

    #[inline(always)]
    fn is_done(&self) -> bool {
        self.walk.is_done()
    }

    #[inline(always)]
    fn more_sets(&self) -> bool {
        false
    }
}

/// Iterates over all copies, also those that need a backup, a merge of F-BMs or a choice among
/// parallel links.
pub(super) struct GeneralPath<'a, N, C, const W: usize> {
    view: &'a View<'a, N>,
    header: Header,
    more_sets: bool,
    /// A copy that is decided but not yet sent, if `has_first`. It comes before the `others`.
    first: Replica<W>,
    has_first: bool,
    others: C,
}

impl<'a, N: Tracer, C: BiftWalk<W>, const W: usize> GeneralPath<'a, N, C, W> {
    #[inline(always)]
    pub fn new(view: &'a View<'a, N>, packet: &Packet<impl Io>, others: C) -> Self {
        let Packet { header, more_sets, .. } = *packet;
        Self { view, header, more_sets, first: Replica::NONE, has_first: false, others }
    }

    /// Takes the next copy, also one that the replication loop cannot send.
    #[inline(always)]
    pub fn next(&mut self) -> Option<Replica<W>> {
        self.decide()?;
        self.has_first = false;
        Some(self.first)
    }

    #[inline(always)]
    fn decide(&mut self) -> Option<NextHop> {
        if !self.has_first {
            self.first = self.others.next(self.view, self.header)?.traced(self.view);
            self.has_first = true;
        }
        Some(self.first.hop)
    }
}

impl<'a, N: Tracer, C: BiftWalk<W>, const W: usize> ReplicaIter<'a, W>
    for GeneralPath<'a, N, C, W>
{
    type Pending = &'a Rewrite;

    #[inline(always)]
    fn peek(&mut self, bier_len: usize) -> Option<&'a Rewrite> {
        let adjacencies = self.view.adjacencies;
        let adjacency = adjacencies.entries.get(self.decide()?.adjacency() as usize)?;
        if bier_len <= adjacency.fast_path_max_len as usize {
            return Some(&adjacency.rewrite);
        }
        let rewrite = adjacency.rewrite_for(self.view.flow(self.header));
        (rewrite.profile == adjacencies.fast_path_profile && bier_len <= rewrite.max_len as usize)
            .then_some(rewrite)
    }

    #[inline(always)]
    fn rewrite(&self, rewrite: &&'a Rewrite) -> &'a Rewrite {
        rewrite
    }

    #[inline(always)]
    fn is_last(&self, _: &&'a Rewrite) -> bool {
        self.others.is_done() && !self.more_sets
    }

    #[inline(always)]
    fn replica(&self, _: &&'a Rewrite) -> Replica<W> {
        self.first
    }

    #[inline(always)]
    fn advance(&mut self, _: &'a Rewrite) {
        self.has_first = false;
    }

    #[inline(always)]
    fn is_done(&self) -> bool {
        !self.has_first && self.others.is_done()
    }

    #[inline(always)]
    fn more_sets(&self) -> bool {
        self.more_sets
    }
}
