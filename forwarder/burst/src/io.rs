//! The forwarder's way out, on DPDK.

use bier::{Account, Counters, DropReason, Frames, HostTraffic, Io, Tally, Then, Written};
use bierd_config::PortIndex;
use dpdk::{Batch, Stash};

use crate::frame::{Frame, FramePayload};
use crate::{Ports, Supplies};

/// So many frames for a port are sent together. Numbers of frames are ORed to see whether any is as
/// high, and a deal of buffers on top must fit a backlog.
const FLUSH_AT: usize = 32;
const _: () = assert!(FLUSH_AT.is_power_of_two() && FLUSH_AT + Stash::BULK <= Batch::CAPACITY);

pub struct BurstIo<'a> {
    pub supplies: &'a mut Supplies,
    pub counters: &'a Counters,
    pub ports: &'a mut dyn Ports,
}

impl BurstIo<'_> {
    #[inline(always)]
    fn flush_if_due(&mut self, waiting: usize) {
        if waiting >= FLUSH_AT {
            self.supplies.flush_from(FLUSH_AT, self.counters, self.ports);
        }
    }
}

impl Io for BurstIo<'_> {
    type Buffer = Frame;
    type Payload = FramePayload;
    type Notes = ();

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
        let tally = Tally::new(account, frame.bytes().len());
        let waiting = self.supplies.backlogs[port].push(frame.into(), tally);
        self.flush_if_due(waiting);
    }

    #[inline(always)]
    fn send_frames(&mut self, frames: &mut impl Frames) -> bool {
        let Supplies { stash, backlogs, .. } = self.supplies;
        let (backlogs, mut waiting) = (&mut backlogs[..], 0);
        let any = stash.deal(
            #[inline(always)]
            |mut blank| {
                let Written { port, account, len } = frames.write(blank.room());
                waiting |= backlogs[port].push(blank.keep(len).into(), Tally::new(account, len));
                frames.advance() == Then::More
            },
        );
        self.flush_if_due(waiting);
        any
    }

    #[inline(always)]
    fn send_heads(&mut self, payload: &mut Option<FramePayload>, frames: &mut impl Frames) -> bool {
        let Some(FramePayload(tail)) = payload.take() else { return false };
        let Supplies { stash, backlogs, .. } = self.supplies;
        let (mut any, mut waiting) = (false, 0);
        let kept = tail.chain(
            backlogs,
            #[inline(always)]
            |chainer| {
                let mut latest = Then::Pause;
                any = stash.deal(
                    #[inline(always)]
                    |mut blank| {
                        let Written { port, account, len } = frames.write(blank.room());
                        waiting |=
                            chainer.push(port, blank.keep(len), |size| Tally::new(account, size));
                        latest = frames.advance();
                        latest == Then::More
                    },
                );
                latest != Then::End
            },
        );
        *payload = kept.map(FramePayload);
        self.flush_if_due(waiting);
        any
    }

    fn punt(&mut self, port: PortIndex, traffic: HostTraffic, Frame(frame): Frame) {
        if let Err(frame) = self.ports.punt(port, traffic, frame) {
            self.counters.dropped(DropReason::RateLimited, 1);
            self.release(Frame(frame));
        }
    }
}
