//! The clock by which IGMP, MLD and joins run in a replay.

use std::time::Duration;

/// A damaged time stamp must not overflow a timer.
const LONGEST: Duration = Duration::from_secs(u32::MAX as u64);
/// A capture may have many gaps of years. So the clock stops for this many timers between frames, and
/// each frame earns it a few more.
const MOST_STOPS: u32 = 10_000;
const STOPS_FOR_A_FRAME: u32 = 16;

/// The time since the first frame. It stands still where the time stamps go back.
#[derive(Default)]
pub struct CaptureClock {
    first: Option<Duration>,
    pub now: Duration,
    /// The stops that no frame has made up for.
    stops: u32,
}

impl CaptureClock {
    /// Its reading when a frame with this time stamp arrives.
    pub fn reading_at(&mut self, time_stamp: Duration) -> Duration {
        self.stops = self.stops.saturating_sub(STOPS_FOR_A_FRAME);
        let first = *self.first.get_or_insert(time_stamp);
        time_stamp.saturating_sub(first).clamp(self.now, LONGEST)
    }

    /// When a timer that is `due` runs: on time, or late, just before the frame that arrives at `end`.
    pub fn next_stop(&mut self, due: Duration, end: Duration) -> Duration {
        if self.stops == MOST_STOPS {
            return end;
        }
        self.stops += u32::from(due > self.now);
        due
    }

    /// The time stamp of a frame that is sent now.
    pub fn time_stamp(&self) -> Duration {
        self.first.unwrap_or_default().saturating_add(self.now)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// How often a timer of one second runs in 100 gaps of this length.
    fn runs(gap: u64) -> u32 {
        let (mut clock, mut runs) = (CaptureClock::default(), 0);
        for frame in 0..=100 {
            let end = clock.reading_at(Duration::from_secs(frame * gap));
            while clock.now < end {
                clock.now = clock.next_stop(clock.now + Duration::from_secs(1), end);
                runs += 1;
            }
        }
        runs
    }

    #[test]
    fn the_work_for_timers_follows_the_frames_and_not_the_years() {
        assert_eq!(runs(60), 6000);
        assert!(runs(1_000_000) <= MOST_STOPS + 100 * (STOPS_FOR_A_FRAME + 1));
    }
}
