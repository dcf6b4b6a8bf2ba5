//! Time as the workers count it.

use std::time::{Duration, Instant};

use bier::Milliseconds;

/// Converts between the caller's instants and the workers' milliseconds.
#[derive(Clone, Copy, Debug)]
pub struct Clock {
    epoch: Instant,
}

impl Clock {
    pub fn new(epoch: Instant) -> Self {
        Self { epoch }
    }

    pub fn read(self, now: Instant) -> Milliseconds {
        now.saturating_duration_since(self.epoch).as_millis() as u64
    }

    pub fn instant(self, time: Milliseconds) -> Instant {
        self.epoch + Duration::from_millis(time)
    }
}

/// The time from one reading to another. A worker's reading can be later than our `now`.
pub fn between(from: Milliseconds, to: Milliseconds) -> Duration {
    Duration::from_millis(to.saturating_sub(from))
}
