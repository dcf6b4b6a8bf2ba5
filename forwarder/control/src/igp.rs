//! What the rest of the daemon asks of IS-IS.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use bierd_isis::LspStatus;
use tokio::sync::oneshot;

use super::{IsisStatus, Router, RoutingStatus, lock};

impl Router {
    /// The link-state database. `None` without `[isis]`.
    pub fn lsdb(&self) -> Result<Option<Vec<LspStatus>>> {
        const PATIENCE: Duration = Duration::from_secs(10);
        let lsps = self.protocols.ask(PATIENCE, |protocols| {
            Some(protocols.isis.as_ref()?.instance.lsps(Instant::now()).collect())
        });
        lsps.context("the protocols thread does not answer")
    }

    /// The latest computation of routes, which the tables reflect. `None` before the first.
    pub fn routing_status(&self) -> Option<Arc<RoutingStatus>> {
        self.routing.status()
    }

    /// Asks the other routers to send no more traffic through this one, and gives them time to find
    /// other paths. It goes on forwarding, but nothing undoes this, so it is for a stop.
    pub async fn divert_traffic(&self) {
        const LONGEST: Duration = Duration::from_secs(3);
        if self.generation().control.isis.is_none() {
            return;
        }
        let (done, is_done) = oneshot::channel();
        self.protocols.run(move |protocols| {
            if let Some(isis) = &mut protocols.isis {
                isis.divert_traffic(done, Instant::now());
            }
        });
        let _ = tokio::time::timeout(LONGEST, is_done).await;
    }

    /// If the protocols thread has stalled, this is its last answer, so that the metrics still work.
    pub(super) fn isis_status(&self) -> Option<Arc<IsisStatus>> {
        const PATIENCE: Duration = Duration::from_secs(1);
        self.generation().control.isis.as_ref()?;
        let answer = self.protocols.ask(PATIENCE, |protocols| {
            Some(Arc::new(protocols.isis.as_ref()?.status(Instant::now())))
        });
        let mut latest = lock(&self.isis_status);
        if let Some(status) = answer {
            *latest = status;
        }
        latest.clone()
    }
}
