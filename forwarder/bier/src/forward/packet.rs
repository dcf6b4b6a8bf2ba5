//! A BIER packet on its way through the router.

use crate::bits::MaskId;
use crate::tables::Table;
use crate::wire::{Header, Style};
use crate::{Buffer, Io};

pub struct Packet<'a, I: Io> {
    pub table: &'a Table,
    /// As it arrived or was made, in `style`.
    pub header: Header,
    pub style: Style,
    /// Its TTL on arrival. Copies carry one less, so a packet that starts here has one more.
    pub hops_left: u16,
    pub bitstring: Bitstring,
    pub payload: Payload<I>,
    pub trip: Trip,
    /// Whether another set still needs the payload, so that the last copy must not take it.
    pub more_sets: bool,
    /// For IPv4 that enters here and may be fragmented: the payload's bytes in front of it.
    pub fragmentable_after: Option<u8>,
}

impl<I: Io> Packet<'_, I> {
    /// The header of a copy in this style, but for its BIFT-id.
    #[inline(always)]
    pub fn header_for(&self, style: Style) -> Header {
        self.header.restyled(self.style, style).with_ttl(self.hops_left.wrapping_sub(1) as u8)
    }
}

#[derive(Clone, Copy)]
pub enum Bitstring {
    /// Right in front of the payload.
    InFrame,
    Imposed(MaskId),
}

/// What a packet has been through in this router.
#[derive(Clone, Copy)]
pub struct Trip {
    pub entered_by: u16,
    pub tunnels_left_behind: u8,
    pub tunnels_entered: u8,
}

/// The bytes after the bitstring.
pub struct Payload<I: Io> {
    holder: Holder<I>,
    /// Where they start in a whole buffer.
    start: usize,
    len: usize,
}

enum Holder<I: Io> {
    Whole(I::Buffer),
    Shared(I::Shared),
    Spent,
}

impl<I: Io> Payload<I> {
    /// All of `buffer` from `start`, which is not past its end.
    #[inline(always)]
    pub fn new(buffer: I::Buffer, start: usize) -> Self {
        Self { len: buffer.bytes().len() - start, start, holder: Holder::Whole(buffer) }
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.len
    }

    #[inline(always)]
    pub fn bytes(&self) -> &[u8] {
        match &self.holder {
            Holder::Whole(buffer) => &buffer.bytes()[self.start..],
            Holder::Shared(shared) => I::shared_bytes(shared),
            Holder::Spent => &[],
        }
    }

    /// The `count` bytes in front of a payload that no copy has touched yet.
    #[inline(always)]
    pub fn preceding(&self, count: usize) -> &[u8] {
        match &self.holder {
            Holder::Whole(buffer) => &buffer.bytes()[self.start - count..self.start],
            Holder::Shared(_) | Holder::Spent => &[],
        }
    }

    /// Gives up the buffer itself, with `front` stale bytes in place of all before the payload's
    /// byte `skip`. `None`: it is shared, or has too little room in front.
    #[inline(always)]
    pub fn reuse(&mut self, skip: usize, front: usize) -> Option<I::Buffer> {
        let Holder::Whole(buffer) = &mut self.holder else { return None };
        if buffer.resize_front(self.start + skip, front) { self.take_whole() } else { None }
    }

    /// A new buffer with `front` stale bytes, and then the payload from its byte `skip`.
    #[inline(always)]
    pub fn copy(&self, io: &mut I, skip: usize, front: usize) -> Option<I::Buffer> {
        let bytes = self.bytes().get(skip..)?;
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

    /// Makes it read-only, so that copies can point to it.
    #[inline(always)]
    pub fn share(&mut self) -> Option<&mut I::Shared> {
        if let Some(buffer) = self.reuse(0, 0) {
            self.holder = Holder::Shared(I::share(buffer));
        }
        match &mut self.holder {
            Holder::Shared(shared) => Some(shared),
            Holder::Whole(_) | Holder::Spent => None,
        }
    }

    /// Gives back what no copy took.
    #[inline(always)]
    pub fn finish(&mut self, io: &mut I) {
        if let Some(buffer) = self.take_whole() {
            io.release(buffer);
        }
    }

    #[inline(always)]
    fn take_whole(&mut self) -> Option<I::Buffer> {
        if !matches!(self.holder, Holder::Whole(_)) {
            return None;
        }
        match std::mem::replace(&mut self.holder, Holder::Spent) {
            Holder::Whole(buffer) => Some(buffer),
            Holder::Shared(_) | Holder::Spent => None,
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
    match from.len() {
        32..=64 => both_ends::<32>(to, from),
        65..=128 => both_ends::<64>(to, from),
        _ => to.copy_from_slice(from),
    }
}
