//! The queues of a running port. DPDK allows one thread at a time on each, which `&mut` ensures.

use std::sync::Arc;

use dpdk_sys as sys;

use crate::{Batch, Port};

/// All the queues of one port.
#[derive(Debug)]
pub struct Queues {
    /// The receive queues.
    pub rx: Vec<RxQueue>,
    /// The transmit queues.
    pub tx: Vec<TxQueue>,
}

impl Queues {
    /// Stand-ins for the queues of a port that is closed. They receive nothing and take nothing.
    pub fn vacant(rx: u16, tx: u16) -> Self {
        Self::of(None, rx, tx)
    }

    pub(crate) fn of(port: Option<&Arc<Port>>, rx: u16, tx: u16) -> Self {
        let port_id = port.map_or(0, |port| port.id());
        let queue = |index| Queue { port_id, index, running: port.cloned() };
        Self {
            rx: (0..rx).map(queue).map(RxQueue).collect(),
            tx: (0..tx).map(queue).map(TxQueue).collect(),
        }
    }

    /// Exchanges `queue` for the receive queue of the same number.
    pub fn swap_rx(&mut self, queue: &mut RxQueue) {
        if let Some(ours) = self.rx.get_mut(usize::from(queue.0.index)) {
            std::mem::swap(ours, queue);
        }
    }

    /// Exchanges `queue` for the transmit queue of the same number.
    pub fn swap_tx(&mut self, queue: &mut TxQueue) {
        if let Some(ours) = self.tx.get_mut(usize::from(queue.0.index)) {
            std::mem::swap(ours, queue);
        }
    }
}

/// A receive queue. It keeps its port running.
#[derive(Debug)]
pub struct RxQueue(Queue);

/// A transmit queue. It keeps its port running.
#[derive(Debug)]
pub struct TxQueue(Queue);

#[derive(Debug)]
struct Queue {
    port_id: u16,
    index: u16,
    running: Option<Arc<Port>>,
}

impl RxQueue {
    /// The most packets that one call takes: so many full frames still fit the first-level cache.
    pub const BURST: usize = 32;

    /// Adds what has arrived to `batch`, and says how many packets that is.
    #[inline]
    pub fn receive(&mut self, batch: &mut Batch) -> usize {
        let Queue { port_id, index, running: Some(_) } = self.0 else { return 0 };
        // SAFETY: the port runs, and the queue is ours. The call writes packets to the front of the
        // array, and returns their number.
        unsafe {
            batch.fill(|packets, room| {
                sys::shim_rx_burst(port_id, index, packets, room.min(Self::BURST) as u16).into()
            })
        }
    }
}

impl TxQueue {
    /// Sends the oldest packets of `batch`, and says how many. The others stay in it.
    #[inline]
    pub fn send(&mut self, batch: &mut Batch) -> usize {
        let Queue { port_id, index, running: Some(_) } = self.0 else { return 0 };
        // SAFETY: the port runs, and the queue is ours. The call takes packets from the front of
        // the array, and returns their number.
        unsafe {
            batch.drain(|packets, count| {
                sys::shim_tx_burst(port_id, index, packets, count as u16).into()
            })
        }
    }
}
