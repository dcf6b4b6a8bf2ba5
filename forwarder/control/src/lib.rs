//! The running router, apart from its packets.
//!
//! Several threads share the work, so that nothing urgent waits. The caller of [`Router::reload`] or
//! [`Router::learn`] changes the RIB, in time that grows with the change. The monitor follows the links
//! and publishes every snapshot, in time that does not. The protocols thread runs every protocol but
//! BFD. The routing thread turns what IS-IS learns into changes of the RIB, and the joins thread puts
//! joined flows there.

#![forbid(unsafe_code)]
#![allow(missing_docs, reason = "only the program uses this crate")]

mod counter_totals;
mod drain;
mod edit;
mod events;
mod host_io;
mod igp;
mod joins;
mod links;
mod monitor;
mod multicast;
mod notifier;
mod policer;
mod ports;
mod protocols;
mod publish;
mod reload;
mod routing;
mod save;
mod silence;
mod status;
mod symptom_log;
mod watch;
mod watchdog;

use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use anyhow::{Context as _, Result};
use bier::OperState;
use bierd_config::require_memory;
use bierd_config::yang::Datastore;
use bierd_ports::Context;
use bierd_rib::Rib;

pub use self::counter_totals::CounterTotals;
pub use self::drain::{Drain, Stranded};
pub use self::edit::RunningConfig;
pub use self::events::{Event, EventKind, Events, rfc3339};
pub use self::host_io::HostIo;
use self::joins::JoinsThread;
pub use self::joins::has_joined_flows;
pub use self::links::{Links, Target};
use self::monitor::Monitor;
pub use self::monitor::receive_bfd;
pub use self::multicast::has_receivers;
use self::notifier::Notifier;
use self::protocols::ProtocolsThread;
pub use self::protocols::{IsisStatus, MulticastStatus, Overload, Protocols, Resolutions};
use self::publish::Publisher;
pub use self::publish::first_generation;
pub use self::reload::{Commit, Refusal, Service};
pub use self::routing::RoutingStatus;
use self::routing::RoutingThread;
pub use self::status::Status;
pub use self::symptom_log::SymptomLog;
pub use self::watch::Watcher;
use bierd_dataplane::tap::{Filter, Listener};
use bierd_dataplane::{Devices, Generation, PortSet, Shared, Workers};
use bierd_machine::limits;

/// A router that forwards. Dropping it stops it, and returns every buffer.
pub struct Router {
    // The fields drop in this order, because the monitor's last frames still need the workers.
    routing: RoutingThread,
    joins: JoinsThread,
    publisher: Arc<Publisher>,
    protocols: ProtocolsThread,
    workers: Workers,
    shared: Arc<Shared>,
    context: Arc<Context>,
    devices: Devices,
    service: OnceLock<Box<dyn Service>>,
    cpus: Vec<usize>,
    /// What the protocols thread last said of IS-IS.
    isis_status: Mutex<Option<Arc<IsisStatus>>>,
    /// The same of IGMP, MLD and the joins.
    multicast_status: Mutex<Option<Arc<MulticastStatus>>>,
    watchdog: watchdog::Watchdog,
    events: Arc<Events>,
    notifier: Arc<Notifier>,
    path: PathBuf,
    /// The lock lets one change through at a time.
    source: Mutex<RunningConfig>,
}

impl Router {
    /// Opens the ports and starts a worker on each CPU. `rib` holds the configuration of `datastore`.
    pub fn start(
        context: &Arc<Context>,
        datastore: Datastore,
        rib: impl Into<Rib>,
        cpus: &[usize],
    ) -> Result<Self> {
        Self::start_on(context, bierd_dataplane::named_devices(context), datastore, rib, cpus)
    }

    /// Starts as [`Self::start`] does, on other devices than those that the configuration names.
    pub fn start_on(
        context: &Arc<Context>,
        devices: Devices,
        datastore: Datastore,
        rib: impl Into<Rib>,
        cpus: &[usize],
    ) -> Result<Self> {
        let mut rib = rib.into();
        let PortSet { ports, added } = PortSet::open_all(
            context,
            &devices,
            rib.tables().config(),
            datastore.control(),
            cpus.len(),
        )?;
        let events = Arc::new(Events::default());
        let generation = first_generation(&mut rib, datastore.control(), &ports, cpus.len());
        let mut links = Links::new(Arc::clone(&generation), Arc::clone(&events));
        let shared = Shared::new(context.eal, links.snapshot(), cpus.len())?;
        let workers = Workers::spawn(context, &shared, cpus)?;
        added.into_iter().for_each(|(port, queues)| port.attach(&shared, queues));
        shared.renew_tx_contexts(context, &ports, 0);
        let (inbox, joins) = (Arc::default(), Arc::default());
        let protocols = Protocols::live(&shared, &inbox, &joins, &events);
        let (protocols, channel) = ProtocolsThread::spawn(protocols)?;
        // Until now the workers have only taken their queues, since not every port could send.
        shared.start_forwarding();
        let publisher = Arc::new(Publisher {
            monitor: Monitor::spawn(links, &shared, channel)?,
            rib: Mutex::new(rib),
            counter_totals: CounterTotals::new(generation),
            shared: Arc::clone(&shared),
        });
        let notifier = Arc::new(Notifier::new(Arc::clone(&events)));
        let routing = RoutingThread::new(inbox, &publisher, &notifier);
        if datastore.control().isis.is_some() {
            routing.start()?;
        }
        let joins = JoinsThread::new(joins, &publisher, &events);
        joins.start_for(datastore.control())?;
        Ok(Self {
            routing,
            joins,
            publisher,
            protocols,
            workers,
            shared,
            context: Arc::clone(context),
            devices,
            service: OnceLock::new(),
            cpus: cpus.to_vec(),
            isis_status: Mutex::default(),
            multicast_status: Mutex::default(),
            watchdog: watchdog::Watchdog::default(),
            notifier,
            events,
            path: datastore.source().path().into(),
            source: Mutex::new(RunningConfig::new(datastore)),
        })
    }

    /// The running configuration, compiled.
    pub fn generation(&self) -> Arc<Generation> {
        self.publisher.generation()
    }

    /// Stops it as a drop does, but without waiting for a reload that holds another handle.
    pub fn stop(&self) {
        self.routing.stop();
        self.joins.stop();
        self.publisher.monitor.stop();
        self.protocols.stop();
        self.workers.stop();
    }

    /// Returns when every worker forwards by the latest snapshot.
    pub fn wait_for_workers(&self) {
        self.shared.wait_for_workers();
    }

    /// Makes `service` a part of every later change.
    pub fn set_service(&self, service: impl Service + 'static) {
        let _ = self.service.set(Box::new(service));
    }

    /// Runs `job` on the protocols thread, and does not wait for it. No protocol runs meanwhile.
    pub fn run_on_protocols_thread(&self, job: impl FnOnce() + Send + 'static) {
        self.protocols.run(|_| job());
    }

    /// The router's events.
    pub fn events(&self) -> &Events {
        &self.events
    }

    /// The router's current state and counters.
    pub fn status(&self) -> Result<Status> {
        /// What the metrics, `show` or RESTCONF take to report on one link of one neighbour.
        const LINK_REPORT_BYTES: usize = 2048;
        let links = self.publisher.monitor.ask(|links| links.status())?;
        let neighbors = links.generation.tables.config().neighbors.iter();
        // Each neighbour behind `via` repeats its next hop's links, so a small file can have very many.
        if let count @ bierd_config::limits::LINKS.. = neighbors.map(|it| it.links.len()).sum() {
            require_memory(count * LINK_REPORT_BYTES).context("cannot report on the links")?;
        }
        let (isis, routing) = (self.isis_status(), self.routing.status());
        let multicast = self.multicast_status();
        let status = Status::gather(
            links,
            &self.publisher.counter_totals,
            &self.events,
            &self.shared,
            &self.context,
            &self.cpus,
        );
        Ok(Status { isis, routing, multicast, ..status })
    }

    /// Takes an interface or a neighbour out of service, or puts it back. Returns when the workers know.
    pub fn set_in_service(&self, name: &str, in_service: bool) -> Result<Target> {
        let (wanted, limit) =
            (name.to_owned(), if in_service { OperState::Up } else { OperState::Standby });
        // The monitor looks the name up, so that no reload can remove it between the lookup and the
        // change.
        let target = self.publisher.monitor.ask(move |links| {
            let target = links.find_target(&wanted)?;
            links.limit(target.clone(), limit);
            Some(target)
        })?;
        let target = target.with_context(|| Target::unknown(name))?;
        self.shared.wait_for_workers();
        Ok(target)
    }

    /// Turns a tap on for the next `count` frames that pass `filter`. Returns when the workers know.
    pub fn listen(&self, filter: Filter, count: u64) -> Result<Listener> {
        static ALLOCATING: Mutex<()> = Mutex::new(());
        let _one_at_a_time = lock(&ALLOCATING);
        limits::check_memory(2 * Listener::MEGABYTES as u64)?;
        let listener = Listener::new(&self.shared, filter, count)?;
        self.shared.wait_for_workers();
        Ok(listener)
    }

    /// Compiles a listener's filter again for the running configuration.
    pub fn follow_reload(&self, listener: &mut Listener) -> Result<()> {
        listener.follow_reload(&self.shared)
    }

    /// The housekeeping that is due a few times a second.
    pub fn housekeep(&self, symptom_log: &mut SymptomLog) {
        self.shared.tap.housekeep();
        self.follow_ports();
        self.publisher.counter_totals.retire_unused();
        self.notifier.of_packets(&self.generation());
        symptom_log.log(&self.publisher.counter_totals);
    }
}

fn random_seed() -> u64 {
    std::hash::BuildHasher::hash_one(&std::hash::RandomState::new(), ())
}

/// A panic aborts the process, so no lock is ever poisoned.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
