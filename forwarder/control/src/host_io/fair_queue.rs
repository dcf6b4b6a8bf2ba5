//! The reports that have arrived on one port, and wait to be read.

use std::collections::{BTreeMap, VecDeque};

use bier::wire::ethernet;

/// The frames that may wait, on all VLANs together.
const MAX_FRAMES: usize = 1024;

/// One report may name hundreds of flows, so a flood can come faster than it is read. The VLANs
/// therefore take turns, and the one that floods delays only itself.
#[derive(Default)]
pub struct FairQueue {
    /// No queue is empty. Untagged frames have VLAN 0.
    by_vlan: BTreeMap<u16, VecDeque<Vec<u8>>>,
    frames: usize,
    /// The lowest VLAN that has yet to have its turn.
    next_vlan: u16,
}

impl FairQueue {
    pub fn is_empty(&self) -> bool {
        self.frames == 0
    }

    /// Returns whether a frame was dropped to make room. That is the newest of the longest queue.
    pub fn push(&mut self, frame: &[u8]) -> bool {
        self.by_vlan.entry(vlan_of(frame)).or_default().push_back(frame.to_vec());
        self.frames += 1;
        if self.frames <= MAX_FRAMES {
            return false;
        }
        let longest = self.by_vlan.iter().max_by_key(|(_, queue)| queue.len()).map(|it| *it.0);
        longest.and_then(|vlan| self.take(vlan, VecDeque::pop_back)).is_some()
    }

    pub fn pop(&mut self) -> Option<Vec<u8>> {
        let (&vlan, _) = self.by_vlan.range(self.next_vlan..).chain(&self.by_vlan).next()?;
        self.next_vlan = vlan + 1;
        self.take(vlan, VecDeque::pop_front)
    }

    fn take(
        &mut self,
        vlan: u16,
        end: fn(&mut VecDeque<Vec<u8>>) -> Option<Vec<u8>>,
    ) -> Option<Vec<u8>> {
        let queue = self.by_vlan.get_mut(&vlan)?;
        let frame = end(queue)?;
        if queue.is_empty() {
            self.by_vlan.remove(&vlan);
        }
        self.frames -= 1;
        Some(frame)
    }
}

fn vlan_of(frame: &[u8]) -> u16 {
    let is_tagged = ethernet::type_at(frame, ethernet::ADDRESSES) == Some(ethernet::VLAN);
    ethernet::type_at(frame, ethernet::HEADER).filter(|_| is_tagged).map_or(0, |tci| tci & 0xfff)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn frame(tci: u16, number: usize) -> Vec<u8> {
        let [high, low] = tci.to_be_bytes();
        [&[0; ethernet::ADDRESSES][..], &[0x81, 0, high, low], &number.to_be_bytes()].concat()
    }

    #[test]
    fn a_flood_delays_and_loses_only_its_own_frames_whatever_their_priority() {
        let flood = |number| frame((number as u16 % 8) << 13 | 10, number);
        let mut queue = FairQueue::default();
        let quiet = [frame(4095, 0), frame(4095, 1)];
        let frames = (0..2000).map(flood).chain(quiet.clone());
        assert_eq!(frames.filter(|it| queue.push(it)).count(), 2002 - MAX_FRAMES);

        let [first, second] = quiet;
        let expected = [flood(0), first, flood(1), second].into_iter();
        assert!(
            expected.chain((2..MAX_FRAMES - 2).map(flood)).eq(std::iter::from_fn(|| queue.pop()))
        );
        assert!(queue.is_empty());
    }
}
