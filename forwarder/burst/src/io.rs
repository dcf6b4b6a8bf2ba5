//! The forwarder's way out, on DPDK.

use bier::{Account, Counters, DropReason, HostTraffic, Io, Outlet, Room, Tally, Then};
use bierd_config::PortIndex;
use dpdk::{Chainer, Outbox};

use crate::frame::{Frame, FramePayload};
use crate::{Ports, Supplies};

pub struct BurstIo<'a> {
    pub supplies: &'a mut Supplies,
    pub counters: &'a Counters,
    pub ports: &'a mut dyn Ports,
}

impl BurstIo<'_> {
    #[inline(always)]
    fn flush_if_due(&mut self) {
        if self.supplies.outbox.is_due() {
            self.supplies.flush_from(Outbox::<Tally>::BURST, self.counters, self.ports);
        }
    }
}

impl Io for BurstIo<'_> {
    type Buffer = Frame;
    type Payload = FramePayload;
    type Wholes<'o> = Wholes<'o>;
    type Heads<'o, 'p: 'o> = Heads<'o, 'p>;
    type Notes = ();

    #[inline(always)]
    fn allocate(&mut self, len: usize) -> Option<Frame> {
        self.supplies.outbox.stash.take(len).map(Frame)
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
        if self.supplies.outbox.push(port, frame.into(), tally).is_err() {
            self.counters.dropped(DropReason::TxFull, 1);
        }
        self.flush_if_due();
    }

    #[inline(always)]
    fn send_wholes<T>(&mut self, work: impl FnOnce(&mut Wholes) -> T) -> T {
        let outbox = &mut self.supplies.outbox;
        outbox.stash.top_up();
        let outcome = work(&mut Wholes(outbox));
        self.flush_if_due();
        outcome
    }

    #[inline(always)]
    fn send_heads(
        &mut self,
        payload: &mut Option<FramePayload>,
        skip: usize,
        work: impl FnOnce(&mut Heads) -> Then,
    ) {
        let outbox = &mut self.supplies.outbox;
        outbox.stash.top_up();
        let Some(FramePayload(tail)) = payload.take() else { return };
        let kept = outbox.chain(
            tail,
            skip,
            #[inline(always)]
            |chainer| work(&mut Heads(chainer)) == Then::Keep,
        );
        if let Some(kept) = kept {
            *payload = Some(FramePayload(kept));
        }
        self.flush_if_due();
    }

    fn punt(&mut self, port: PortIndex, traffic: HostTraffic, Frame(frame): Frame) {
        if let Err(frame) = self.ports.punt(port, traffic, frame) {
            self.counters.dropped(DropReason::RateLimited, 1);
            self.release(Frame(frame));
        }
    }
}

pub struct Wholes<'o>(&'o mut Outbox<Tally>);

impl Outlet for Wholes<'_> {
    #[inline(always)]
    fn send(
        &mut self,
        port: PortIndex,
        account: Account,
        write: impl FnOnce(&mut Room) -> usize,
    ) -> bool {
        self.0.push_new(port, write, |size| Tally::new(account, size))
    }
}

pub struct Heads<'o, 'p>(&'o mut Chainer<'p, Tally>);

impl Outlet for Heads<'_, '_> {
    #[inline(always)]
    fn send(
        &mut self,
        port: PortIndex,
        account: Account,
        write: impl FnOnce(&mut Room) -> usize,
    ) -> bool {
        self.0.push(port, write, |size| Tally::new(account, size))
    }
}
