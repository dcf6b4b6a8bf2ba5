//! The copies that one loop can send: those whose exit is in the usual manner, and takes them as they
//! are.

use std::hint::cold_path;

use super::packet::Packet;
use super::replica::{Copies, Replica};
use crate::adjacency::{Exit, Way};
use crate::tables::ways::NextHop;
use crate::wire::Header;
use crate::{Io, Notes, View};

/// A packet's copies with their exits.
pub(super) trait Due<'a, const W: usize> {
    /// A copy that has been found, and not yet passed.
    type Turn: Copy;

    /// The next copy, if there is one that the loop can send. Its BIER packet has `bier_len` bytes.
    fn peek(&mut self, bier_len: usize) -> Option<Self::Turn>;

    fn exit(&self, turn: &Self::Turn) -> &'a Exit;

    /// Whether it is the payload's last use.
    fn is_last(&self, turn: &Self::Turn) -> bool;

    /// It is asked for once, when it is certain to be written.
    fn replica(&self, turn: &Self::Turn) -> Replica<W>;

    fn pass(&mut self, turn: Self::Turn);

    /// Whether all have been passed.
    fn is_done(&self) -> bool;

    /// Whether another set will need the payload after these.
    fn more_sets(&self) -> bool;
}

/// Those that are found with no call, of a packet's last set.
pub(super) struct Usual<'a, 'c, N, C> {
    pub view: &'a View<'a, N>,
    pub ways: &'a [Way],
    pub copies: &'c mut C,
}

impl<'a, N: Notes, C: Copies<W>, const W: usize> Due<'a, W> for Usual<'a, '_, N, C> {
    type Turn = (NextHop, C::Turn, &'a Exit);

    #[inline(always)]
    fn peek(&mut self, bier_len: usize) -> Option<Self::Turn> {
        let (hop, turn) = self.copies.peek()?;
        if let Some(way) = self.ways.get(hop.way() as usize)
            && bier_len <= way.usual_room as usize
        {
            return Some((hop, turn, &way.exit));
        }
        cold_path();
        None
    }

    #[inline(always)]
    fn exit(&self, &(.., exit): &Self::Turn) -> &'a Exit {
        exit
    }

    #[inline(always)]
    fn is_last(&self, &(_, turn, _): &Self::Turn) -> bool {
        self.copies.is_last(turn)
    }

    #[inline(always)]
    fn replica(&self, &(hop, turn, _): &Self::Turn) -> Replica<W> {
        Replica { bits: self.copies.bits(self.view, turn), hop }.noted(self.view)
    }

    #[inline(always)]
    fn pass(&mut self, (_, turn, _): Self::Turn) {
        self.copies.pass(turn);
    }

    #[inline(always)]
    fn is_done(&self) -> bool {
        self.copies.is_done()
    }

    #[inline(always)]
    fn more_sets(&self) -> bool {
        false
    }
}

/// Those too that take a call to decide, or a choice among parallel links.
pub(super) struct Any<'a, N, C, const W: usize> {
    view: &'a View<'a, N>,
    header: Header,
    more_sets: bool,
    /// It has been decided, and comes before the `others`.
    first: Replica<W>,
    has_first: bool,
    others: C,
}

impl<'a, N: Notes, C: Copies<W>, const W: usize> Any<'a, N, C, W> {
    #[inline(always)]
    pub fn new(view: &'a View<'a, N>, packet: &Packet<impl Io>, others: C) -> Self {
        let Packet { header, more_sets, .. } = *packet;
        Self { view, header, more_sets, first: Replica::NONE, has_first: false, others }
    }

    /// The next copy, whether or not the loop could send it.
    #[inline(always)]
    pub fn next(&mut self) -> Option<Replica<W>> {
        self.decide()?;
        self.has_first = false;
        Some(self.first)
    }

    #[inline(always)]
    fn decide(&mut self) -> Option<NextHop> {
        if !self.has_first {
            self.first = self.others.next(self.view, self.header)?.noted(self.view);
            self.has_first = true;
        }
        Some(self.first.hop)
    }
}

impl<'a, N: Notes, C: Copies<W>, const W: usize> Due<'a, W> for Any<'a, N, C, W> {
    type Turn = &'a Exit;

    #[inline(always)]
    fn peek(&mut self, bier_len: usize) -> Option<&'a Exit> {
        let adjacencies = self.view.adjacencies;
        let way = adjacencies.way(self.decide()?.way());
        if bier_len <= way.usual_room as usize {
            return Some(&way.exit);
        }
        let exit = way.exit_for(self.view.flow(self.header));
        (exit.manner == adjacencies.usual && bier_len <= exit.room as usize).then_some(exit)
    }

    #[inline(always)]
    fn exit(&self, exit: &&'a Exit) -> &'a Exit {
        exit
    }

    #[inline(always)]
    fn is_last(&self, _: &&'a Exit) -> bool {
        self.others.is_done() && !self.more_sets
    }

    #[inline(always)]
    fn replica(&self, _: &&'a Exit) -> Replica<W> {
        self.first
    }

    #[inline(always)]
    fn pass(&mut self, _: &'a Exit) {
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
