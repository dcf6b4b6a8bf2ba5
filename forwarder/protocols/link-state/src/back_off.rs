//! The SPF back-off (RFC 8405): a single event is acted on at once, and a storm of them is paced.

use std::time::{Duration, Instant};

use bierd_config::SpfDelay;

/// Decides when routes are computed.
#[derive(Clone, Debug)]
pub struct BackOff {
    delay: SpfDelay,
    /// The expiries of the RFC's LEARN_TIMER and HOLDDOWN_TIMER. The state follows from them, so
    /// nobody has to wake up for either.
    learn_and_hold_down: Option<(Instant, Instant)>,
    spf_timer: Option<Instant>,
}

/// The states of RFC 8405, section 5.2.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BackOffState {
    /// There has been no event for the hold-down time.
    Quiet,
    /// The events of one failure are arriving.
    ShortWait,
    /// Events have gone on for longer than one failure explains.
    LongWait,
}

impl BackOff {
    /// In the quiet state.
    pub fn new(delay: SpfDelay) -> Self {
        Self { delay, learn_and_hold_down: None, spf_timer: None }
    }

    /// Changes the delays. Timers that are running keep their expiry.
    pub fn configure(&mut self, delay: SpfDelay) {
        self.delay = delay;
    }

    /// Notes an IGP event: a change that needs a new computation.
    pub fn event(&mut self, now: Instant) {
        let running = self.learn_and_hold_down.map(|(learn, _)| learn);
        let (delay, learn) = match self.state(now) {
            BackOffState::Quiet => (self.delay.initial, None),
            BackOffState::ShortWait => (self.delay.short, running),
            BackOffState::LongWait => (self.delay.long, running),
        };
        self.spf_timer.get_or_insert(now + delay);
        let learn = learn.unwrap_or(now + self.delay.time_to_learn);
        self.learn_and_hold_down = Some((learn, now + self.delay.hold_down));
    }

    /// When the next computation is due, if one is.
    pub fn deadline(&self) -> Option<Instant> {
        self.spf_timer
    }

    /// Whether to compute now. It says so once for each deadline.
    pub fn take_due(&mut self, now: Instant) -> bool {
        self.spf_timer.take_if(|due| *due <= now).is_some()
    }

    /// How long we stay on our repairs after a failure (RFC 8333's ULOOP_DELAY_DOWN_TIMER). The other
    /// routers are taken to have our delays, and to need half a second more to flood and to compute.
    pub fn local_delay(&self) -> Duration {
        let SpfDelay { initial, short, long, .. } = self.delay;
        initial.max(short).max(long) + Duration::from_millis(500)
    }

    /// The state at `now`.
    pub fn state(&self, now: Instant) -> BackOffState {
        match self.learn_and_hold_down.filter(|&(_, hold_down)| now < hold_down) {
            None => BackOffState::Quiet,
            Some((learn, _)) if now < learn => BackOffState::ShortWait,
            Some(_) => BackOffState::LongWait,
        }
    }
}
