//! The bounds that no setting changes.

use std::time::Duration;

use bierd_timers::TokenBucket;

/// The frames that timers send on all interfaces. One interface's burst may come on top.
pub const ALL_FRAMES: TokenBucket = TokenBucket::new(128, Duration::from_micros(100));
/// The group and group-and-source queries of one protocol on one interface.
pub const SPECIFIC_QUERIES: TokenBucket = TokenBucket::new(64, Duration::from_millis(1));
/// The general queries that answer a higher address's, on one interface.
pub const ANSWERING_QUERIES: TokenBucket = TokenBucket::new(4, Duration::from_secs(1));
/// The reports of one protocol on one interface.
pub const REPORTS: TokenBucket = TokenBucket::new(32, Duration::from_millis(1));
/// The events about a new querier on one interface.
pub const QUERIER_EVENTS: TokenBucket = TokenBucket::new(8, Duration::from_secs(10));
/// The events about one kind of ignored join, or another version, on one interface.
pub const COMPLAINTS: TokenBucket = TokenBucket::new(1, Duration::from_secs(60));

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
