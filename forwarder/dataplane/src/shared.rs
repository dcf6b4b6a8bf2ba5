//! What the workers and the control threads both see.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::thread::Thread;
use std::time::{Duration, Instant};

use anyhow::Result;
use arc_swap::ArcSwap;
use bier::{
    Adjacencies, BfirIdError, Counters, FlowCounters, FlowTotals, PortFacts, PuntReason, Tables,
};
use bierd_burst::TxContext;
use bierd_config::{ControlConfig, Idle, Mac, PortIndex};
use bierd_ports::Context;
use crossbeam_utils::CachePadded;
use dpdk::{Eal, Ring};

use super::host_queues::INJECT_RING_SIZE;
use super::mailbox::{Handover, Mailbox};
use super::tap::Tap;
use super::{ControlThread, FlowCount, FlowCounts, PortId, WiredPort};

/// One version of the tables, with the ports and the counters that go with it.
pub struct Generation {
    pub tables: Tables,
    /// The rest of the file that the tables were compiled from.
    pub control: Arc<ControlConfig>,
    /// The ports, in the order of the configuration.
    pub ports: Vec<Arc<WiredPort>>,
    /// The slot of each port. Reading it through `ports` would cost each burst two more cache misses.
    pub(crate) slots: Box<[usize]>,
    /// What the tables were compiled with, for each port.
    pub facts: Vec<PortFacts>,
    /// One set for each control thread, and then one for each worker.
    pub counters: Arc<[Counters]>,
    /// One table for each worker. They are replaced only when their size changes.
    pub(crate) flow_counters: Arc<[Arc<FlowCounters>]>,
    /// The same for all generations.
    flow_totals: Arc<Mutex<FlowTotals>>,
    pub idle: Idle,
}

impl Generation {
    pub fn first(
        tables: Tables,
        control: Arc<ControlConfig>,
        ports: &[Arc<WiredPort>],
        facts: Vec<PortFacts>,
        workers: usize,
    ) -> Arc<Self> {
        let mut flow_totals = FlowTotals::default();
        let flow_counters = flow_totals.renew(workers, control.counted_flows).into();
        Self::new(
            counters_for(&tables, workers + ControlThread::ALL.len()),
            (flow_counters, Arc::new(flow_totals.into())),
            tables,
            control,
            ports,
            facts,
        )
    }

    /// Its successor, which counts in the same arrays unless those are full.
    pub fn next(
        &self,
        tables: Tables,
        control: Arc<ControlConfig>,
        ports: &[Arc<WiredPort>],
        facts: Vec<PortFacts>,
    ) -> Arc<Self> {
        let counters = if tables.counter_slots().count() <= self.counters[0].slots() {
            Arc::clone(&self.counters)
        } else {
            counters_for(&tables, self.counters.len())
        };
        let flow_counters = if control.counted_flows == self.control.counted_flows {
            Arc::clone(&self.flow_counters)
        } else {
            let mut totals = self.flow_totals.lock().unwrap_or_else(PoisonError::into_inner);
            totals.renew(self.flow_counters.len(), control.counted_flows).into()
        };
        Self::new(
            counters,
            (flow_counters, Arc::clone(&self.flow_totals)),
            tables,
            control,
            ports,
            facts,
        )
    }

    fn new(
        counters: Arc<[Counters]>,
        (flow_counters, flow_totals): (Arc<[Arc<FlowCounters>]>, Arc<Mutex<FlowTotals>>),
        tables: Tables,
        control: Arc<ControlConfig>,
        ports: &[Arc<WiredPort>],
        facts: Vec<PortFacts>,
    ) -> Arc<Self> {
        let idle = tables.config().dataplane.idle;
        let slots = ports.iter().map(|port| port.wiring.slot).collect();
        Arc::new(Self {
            tables,
            control,
            ports: ports.into(),
            slots,
            facts,
            counters,
            flow_counters,
            flow_totals,
            idle,
        })
    }

    /// Whether at most learned routes and flows differ between the two.
    pub fn has_network_of(&self, other: &Self) -> bool {
        Arc::ptr_eq(self.tables.shared_config(), other.tables.shared_config())
            && self.facts == other.facts
    }

    pub fn macs(&self) -> Vec<Mac> {
        self.facts.iter().map(|port| port.mac).collect()
    }

    pub fn index_of(&self, port: PortId) -> Option<PortIndex> {
        self.ports.iter().position(|it| it.wiring.id == port)
    }

    pub fn worker_counters(&self, worker: usize) -> &Counters {
        &self.counters[ControlThread::ALL.len() + worker]
    }

    pub fn control_counters(&self, thread: ControlThread) -> &Counters {
        &self.counters[thread as usize]
    }

    pub fn take_bfir_id_errors(&self) -> impl Iterator<Item = BfirIdError> {
        self.counters.iter().flat_map(Counters::take_bfir_id_errors)
    }
}

/// With room to spare, so that the arrays are seldom replaced.
fn counters_for(tables: &Tables, threads: usize) -> Arc<[Counters]> {
    let slots = tables.counter_slots().count();
    (0..threads).map(|_| Counters::with_slots(slots + slots / 4 + 1024)).collect()
}

/// Everything that a worker forwards by. A snapshot never changes: a new one replaces it.
pub struct Snapshot {
    pub generation: Arc<Generation>,
    pub adjacencies: Arc<Adjacencies>,
}

pub struct Shared {
    /// When the workers' clock read 0.
    pub epoch: Instant,
    pub snapshot: Arc<ArcSwap<Snapshot>>,
    pub workers: Vec<CachePadded<WorkerState>>,
    /// By `ControlThread`.
    control: [CachePadded<ControlState>; ControlThread::ALL.len()],
    /// Packets that the protocols thread sends into BIFTs, for [`Self::INJECTING_WORKER`].
    pub injected: Ring,
    pub tap: Arc<Tap>,
    pub(super) forwarding: AtomicBool,
    pub stopping: AtomicBool,
}

impl Shared {
    pub const INJECTING_WORKER: usize = 0;

    pub fn new(eal: Eal, snapshot: Snapshot, workers: usize) -> Result<Arc<Self>> {
        Ok(Arc::new(Self {
            epoch: Instant::now(),
            snapshot: Arc::new(ArcSwap::from_pointee(snapshot)),
            workers: (0..workers).map(|_| CachePadded::default()).collect(),
            control: Default::default(),
            injected: Ring::new(eal, INJECT_RING_SIZE)?,
            tap: Arc::default(),
            forwarding: false.into(),
            stopping: false.into(),
        }))
    }

    pub fn control(&self, thread: ControlThread) -> &ControlState {
        &self.control[thread as usize]
    }

    /// The punts of all workers and ports so far, by `PuntReason`.
    pub fn punts(&self) -> [PuntCounts<u64>; PuntReason::ALL.len()] {
        std::array::from_fn(|reason| {
            let counts = || self.workers.iter().map(|worker| &worker.punts[reason]);
            PuntCounts {
                accepted: counts().map(|it| it.accepted.get()).sum(),
                policed: counts().map(|it| it.policed.get()).sum(),
            }
        })
    }

    /// What each flow has carried, on all workers together.
    pub fn flow_counters(&self) -> FlowCounts {
        let totals = Arc::clone(&self.snapshot.load().generation.flow_totals);
        let mut totals = totals.lock().unwrap_or_else(PoisonError::into_inner);
        let bier::FlowCounts { flows, uncounted } = totals.read();
        let flows =
            flows.iter().map(|(&flow, &bier::FlowCount { packets, bytes, last_packet })| {
                let last_packet = self.epoch + Duration::from_millis(last_packet);
                (flow, FlowCount { packets, bytes, last_packet })
            });
        FlowCounts { flows: flows.collect(), uncounted: *uncounted }
    }

    /// Lets the workers receive.
    pub fn start_forwarding(&self) {
        self.forwarding.store(true, Ordering::Release);
        self.workers.iter().for_each(|worker| worker.doorbell.ring());
    }

    /// Gives each worker transmit buffers for `ports`, or for the `present` number if that is larger,
    /// from the newest pool beside the first port that it reads.
    pub fn renew_tx_contexts(&self, context: &Context, ports: &[Arc<WiredPort>], present: usize) {
        for worker in 0..self.workers.len() {
            let read = ports.iter().find(|it| it.wiring.readers[worker].has_queues());
            let pool = read
                .or(ports.first())
                .map(|it| context.pool(it.port.numa_node()).unwrap_or(it.port.pool()));
            if let Some(pool) = pool {
                self.deliver(
                    worker,
                    Handover::TxContext(Box::new(TxContext::new(pool, ports.len().max(present)))),
                );
            }
        }
    }

    /// Waits until each worker has begun a round since the call, and so has the latest snapshot.
    pub fn wait_for_workers(&self) {
        const PATIENCE: Duration = Duration::from_secs(2);
        let deadline = Instant::now() + PATIENCE;
        let wanted: Vec<_> = self.workers.iter().map(|worker| worker.rounds.get() + 2).collect();
        for (worker, wanted) in self.workers.iter().zip(wanted) {
            while worker.rounds.get() < wanted
                && Instant::now() < deadline
                && !self.stopping.load(Ordering::Acquire)
            {
                worker.doorbell.ring();
                std::thread::sleep(Duration::from_micros(50));
            }
        }
    }
}

/// The counters and flags that one worker publishes.
#[derive(Default)]
pub struct WorkerState {
    /// Rounds over all its queues, with or without packets.
    pub rounds: Counter,
    pub busy_nanoseconds: Counter,
    pub doorbell: Doorbell,
    pub mailbox: Mailbox,
    /// By `PuntReason`.
    pub(super) punts: [PuntCounts<Counter>; PuntReason::ALL.len()],
}

/// What the policers have done with the punts of one reason.
#[derive(Clone, Copy, Default)]
pub struct PuntCounts<T> {
    pub accepted: T,
    pub policed: T,
}

/// What other threads see of one control thread.
#[derive(Default)]
pub struct ControlState {
    /// Rounds of its loop, for the watchdog.
    pub rounds: Counter,
    pub doorbell: Doorbell,
}

/// A counter that only one thread adds to.
#[derive(Default)]
pub struct Counter(AtomicU64);

impl Counter {
    pub fn add(&self, amount: u64) {
        self.0.store(self.0.load(Ordering::Relaxed).wrapping_add(amount), Ordering::Release);
    }

    pub fn get(&self) -> u64 {
        self.0.load(Ordering::Acquire)
    }
}

/// Tells a thread that there is work in its queues, and wakes it if it is parked.
#[derive(Default)]
pub struct Doorbell {
    rung: AtomicBool,
    thread: OnceLock<Thread>,
}

impl Doorbell {
    pub fn belongs_to(&self, thread: &Thread) {
        let _ = self.thread.set(thread.clone());
    }

    pub fn ring(&self) {
        self.rung.store(true, Ordering::Release);
        self.thread.get().inspect(|thread| thread.unpark());
    }

    /// Whether the doorbell was rung since the last call.
    pub fn answer(&self) -> bool {
        self.rung.load(Ordering::Relaxed) && self.rung.swap(false, Ordering::Acquire)
    }
}
