//! What the forwarder needs of the world.

use bierd_config::PortIndex;

use crate::{Account, Notes};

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

    /// Drops its first `count` bytes. False, and no change, if something else points to it.
    fn trim(&mut self, count: usize) -> bool;

    /// The buffer again, unless something else points to it.
    fn into_buffer(self) -> Result<Self::Buffer, Self>;
}

/// The stale bytes of a new buffer. The longest headers and a short payload fit with so much to
/// spare that the compiler sees it.
pub type Room = [u8; 1280];

/// Frames to be written to new buffers. There is at least one.
pub trait Frames {
    /// Writes the current one.
    fn write(&self, room: &mut Room) -> Written;

    /// Moves on from the current one, which has been taken.
    fn advance(&mut self) -> Then;
}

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

/// What comes after a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Then {
    /// Another can be written at once.
    More,
    /// Something else, which may need the payload.
    Pause,
    /// Nothing: the payload has had its last use.
    End,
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
    /// Who hears of the decisions.
    type Notes: Notes;

    /// A buffer of `len` stale bytes.
    fn allocate(&mut self, len: usize) -> Option<Self::Buffer>;

    /// Takes back a buffer that will not be sent.
    fn release(&mut self, buffer: Self::Buffer);

    /// Sends a frame, and counts it: in `account`, or as a drop.
    fn send(&mut self, port: PortIndex, account: Account, frame: Self::Buffer);

    /// Sends `frames` while there are [`Then::More`]. This may stop sooner, and is
    /// then called again. False: there was no buffer at all.
    fn send_frames(&mut self, frames: &mut impl Frames) -> bool;

    /// Likewise, with `payload` behind each. It may be taken at the [`Then::End`].
    fn send_heads(&mut self, payload: &mut Option<Self::Payload>, frames: &mut impl Frames)
    -> bool;

    /// Hands a frame, as it arrived, to the host stack, or counts a drop.
    fn punt(&mut self, port: PortIndex, traffic: HostTraffic, frame: Self::Buffer);
}
