//! The forwarder's buffers and ports, on DPDK.

use bier::{Account, Buffer, Counters, DropReason, HostTraffic, Io, Payload};
use bierd_config::PortIndex;
use dpdk::{Batch, Mbuf, Stash};

use super::host_queues::HostQueues;
use super::outlet::Outlet;

pub struct Frame(pub Mbuf);

impl Buffer for Frame {
    #[inline(always)]
    fn bytes(&self) -> &[u8] {
        self.0.bytes()
    }

    #[inline(always)]
    fn bytes_mut(&mut self) -> &mut [u8] {
        self.0.bytes_mut()
    }

    #[inline(always)]
    fn resize_front(&mut self, old: usize, new: usize) -> bool {
        self.0.resize_front(old, new).is_some()
    }

    #[inline(always)]
    fn truncate(&mut self, len: usize) {
        self.0.truncate(len);
    }
}

pub struct FramePayload(dpdk::Payload);

impl Payload for FramePayload {
    type Buffer = Frame;

    #[inline(always)]
    fn new(Frame(buffer): Frame) -> Self {
        Self(dpdk::Payload::new(buffer))
    }

    #[inline(always)]
    fn bytes(&self) -> &[u8] {
        self.0.bytes()
    }

    #[inline(always)]
    fn resize_front(&mut self, old: usize, new: usize) -> bool {
        self.0.unshared().and_then(|buffer| buffer.resize_front(old, new)).is_some()
    }

    #[inline(always)]
    fn into_buffer(self) -> Option<Frame> {
        self.0.into_buffer().map(Frame)
    }
}

/// What a worker keeps from round to round to send with.
pub struct Supplies {
    pub stash: Stash,
    /// For each port.
    pub outlets: Vec<Outlet>,
    /// Buffers on their way back to the pool.
    pub spent: Batch,
    /// Whether the host stack has frames that it has not been woken for.
    pub punted: bool,
}

pub struct WorkerIo<'a> {
    pub supplies: &'a mut Supplies,
    pub counters: &'a Counters,
    pub host_queues: &'a [HostQueues],
}

impl Io for WorkerIo<'_> {
    type Buffer = Frame;
    type Payload = FramePayload;

    #[inline(always)]
    fn allocate(&mut self, len: usize) -> Option<Frame> {
        self.supplies.stash.take(len).map(Frame)
    }

    #[inline(never)]
    fn release(&mut self, Frame(buffer): Frame) {
        let spent = &mut self.supplies.spent;
        if spent.push(buffer.into()).is_err() {
            spent.clear();
        }
    }

    #[inline(always)]
    fn send(&mut self, port: PortIndex, account: Account, Frame(frame): Frame) {
        self.supplies.outlets[port].push(frame.into(), account, self.counters);
    }

    #[inline(always)]
    fn send_shared(
        &mut self,
        port: PortIndex,
        account: Account,
        Frame(head): Frame,
        FramePayload(payload): &mut FramePayload,
    ) {
        match payload.behind(head) {
            Some(packet) => self.supplies.outlets[port].push(packet, account, self.counters),
            None => self.counters.dropped(DropReason::NoBuffer, 1),
        }
    }

    fn punt(&mut self, port: PortIndex, traffic: HostTraffic, Frame(frame): Frame) {
        let queue = self.host_queues[port].inbound(traffic);
        let first = queue.is_empty();
        match queue.push(frame) {
            Ok(()) => self.supplies.punted |= first,
            Err(frame) => {
                self.counters.dropped(DropReason::RateLimited, 1);
                self.release(Frame(frame));
            }
        }
    }
}
