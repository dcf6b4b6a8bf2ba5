//! A token bucket, kept as the time at which it is full again.

use std::time::Instant;

use crate::limits::Rate;

#[derive(Debug)]
pub struct Pacer {
    rate: Rate,
    full_at: Option<Instant>,
}

impl Pacer {
    pub fn new(rate: Rate) -> Self {
        Self { rate, full_at: None }
    }

    /// The events that may happen now.
    pub fn available(&self, now: Instant) -> usize {
        let debt = self.full_at.map_or(0, |at| at.saturating_duration_since(now).as_nanos());
        let spent = debt.div_ceil(self.rate.interval.as_nanos());
        u128::from(self.rate.burst).saturating_sub(spent) as usize
    }

    /// Counts events that have happened, even if they were not available.
    pub fn spend(&mut self, events: usize, now: Instant) {
        let from = self.full_at.map_or(now, |at| at.max(now));
        self.full_at = Some(from + self.rate.interval * events as u32);
    }

    /// Spends one event if it is available.
    pub fn admit(&mut self, now: Instant) -> bool {
        let is_available = self.available(now) > 0;
        self.spend(is_available.into(), now);
        is_available
    }

    /// Puts a deadline off until an event is available.
    pub fn delay(&self, deadline: Option<Instant>) -> Option<Instant> {
        let rest = self.rate.interval * (self.rate.burst - 1);
        deadline.and(deadline.max(self.full_at.and_then(|at| at.checked_sub(rest))))
    }
}
