//! A packet's copies as [`Frames`]: the body of the loop that nearly all copies leave by.

use std::hint::cold_path;
use std::ops::Range;

use super::packet::Packet;
use super::replica::{Copies, Replica};
use crate::adjacency::{Exit, Way};
use crate::wire::Header;
use crate::{Frames, Io, Notes, Room, Then, View, Written};

/// The lengths that [`copy_short`] takes.
pub(super) const SHORT: Range<usize> = 16..256;

/// The copy that is to be written next, and those after it. A copy is *usual* if its exit is in the
/// usual manner, and takes it as it is.
pub(super) struct Due<'a, 'c, N, C, const W: usize, const BARE: bool, const ANY: bool> {
    pub copy: Replica<W>,
    pub exit: &'a Exit,
    pub left: Left,
    /// In the usual style, with a BIFT-id of 0.
    pub header: Header,
    payload_len: usize,
    others: &'c mut C,
    view: &'a View<'a, N>,
    ways: &'a [Way],
}

/// What [`Due::copy`] is.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Left {
    Unsent,
    /// Usual, and left to take the packet's own buffer.
    Last,
    Sent,
}

impl<'a, 'c, N: Notes, C: Copies<W>, const W: usize, const BARE: bool, const ANY: bool>
    Due<'a, 'c, N, C, W, BARE, ANY>
{
    /// `None`: `copy` is not usual.
    #[inline(always)]
    pub fn new(
        view: &'a View<'a, N>,
        packet: &Packet<'a, impl Io>,
        copy: Replica<W>,
        others: &'c mut C,
    ) -> Option<Self> {
        let (ways, payload_len) = (&view.adjacencies.ways[..], packet.payload.len());
        let header = packet.header_in(view.adjacencies.usual.style);
        let exit = &ways[copy.hop.way() as usize].exit;
        let mut due =
            Self { copy, exit, left: Left::Unsent, header, payload_len, others, view, ways };
        due.find_exit().then_some(due)
    }

    #[inline(always)]
    pub fn is_last(&self) -> bool {
        self.others.is_done()
    }

    #[inline(always)]
    pub fn unsent(&self) -> Option<Replica<W>> {
        (self.left != Left::Sent).then_some(self.copy)
    }

    /// Moves on, and says whether that is to a usual copy.
    #[inline(always)]
    fn advance(&mut self) -> bool {
        let Some(copy) = self.others.next::<ANY>(self.view, self.header) else {
            self.left = Left::Sent;
            return false;
        };
        self.copy = copy;
        self.find_exit()
    }

    #[inline(always)]
    fn find_exit(&mut self) -> bool {
        let way = &self.ways[self.copy.hop.way() as usize];
        let bier_len = Replica::<W>::BIER_LEN + self.payload_len;
        self.exit = &way.exit;
        if bier_len <= way.usual_room as usize {
            return true;
        }
        cold_path();
        ANY && {
            self.exit = way.exit_for(self.view.flow(self.header));
            self.exit.manner == self.view.adjacencies.usual && bier_len <= self.exit.room as usize
        }
    }

    #[inline(always)]
    fn write_head(&self, room: &mut Room) -> usize {
        self.copy.write_head::<BARE>(room, self.exit, self.header, self.payload_len)
    }
}

/// Copies that share their payload.
pub(super) struct Heads<D> {
    pub due: D,
    pub is_last_set: bool,
}

impl<N: Notes, C: Copies<W>, const W: usize, const BARE: bool, const ANY: bool> Frames
    for Heads<Due<'_, '_, N, C, W, BARE, ANY>>
{
    #[inline(always)]
    fn write(&self, room: &mut Room) -> Written {
        self.due.exit.written(self.due.write_head(room))
    }

    #[inline(always)]
    fn advance(&mut self) -> Then {
        if self.due.advance() {
            Then::More
        } else if self.due.left == Left::Sent && self.due.is_last() && self.is_last_set {
            Then::End
        } else {
            Then::Pause
        }
    }
}

/// Copies that have a [`SHORT`] payload each.
pub(super) struct Wholes<'p, D> {
    pub due: D,
    pub payload: &'p [u8],
    pub is_last_set: bool,
}

impl<N: Notes, C: Copies<W>, const W: usize, const BARE: bool, const ANY: bool> Frames
    for Wholes<'_, Due<'_, '_, N, C, W, BARE, ANY>>
{
    #[inline(always)]
    fn write(&self, room: &mut Room) -> Written {
        let head_len = self.due.write_head(room);
        copy_short(&mut room[head_len..], self.payload);
        self.due.exit.written(head_len + self.payload.len())
    }

    #[inline(always)]
    fn advance(&mut self) -> Then {
        if !self.due.advance() {
            Then::Pause
        } else if self.due.is_last() && self.is_last_set {
            self.due.left = Left::Last;
            Then::Pause
        } else {
            Then::More
        }
    }
}

/// Copies to the front of `to`, in pieces of fixed lengths that may overlap. A call to `memcpy` would
/// cost more than the copy.
#[inline(always)]
fn copy_short(to: &mut [u8], from: &[u8]) {
    #[inline(always)]
    fn both_ends<const START: usize, const END: usize>(to: &mut [u8], from: &[u8]) {
        let tail = from.len() - END;
        to[..START].copy_from_slice(&from[..START]);
        to[tail..from.len()].copy_from_slice(&from[tail..]);
    }
    match from.len() {
        64..96 => both_ends::<64, 32>(to, from),
        96..160 => both_ends::<96, 64>(to, from),
        160.. => both_ends::<160, 96>(to, from),
        32..64 => both_ends::<32, 32>(to, from),
        _ => both_ends::<16, 16>(to, from),
    }
}
