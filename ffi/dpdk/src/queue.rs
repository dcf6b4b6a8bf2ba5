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

/// A receive queue. It keeps its port running.
#[derive(Debug)]
pub struct RxQueue(pub(crate) Queue);

/// A transmit queue. It keeps its port running.
#[derive(Debug)]
pub struct TxQueue(pub(crate) Queue);

#[derive(Debug)]
pub(crate) struct Queue {
    pub(crate) port_id: u16,
    pub(crate) index: u16,
    pub(crate) _running: Arc<Port>,
}

impl RxQueue {
    /// Adds what has arrived to `batch`, and says how many packets that is.
    #[inline]
    pub fn receive(&mut self, batch: &mut Batch) -> usize {
        let Queue { port_id, index, .. } = self.0;
        // SAFETY: the port runs, and the queue is ours. The call writes packets to the front of the
        // array, and returns their number.
        unsafe {
            batch.fill(|packets, room| {
                sys::shim_rx_burst(port_id, index, packets, room as u16).into()
            })
        }
    }
}

impl TxQueue {
    /// Sends the oldest packets of `batch`, and says how many. The others stay in it.
    #[inline]
    pub fn send(&mut self, batch: &mut Batch) -> usize {
        let Queue { port_id, index, .. } = self.0;
        // SAFETY: the port runs, and the queue is ours. The call takes packets from the front of
        // the array, and returns their number.
        unsafe {
            batch.drain(|packets, count| {
                sys::shim_tx_burst(port_id, index, packets, count as u16).into()
            })
        }
    }
}
