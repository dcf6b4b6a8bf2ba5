//! The packets and bytes of each flow that crosses the edge.

mod table;
#[cfg(test)]
mod tests;
mod totals;

use std::collections::BTreeMap;
use std::net::IpAddr;

pub use self::table::FlowCounters;
pub use self::totals::FlowTotals;
use crate::Milliseconds;

/// A flow that has had no packet for this long gives up its counters, if another needs them.
const IDLE: Milliseconds = 60_000;

/// Whether a flow enters the domain or leaves it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum FlowDirection {
    /// It gets a BIER header.
    Ingress,
    /// It is delivered.
    Egress,
}

impl FlowDirection {
    /// Both, in the order of their declaration.
    pub const ALL: [Self; 2] = [Self::Ingress, Self::Egress];

    /// Its name in the metrics.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Ingress => "ingress",
            Self::Egress => "egress",
        }
    }
}

/// What has counters of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct CountedFlow {
    /// Which way it crosses the edge.
    pub direction: FlowDirection,
    /// Its group.
    pub group: IpAddr,
    /// Its source.
    pub source: IpAddr,
}

/// What one flow has carried. A packet counts once, however many copies it has.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct FlowCount<Time = Milliseconds> {
    /// Its packets.
    pub packets: u64,
    /// Their bytes, from the IP header on.
    pub bytes: u64,
    /// When the latest came.
    pub last_packet: Time,
}

/// The flow counters of a whole router.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FlowCounts<Time = Milliseconds> {
    /// The flows that have counters. None goes back for as long as it is listed.
    pub flows: BTreeMap<CountedFlow, FlowCount<Time>>,
    /// The packets of the flows that there was no room for, by [`FlowDirection`].
    pub uncounted: [u64; 2],
}

impl<Time> Default for FlowCounts<Time> {
    fn default() -> Self {
        Self { flows: BTreeMap::new(), uncounted: [0; 2] }
    }
}

/// What the forwarder needs to record a flow's packet.
#[derive(Clone, Copy, Debug)]
pub struct FlowMeter<'a> {
    /// The time.
    pub now: Milliseconds,
    /// This thread's counters.
    pub counters: &'a FlowCounters,
}
