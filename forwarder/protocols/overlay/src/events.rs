//! What the log says about the overlay, and how often.

use std::fmt;
use std::sync::Arc;

use bier::Milliseconds;
use bierd_config::SourceGroup;

use crate::{Ignored, NoIngress};

/// At most `BURST` events about flows pass in this time.
const WINDOW: Milliseconds = 10_000;
const BURST: u64 = 20;
/// Each reason for ignoring something is told once in this time.
const IGNORED_INTERVAL: Milliseconds = 60_000;

/// Something that an operator should hear of. Its `Display` is one line for the log.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Event {
    /// No ingress sends this flow, whose channel has this name.
    Silent(SourceGroup, Option<Arc<str>>),
    /// Nobody can be asked for it.
    NoIngress(SourceGroup, Option<Arc<str>>, NoIngress),
    /// Its packets arrive again.
    Resumed(SourceGroup, Option<Arc<str>>),
    /// It has changed its ingress.
    Switched {
        /// The flow.
        flow: SourceGroup,
        /// Its channel's name.
        name: Option<Arc<str>>,
        /// The old BFIR-id.
        from: u16,
        /// The new BFIR-id.
        to: u16,
    },
    /// A message or a join had no effect.
    Ignored {
        /// Why.
        reason: Ignored,
        /// The router that asked.
        bfr_id: u16,
        /// The flow, if only its join was ignored.
        flow: Option<SourceGroup>,
    },
    /// So many events about flows were left out.
    Suppressed(u64),
}

impl Event {
    /// Whether it tells of a fault, and not of a recovery.
    pub fn is_warning(&self) -> bool {
        !matches!(self, Self::Resumed(..) | Self::Switched { .. })
    }
}

impl fmt::Display for Event {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let named = |flow: &SourceGroup, name: &Option<Arc<str>>| match name {
            Some(name) => format!("flow {flow} of channel {name:?}"),
            None => format!("flow {flow}"),
        };
        match self {
            Self::Silent(flow, name) => write!(out, "{} is silent", named(flow, name)),
            Self::NoIngress(flow, name, why) => {
                write!(out, "nobody can be asked for {}: {}", named(flow, name), why.explanation())
            }
            Self::Resumed(flow, name) => write!(out, "{} is no longer silent", named(flow, name)),
            Self::Switched { flow, name, from, to } => {
                write!(out, "{} now comes from BFR-id {to}, in place of {from}", named(flow, name))
            }
            Self::Ignored { reason, bfr_id, flow: Some(flow) } => {
                write!(out, "ignored a join of {flow} from BFR-id {bfr_id}: {}", reason.name())
            }
            Self::Ignored { reason, bfr_id, flow: None } => {
                write!(out, "ignored PIM from BFR-id {bfr_id}: {}", reason.name())
            }
            Self::Suppressed(count) => write!(out, "{count} more events of flows were left out"),
        }
    }
}

/// The events that wait to be taken, and the count of what was ignored.
#[derive(Debug, Default)]
pub(crate) struct Log {
    pub events: Vec<Event>,
    pub ignored: [u64; Ignored::ALL.len()],
    quiet_until: [Milliseconds; Ignored::ALL.len()],
    window_end: Milliseconds,
    in_window: u64,
}

impl Log {
    pub fn push(&mut self, event: Event, now: Milliseconds) {
        self.tick(now);
        if self.in_window == 0 {
            self.window_end = now + WINDOW;
        }
        self.in_window += 1;
        if self.in_window <= BURST {
            self.events.push(event);
        }
    }

    pub fn ignore(
        &mut self,
        reason: Ignored,
        bfr_id: u16,
        flow: Option<SourceGroup>,
        now: Milliseconds,
    ) {
        self.ignored[reason as usize] += 1;
        let quiet_until = &mut self.quiet_until[reason as usize];
        if *quiet_until <= now {
            *quiet_until = now + IGNORED_INTERVAL;
            self.events.push(Event::Ignored { reason, bfr_id, flow });
        }
    }

    pub fn tick(&mut self, now: Milliseconds) {
        if self.window_end <= now {
            let left_out = std::mem::take(&mut self.in_window).saturating_sub(BURST);
            self.events.extend((left_out > 0).then_some(Event::Suppressed(left_out)));
        }
    }

    pub fn deadline(&self) -> Option<Milliseconds> {
        (self.in_window > BURST).then_some(self.window_end)
    }
}
