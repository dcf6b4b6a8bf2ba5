//! The forwarder's way out, on DPDK.

use bier::{Account, Counters, DropReason, HostTraffic, Io, MOST_AT_ONCE, Room, Written};
use bierd_config::PortIndex;
use dpdk::{Batch, Mbuf, Packet, Stash};

use crate::frame::{Frame, FramePayload};
use crate::outlet::Outlet;
use crate::{Ports, Supplies};

pub struct BurstIo<'a> {
    pub supplies: &'a mut Supplies,
    pub counters: &'a Counters,
    pub ports: &'a mut dyn Ports,
}

impl BurstIo<'_> {
    /// The loop that most copies leave by. It calls nothing, so all that it needs stays in registers.
    #[inline(always)]
    fn send_blanks<T>(
        &mut self,
        items: &[T],
        write: impl Fn(&T, &mut Room) -> Written,
        mut finish: impl FnMut(Mbuf) -> Packet,
    ) -> usize {
        const { assert!(MOST_AT_ONCE <= Stash::BULK) };
        const { assert!(MOST_AT_ONCE + Outlet::FLUSH_AT <= Batch::CAPACITY) };
        const { assert!(Outlet::FLUSH_AT.is_power_of_two(), "lengths are ORed to compare them") };
        let Supplies { stash, outlets, .. } = self.supplies;
        let outlets = &mut outlets[..];
        let mut waiting = 0;
        let unmade = stash.deal(
            items,
            #[inline(always)]
            |item, mut blank| {
                let Written { port, account, len } = write(item, blank.room());
                waiting |= outlets[port].push(finish(blank.keep(len)), account);
            },
        );
        if waiting >= Outlet::FLUSH_AT {
            self.supplies.flush_from(Outlet::FLUSH_AT, self.counters, self.ports);
        }
        unmade
    }
}

impl Io for BurstIo<'_> {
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
        let outlet = &mut self.supplies.outlets[port];
        if outlet.push(frame.into(), account) >= Outlet::FLUSH_AT {
            outlet.flush(port, self.counters, self.ports);
        }
    }

    #[inline(always)]
    fn send_each<T>(&mut self, items: &[T], write: impl Fn(&T, &mut Room) -> Written) -> usize {
        self.send_blanks(items, write, Packet::from)
    }

    #[inline(always)]
    fn send_each_before<T>(
        &mut self,
        FramePayload(payload): FramePayload,
        items: &[T],
        write: impl Fn(&T, &mut Room) -> Written,
    ) -> usize {
        let Some(mut shares) = payload.split(items.len() as u8) else { return items.len() };
        self.send_blanks(items, write, |head| shares.behind(head))
    }

    fn punt(&mut self, port: PortIndex, traffic: HostTraffic, Frame(frame): Frame) {
        if let Err(frame) = self.ports.punt(port, traffic, frame) {
            self.counters.dropped(DropReason::RateLimited, 1);
            self.release(Frame(frame));
        }
    }
}
