//! The flows' counters, read twice for their rates.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use bierd_config::SourceGroup;
use bierd_dataplane::{CountedFlow, FlowCount, FlowDirection};
use serde::{Deserialize, Serialize};

use super::Direction;
use bierd_control::Router;

/// The time over which rates are measured.
const INTERVAL: Duration = Duration::from_millis(500);
/// A flow without a channel's `silence` to go by has stopped after this long without a packet.
const SILENCE: Duration = Duration::from_secs(2);

/// A flow that has no counters has `None` in each.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Traffic {
    pub packets: Option<u64>,
    pub bytes: Option<u64>,
    pub pps: Option<f64>,
    pub bps: Option<f64>,
    pub last_packet_ms_ago: Option<u64>,
}

impl Traffic {
    pub fn is_recent(&self) -> bool {
        self.last_packet_ms_ago.is_some_and(|ago| Duration::from_millis(ago) < SILENCE)
    }

    /// The traffic of both flows together.
    pub fn plus(self, other: Self) -> Self {
        fn both<T>(one: Option<T>, other: Option<T>, join: fn(T, T) -> T) -> Option<T> {
            one.into_iter().chain(other).reduce(join)
        }
        Self {
            packets: both(self.packets, other.packets, u64::saturating_add),
            bytes: both(self.bytes, other.bytes, u64::saturating_add),
            pps: both(self.pps, other.pps, |a, b| a + b),
            bps: both(self.bps, other.bps, |a, b| a + b),
            last_packet_ms_ago: both(self.last_packet_ms_ago, other.last_packet_ms_ago, u64::min),
        }
    }
}

pub struct Measurement {
    pub flows: BTreeMap<(Direction, SourceGroup), Traffic>,
    /// The packets of the flows that found no room among the counters.
    pub uncounted: u64,
    /// Whether such packets still come, so that a flow without counters may have traffic.
    pub is_incomplete: bool,
}

impl Measurement {
    pub fn take(router: &Router) -> Self {
        let (before, start) = (router.flow_counters(), Instant::now());
        let is_recent = |it: &FlowCount| start.saturating_duration_since(it.last_packet) < SILENCE;
        if before.flows.values().any(is_recent) || before.uncounted != [0; 2] {
            std::thread::sleep(INTERVAL);
        }
        let (after, end) = (router.flow_counters(), Instant::now());
        let seconds = (end - start).max(INTERVAL).as_secs_f64();
        let measure = |(flow, new): (&CountedFlow, &FlowCount)| {
            let rate = |count: fn(&FlowCount) -> u64| {
                count(new).saturating_sub(before.flows.get(flow).map_or(0, count)) as f64 / seconds
            };
            let traffic = Traffic {
                packets: Some(new.packets),
                bytes: Some(new.bytes),
                pps: Some(rate(|it| it.packets).round()),
                bps: Some((rate(|it| it.bytes) * 8.0).round()),
                last_packet_ms_ago: Some(millis(end.saturating_duration_since(new.last_packet))),
            };
            let direction = match flow.direction {
                FlowDirection::Ingress => Direction::Ingress,
                FlowDirection::Egress => Direction::Egress,
            };
            ((direction, SourceGroup { group: flow.group, source: Some(flow.source) }), traffic)
        };
        Self {
            flows: after.flows.iter().map(measure).collect(),
            uncounted: after.uncounted.iter().sum(),
            is_incomplete: after.uncounted != before.uncounted,
        }
    }
}

pub fn millis(time: Duration) -> u64 {
    time.as_millis() as u64
}
