//! A rate limit, kept as the time at which its bucket is full again.

use std::time::{Duration, Instant};

/// It allows a burst, and then one action in each interval.
#[derive(Clone, Copy, Debug)]
pub struct TokenBucket {
    burst: u32,
    interval: Duration,
    full_at: Option<Instant>,
}

impl TokenBucket {
    /// A full bucket. Neither argument may be zero.
    pub const fn new(burst: u32, interval: Duration) -> Self {
        Self { burst, interval, full_at: None }
    }

    /// The time between actions in the long run.
    pub const fn interval(&self) -> Duration {
        self.interval
    }

    /// The first time from `wanted` on at which there is a token.
    pub fn earliest(&self, wanted: Instant) -> Instant {
        let ready = self.full_at.and_then(|it| it.checked_sub(self.interval * (self.burst - 1)));
        ready.map_or(wanted, |ready| ready.max(wanted))
    }

    /// Puts a deadline off until there is a token.
    pub fn delay(&self, deadline: Option<Instant>) -> Option<Instant> {
        deadline.map(|wanted| self.earliest(wanted))
    }

    /// Whether an action is allowed now.
    pub fn has_token(&self, now: Instant) -> bool {
        self.earliest(now) == now
    }

    /// How many actions are allowed now.
    pub fn available(&self, now: Instant) -> usize {
        let debt = self.full_at.map_or(0, |at| at.saturating_duration_since(now).as_nanos());
        u128::from(self.burst).saturating_sub(debt.div_ceil(self.interval.as_nanos())) as usize
    }

    /// Takes a token, and returns whether there was one.
    pub fn take(&mut self, now: Instant) -> bool {
        let has_token = self.has_token(now);
        self.spend(has_token.into(), now);
        has_token
    }

    /// Takes tokens for actions that have happened, even if there were too few.
    pub fn spend(&mut self, tokens: usize, now: Instant) {
        if tokens > 0 {
            let from = self.full_at.map_or(now, |it| it.max(now));
            self.full_at = Some(from + self.interval * tokens as u32);
        }
    }
}
