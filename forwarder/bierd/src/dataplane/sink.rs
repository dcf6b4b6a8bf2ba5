//! Where a worker's frames go.

use std::sync::Arc;

use bier::HostTraffic;
use bierd_config::PortIndex;
use dpdk::{Batch, Mbuf, Ring, TxQueue};

use super::host_queues::HostQueues;
use super::tap::PortTap;

/// A worker's way into one port.
pub enum Sink {
    Queue(TxQueue, PortTap),
    /// To a worker that has a queue, where the device has too few for all.
    Relay(Arc<Ring>),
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

/// All of a worker's ways out.
pub struct Sinks<'a> {
    pub by_port: &'a mut [Sink],
    pub host_queues: &'a [HostQueues],
    /// Whether the host stack has frames that it has not been woken for.
    pub punted: &'a mut bool,
}

impl bierd_burst::Ports for Sinks<'_> {
    fn send(&mut self, port: PortIndex, batch: &mut Batch) {
        self.by_port[port].send(batch);
    }

    fn punt(&mut self, port: PortIndex, traffic: HostTraffic, frame: Mbuf) -> Result<(), Mbuf> {
        let queue = self.host_queues[port].inbound(traffic);
        *self.punted |= queue.is_empty();
        queue.push(frame)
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
    pub fn pass_on(&mut self, sinks: &mut [Sink]) -> usize {
        if self.held.is_empty() && self.ring.dequeue(&mut self.held) == 0 {
            return 0;
        }
        sinks[self.port].send(&mut self.held)
    }

    pub fn is_blocked(&self) -> bool {
        !self.held.is_empty()
    }
}
