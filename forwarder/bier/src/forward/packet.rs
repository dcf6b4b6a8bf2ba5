//! A BIER packet on its way through the router.

use bierd_config::InterfaceIndex;

use crate::bits::MaskId;
use crate::tables::Table;
use crate::wire::{Header, Style};
use crate::{Buffer, Io, Payload};

pub struct Packet<'a, I: Io> {
    pub table: &'a Table,
    /// As it would be sent in `style`, but for its BIFT-id and TTL.
    pub header: Header,
    pub style: Style,
    /// The header of the latest copy, with a BIFT-id of 0. The next one is likely in the same style.
    outgoing: Header,
    outgoing_style: Style,
    /// Its TTL on arrival. Copies carry one less, so a packet that starts here has one more.
    pub hops_left: u16,
    pub bitstring: Bitstring,
    pub payload: Cargo<I>,
    pub trip: Trip,
    /// Whether another set still needs the payload, so that the last copy must not take it.
    pub more_sets: bool,
    /// For IPv4 that enters here and may be fragmented: the payload's bytes in front of it.
    pub fragmentable_after: Option<u8>,
}

impl<'a, I: Io> Packet<'a, I> {
    #[inline(always)]
    pub fn new(
        table: &'a Table,
        header: Header,
        style: Style,
        hops_left: u16,
        bitstring: Bitstring,
        payload: Cargo<I>,
        trip: Trip,
    ) -> Self {
        Self {
            table,
            header,
            style,
            outgoing: outgoing(header, hops_left),
            outgoing_style: style,
            hops_left,
            bitstring,
            payload,
            trip,
            more_sets: false,
            fragmentable_after: None,
        }
    }

    /// Leaves only the payload, once the bitstring of `bytes` has been read.
    #[inline(always)]
    pub fn strip_headers(&mut self, bytes: usize) {
        if let Bitstring::InFrame(offset) = self.bitstring {
            self.payload.skip(offset as usize + bytes);
        }
    }

    /// The header of a copy in this style.
    #[inline(always)]
    pub fn header_for(&mut self, style: Style, bift_id: u32) -> Header {
        if style != self.outgoing_style {
            self.restyle(style);
        }
        self.outgoing.addressed_to(bift_id)
    }

    #[cold]
    fn restyle(&mut self, style: Style) {
        self.expect_style(style);
    }

    /// Gets the header ready for copies in this style. With constant styles, that is next to no work.
    #[inline(always)]
    pub fn expect_style(&mut self, style: Style) {
        self.outgoing = outgoing(self.header.restyled(self.style, style), self.hops_left);
        self.outgoing_style = style;
    }
}

#[inline(always)]
fn outgoing(header: Header, hops_left: u16) -> Header {
    header.with_bift_id(0).with_ttl(hops_left.wrapping_sub(1) as u8)
}

#[derive(Clone, Copy)]
pub enum Bitstring {
    /// At this offset in the payload, which is still the whole frame.
    InFrame(u32),
    Imposed(MaskId),
}

/// What a packet has been through in this router. It is one word, because a word that is read just
/// after it was written in pieces stalls the CPU.
#[derive(Clone, Copy)]
pub struct Trip(u32);

impl Trip {
    const LEFT: u32 = 16;
    const ENTERED: u32 = 24;

    #[inline(always)]
    pub fn starting_at(interface: InterfaceIndex) -> Self {
        Self(interface as u32)
    }

    pub fn entered_by(self) -> InterfaceIndex {
        usize::from(self.0 as u16)
    }

    pub fn tunnels_left_behind(self) -> u8 {
        (self.0 >> Self::LEFT) as u8
    }

    #[inline(always)]
    pub fn tunnels_entered(self) -> u8 {
        (self.0 >> Self::ENTERED) as u8
    }

    pub fn out_of_tunnel(self) -> Self {
        Self(self.0 + (1 << Self::LEFT))
    }

    pub fn into_tunnel(self) -> Self {
        Self(self.0 + (1 << Self::ENTERED))
    }
}

/// The bytes after the bitstring, until the last copy takes them along.
pub struct Cargo<I: Io> {
    payload: Option<I::Payload>,
    len: usize,
}

impl<I: Io> Cargo<I> {
    #[inline(always)]
    pub fn new(buffer: I::Buffer) -> Self {
        Self { len: buffer.bytes().len(), payload: Some(Payload::new(buffer)) }
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.len
    }

    #[inline(always)]
    pub fn bytes(&self) -> &[u8] {
        self.payload.as_ref().map_or(&[], Payload::bytes)
    }

    /// What copies point to.
    #[inline(always)]
    pub fn shared(&mut self) -> Option<&mut I::Payload> {
        self.payload.as_mut()
    }

    /// Drops the first `count` bytes, before any copy is made.
    #[inline(always)]
    pub fn skip(&mut self, count: usize) {
        if self.payload.as_mut().is_some_and(|payload| payload.resize_front(count, 0)) {
            self.len -= count;
        }
    }

    /// Gives up the buffer as it is. It must not have been shared.
    #[inline(always)]
    pub fn take(&mut self) -> Option<I::Buffer> {
        self.payload.take()?.into_buffer()
    }

    /// Gives up the buffer itself, with `front` stale bytes in place of the first `skip`. `None`: it
    /// is shared, or has too little room in front.
    #[inline(always)]
    pub fn reuse(&mut self, skip: usize, front: usize) -> Option<I::Buffer> {
        self.payload.take_if(|payload| payload.resize_front(skip, front))?.into_buffer()
    }

    /// `out` has [`Self::len`] bytes.
    #[inline(always)]
    pub fn copy_to(&self, out: &mut [u8]) {
        if let Some(payload) = &self.payload {
            copy_bytes(out, &payload.bytes()[..out.len()]);
        }
    }

    /// A new buffer with `front` stale bytes in place of the first `skip`.
    #[inline(always)]
    pub fn copy(&self, io: &mut I, skip: usize, front: usize) -> Option<I::Buffer> {
        let bytes = self.payload.as_ref()?.bytes().get(skip..)?;
        let mut buffer = io.allocate(front + bytes.len())?;
        copy_bytes(&mut buffer.bytes_mut()[front..], bytes);
        Some(buffer)
    }

    /// `reuse` for the last user, where that works, and else `copy`.
    #[inline(always)]
    pub fn buffer(
        &mut self,
        io: &mut I,
        skip: usize,
        front: usize,
        last: bool,
    ) -> Option<I::Buffer> {
        if last && let Some(buffer) = self.reuse(skip, front) {
            return Some(buffer);
        }
        self.copy(io, skip, front)
    }

    /// Gives back what no copy took.
    #[inline(always)]
    pub fn finish(self, io: &mut I) {
        if let Some(buffer) = self.payload.and_then(Payload::into_buffer) {
            io.release(buffer);
        }
    }
}

/// `copy_from_slice`, but without the call to `memcpy` where that would cost more than the copy.
#[inline(always)]
fn copy_bytes(to: &mut [u8], from: &[u8]) {
    #[inline(always)]
    fn both_ends<const N: usize>(to: &mut [u8], from: &[u8]) {
        let tail = from.len() - N;
        to[..N].copy_from_slice(&from[..N]);
        to[tail..from.len()].copy_from_slice(&from[tail..]);
    }
    /// Called cold, it makes the short cases save no registers for it.
    #[cold]
    #[inline(never)]
    fn any_length(to: &mut [u8], from: &[u8]) {
        to.copy_from_slice(from);
    }
    if (64..=128).contains(&from.len()) {
        both_ends::<64>(to, from);
    } else if (32..64).contains(&from.len()) {
        both_ends::<32>(to, from);
    } else if (16..32).contains(&from.len()) {
        both_ends::<16>(to, from);
    } else {
        any_length(to, from);
    }
}
