//! The BFIR from which a joined flow is delivered.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU16, AtomicU32, AtomicU64};

/// A reading of the workers' clock: the milliseconds since the router started.
pub type Milliseconds = u64;

/// The state that the workers and the control plane share for one joined flow. It lies outside the
/// tables, so that a change of ingress is one store, and waits for no reload.
///
/// The workers record when packets come. The control plane therefore need look only when a flow
/// could have been silent for too long.
#[derive(Debug, Default)]
pub struct Upstream {
    /// The BFIR-id whose packets are delivered, with `FIXED` unless another may take its place.
    selected: AtomicU32,
    delivered: LatestPacket,
    /// The BFIR-ids that are asked for the flow. 0 is no router's.
    asked: [AtomicU16; Self::MAX_ASKED],
    /// For each of those, the latest packet that came while it was not the fixed selection.
    standby: [LatestPacket; Self::MAX_ASKED],
}

const FIXED: u32 = 1 << 16;

/// When a packet last came, and from whom.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Heard {
    /// Its BFIR-id.
    pub bfir_id: u16,
    /// Its time.
    pub at: Milliseconds,
}

impl Upstream {
    /// The most BFIRs that are asked for one flow at a time.
    pub const MAX_ASKED: usize = 8;

    /// Delivers only this BFIR's packets from now on, or nobody's for 0.
    pub fn select(&self, bfir_id: u16) {
        self.selected.store(if bfir_id == 0 { 0 } else { FIXED | u32::from(bfir_id) }, Relaxed);
    }

    /// The BFIR whose packets are delivered.
    pub fn selected(&self) -> u16 {
        self.selected.load(Acquire) as u16
    }

    /// Names the BFIRs whose packets are timed, and which may be selected by a packet.
    pub fn set_asked(&self, bfir_ids: impl IntoIterator<Item = u16>) {
        let bfir_ids = bfir_ids.into_iter().chain(std::iter::repeat(0));
        self.asked.iter().zip(bfir_ids).for_each(|(slot, id)| slot.store(id, Relaxed));
    }

    /// Lets the next packet of any asked BFIR select its sender. So a silent flow loses no packet
    /// when it comes back, whoever sends it.
    pub fn release(&self) {
        self.selected.fetch_and(!FIXED, Relaxed);
    }

    /// Whether the next packet of any asked BFIR selects its sender.
    pub fn is_released(&self) -> bool {
        self.selected.load(Acquire) & FIXED == 0
    }

    /// Whether this BFIR's next packet would be delivered.
    pub fn selects(&self, bfir_id: u16) -> bool {
        let selected = self.selected.load(Relaxed);
        selected == FIXED | u32::from(bfir_id)
            || (selected & FIXED == 0 && self.slot_of(bfir_id).is_some())
    }

    /// Records a packet, and says whether it is to be delivered.
    #[inline(always)]
    pub fn admit(&self, packet: Heard) -> bool {
        let selected = self.selected.load(Relaxed);
        let is_selected =
            selected == FIXED | u32::from(packet.bfir_id) || self.takes_over(packet, selected);
        if is_selected {
            self.delivered.record(packet);
        }
        is_selected
    }

    /// The latest packet that was delivered. It may be from a BFIR that was selected earlier.
    pub fn delivered(&self) -> Option<Heard> {
        self.delivered.get()
    }

    /// When the latest packet of this BFIR came, if it is asked or selected.
    pub fn heard(&self, bfir_id: u16) -> Option<Milliseconds> {
        let packets = self.standby.iter().chain([&self.delivered]).filter_map(LatestPacket::get);
        packets.filter(|it| it.bfir_id == bfir_id).map(|it| it.at).max()
    }

    fn slot_of(&self, bfir_id: u16) -> Option<usize> {
        self.asked.iter().position(|id| id.load(Relaxed) == bfir_id).filter(|_| bfir_id != 0)
    }

    fn takes_over(&self, packet: Heard, selected: u32) -> bool {
        let Some(slot) = self.slot_of(packet.bfir_id) else { return false };
        self.standby[slot].record(packet);
        // Whoever sees the new selection must see the packet's time too.
        let ours = FIXED | u32::from(packet.bfir_id);
        selected & FIXED == 0
            && (self.selected.compare_exchange(selected, ours, Release, Relaxed))
                .map_or_else(|winner| winner == ours, |_| true)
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
