//! The frames that pass between a port's workers and the host stack.

use std::sync::Arc;

use anyhow::Result;
use bier::HostTraffic;
use crossbeam_queue::ArrayQueue;
use dpdk::{Eal, Mbuf, Pool, Ring};

const BFD_LENGTH: usize = 256;
const OTHER_LENGTH: usize = 128;
const OUTBOUND_SIZE: u32 = 512;

/// The most buffers that one port's queues hold.
pub const BUFFERS: u32 = (BFD_LENGTH + 2 * OTHER_LENGTH) as u32 + OUTBOUND_SIZE;

/// The host stack empties the inbound queues at a limited rate, and what does not fit is dropped.
/// So a flood costs a worker one failed push for each frame, and no clock.
pub struct HostQueues {
    inbound: [ArrayQueue<Mbuf>; 3],
    pub outbound: Arc<Ring>,
    /// The worker that sends what is in `outbound`.
    pub sender: usize,
    pub pool: Pool,
}

impl HostQueues {
    pub fn new(eal: Eal, sender: usize, pool: Pool) -> Result<Self> {
        let inbound = [BFD_LENGTH, OTHER_LENGTH, OTHER_LENGTH].map(ArrayQueue::new);
        Ok(Self { inbound, outbound: Arc::new(Ring::new(eal, OUTBOUND_SIZE)?), sender, pool })
    }

    pub fn inbound(&self, traffic: HostTraffic) -> &ArrayQueue<Mbuf> {
        &self.inbound[traffic as usize]
    }
}
