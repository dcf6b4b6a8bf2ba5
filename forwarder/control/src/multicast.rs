//! What the rest of the daemon asks of IGMP, MLD and the overlay.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use bierd_config::ControlConfig;
use bierd_dataplane::FlowCounts;
use bierd_membership::Membership;
use bierd_overlay::Overlay;

use super::protocols::{Multicast, Protocols};
use super::{MulticastStatus, Router, has_joined_flows, lock};

/// Whether a file has any of the keys by which receivers join.
pub fn has_receivers(control: &ControlConfig) -> bool {
    let listens = [&control.igmp, &control.mld].iter().any(|it| !it.interfaces.is_empty());
    listens || has_joined_flows(control)
}

impl Router {
    /// Reads IGMP and MLD on the protocols thread. No protocol runs meanwhile, so a long list is
    /// taken in parts, of about a millisecond each.
    pub fn ask_membership<T: Send + 'static>(
        &self,
        job: impl FnOnce(&Membership, Instant) -> T + Send + 'static,
    ) -> Result<T> {
        self.ask_multicast(|multicast, now| job(&multicast.membership, now))
    }

    /// Reads the overlay in the same way.
    pub fn ask_overlay<T: Send + 'static>(
        &self,
        job: impl FnOnce(&Overlay, Instant) -> T + Send + 'static,
    ) -> Result<T> {
        self.ask_multicast(|multicast, now| job(&multicast.overlay, now))
    }

    /// What each flow has carried, for a bounded number of flows.
    pub fn flow_counters(&self) -> FlowCounts {
        self.shared.flow_counters()
    }

    /// If the protocols thread has stalled, this is its last answer, so that the metrics still work.
    pub(super) fn multicast_status(&self) -> Option<Arc<MulticastStatus>> {
        const PATIENCE: Duration = Duration::from_secs(1);
        if !has_receivers(&self.generation().control) {
            return None;
        }
        let answer = self.protocols.ask(PATIENCE, |protocols| protocols.multicast_status());
        let mut latest = lock(&self.multicast_status);
        if let Some(status) = answer {
            *latest = status;
        }
        latest.clone()
    }

    fn ask_multicast<T: Send + 'static>(
        &self,
        job: impl FnOnce(&Multicast, Instant) -> T + Send + 'static,
    ) -> Result<T> {
        const PATIENCE: Duration = Duration::from_secs(10);
        let job =
            |protocols: &mut Protocols| Some(job(protocols.multicast.as_ref()?, Instant::now()));
        self.protocols.ask(PATIENCE, job).flatten().context("the protocols thread does not answer")
    }
}
