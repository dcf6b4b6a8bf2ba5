//! Runs [`bier`]'s forwarder over bursts of DPDK buffers.
//!
//! The packet path becomes machine code here. Nothing in this crate's interface is generic, so that
//! code depends on nothing that the daemon does.

mod deprecated;
mod frame;
mod io;
mod transmit;

use std::sync::Arc;

use bier::counters::DropReason;
use bier::{Counters, FlowCounters, Forwarder, Milliseconds, PuntReason, TxRecord, View};
use bierd_config::PortIndex;
use dpdk::{Batch, Mbuf, Pool, TxBuffers};

#[allow(deprecated)]
pub use self::deprecated::{Ports, Supplies};
use self::frame::Frame;
use self::io::BurstIo;
use self::transmit::transmit;

/// The transmit queues and punt queues that a worker sends to.
pub trait Queues {
    /// Transmits frames from the front of `batch`, as many as the port takes.
    fn send(&mut self, port: PortIndex, batch: &mut Batch);

    /// After a `send` that left frames: why the port will never take the first of them, though it
    /// may take the others. `None`: the port's queue is full.
    fn take_refusal(&mut self) -> Option<DropReason> {
        None
    }

    /// The time, and the counters for this worker's flows. It is asked when a packet first crosses
    /// the edge after a flush. `None`: flows leave no record.
    fn flow_meter(&mut self) -> Option<(Milliseconds, &Arc<FlowCounters>)> {
        None
    }

    /// Queues a frame for the control plane, or gives it back if the queue is full.
    fn punt(&mut self, port: PortIndex, reason: PuntReason, frame: Mbuf) -> Result<(), Mbuf>;
}

/// A worker's transmit buffers and mbuf cache, which it keeps from one poll to the next.
pub struct TxContext {
    buffers: TxBuffers<TxRecord>,
    /// Dropped mbufs, collected so that they return to the pool in bulk.
    spent: Batch,
    /// The time, if it has been asked for since the last flush.
    now: Option<Milliseconds>,
    /// The counters that came with the latest time.
    flow_counters: Option<Arc<FlowCounters>>,
}

impl TxContext {
    /// A context for this many ports, with mbufs from `pool`.
    pub fn new(pool: Pool, ports: usize) -> Self {
        Self {
            buffers: TxBuffers::new(pool, ports),
            spent: Batch::default(),
            now: None,
            flow_counters: None,
        }
    }

    /// Forwards all the frames of `burst`, which came from `port`. Some copies wait for `flush`.
    #[inline(never)]
    pub fn forward(
        &mut self,
        view: &View,
        port: PortIndex,
        burst: &mut Batch,
        ports: &mut dyn Queues,
    ) {
        let View { tables, counters, .. } = *view;
        let pool = self.buffers.stash.pool();
        let frames = burst.take_frames(&mut self.buffers.stash, |size| {
            let reason =
                if size > pool.room() { DropReason::MtuExceeded } else { DropReason::NoBuffer };
            tables.count_lost(counters, port, size, reason);
        });
        let io = BurstIo { tx: self, counters, ports };
        Forwarder::new(view, io).receive(port, frames.map(Frame));
    }

    /// Forwards packets from the control plane, as [`Forwarder::inject`]. Their copies wait for `flush`.
    #[cold]
    pub fn inject(&mut self, view: &View, packets: &mut Batch, ports: &mut dyn Queues) {
        let counters = view.counters;
        let packets = packets
            .take_frames(&mut self.buffers.stash, |_| counters.dropped(DropReason::NoBuffer, 1));
        let mut forwarder = Forwarder::new(view, BurstIo { tx: self, counters, ports });
        packets.for_each(|packet| forwarder.inject(Frame(packet)));
    }

    /// Transmits every buffered frame. Call it before `forward` is given other counters, and
    /// whenever time may pass.
    pub fn flush(&mut self, counters: &Counters, ports: &mut dyn Queues) {
        self.flush_from(1, counters, ports);
        self.spent.clear();
        self.now = None;
    }

    /// Returns the cached mbufs to the pool.
    pub fn release(&mut self) {
        self.buffers.stash.release();
    }

    /// Flushes each port that has at least `frames` buffered. What a port does not take at once is
    /// dropped, so that it holds up no other port.
    #[cold]
    #[inline(never)]
    fn flush_from(&mut self, frames: usize, counters: &Counters, ports: &mut dyn Queues) {
        self.buffers.drain(frames, |port, batch, records| {
            transmit(ports, port, batch, records, counters);
        });
    }
}
