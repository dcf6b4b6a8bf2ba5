//! The forwarder's [`Io`], implemented on a worker's transmit buffers.

use std::sync::Arc;

use bier::counters::DropReason;
use bier::io::Io;
use bier::{
    Counters, DataRoom, FlowMeter, PayloadDisposition, PuntReason, TrafficCounter, TxRecord,
    TxWriter,
};
use bierd_config::PortIndex;
use dpdk::{Chainer, Packet, TxBuffers};

use crate::frame::{Frame, FramePayload};
use crate::{Queues, TxContext};

/// Ethernet's shortest frame, without its checksum. Not every NIC pads: i40e hangs below 17 bytes, and
/// bnxt writes its padding into a payload that other copies share.
const MIN_FRAME_LEN: usize = 60;

pub struct BurstIo<'a> {
    pub tx: &'a mut TxContext,
    pub counters: &'a Counters,
    pub ports: &'a mut dyn Queues,
}

impl BurstIo<'_> {
    /// Sends a frame that may need padding, or may complete a burst.
    #[cold]
    #[inline(never)]
    fn send_slow(&mut self, port: PortIndex, counter: TrafficCounter, frame: Packet) {
        let buffers = &mut self.tx.buffers;
        let Some(frame) = frame.padded(MIN_FRAME_LEN, &mut buffers.stash) else {
            return self.counters.dropped(DropReason::NoBuffer, 1);
        };
        let record = TxRecord::new(counter, frame.size());
        if buffers.push(port, frame, record).is_err() {
            self.counters.dropped(DropReason::TxFull, 1);
        }
        self.flush_full_bursts();
    }

    #[cold]
    #[inline(never)]
    fn read_flow_meter(&mut self) {
        let Some((now, counters)) = self.ports.flow_meter() else { return };
        self.tx.now = Some(now);
        if !self.tx.flow_counters.as_ref().is_some_and(|held| Arc::ptr_eq(held, counters)) {
            self.tx.flow_counters = Some(Arc::clone(counters));
        }
    }

    #[inline(always)]
    fn flush_full_bursts(&mut self) {
        if self.tx.buffers.is_due() {
            self.tx.flush_from(TxBuffers::<TxRecord>::BURST, self.counters, self.ports);
        }
    }
}

impl Io for BurstIo<'_> {
    type Buffer = Frame;
    type Payload = FramePayload;
    type CopyWriter<'o> = CopyWriter<'o>;
    type ChainWriter<'o, 'p: 'o> = ChainWriter<'o, 'p>;
    type Tracer = ();

    #[inline(always)]
    fn allocate(&mut self, len: usize) -> Option<Frame> {
        self.tx.buffers.stash.take(len).map(Frame)
    }

    #[inline(never)]
    fn release(&mut self, Frame(buffer): Frame) {
        let spent = &mut self.tx.spent;
        if spent.push(buffer.into()).is_err() {
            spent.clear();
        }
    }

    #[inline(always)]
    fn send(&mut self, port: PortIndex, counter: TrafficCounter, Frame(frame): Frame) {
        let pushed = match frame.bytes().len() {
            ..MIN_FRAME_LEN => Err(frame.into()),
            len => self.tx.buffers.push_unless_due(port, frame.into(), TxRecord::new(counter, len)),
        };
        if let Err(frame) = pushed {
            self.send_slow(port, counter, frame);
        }
    }

    #[inline(always)]
    fn send_copied<T>(&mut self, work: impl FnOnce(&mut CopyWriter) -> T) -> T {
        let buffers = &mut self.tx.buffers;
        buffers.stash.top_up();
        let outcome = work(&mut CopyWriter(buffers));
        self.flush_full_bursts();
        outcome
    }

    #[inline(always)]
    fn send_chained(
        &mut self,
        payload: &mut Option<FramePayload>,
        skip: usize,
        work: impl FnOnce(&mut ChainWriter) -> PayloadDisposition,
    ) {
        let buffers = &mut self.tx.buffers;
        buffers.stash.top_up();
        let Some(FramePayload(tail)) = payload.take() else { return };
        let kept = buffers.chain(
            tail,
            skip,
            #[inline(always)]
            |chainer| work(&mut ChainWriter(chainer)) == PayloadDisposition::Keep,
        );
        if let Some(kept) = kept {
            *payload = Some(FramePayload(kept));
        }
        self.flush_full_bursts();
    }

    #[inline(always)]
    fn flow_meter(&mut self) -> Option<FlowMeter<'_>> {
        if self.tx.now.is_none() {
            self.read_flow_meter();
        }
        Some(FlowMeter { now: self.tx.now?, counters: self.tx.flow_counters.as_deref()? })
    }

    fn punt(&mut self, port: PortIndex, reason: PuntReason, Frame(frame): Frame) {
        if let Err(frame) = self.ports.punt(port, reason, frame) {
            self.counters.dropped(DropReason::RateLimited, usize::from(!reason.is_dropped()));
            self.release(Frame(frame));
        }
    }
}

pub struct CopyWriter<'o>(&'o mut TxBuffers<TxRecord>);

impl TxWriter for CopyWriter<'_> {
    #[inline(always)]
    fn send(
        &mut self,
        port: PortIndex,
        counter: TrafficCounter,
        write: impl FnOnce(&mut DataRoom) -> usize,
    ) -> bool {
        self.0.push_new(port, write, |size| TxRecord::new(counter, size))
    }
}

pub struct ChainWriter<'o, 'p>(&'o mut Chainer<'p, TxRecord>);

impl TxWriter for ChainWriter<'_, '_> {
    #[inline(always)]
    fn send(
        &mut self,
        port: PortIndex,
        counter: TrafficCounter,
        write: impl FnOnce(&mut DataRoom) -> usize,
    ) -> bool {
        self.0.push(port, write, |size| TxRecord::new(counter, size))
    }
}
