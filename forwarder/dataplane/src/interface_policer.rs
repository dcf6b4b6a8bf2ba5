//! Polices IGMP and MLD for each interface, since the VLANs of a port share its queues.
//!
//! Each interface has a two-rate marker, as in RFC 2698. Above the peak rate a frame is dropped.
//! Above the committed rate it may not use the last quarter of its queue. So one interface can be
//! busy, but a quiet one always finds room.

use bier::{Milliseconds, PuntReason};
use bierd_config::{InterfaceIndex, limits};

use super::host_queues::PuntQueue;

/// Frames.
const COMMITTED: Rate = Rate { per_second: 200, burst: 32 };
/// Units of [`UNIT`] bytes, since the work for a report follows its length.
const PEAK: Rate = Rate { per_second: 16_000, burst: 4096 };
const UNIT: usize = 128;

struct Rate {
    per_second: u64,
    burst: u64,
}

/// A token bucket, kept as the nanosecond up to which its allowance is spent.
#[derive(Clone, Copy, Default)]
struct Bucket(u64);

impl Bucket {
    fn take(&mut self, rate: Rate, tokens: usize, now: Milliseconds) -> bool {
        let (cost, now) = (1_000_000_000 / rate.per_second, now.saturating_mul(1_000_000));
        let spent_until = self.0.max(now).saturating_add(cost * tokens as u64);
        let has_tokens = spent_until - now <= cost * rate.burst;
        if has_tokens {
            self.0 = spent_until;
        }
        has_tokens
    }
}

#[derive(Clone, Copy, Default)]
struct Marker {
    committed: Bucket,
    peak: Bucket,
}

/// What a marker makes of a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Colour {
    Green,
    Yellow,
    Red,
}

impl Marker {
    fn mark(&mut self, bytes: usize, now: Milliseconds) -> Colour {
        if !self.peak.take(PEAK, bytes.div_ceil(UNIT), now) {
            Colour::Red
        } else if self.committed.take(COMMITTED, 1, now) {
            Colour::Green
        } else {
            Colour::Yellow
        }
    }
}

/// One worker's markers: for each interface, that of reports and that of queries.
pub struct InterfacePolicer(Box<[[Marker; 2]]>);

impl InterfacePolicer {
    pub fn new() -> Self {
        Self(vec![Default::default(); limits::INTERFACES].into())
    }

    pub fn polices(reason: PuntReason) -> bool {
        matches!(reason, PuntReason::Report | PuntReason::Query)
    }

    /// Whether a frame of `bytes` may go into `queue`.
    pub fn admits(
        &mut self,
        (interface, reason): (InterfaceIndex, PuntReason),
        bytes: usize,
        queue: &PuntQueue,
        now: Milliseconds,
    ) -> bool {
        let Some(markers) = self.0.get_mut(interface) else { return false };
        match markers[usize::from(reason == PuntReason::Query)].mark(bytes, now) {
            Colour::Green => true,
            Colour::Yellow => queue.waiting() < queue.limit() / 4 * 3,
            Colour::Red => false,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The green, yellow and red frames in ten seconds.
    fn colours(each_millisecond: u64, bytes: usize) -> [u64; 3] {
        let (mut marker, mut counts) = (Marker::default(), [0; 3]);
        for frame in 0..10_000 * each_millisecond {
            counts[marker.mark(bytes, frame / each_millisecond) as usize] += 1;
        }
        counts
    }

    #[test]
    fn twelve_thousand_reports_a_second_pass() {
        assert_eq!(colours(12, 110), [2031, 117_969, 0]);
    }

    #[test]
    fn a_flood_is_held_to_the_peak_rate_by_its_length() {
        for (bytes, units) in [(60, 1), (1514, 12)] {
            let [green, yellow, _] = colours(50, bytes);
            let allowed = (10 * PEAK.per_second + PEAK.burst) / units;
            assert!((allowed - 20..=allowed).contains(&(green + yellow)), "{green} {yellow}");
        }
    }
}
