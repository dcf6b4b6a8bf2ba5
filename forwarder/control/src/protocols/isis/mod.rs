//! IS-IS in a running router: its settings, its overload at a start and a stop, and its BFD.

mod status;

use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use bier::counters::DropReason;
use bierd_config::{Config, InterfaceIndex, Isis, Mac, SystemId};
use bierd_dataplane::Generation;
use bierd_host::Frame;
use bierd_isis::{Ignored, Instance};
use bierd_link_state::{Adjacency, DRAINED_METRIC, Settings};
use tokio::sync::oneshot;

pub use self::status::{IsisStatus, Overload};
use crate::routing::Inbox;
use crate::{EventKind, Events, random_seed};

/// How long the other routers get to compute new paths, once they know that we are stopping
/// or drained.
pub const TIME_TO_CONVERGE: Duration = Duration::from_secs(1);
/// How long a start waits for its first adjacency. A NIC can take many seconds to find its link.
const TIME_FOR_A_NEIGHBOR: Duration = Duration::from_secs(60);

/// A router on one of our interfaces.
pub type FarEnd = (Arc<str>, Mac);

/// What IS-IS must move traffic away from.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Drains {
    /// The names of the interfaces whose metric is raised.
    pub interfaces: BTreeSet<String>,
    /// Whether the overload bit is set.
    pub overload: bool,
}

enum Phase {
    Synchronizing {
        since: Instant,
    },
    /// The database is complete, and the tables are once they reflect so many posts.
    Installing(u64),
    Running,
    /// Dropping the sender tells its receiver that traffic has moved away.
    Stopping {
        converged: Option<Instant>,
        _done: oneshot::Sender<()>,
    },
    Diverted,
}

pub struct RunningIsis {
    pub instance: Instance,
    config: Arc<Isis>,
    drained: Drains,
    /// The names of the interfaces without a carrier.
    down: BTreeSet<Arc<str>>,
    phase: Phase,
    routing: Arc<Inbox>,
    events: Arc<Events>,
    bfd_peers: Vec<Adjacency>,
    bfd_failures: HashSet<FarEnd>,
    /// When each adjacency was lost. `None`: it is up.
    adjacencies: HashMap<(Arc<str>, SystemId), Option<Instant>>,
}

impl RunningIsis {
    /// `None`: the generation has no `[isis]`.
    pub fn start(
        generation: &Generation,
        drained: &Drains,
        (routing, events): &(Arc<Inbox>, Arc<Events>),
        now: Instant,
    ) -> Option<Self> {
        let config = settings(generation, drained)?;
        let (network, macs) = (generation.tables.config(), generation.macs());
        let mut instance = Instance::new(network, &config, &macs, random_seed(), now);
        instance.set_overload(true, now);
        let isis = Self {
            instance,
            config,
            drained: drained.clone(),
            down: BTreeSet::new(),
            phase: Phase::Synchronizing { since: now },
            routing: Arc::clone(routing),
            events: Arc::clone(events),
            bfd_peers: Vec::new(),
            bfd_failures: HashSet::new(),
            adjacencies: HashMap::new(),
        };
        isis.post_settings(generation);
        Some(isis)
    }

    pub fn configure(&mut self, generation: &Generation, drained: &Drains, now: Instant) {
        let Some(config) = settings(generation, drained) else { return };
        self.instance.configure(generation.tables.config(), &config, &generation.macs(), now);
        // Another system id or level starts with an empty database.
        if (config.system_id, config.level) != (self.config.system_id, self.config.level)
            && !matches!(self.phase, Phase::Stopping { .. } | Phase::Diverted)
        {
            self.instance.set_overload(true, now);
            self.phase = Phase::Synchronizing { since: now };
        }
        (self.config, self.drained) = (config, drained.clone());
        let interfaces = &generation.tables.config().interfaces;
        self.down.retain(|name| interfaces.iter().any(|it| *it.name == **name));
        self.post_settings(generation);
    }

    pub fn receive(
        &mut self,
        interface: InterfaceIndex,
        frame: &[u8],
        now: Instant,
    ) -> Result<(), DropReason> {
        self.instance.receive(interface, frame, now).map_err(|ignored| match ignored {
            Ignored::NotForUs | Ignored::NotEnabled | Ignored::OtherLevel => DropReason::NotForUs,
            _ => DropReason::IsisRefused,
        })
    }

    pub fn set_carrier(&mut self, config: &Config, index: InterfaceIndex, up: bool, now: Instant) {
        self.instance.set_carrier(index, up, now);
        let name = &*config.interfaces[index].name;
        let has_changed = if up { self.down.remove(name) } else { self.down.insert(name.into()) };
        if has_changed {
            self.routing.post(|pending| pending.down = Some(self.down.clone()));
        }
    }

    /// Takes in the routers with which BFD has failed.
    pub fn set_bfd_failures(&mut self, failures: HashSet<FarEnd>, now: Instant) {
        self.bfd_failures = failures;
        self.apply_bfd_failures(now);
    }

    /// Runs the timers, and passes on what has been learned. Returns the routers with which BFD
    /// starts afresh.
    pub fn tick(&mut self, now: Instant) -> Vec<FarEnd> {
        self.instance.tick(now);
        let new_bfd_peers = self.post_changes(now);
        self.advance_phase(now);
        self.record_events();
        new_bfd_peers
    }

    pub fn take_frames(&mut self) -> Vec<Frame> {
        let frames = self.instance.take_frames();
        frames.map(|frame| Frame { interface: frame.interface, bytes: frame.bytes }).collect()
    }

    /// Sets the overload bit for good, and drops `done` when traffic has had time to move away.
    pub fn divert_traffic(&mut self, done: oneshot::Sender<()>, now: Instant) {
        self.instance.set_overload(true, now);
        self.phase = Phase::Stopping { converged: None, _done: done };
    }

    /// Whether anything is drained, and the neighbours have the LSPs that say so.
    pub fn has_announced_drain(&self) -> bool {
        self.drained != Drains::default() && self.instance.is_acknowledged()
    }

    /// Ends the adjacencies, and returns the hellos that say so.
    pub fn shut_down(mut self, now: Instant) -> Vec<Frame> {
        self.instance.shut_down(now);
        self.record_events();
        self.take_frames()
    }

    fn post_settings(&self, generation: &Generation) {
        let mut settings = Settings::of_isis(&self.config, generation.tables.config());
        settings.excluded_tunnel_ends = generation.control.excluded_tunnel_ends.clone();
        let channels = generation.control.channels.iter().filter(|it| it.ingress.is_empty());
        settings.sources_in = channels.map(|channel| channel.sub_domain).collect();
        self.routing.post(|pending| {
            pending.settings = Some((settings, self.config.spf_delay));
            pending.down = Some(self.down.clone());
        });
    }

    fn post_changes(&mut self, now: Instant) -> Vec<FarEnd> {
        let mut new_bfd_peers = Vec::new();
        let adjacencies = self.instance.take_adjacencies().map(|mut adjacencies| {
            self.note_lost(&adjacencies, now);
            new_bfd_peers = self.follow_bfd_peers(now);
            // A router whose BFD has failed keeps its session, but is in no topology. For the others,
            // the earlier entry counts.
            let peers = self.bfd_peers.iter().cloned();
            adjacencies.extend(peers.map(|peer| Adjacency { mt_ids: Vec::new(), ..peer }));
            adjacencies
        });
        let advertisements = self.instance.take_changes();
        if adjacencies.is_some() || !advertisements.is_empty() {
            self.routing.post(|pending| {
                pending.advertisements.extend(advertisements);
                pending.adjacencies = adjacencies.or(pending.adjacencies.take());
            });
        }
        new_bfd_peers
    }

    /// Returns the peers that are new. A failure of an earlier adjacency does not count for those.
    fn follow_bfd_peers(&mut self, now: Instant) -> Vec<FarEnd> {
        let before: HashSet<_> = self.bfd_peers.iter().map(far_end).collect();
        self.bfd_peers = self.instance.bfd_peers();
        let peers = self.bfd_peers.iter().map(far_end);
        let new: Vec<_> = peers.filter(|peer| !before.contains(peer)).collect();
        new.iter().for_each(|peer| _ = self.bfd_failures.remove(peer));
        self.apply_bfd_failures(now);
        new
    }

    fn apply_bfd_failures(&mut self, now: Instant) {
        for peer in &self.bfd_peers {
            let is_alive = !self.bfd_failures.contains(&far_end(peer));
            self.instance.set_bfd(&peer.interface, peer.neighbor, is_alive, now);
        }
    }

    fn advance_phase(&mut self, now: Instant) {
        match self.phase {
            Phase::Synchronizing { since } => {
                let expects_neighbor = self.is_alone()
                    && now - since < TIME_FOR_A_NEIGHBOR
                    && self.config.interfaces.iter().any(|it| !it.passive);
                if !expects_neighbor && self.instance.is_synchronized(now) {
                    self.phase = Phase::Installing(self.routing.posted());
                }
            }
            Phase::Installing(posts) if self.routing.installed() >= posts => {
                tracing::info!("IS-IS has filled the tables");
                self.instance.set_overload(false, now);
                self.phase = Phase::Running;
            }
            Phase::Stopping { ref mut converged, .. } => {
                if self.instance.is_acknowledged() {
                    converged.get_or_insert(now + TIME_TO_CONVERGE);
                }
                if converged.is_some_and(|time| time <= now) || self.is_alone() {
                    self.phase = Phase::Diverted;
                }
            }
            _ => {}
        }
    }

    fn is_alone(&self) -> bool {
        self.adjacencies.values().all(Option::is_some)
    }

    fn record_events(&mut self) {
        for event in self.instance.take_events() {
            let cause = event.to_string();
            self.events.record_damped(EventKind::Isis(event), cause);
        }
    }
}

fn far_end(adjacency: &Adjacency) -> FarEnd {
    (Arc::clone(&adjacency.interface), adjacency.mac)
}

/// The file's settings, with the host's name, and with what the drains change.
fn settings(generation: &Generation, drained: &Drains) -> Option<Arc<Isis>> {
    let mut isis = generation.control.isis.clone()?;
    let host_name = || Some(rustix::system::uname().nodename().to_str().ok()?.to_owned());
    isis.hostname = isis.hostname.or_else(host_name).filter(|name| !name.is_empty());
    isis.overload |= drained.overload;
    for circuit in &mut isis.interfaces {
        if drained
            .interfaces
            .contains(&generation.tables.config().interfaces[circuit.interface].name)
        {
            circuit.metric = circuit.metric.max(DRAINED_METRIC);
        }
    }
    Some(Arc::new(isis))
}
