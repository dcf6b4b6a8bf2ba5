//! Where a worker's frames go.

use std::sync::Arc;

use bier::{Account, Counters, DropReason};
use bierd_config::PortIndex;
use dpdk::{Batch, Packet, Ring, TxQueue};

use super::tap::PortTap;

/// A worker's way into one port.
pub struct Outlet {
    pub sink: Sink,
    waiting: Batch,
    /// For each waiting frame, where it counts once it is sent, and its length.
    accounts: [(Account, u32); Batch::CAPACITY],
}

pub enum Sink {
    Queue(TxQueue, PortTap),
    /// To a worker that has a queue, where the device has too few for all.
    Relay(Arc<Ring>),
}

impl Outlet {
    /// Sending sooner keeps fewer buffers in flight, and so more of them in the cache.
    const FLUSH_AT: usize = 32;

    pub fn new(sink: Sink) -> Self {
        Self { sink, waiting: Batch::default(), accounts: [Default::default(); Batch::CAPACITY] }
    }

    #[inline(always)]
    pub fn push(&mut self, packet: Packet, account: Account, counters: &Counters) {
        let place = self.waiting.added();
        let entry = (account, packet.size() as u32);
        // It cannot be full: `flush` has emptied it long before.
        if self.waiting.push(packet).is_ok() {
            self.accounts[place] = entry;
        }
        if place + 1 == Self::FLUSH_AT {
            self.flush(counters);
        }
    }

    #[inline(always)]
    pub fn has_waiting(&self) -> bool {
        !self.waiting.is_empty()
    }

    /// Sends what is waiting. What the port will not take now is dropped, so that it holds up no other.
    #[inline(never)]
    pub fn flush(&mut self, counters: &Counters) {
        let sent = self.sink.send(&mut self.waiting);
        counters.frames(&self.accounts[..sent]);
        if self.has_waiting() {
            counters.dropped(DropReason::TxFull, self.waiting.len());
            self.waiting.clear();
        }
    }
}

impl Sink {
    #[inline(always)]
    fn send(&mut self, batch: &mut Batch) -> usize {
        let offered = batch.len();
        match self {
            // Some drivers take only so many at a time.
            Self::Queue(queue, tap) => {
                tap.send(batch, |batch| while queue.send(batch) > 0 && !batch.is_empty() {})
            }
            Self::Relay(ring) => drop(ring.enqueue(batch)),
        }
        offered - batch.len()
    }
}

/// Frames that another thread has counted, and has left for us to send.
pub struct Relay {
    port: PortIndex,
    ring: Arc<Ring>,
    /// What the port did not take the last time. It is kept, so that the ring fills, and the other
    /// thread counts the drops.
    held: Batch,
}

impl Relay {
    pub fn new(port: PortIndex, ring: Arc<Ring>) -> Self {
        Self { port, ring, held: Batch::default() }
    }

    /// Sends one burst, and says how many frames that was.
    pub fn pass_on(&mut self, outlets: &mut [Outlet]) -> usize {
        if self.held.is_empty() && self.ring.dequeue(&mut self.held) == 0 {
            return 0;
        }
        outlets[self.port].sink.send(&mut self.held)
    }

    pub fn is_blocked(&self) -> bool {
        !self.held.is_empty()
    }
}
