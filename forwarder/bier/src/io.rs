//! What the forwarder needs of the world.

use bierd_config::PortIndex;

use crate::{Account, Step};

/// A frame in one piece, which nobody else can see.
pub trait Buffer {
    /// Its bytes.
    fn bytes(&self) -> &[u8];

    /// Its bytes, to write to.
    fn bytes_mut(&mut self) -> &mut [u8];

    /// Replaces the first `old` bytes by `new` stale ones without moving the rest. False, and no
    /// change, if there is no room in front.
    fn resize_front(&mut self, old: usize, new: usize) -> bool;

    /// Keeps at most the first `len` bytes.
    fn truncate(&mut self, len: usize);
}

/// A buffer that copies may point to.
pub trait Payload: Sized {
    /// What it is made of.
    type Buffer: Buffer;

    /// All the buffer's bytes.
    fn new(buffer: Self::Buffer) -> Self;

    /// Its bytes.
    fn bytes(&self) -> &[u8];

    /// Another reference to the same bytes, unless there are too many.
    fn share(&mut self) -> Option<Self>;

    /// The buffer again, unless something else points to it.
    fn into_buffer(self) -> Result<Self::Buffer, Self>;
}

/// The most frames in one call of [`Io::send_each`] or [`Io::send_each_before`].
pub const MOST_AT_ONCE: usize = 32;

/// The stale bytes of a new buffer. The longest headers and a short payload fit with so much to
/// spare that the compiler sees it.
pub type Room = [u8; 1280];

/// What has been written to a [`Room`].
#[derive(Clone, Copy, Debug)]
pub struct Written {
    /// The port that it leaves by.
    pub port: PortIndex,
    /// Where it counts once it has left.
    pub account: Account,
    /// Its length in bytes.
    pub len: usize,
}

/// Frames for the router itself. Each kind has its own queue, so a flood of one spares the others.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum HostTraffic {
    /// BFD.
    Bfd,
    /// ARP replies and neighbour advertisements.
    Answer,
    /// ARP requests, neighbour solicitations and ping.
    Request,
}

/// Buffers, and the ports that take them.
pub trait Io {
    /// A frame that may be written to.
    type Buffer: Buffer;
    /// The same, behind the headers of several copies.
    type Payload: Payload<Buffer = Self::Buffer>;

    /// A buffer of `len` stale bytes.
    fn allocate(&mut self, len: usize) -> Option<Self::Buffer>;

    /// Takes back a buffer that will not be sent.
    fn release(&mut self, buffer: Self::Buffer);

    /// Sends a frame, and counts it: in `account`, or as a drop.
    fn send(&mut self, port: PortIndex, account: Account, frame: Self::Buffer);

    /// Sends what `write` makes of each item, and says for how many there was no buffer.
    fn send_each<T>(&mut self, items: &[T], write: impl Fn(&T, &mut Room) -> Written) -> usize;

    /// Likewise, with `payload` behind each.
    fn send_each_before<T>(
        &mut self,
        payload: Self::Payload,
        items: &[T],
        write: impl Fn(&T, &mut Room) -> Written,
    ) -> usize;

    /// Hands a frame, as it arrived, to the host stack, or counts a drop.
    fn punt(&mut self, port: PortIndex, traffic: HostTraffic, frame: Self::Buffer);

    /// Hears of each decision. Unless this is overridden, the step is never even made.
    #[inline(always)]
    fn note(&mut self, _step: impl FnOnce() -> Step) {}
}
