//! The life of `bierd run`: start, serve, stop.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow};
use bierd_config::yang::Datastore;
use bierd_config::{Config, ControlConfig, Report};
use tokio::signal::unix::{Signal, SignalKind, signal};

use crate::systemd;
use bierd_control::{Router, SymptomLog, Watcher};
use bierd_dataplane::Environment;
use bierd_machine::cpus;
use bierd_machine::doctor::{self, Machine};
use bierd_machine::limits;
use bierd_management::{ControlSocket, Listeners, RouterSlot};
use bierd_rib::Rib;

const HOUSEKEEPING_INTERVAL: Duration = Duration::from_millis(200);
const TRIM_EVERY: Duration = Duration::from_secs(1);
/// At a stop, a request or a reload that is under way gets this long to finish.
const GRACE: Duration = Duration::from_millis(100);
const A_CENTURY: Duration = Duration::from_secs(100 * 365 * 24 * 3600);
const FORWARDING: &str = "forwarding";

/// Forwards until SIGINT or SIGTERM. The calling thread is already off the workers' CPUs.
pub fn run(
    datastore: Datastore,
    config: Config,
    warnings: &Report,
    workers: &[usize],
    watcher: Option<Watcher>,
) -> Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        // One is for the housekeeping.
        .max_blocking_threads(bierd_management::JOBS + 1)
        // Tokio panics when it has no thread left and the system refuses it a new one.
        .thread_keep_alive(A_CENTURY)
        .build()?;
    let slot = RouterSlot::default();
    let served = runtime.block_on(async {
        let mut signals = Signals::catch()?;
        let listeners = Listeners::start(&config.management, &slot)?;
        let _socket = ControlSocket::serve(config.management.socket.as_deref(), slot.clone())?;
        let workers = workers.to_vec();
        // No port is open yet, so a stop need not wait for this compile.
        let rib = tokio::select! {
            rib = tokio::task::spawn_blocking(move || Rib::from(config)) => rib?,
            () = signals.stop.wait() => return Ok(None),
        };
        let (environment, router) =
            tokio::task::spawn_blocking(move || start(datastore, rib, &workers)).await??;
        router.set_service(listeners);
        router.announce_start(warnings);
        slot.set(Arc::downgrade(&router));
        let housekeeping = tokio::spawn(run_housekeeping(Arc::clone(&router), watcher));
        let watchdog = tokio::spawn(run_watchdog(Arc::clone(&router)));
        systemd::ready(FORWARDING);
        signals.serve(&slot).await;
        systemd::stopping();
        housekeeping.abort();
        tokio::select! {
            () = router.divert_traffic() => {}
            () = signals.stop.wait() => {}
        }
        watchdog.abort();
        anyhow::Ok(Some((environment, router)))
    });
    runtime.shutdown_timeout(GRACE);
    let started = served.inspect_err(|error| systemd::status(&format!("{error:#}")))?;
    let Some((environment, router)) = started else { return Ok(()) };
    // A reload that still runs has a handle, and ends with the process.
    router.stop();
    drop(router);
    match environment.context.pools().iter().map(|(_, pool)| pool.in_use()).sum() {
        0_u32 => tracing::info!("stopped, with every buffer returned"),
        kept => tracing::warn!("stopped, with {kept} buffers still held by a driver"),
    }
    Ok(())
}

fn start(datastore: Datastore, rib: Rib, workers: &[usize]) -> Result<(Environment, Arc<Router>)> {
    let config = Arc::clone(rib.tables().shared_config());
    let control = Arc::clone(datastore.control());
    let explain = |error| with_host_cause(error, &config, &control, workers.len());
    let environment = Environment::for_router(&config, &control, workers.len(), &cpus::allowed()?)
        .map_err(explain)?;
    let (ports, metrics) = (config.ports.len(), config.management.metrics);
    let optional = [control.isis.is_some(), bierd_control::has_joined_flows(&control)];
    limits::check_stacks(ports + workers.len() + optional.map(usize::from).iter().sum::<usize>())?;
    let router = Router::start(&environment.context, datastore, rib, workers).map_err(explain)?;
    limits::check_running()?;
    environment.advice.iter().for_each(|advice| tracing::warn!("{advice}"));
    tracing::info!(
        "forwarding on {ports} ports, with workers on CPUs {workers:?} ({}, {} hugepages, {} code); metrics at http://{metrics}/metrics",
        dpdk::version(),
        if environment.context.hugepages { "with" } else { "without" },
        router.generation().tables.vector(),
    );
    Ok((environment, Arc::new(router)))
}

/// Replaces DPDK's error, which names a symptom, by its cause where the machine shows one.
fn with_host_cause(
    error: anyhow::Error,
    config: &Config,
    control: &ControlConfig,
    workers: usize,
) -> anyhow::Error {
    let megabytes = Environment::megabytes(&Machine::this(), config, control, workers);
    let of_host = || doctor::post_mortem(&Machine::this(), config, control, megabytes);
    // The doctor needs descriptors too, and misreads a host that it cannot look at.
    let cause = (limits::check_running().err())
        .or_else(|| of_host().map(|finding| anyhow!("{finding}")))
        .or_else(|| limits::check_router(config, workers, megabytes).err());
    if cause.is_some() {
        tracing::debug!("{error:#}");
    }
    cause.unwrap_or(error)
}

/// Feeds the watchdog while every thread runs. It is a task of its own, because a reload holds up
/// the housekeeping.
async fn run_watchdog(router: Arc<Router>) {
    let mut was_healthy = true;
    loop {
        if router.sample_progress() {
            systemd::feed_watchdog();
        }
        match (router.health(), was_healthy) {
            (Err(stall), true) => {
                tracing::error!("{stall}");
                systemd::status(&stall.to_string());
                was_healthy = false;
            }
            (Ok(()), false) => {
                tracing::warn!("the stall is over");
                systemd::status(FORWARDING);
                was_healthy = true;
            }
            _ => {}
        }
        tokio::time::sleep(Router::WATCHDOG_INTERVAL).await;
    }
}

/// Reloads the file. The router logs the outcome, and the service manager shows it.
fn reload(router: &Router, cause: &'static str) -> Result<()> {
    systemd::reloading();
    let outcome = router.reload(cause);
    systemd::ready(if outcome.is_ok() { FORWARDING } else { "forwarding; the last reload failed" });
    outcome.map(drop)
}

async fn run_housekeeping(router: Arc<Router>, watcher: Option<Watcher>) {
    let mut state = (router, watcher, SymptomLog::default(), Instant::now());
    loop {
        tokio::time::sleep(HOUSEKEEPING_INTERVAL).await;
        let housekeeping = tokio::task::spawn_blocking(move || {
            let (router, watcher, symptom_log, trimmed) = &mut state;
            router.housekeep(symptom_log);
            if trimmed.elapsed() >= TRIM_EVERY {
                malloc::trim();
                *trimmed = Instant::now();
            }
            if watcher.as_mut().is_some_and(Watcher::has_changed) && !router.has_just_saved() {
                let _ = reload(router, "the file changed");
            }
            state
        });
        let Ok(returned) = housekeeping.await else { return };
        state = returned;
    }
}

/// The signals. They are caught before the ports open, and acted on afterwards.
struct Signals {
    hang_up: Signal,
    stop: StopSignals,
}

struct StopSignals {
    interrupt: Signal,
    terminate: Signal,
}

impl StopSignals {
    async fn wait(&mut self) {
        tokio::select! {
            _ = self.interrupt.recv() => {}
            _ = self.terminate.recv() => {}
        }
    }
}

impl Signals {
    fn catch() -> Result<Self> {
        // A write beyond `ulimit -f` then fails, where it would end the process.
        drop(signal(SignalKind::from_raw(rustix::process::Signal::XFSZ.as_raw()))?);
        Ok(Self {
            hang_up: signal(SignalKind::hangup())?,
            stop: StopSignals {
                interrupt: signal(SignalKind::interrupt())?,
                terminate: signal(SignalKind::terminate())?,
            },
        })
    }

    /// Reloads at each SIGHUP, and returns when it is time to stop, even during a reload.
    async fn serve(&mut self, slot: &RouterSlot) {
        let reloads = async {
            while self.hang_up.recv().await.is_some() {
                let _ = slot.with(|router| reload(router, "SIGHUP")).await;
            }
        };
        tokio::select! {
            () = reloads => {}
            () = self.stop.wait() => {}
        }
    }
}
