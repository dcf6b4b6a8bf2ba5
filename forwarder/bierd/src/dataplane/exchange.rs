//! Giving running workers other queues for a port.

use std::time::Duration;

use bierd_config::PortIndex;
use crossbeam_queue::ArrayQueue;
use dpdk::Queues;

use super::Shared;
use super::inlet::{Inlet, Source};
use super::sink::Sink;

/// Where a worker finds new queues and leaves the old ones, so that it never closes a device itself.
pub struct Exchange {
    offered: ArrayQueue<(PortIndex, Queues)>,
    returned: ArrayQueue<Queues>,
}

impl Default for Exchange {
    fn default() -> Self {
        Self { offered: ArrayQueue::new(1), returned: ArrayQueue::new(1) }
    }
}

impl Exchange {
    /// The worker's side, for when its doorbell has rung.
    #[cold]
    pub(super) fn serve(&self, inlets: &mut [Inlet], sinks: &mut [Sink]) {
        let Some((port, mut queues)) = self.offered.pop() else { return };
        for inlet in inlets.iter_mut().filter(|inlet| inlet.port == port) {
            if let Source::Queue(queue) | Source::Spread(queue, _) = &mut inlet.source {
                queues.swap_rx(queue);
            }
        }
        if let Sink::Queue(queue, _) = &mut sinks[port] {
            queues.swap_tx(queue);
        }
        self.returned.force_push(queues);
    }
}

impl Shared {
    /// Takes `queues` from worker to worker, and drops the old ones. One thread at a time may call it.
    pub fn swap_queues(&self, port: PortIndex, mut queues: Queues) {
        for worker in &self.workers {
            worker.exchange.offered.force_push((port, queues));
            worker.doorbell.ring();
            queues = loop {
                match worker.exchange.returned.pop() {
                    Some(queues) => break queues,
                    None => std::thread::sleep(Duration::from_micros(200)),
                }
            };
        }
    }
}
