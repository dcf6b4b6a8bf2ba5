//! Writing and sending a packet's copies, each as soon as it has been decided.

use std::ops::Range;

use super::Forwarder;
use super::packet::Packet;
use super::replica::{Copies, Replica};
use crate::adjacency::{Exit, Way};
use crate::vector::Simd;
use crate::wire::{Header, ethernet};
use crate::{Buffer, Frames, Io, Notes, Room, Then, View, Written};

/// The lengths that [`copy_short`] takes.
const SHORT: Range<usize> = 16..256;

/// Finds the exits of one packet's copies.
struct Exits<'a, N> {
    view: &'a View<'a, N>,
    ways: &'a [Way],
    /// In the usual style, with a BIFT-id of 0.
    header: Header,
    /// The length of each copy as a BIER packet.
    bier_len: usize,
}

impl<'a, N: Notes> Exits<'a, N> {
    /// Its exit, if that is in the usual manner and takes it as it is.
    #[inline(always)]
    fn of<const W: usize>(&self, copy: &Replica<W>) -> Option<&'a Exit> {
        let way = &self.ways[copy.hop.way() as usize];
        if self.bier_len <= way.usual_room as usize {
            Some(&way.exit)
        } else {
            parallel_exit(self.view, way, self.header, self.bier_len)
        }
    }
}

/// The copy that is to be written next, and those after it.
struct Due<'a, 'c, N, C, const W: usize> {
    exits: Exits<'a, N>,
    copy: Replica<W>,
    exit: &'a Exit,
    others: &'c mut C,
    left: Left,
}

/// What [`Due::copy`] is.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Left {
    Some,
    /// The last, and usual.
    Last,
    /// It has been sent, and there is no other.
    None,
}

impl<N: Notes, C: Copies<W>, const W: usize> Due<'_, '_, N, C, W> {
    /// Moves on, and says whether there is a usual copy.
    #[inline(always)]
    fn advance(&mut self) -> bool {
        let Some(copy) = self.others.next() else {
            self.left = Left::None;
            return false;
        };
        self.copy = copy;
        self.exits.of(&copy).map(|exit| self.exit = exit).is_some()
    }
}

/// Copies that share their payload.
struct Heads<'a, 'c, N, C, const W: usize, const BARE: bool> {
    due: Due<'a, 'c, N, C, W>,
    payload_len: usize,
    at_end: Then,
}

impl<N: Notes, C: Copies<W>, const W: usize, const BARE: bool> Frames
    for Heads<'_, '_, N, C, W, BARE>
{
    #[inline(always)]
    fn write(&self, room: &mut Room) -> Written {
        let Due { exits, copy, exit, .. } = &self.due;
        exit.written(copy.write_head::<BARE>(room, exit, exits.header, self.payload_len))
    }

    #[inline(always)]
    fn advance(&mut self) -> Then {
        if self.due.advance() {
            Then::More
        } else if self.due.left == Left::None {
            self.at_end
        } else {
            Then::Pause
        }
    }
}

/// Copies that have a [`SHORT`] payload each.
struct Wholes<'a, 'c, 'p, N, C, const W: usize, const BARE: bool> {
    due: Due<'a, 'c, N, C, W>,
    payload: &'p [u8],
    /// Whether the last is left to take the packet's own buffer.
    keeps_last: bool,
}

impl<N: Notes, C: Copies<W>, const W: usize, const BARE: bool> Frames
    for Wholes<'_, '_, '_, N, C, W, BARE>
{
    #[inline(always)]
    fn write(&self, room: &mut Room) -> Written {
        let Due { exits, copy, exit, .. } = &self.due;
        let head_len = copy.write_head::<BARE>(room, exit, exits.header, self.payload.len());
        copy_short(&mut room[head_len..], self.payload);
        exit.written(head_len + self.payload.len())
    }

    #[inline(always)]
    fn advance(&mut self) -> Then {
        if !self.due.advance() {
            Then::Pause
        } else if self.due.others.is_done() && self.keeps_last {
            self.due.left = Left::Last;
            Then::Pause
        } else {
            Then::More
        }
    }
}

/// Marks the branch that calls it as unlikely.
#[cold]
#[inline(always)]
fn cold() {}

#[cold]
#[inline(never)]
fn parallel_exit<'a>(
    view: &View<impl Notes>,
    way: &'a Way,
    header: Header,
    bier_len: usize,
) -> Option<&'a Exit> {
    let exit = way.exit_for(view.flow(header));
    (exit.manner == view.adjacencies.usual && bier_len <= exit.room as usize).then_some(exit)
}

impl<'a, I: Io> Forwarder<'a, I> {
    /// With `BARE`, every exit is.
    #[inline(always)]
    pub(super) fn replicate<const W: usize, const BARE: bool>(
        &mut self,
        simd: impl Simd,
        packet: &mut Packet<'a, I>,
        mut copies: impl Copies<W>,
    ) {
        let Some(first) = copies.next() else { return };
        let Some(mut unusual) = self.send_usual::<W, BARE>(packet, first, &mut copies) else {
            return;
        };
        // The loop has a function of its own, where it cannot hinder the code above.
        cold();
        simd.run(
            #[inline(always)]
            move || loop {
                self.send_singly(packet, unusual, copies.is_done() && !packet.more_sets);
                let Some(copy) = copies.next() else { return };
                let Some(copy) = self.send_usual::<W, false>(packet, copy, &mut copies) else {
                    return;
                };
                unusual = copy;
            },
        );
    }

    /// Sends `first` and the `others` for as long as nothing is unusual, and returns the one where it stopped.
    #[inline(always)]
    fn send_usual<const W: usize, const BARE: bool>(
        &mut self,
        packet: &mut Packet<'a, I>,
        first: Replica<W>,
        others: &mut impl Copies<W>,
    ) -> Option<Replica<W>> {
        let (view, payload_len) = (self.view, packet.payload.len());
        let (ways, usual) = (&view.adjacencies.ways[..], view.adjacencies.usual);
        let header = packet.header_in(usual.style);
        let exits = Exits { view, ways, header, bier_len: Replica::<W>::BIER_LEN + payload_len };
        let Some(exit) = exits.of(&first) else { return Some(first) };
        let mut due = Due { exits, copy: first, exit, others, left: Left::Some };
        if !due.others.is_done() || packet.more_sets {
            if payload_len >= usual.share_from as usize {
                let at_end = if packet.more_sets { Then::Pause } else { Then::End };
                let mut heads = Heads::<_, _, W, BARE> { due, payload_len, at_end };
                self.io.send_heads(packet.payload.for_sharing(), &mut heads);
                return (heads.due.left != Left::None).then_some(heads.due.copy);
            }
            let payload = packet.payload.bytes();
            if !SHORT.contains(&payload.len()) {
                return Some(first);
            }
            let mut wholes =
                Wholes::<_, _, W, BARE> { due, payload, keeps_last: !packet.more_sets };
            self.io.send_frames(&mut wholes);
            due = wholes.due;
            match due.left {
                Left::None => return None,
                Left::Some => return Some(due.copy),
                Left::Last => {}
            }
        }
        let sent = self.send_in_place::<W, BARE>(packet, &due.copy, due.exit, header);
        (!sent).then_some(due.copy)
    }

    /// Sends the packet's own buffer. False: that is shared, or has too little room in front.
    #[inline(always)]
    pub(super) fn send_in_place<const W: usize, const BARE: bool>(
        &mut self,
        packet: &mut Packet<'a, I>,
        copy: &Replica<W>,
        exit: &Exit,
        header: Header,
    ) -> bool {
        let head_len =
            if BARE { ethernet::HEADER } else { exit.front_len() } + Replica::<W>::BIER_LEN;
        let Some(mut frame) = packet.payload.reuse(0, head_len) else { return false };
        copy.write_head::<BARE>(
            &mut frame.bytes_mut()[..head_len],
            exit,
            header,
            packet.payload.len(),
        );
        self.io.send(exit.port(), exit.account, frame);
        true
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
