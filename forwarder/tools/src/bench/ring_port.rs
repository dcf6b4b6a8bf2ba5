//! The far end of a port that is a pair of rings.

use std::sync::Arc;

use anyhow::{Context as _, Result, ensure};
use bierd_dataplane::Devices;
use bierd_ports::Context;
use dpdk::{Batch, MbufCache, Registration, Ring};

const RING_SIZE: u32 = 1024;

pub struct RingPort {
    inward: Arc<Ring>,
    outward: Arc<Ring>,
    cache: MbufCache,
    _registration: Registration,
}

impl RingPort {
    /// The far end, and devices of which the first port's is our end. The others are as named.
    pub fn new(context: &Arc<Context>) -> Result<(Self, Devices)> {
        let (eal, named) = (context.eal, bierd_dataplane::named_devices(context));
        let _registration = eal.register_thread()?;
        let ring = || Ring::new(eal, RING_SIZE).map(Arc::new);
        let (inward, outward) = (ring()?, ring()?);
        let (rx, tx) = (Arc::clone(&inward), Arc::clone(&outward));
        let devices: Devices = Box::new(move |config, port| match port {
            0 => Ok(Box::new(Some(dpdk::Device::from_rings(eal, &rx, &tx)?))),
            _ => named(config, port),
        });
        let cache = MbufCache::new(context.pool(None)?);
        Ok((Self { inward, outward, cache, _registration }, devices))
    }

    /// Sends a frame to the router. It is lost if the ring is full.
    pub fn send(&mut self, frame: &[u8]) -> Result<()> {
        let buffer = self.cache.copy(frame).context("no packet buffer is free")?;
        let mut batch = Batch::default();
        ensure!(batch.push(buffer.into()).is_ok(), "a batch takes no frame");
        self.inward.enqueue(&mut batch);
        Ok(())
    }

    /// Takes the frames that the router has sent.
    pub fn receive(&mut self) -> Vec<Vec<u8>> {
        let (mut batch, mut frames) = (Batch::default(), Vec::new());
        while self.outward.dequeue(&mut batch) > 0 {
            while let Some(packet) = batch.pop() {
                frames.push(packet.segments().collect::<Vec<_>>().concat());
            }
        }
        frames
    }
}
