//! What a worker keeps for the packets that cross the edge, and which transit never touches.

use std::time::Instant;

use bier::Milliseconds;

use super::interface_policer::InterfacePolicer;

pub struct EdgeState {
    /// The worker's index.
    pub worker: usize,
    pub clock: Clock,
    pub policer: InterfacePolicer,
    /// Whether a report or a join has been punted, and its reader may be asleep.
    pub viewer_waits: bool,
}

/// Where a worker gets the time.
#[derive(Clone, Copy)]
pub enum Clock {
    /// The time since this epoch.
    Running(Instant),
    /// Its owner sets it.
    Stepped(Milliseconds),
}

impl Clock {
    pub fn read(self) -> Milliseconds {
        match self {
            Self::Running(epoch) => epoch.elapsed().as_millis() as Milliseconds,
            Self::Stepped(now) => now,
        }
    }
}
