//! How operators and their tools reach the daemon.

#![forbid(unsafe_code)]
#![allow(missing_docs, reason = "only the program uses this crate")]

mod bfr_ids;
pub mod client;
mod connections;
mod http;
mod listeners;
mod lsp;
pub mod metrics;
mod monitoring;
mod multicast;
pub mod protocol;
mod restconf;
mod session;
pub mod show;
mod size;
mod socket;
mod taps;
pub mod trace;
mod unprotected;

use std::sync::{Arc, RwLock, Weak};

use anyhow::{Context, Result};
use tokio::sync::Semaphore;

pub use self::listeners::Listeners;
pub use self::socket::ControlSocket;
use bierd_control::Router;

/// The jobs that run at once, each on a thread.
pub const JOBS: usize = 7;

/// The router, for as long as it forwards. The listeners start before it and end after it.
#[derive(Clone)]
pub struct RouterSlot {
    router: Arc<RwLock<Weak<Router>>>,
    /// A job waits here and not in the runtime's queue, so that it goes when its client does.
    turns: Arc<Semaphore>,
}

impl Default for RouterSlot {
    fn default() -> Self {
        Self { router: Arc::default(), turns: Arc::new(Semaphore::new(JOBS)) }
    }
}

impl RouterSlot {
    pub fn set(&self, router: Weak<Router>) {
        if let Ok(mut slot) = self.router.write() {
            *slot = router;
        }
    }

    fn get(&self) -> Result<Arc<Router>> {
        let router = self.router.read().ok().and_then(|slot| slot.upgrade());
        router.context("the router is not forwarding")
    }

    /// Runs `job` where it may block.
    pub async fn with<T: Send + 'static>(
        &self,
        job: impl FnOnce(&Router) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let turn = Arc::clone(&self.turns).acquire_owned().await?;
        let router = self.get()?;
        tokio::task::spawn_blocking(move || (job(&router), turn).0).await?
    }
}
