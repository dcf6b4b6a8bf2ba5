//! The traits through which the forwarder gets buffers and sends frames.

use bierd_config::PortIndex;

use crate::{FlowMeter, PuntReason, Tracer, TrafficCounter};

/// A frame in one contiguous buffer that has no other owner.
pub trait Buffer {
    /// The frame's bytes.
    fn bytes(&self) -> &[u8];

    /// The frame's bytes, for writing.
    fn bytes_mut(&mut self) -> &mut [u8];

    /// Replaces the first `old` bytes by `new` bytes of any content, without moving the rest.
    /// Returns false, and changes nothing, if the headroom is too small.
    fn resize_front(&mut self, old: usize, new: usize) -> bool;

    /// Keeps at most the first `len` bytes.
    fn truncate(&mut self, len: usize);
}

/// A reference to a buffer that several copies may be chained to.
pub trait Payload: Sized {
    /// The buffer's type while it has one owner.
    type Buffer: Buffer;

    /// Makes all of a buffer's bytes a payload.
    fn new(buffer: Self::Buffer) -> Self;

    /// The payload's bytes.
    fn bytes(&self) -> &[u8];

    /// Takes the buffer back, unless a copy still points to it.
    fn into_buffer(self) -> Result<Self::Buffer, Self>;
}

/// The start of a new buffer's data room. It holds the longest headers and a short payload with
/// enough to spare that the compiler drops the bounds checks.
pub type DataRoom = [u8; 1280];

/// The shortest payload that a [`TxWriter`] is given. With the shortest headers, it makes
/// Ethernet's shortest frame, so only [`Io::send`] has to pad.
pub(crate) const MIN_WRITER_PAYLOAD: usize = 26;

/// Sends frames in new buffers without calling a function, so that the replication loop keeps its
/// registers. None of its frames needs padding.
pub trait TxWriter {
    /// Sends and counts the frame that `write` writes; `write` returns its length. Returns false,
    /// without calling `write`, if there is no buffer or the port's transmit buffer is full. The
    /// next writer may succeed.
    fn send(
        &mut self,
        port: PortIndex,
        counter: TrafficCounter,
        write: impl FnOnce(&mut DataRoom) -> usize,
    ) -> bool;
}

/// Whether the forwarder keeps its reference to a payload after chaining copies to it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PayloadDisposition {
    /// The payload may be needed again.
    Keep,
    /// The payload has had its last use.
    GiveUp,
}

/// The forwarder's source of buffers, and the ports that it sends to.
pub trait Io {
    /// A frame that may be written to.
    type Buffer: Buffer;
    /// A buffer that is shared behind the headers of several copies.
    type Payload: Payload<Buffer = Self::Buffer>;
    /// The writer for copies that have their own copy of the payload.
    type CopyWriter<'o>: TxWriter;
    /// The writer for header buffers that are chained to a shared payload.
    type ChainWriter<'o, 'p: 'o>: TxWriter;
    /// The tracer of the forwarding decisions.
    type Tracer: Tracer;

    /// Allocates a buffer of `len` bytes of any content.
    fn allocate(&mut self, len: usize) -> Option<Self::Buffer>;

    /// Frees a buffer that will not be sent.
    fn release(&mut self, buffer: Self::Buffer);

    /// Sends a frame of any length, and counts it: in `counter`, or as a drop.
    fn send(&mut self, port: PortIndex, counter: TrafficCounter, frame: Self::Buffer);

    /// Lets `work` send frames that each fit one new buffer.
    fn send_copied<T>(&mut self, work: impl FnOnce(&mut Self::CopyWriter<'_>) -> T) -> T;

    /// Lets `work` send header buffers that are chained to `payload`. The payload first loses
    /// `skip` bytes, which must be 0 if it is shared already. `work` is not called if the payload's
    /// reference count could overflow.
    fn send_chained(
        &mut self,
        payload: &mut Option<Self::Payload>,
        skip: usize,
        work: impl FnOnce(&mut Self::ChainWriter<'_, '_>) -> PayloadDisposition,
    );

    /// The time, and where flows are counted. Only packets that cross the edge ask. `None`: they
    /// leave no record, neither there nor in any [`Upstream`](crate::Upstream).
    fn flow_meter(&mut self) -> Option<FlowMeter<'_>> {
        None
    }

    /// Queues a frame for the control plane, or counts a drop. [`Punt::read`](crate::Punt::read)
    /// reads it there.
    fn punt(&mut self, port: PortIndex, reason: PuntReason, frame: Self::Buffer);
}
