//! The far end of our only port, where the adjacent routers are.

use anyhow::Result;

use super::network;
use crate::bench::ring_port::RingPort;

/// Where a frame has its VLAN tag.
const TAG: std::ops::Range<usize> = 12..16;

pub struct Trunk(pub RingPort);

impl Trunk {
    /// Sends an untagged frame from an adjacent router. It is lost if the ring is full.
    pub fn send(&mut self, adjacent: u16, frame: &[u8]) -> Result<()> {
        let (addresses, rest) = frame.split_at(TAG.start);
        self.0.send(&[addresses, &[0x81, 0], &adjacent.to_be_bytes(), rest].concat())
    }

    /// Takes what we have sent, and acknowledges the LSPs. Returns whether there were any.
    pub fn acknowledge(&mut self) -> Result<bool> {
        let mut has_lsps = false;
        for mut frame in self.0.receive() {
            let Some(&[0x81, 0, high, low]) = frame.get(TAG) else { continue };
            let adjacent = u16::from_be_bytes([high & 0x0f, low]);
            frame.drain(TAG);
            if let Some(psnp) = network::acknowledgement(adjacent, &frame) {
                self.send(adjacent, &psnp)?;
                has_lsps = true;
            }
        }
        Ok(has_lsps)
    }
}
