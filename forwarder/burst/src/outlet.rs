//! The frames that wait for one port.

use bier::{Account, Counters, DropReason, Tally};
use bierd_config::PortIndex;
use dpdk::{Batch, Packet};

use crate::Ports;

pub struct Outlet {
    waiting: Batch,
    /// For each waiting frame, what it counts as once it is sent.
    tallies: [Tally; Batch::CAPACITY],
}

impl Outlet {
    /// Sending sooner keeps fewer buffers in flight, and so more of them in the cache.
    pub const FLUSH_AT: usize = 32;

    pub fn new() -> Self {
        Self { waiting: Batch::default(), tallies: [Tally::default(); Batch::CAPACITY] }
    }

    /// Says how many frames are now waiting. The caller flushes before there is no more room.
    #[inline(always)]
    pub fn push(&mut self, packet: Packet, account: Account) -> usize {
        let (place, tally) = (self.waiting.added(), Tally::new(account, packet.size()));
        let slot = &mut self.tallies[place];
        if self.waiting.push(packet).is_ok() {
            *slot = tally;
        }
        place + 1
    }

    pub fn waiting(&self) -> usize {
        self.waiting.added()
    }

    /// Sends what is waiting. What the port will not take now is dropped, so that it holds up no other.
    #[cold]
    #[inline(never)]
    pub fn flush(&mut self, port: PortIndex, counters: &Counters, ports: &mut dyn Ports) {
        let offered = self.waiting.len();
        ports.send(port, &mut self.waiting);
        counters.frames(&self.tallies[..offered - self.waiting.len()]);
        if !self.waiting.is_empty() {
            counters.dropped(DropReason::TxFull, self.waiting.len());
            self.waiting.clear();
        }
    }
}
