//! What the BFIR-id of a delivered packet says about the rest of its sub-domain.

use std::sync::atomic::{AtomicU64, Ordering};

use bierd_config::{Bsl, SubDomain};

/// What is wrong with a BFIR-id.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SenderFault {
    /// It is our own BFR-id.
    Ours,
    /// It is 0.
    Zero,
    /// It lies beyond the last set that we receive.
    OutOfRange,
}

/// Packets with one fault, and where the latest of them came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sighting {
    /// The fault.
    pub fault: SenderFault,
    /// How many there were.
    pub packets: u64,
    /// The index of the interface.
    pub interface: u16,
    /// The sub-domain.
    pub sub_domain: u8,
    /// The BFIR-id.
    pub bfir_id: u16,
}

/// The BFR-ids that others may have in a sub-domain, at one length.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Senders {
    own: Option<u16>,
    last: u16,
}

impl Senders {
    pub fn of(sub_domain: &SubDomain, bsl: Bsl) -> Self {
        let received = sub_domain.in_bift_ids.iter().filter(|ids| ids.bsl == bsl);
        let max_si = received.map(|ids| ids.max_si).max().unwrap_or(u8::MAX);
        Self { own: sub_domain.bfr_id, last: bsl.last_bfr_id(max_si) }
    }

    #[inline(always)]
    pub fn fault(self, bfir_id: u16) -> Option<SenderFault> {
        match bfir_id {
            0 => Some(SenderFault::Zero),
            _ if Some(bfir_id) == self.own => Some(SenderFault::Ours),
            _ => (bfir_id > self.last).then_some(SenderFault::OutOfRange),
        }
    }
}

/// One worker writes it, and one other thread takes from it.
#[derive(Debug, Default)]
#[repr(align(128))]
pub(crate) struct Sightings([Tally; 3]);

#[derive(Debug, Default)]
struct Tally {
    packets: AtomicU64,
    /// The interface, the sub-domain and the BFIR-id in one word, so that they belong together.
    latest: AtomicU64,
    taken: AtomicU64,
}

impl Sightings {
    pub fn add(&self, fault: SenderFault, interface: u16, sub_domain: u8, bfir_id: u16) {
        let tally = &self.0[fault as usize];
        let latest = u64::from(interface) << 24 | u64::from(sub_domain) << 16 | u64::from(bfir_id);
        tally.latest.store(latest, Ordering::Relaxed);
        tally.packets.store(tally.packets.load(Ordering::Relaxed) + 1, Ordering::Release);
    }

    pub fn take(&self) -> impl Iterator<Item = Sighting> {
        let faults = [SenderFault::Ours, SenderFault::Zero, SenderFault::OutOfRange];
        faults.into_iter().filter_map(|fault| {
            let tally = &self.0[fault as usize];
            let total = tally.packets.load(Ordering::Acquire);
            let packets = total.saturating_sub(tally.taken.fetch_max(total, Ordering::Relaxed));
            let latest = tally.latest.load(Ordering::Relaxed);
            (packets > 0).then_some(Sighting {
                fault,
                packets,
                interface: (latest >> 24) as u16,
                sub_domain: (latest >> 16) as u8,
                bfir_id: latest as u16,
            })
        })
    }
}
