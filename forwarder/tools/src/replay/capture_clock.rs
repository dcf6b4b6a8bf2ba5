//! The clock by which IGMP, MLD and joins run in a replay.

use std::time::Duration;

/// A damaged time stamp must not overflow a timer.
const LONGEST: Duration = Duration::from_secs(u32::MAX as u64);

/// The time since the first frame. It stands still where the time stamps go back.
#[derive(Default)]
pub struct CaptureClock {
    first: Option<Duration>,
    pub now: Duration,
}

impl CaptureClock {
    /// Its reading when a frame with this time stamp arrives.
    pub fn reading_at(&mut self, time_stamp: Duration) -> Duration {
        let first = *self.first.get_or_insert(time_stamp);
        time_stamp.saturating_sub(first).clamp(self.now, LONGEST)
    }

    /// The time stamp of a frame that is sent now.
    pub fn time_stamp(&self) -> Duration {
        self.first.unwrap_or_default().saturating_add(self.now)
    }
}
