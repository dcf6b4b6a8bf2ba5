//! The router's state at one moment, for metrics, `show` and RESTCONF.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use bier::counters::CounterKey;
use bier::{Adjacencies, LinkStates, OperState, PortFacts, PuntReason};
use bierd_config::{Config, Mac, PortIndex};
use bierd_host::BfdStatus;
use bierd_ports::{Context, Fault, Port};
use dpdk::Stats;

use super::{CounterTotals, Events, IsisStatus, MulticastStatus, RoutingStatus};
use bierd_dataplane::{FlowCounts, Generation, PuntCounts, Shared};

pub struct Status {
    pub links: LinksStatus,
    pub counters: BTreeMap<CounterKey, u64>,
    pub flow_counters: FlowCounts,
    /// The number of events of each kind.
    pub events: BTreeMap<&'static str, u64>,
    pub ports: Vec<PortStatus>,
    pub pools: Vec<PoolStatus>,
    pub workers: Vec<WorkerStatus>,
    /// By `PuntReason`.
    pub punts: [PuntCounts<u64>; PuntReason::ALL.len()],
    /// The number of running traces and captures.
    pub taps: usize,
    /// `None` without `[isis]`.
    pub isis: Option<Arc<IsisStatus>>,
    /// `None` without `[isis]`, or before its first computation.
    pub routing: Option<Arc<RoutingStatus>>,
    /// `None` for a file by which no receiver joins.
    pub multicast: Option<Arc<MulticastStatus>>,
}

/// The state of the links, by the indices of `generation`.
pub struct LinksStatus {
    pub generation: Arc<Generation>,
    pub adjacencies: Arc<Adjacencies>,
    /// The state of each interface. `Standby` means out of service.
    pub interfaces: Vec<OperState>,
    pub link_states: LinkStates,
    /// The BFD session of each link.
    pub bfd: Vec<Option<BfdStatus>>,
    /// For each link that has recovered, how much longer traffic keeps off it.
    pub held_for: Vec<Option<Duration>>,
}

pub struct PortStatus {
    /// The address in use.
    pub mac: Mac,
    /// The largest MTU that its device carries.
    pub max_mtu: u16,
    /// The loss counters of the port's devices.
    pub stats: Stats,
    pub fault: Option<Fault>,
    pub fault_counts: BTreeMap<Fault, u64>,
}

impl PortStatus {
    fn of(port: &Port) -> Self {
        let PortFacts { mac, max_mtu, .. } = port.facts();
        Self {
            mac,
            max_mtu,
            stats: port.fresh_stats(),
            fault: port.fault(),
            fault_counts: port.fault_counts(),
        }
    }
}

pub struct PoolStatus {
    pub numa_node: u32,
    pub in_use: u32,
    pub capacity: u32,
}

pub struct WorkerStatus {
    pub cpu: Option<usize>,
    pub busy: Duration,
    pub rx_ports: Vec<PortIndex>,
}

impl Status {
    pub fn gather(
        links: LinksStatus,
        counter_totals: &CounterTotals,
        events: &Events,
        shared: &Shared,
        context: &Context,
        cpus: &[usize],
    ) -> Self {
        let mut pools = BTreeMap::new();
        for (numa_node, pool) in context.pools() {
            let sum =
                pools.entry(numa_node).or_insert(PoolStatus { numa_node, in_use: 0, capacity: 0 });
            sum.in_use += pool.in_use();
            sum.capacity += pool.capacity();
        }
        let ports = links.generation.ports.clone();
        let workers = shared.workers.iter().enumerate().map(|(index, worker)| WorkerStatus {
            cpu: cpus.get(index).copied(),
            busy: Duration::from_nanos(worker.busy_nanoseconds.get()),
            rx_ports: (0..ports.len())
                .filter(|&it| ports[it].wiring.readers[index].has_queues())
                .collect(),
        });
        Self {
            links,
            counters: counter_totals.totals(),
            flow_counters: shared.flow_counters(),
            events: events.counts(),
            ports: ports.iter().map(|it| PortStatus::of(&it.port)).collect(),
            pools: pools.into_values().collect(),
            workers: workers.collect(),
            punts: shared.punts(),
            taps: shared.tap.listeners(),
            isis: None,
            routing: None,
            multicast: None,
        }
    }

    pub fn config(&self) -> &Config {
        self.links.generation.tables.config()
    }
}
