//! The periods of timers.

use std::time::Duration;

pub fn seconds(count: u16) -> Duration {
    Duration::from_secs(count.into())
}

/// The gaps between periodic PDUs. They start short after a change, so that a loss costs little.
#[derive(Clone, Copy, Debug)]
pub struct Backoff(Duration);

impl Default for Backoff {
    fn default() -> Self {
        Self(Duration::from_millis(200))
    }
}

impl Backoff {
    pub fn next(&mut self, period: Duration) -> Duration {
        let gap = self.0.min(period);
        self.0 = self.0.saturating_mul(3);
        gap
    }
}
