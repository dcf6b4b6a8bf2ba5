//! What `replay` needs to run IGMP, MLD and the overlay without a thread and without a clock.

use std::sync::Arc;
use std::time::{Duration, Instant};

use bierd_rib::{Protocol, Rib};

use super::{Multicast, MulticastStatus, Protocols};
use crate::Events;
use crate::publish::apply_what_passes;

impl Protocols {
    /// Adds the multicast protocols, whose random delays are then the same in every run.
    pub fn replay_joins(&mut self, events: &Arc<Events>) {
        let epoch = self.shared.epoch;
        self.multicast = Some(Multicast::new(epoch, 0, Arc::default(), Arc::clone(events)));
        self.set_capture_time(Duration::ZERO);
    }

    /// Sets their clock, which starts with the first frame.
    pub fn set_capture_time(&mut self, time: Duration) {
        if let Some(multicast) = &mut self.multicast {
            multicast.capture_time = Some(self.shared.epoch + time);
        }
    }

    /// When they next have work, on that clock. Their first is to take the configuration.
    pub fn next_capture_time(&self) -> Option<Duration> {
        let multicast = self.multicast.as_ref()?;
        if self.generation.is_none() {
            return Some(Duration::ZERO);
        }
        let deadline = multicast.next_deadline()?;
        Some(deadline.saturating_duration_since(self.shared.epoch))
    }

    /// Does the work of the joins thread. Returns whether there was any.
    pub fn install_joins(&mut self, rib: &mut Rib) -> bool {
        let pending = self.multicast.as_ref().and_then(|it| it.joins.take(Duration::ZERO));
        let changes = pending.unwrap_or_default().into_changes();
        if !changes.is_empty()
            && let Some((_, error)) = apply_what_passes(rib, Protocol::Overlay, &changes).first()
        {
            tracing::warn!("the RIB refused a join: {error}");
        }
        !changes.is_empty()
    }

    pub fn multicast_status(&self) -> Option<Arc<MulticastStatus>> {
        Some(Arc::new(self.multicast.as_ref()?.status(Instant::now())))
    }
}
