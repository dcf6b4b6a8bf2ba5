//! The bounds that no setting changes.

use std::time::Duration;

/// A rate of events, with room for a burst.
#[derive(Clone, Copy, Debug)]
pub struct Rate {
    /// The time between events in the long run.
    pub interval: Duration,
    /// The events that may happen at once after a quiet time.
    pub burst: u32,
}

/// The frames that timers send on all interfaces. One interface's burst may come on top.
pub const ALL_FRAMES: Rate = Rate { interval: Duration::from_micros(100), burst: 128 };
/// The group and group-and-source queries of one protocol on one interface.
pub const SPECIFIC_QUERIES: Rate = Rate { interval: Duration::from_millis(1), burst: 64 };
/// The general queries that answer a higher address's, on one interface.
pub const ANSWERING_QUERIES: Rate = Rate { interval: Duration::from_secs(1), burst: 4 };
/// The reports of one protocol on one interface.
pub const REPORTS: Rate = Rate { interval: Duration::from_millis(1), burst: 32 };
/// The events about a new querier on one interface.
pub const QUERIER_EVENTS: Rate = Rate { interval: Duration::from_secs(10), burst: 8 };
/// The events about one kind of ignored join, or another version, on one interface.
pub const COMPLAINTS: Rate = Rate { interval: Duration::from_secs(60), burst: 1 };

/// The pairs of a host and a join that explicit tracking keeps for one protocol on one interface.
pub const TRACKED_JOINS: usize = 65_536;
/// The leaves that wait for their queries on one interface. Further ones wait for a time-out.
pub const PENDING_QUERIES: usize = 32_768;
/// The changes that wait to be reported on one interface. Further leaves are not reported.
pub const PENDING_CHANGES: usize = 262_144;
/// The queried sources that wait for our answer on one interface. Further ones are answered with
/// the state of their whole group.
pub const PENDING_ANSWERS: usize = 4096;
/// The frames of leaves on one interface when we stop.
pub const LAST_REPORTS: usize = 256;

/// The timers of one kind that a tick runs on one interface.
pub(crate) const TIMERS_PER_TICK: usize = 256;
pub(crate) const INTERFACES_PER_TICK: usize = 32;
