//! The BFIR from which a joined flow is delivered.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU16, AtomicU64};

/// A reading of the workers' clock: the milliseconds since the router started.
pub type Milliseconds = u64;

/// The state that the workers and the control plane share for one joined flow. It lies outside the
/// tables, so that a change of ingress is one store, and waits for no reload.
///
/// The workers record when packets come. The control plane therefore need look only when a flow
/// could have been silent for too long.
#[derive(Debug, Default)]
pub struct Upstream {
    /// The BFIR-id whose packets are delivered. 0 is no router's.
    selected: AtomicU16,
    delivered: LatestPacket,
    standby: LatestPacket,
}

/// When a packet last came, and from whom.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Heard {
    /// Its BFIR-id.
    pub bfir_id: u16,
    /// Its time.
    pub at: Milliseconds,
}

impl Upstream {
    /// Delivers only this BFIR's packets from now on.
    pub fn select(&self, bfir_id: u16) {
        self.selected.store(bfir_id, Relaxed);
    }

    /// The BFIR whose packets are delivered.
    #[inline(always)]
    pub fn selected(&self) -> u16 {
        self.selected.load(Relaxed)
    }

    /// Whether this BFIR's packets are delivered.
    #[inline(always)]
    pub fn selects(&self, bfir_id: u16) -> bool {
        bfir_id == self.selected() && bfir_id != 0
    }

    /// Records a packet, and says whether it is to be delivered.
    #[inline(always)]
    pub fn admit(&self, packet: Heard) -> bool {
        let is_selected = self.selects(packet.bfir_id);
        if is_selected { &self.delivered } else { &self.standby }.record(packet);
        is_selected
    }

    /// The latest packet that was delivered. It may be from a BFIR that was selected earlier.
    pub fn delivered(&self) -> Option<Heard> {
        self.delivered.get()
    }

    /// The latest packet that was dropped because its BFIR was not selected.
    pub fn standby(&self) -> Option<Heard> {
        self.standby.get()
    }
}

/// Each is the state of one flow, so only a handle to the same one is equal.
impl PartialEq for Upstream {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self, other)
    }
}

impl Eq for Upstream {}

/// A [`Heard`] in one word, so that its halves belong together. 0: none.
#[derive(Debug, Default)]
struct LatestPacket(AtomicU64);

impl LatestPacket {
    /// Several workers may forward one flow, so the cache line is written only when the time moves.
    #[inline(always)]
    fn record(&self, Heard { bfir_id, at }: Heard) {
        let word = at << 16 | u64::from(bfir_id);
        if self.0.load(Relaxed) != word {
            self.0.store(word, Relaxed);
        }
    }

    fn get(&self) -> Option<Heard> {
        let word = self.0.load(Relaxed);
        (word != 0).then_some(Heard { bfir_id: word as u16, at: word >> 16 })
    }
}
