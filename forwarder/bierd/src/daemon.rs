//! The life of `bierd run`: start, serve, stop.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use bierd_config::{Config, Source};
use tokio::signal::unix::{Signal, SignalKind, signal};

use crate::control::{Hints, Router, Watcher};
use crate::cpus;
use crate::dataplane::Environment;
use crate::management::{self, RouterSlot};

const CHORES_EVERY: Duration = Duration::from_millis(200);

/// Forwards until SIGINT or SIGTERM. The calling thread is already off the workers' CPUs.
pub fn run(
    source: Source,
    config: Config,
    workers: &[usize],
    watcher: Option<Watcher>,
) -> Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .max_blocking_threads(8)
        .build()?;
    let slot = RouterSlot::default();
    let (environment, router) = runtime.block_on(async {
        let signals = Signals::catch()?;
        let _socket = management::listen(&config.management, &slot).await?;
        let workers = workers.to_vec();
        let (environment, router) =
            tokio::task::spawn_blocking(move || start(source, config, &workers)).await??;
        slot.set(Arc::downgrade(&router));
        let chores = tokio::spawn(do_chores(Arc::clone(&router), watcher));
        signals.serve(&slot).await;
        chores.abort();
        anyhow::Ok((environment, router))
    })?;
    // This waits for a reload or a scrape that is under way, so ours is the router's last handle.
    drop(runtime);
    drop(router);
    match environment.pools().iter().map(|(_, pool)| pool.in_use()).sum() {
        0_u32 => tracing::info!("stopped, with every buffer returned"),
        kept => tracing::warn!("stopped, with {kept} buffers still held by a driver"),
    }
    Ok(())
}

fn start(source: Source, config: Config, workers: &[usize]) -> Result<(Environment, Arc<Router>)> {
    let mut environment = Environment::for_router(&config, workers.len(), &cpus::allowed()?)?;
    let (ports, metrics) = (config.ports.len(), config.management.metrics);
    let router = Router::start(&mut environment, source, config, workers)?;
    tracing::info!(
        "forwarding on {ports} ports, with workers on CPUs {workers:?} ({}, {} hugepages, {} code); metrics at http://{metrics}/metrics",
        dpdk::version(),
        if environment.hugepages { "with" } else { "without" },
        router.generation().tables.vector(),
    );
    Ok((environment, Arc::new(router)))
}

async fn do_chores(router: Arc<Router>, watcher: Option<Watcher>) {
    let mut state = (router, watcher, Hints::default());
    loop {
        tokio::time::sleep(CHORES_EVERY).await;
        let chores = tokio::task::spawn_blocking(move || {
            let (router, watcher, hints) = &mut state;
            router.tidy(hints);
            if watcher.as_mut().is_some_and(Watcher::has_changed) {
                // The router logs the outcome.
                let _ = router.reload("the file changed");
            }
            state
        });
        let Ok(returned) = chores.await else { return };
        state = returned;
    }
}

/// They are caught before the ports open, and acted on after.
struct Signals {
    hang_up: Signal,
    interrupt: Signal,
    terminate: Signal,
}

impl Signals {
    fn catch() -> Result<Self> {
        Ok(Self {
            hang_up: signal(SignalKind::hangup())?,
            interrupt: signal(SignalKind::interrupt())?,
            terminate: signal(SignalKind::terminate())?,
        })
    }

    /// Reloads at each SIGHUP, and returns when it is time to stop.
    async fn serve(mut self, slot: &RouterSlot) {
        loop {
            tokio::select! {
                _ = self.hang_up.recv() => drop(slot.with(|router| router.reload("SIGHUP")).await),
                _ = self.interrupt.recv() => return,
                _ = self.terminate.recv() => return,
            }
        }
    }
}
