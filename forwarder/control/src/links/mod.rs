//! Which links carry traffic: carrier, BFD, hold time and maintenance together.

mod bfd;
mod drain;
mod maintenance;

use std::collections::{HashMap, HashSet};
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Instant;

use bier::{Adjacencies, LinkState, LinkStates, OperState};
use bierd_config::{Config, InterfaceIndex, LinkIndex, PortIndex};
use bierd_host::{BfdSessions, BfdState, Damper};

pub use self::drain::{Preview, RouterDrain};
use self::maintenance::Limits;
pub use self::maintenance::Target;
use super::events::{EventKind, Events};
use super::policer::ConfiguredLoad;
use super::protocols::{Drains, FarEnd, LinkEvent, Resolutions};
use super::random_seed;
use super::status::LinksStatus;
use bierd_dataplane::{Generation, PerPort, Snapshot};

#[derive(Clone)]
struct TrackedLink {
    damper: Damper,
    oper_state: OperState,
}

pub struct Links {
    /// It also has each link's MAC address.
    pub bfd: BfdSessions,
    generation: Arc<Generation>,
    /// Counts the generations, so that a message about an earlier one's links is recognised.
    revision: u64,
    /// What the protocols have yet to be told.
    news: Vec<LinkEvent>,
    events: Arc<Events>,
    carriers: PerPort<bool>,
    limits: Limits,
    router_drain: Option<RouterDrain>,
    /// What the protocols have been told of the drains.
    drained: Drains,
    /// The routers with which a BFD session has failed, as the protocols have been told.
    bfd_failures: HashSet<FarEnd>,
    /// `None` for a link that has just been configured.
    states: Vec<Option<TrackedLink>>,
    /// When the next hold time ends.
    next_release: Option<Instant>,
    changed: bool,
    /// Those of the latest snapshot, unless the links or the tables' adjacencies have changed since.
    adjacencies: Option<Arc<Adjacencies>>,
    has_new_tables: bool,
}

impl Links {
    pub fn new(generation: Arc<Generation>, events: Arc<Events>) -> Self {
        let mut links = Self {
            bfd: BfdSessions::new(random_seed()),
            generation: Arc::clone(&generation),
            revision: 0,
            news: Vec::new(),
            events,
            carriers: PerPort::default(),
            limits: Limits::default(),
            router_drain: None,
            drained: Drains::default(),
            bfd_failures: HashSet::new(),
            states: Vec::new(),
            next_release: None,
            changed: true,
            adjacencies: None,
            has_new_tables: false,
        };
        links.configure(generation);
        links.update(Instant::now());
        links
    }

    pub fn generation(&self) -> &Arc<Generation> {
        &self.generation
    }

    /// Changes to other tables. If only learned routes and flows differ, that takes no work.
    pub fn install(&mut self, generation: Arc<Generation>) {
        if !generation.has_network_of(&self.generation) {
            return self.configure(generation);
        }
        let (old, new) = (&self.generation.tables, &generation.tables);
        self.adjacencies.take_if(|_| !new.shares_adjacencies_with(old));
        if self.adjacencies.is_none() || !new.shares_bifts_with(old) {
            self.note_paths();
        }
        (self.generation, self.has_new_tables) = (generation, true);
    }

    /// Changes to another configuration. The links that stay keep their state.
    fn configure(&mut self, generation: Arc<Generation>) {
        self.adjacencies = None;
        let now = Instant::now();
        self.record_changes();
        let old = std::mem::replace(&mut self.generation, generation);
        let (old, new) = (old.tables.config(), self.generation.tables.config());
        let kept =
            self.states.drain(..).enumerate().map(|(link, state)| (link_name(old, link), state));
        let mut kept: HashMap<_, _> = kept.collect();
        self.states =
            (0..new.links.len()).map(|link| kept.remove(&link_name(new, link)).flatten()).collect();
        self.limits.follow_reload(new);
        self.carriers.follow(&self.generation.ports, |new| new.port.link().up);
        self.bfd.configure(new, &self.generation.macs(), now);
        for (index, port) in self.generation.ports.iter().enumerate() {
            port.wiring
                .host_queues
                .make_room_for(ConfiguredLoad::of(&self.generation, index).links);
        }

        self.revision += 1;
        let generation = Arc::clone(&self.generation);
        self.news.push(LinkEvent::Configured { generation, revision: self.revision });
        for (interface, config) in new.interfaces.iter().enumerate() {
            let up = self.carriers[config.port];
            self.bfd.set_carrier(interface, up, now);
            self.news.push(LinkEvent::Carrier { interface, up });
        }
        let is_up = |&link: &_| self.bfd.status(link).is_some_and(|it| it.state == BfdState::Up);
        self.news.extend(
            (0..new.links.len()).filter(is_up).map(|link| LinkEvent::Bfd { link, up: true }),
        );
        self.follow_limits();
    }

    pub fn set_carrier(&mut self, port: PortIndex, up: bool, now: Instant) {
        if std::mem::replace(&mut self.carriers[port], up) == up {
            return;
        }
        let config = self.generation.tables.config();
        for (index, _) in
            config.interfaces.iter().enumerate().filter(|(_, interface)| interface.port == port)
        {
            self.bfd.set_carrier(index, up, now);
            self.news.push(LinkEvent::Carrier { interface: index, up });
        }
        let name = config.interfaces[config.ports[port].interface].name.clone();
        self.events.record(
            EventKind::Interface { name, up },
            if up { "carrier found" } else { "carrier lost" },
        );
        self.changed = true;
    }

    /// Takes in MAC addresses from the protocols. Those for an earlier configuration are discarded,
    /// because the protocols report every link again when they follow a reload.
    pub fn set_macs(&mut self, Resolutions { revision, links, new_bfd_peers }: Resolutions) {
        new_bfd_peers.iter().for_each(|peer| self.clear_failures(peer));
        if revision == self.revision {
            links.into_iter().for_each(|resolution| self.bfd.set_mac(resolution));
        }
    }

    /// What the protocols must be told, oldest first.
    pub fn take_link_events(&mut self) -> Vec<LinkEvent> {
        std::mem::take(&mut self.news)
    }

    pub fn find_target(&self, name: &str) -> Option<Target> {
        self.limits.find(self.config(), name)
    }

    /// Keeps `target` at or below this state, whatever its links do.
    pub fn limit(&mut self, target: Target, limit: OperState) {
        if self.limits.set(target.clone(), limit) {
            self.events.record(
                EventKind::Service { target, in_service: limit == OperState::Up },
                "by command",
            );
            self.follow_limits();
        }
    }

    fn follow_limits(&mut self) {
        let drained = self.drains();
        if drained != self.drained {
            self.news.push(LinkEvent::Drained(drained.clone()));
        }
        (self.drained, self.changed) = (drained, true);
    }

    /// Takes `targets` down from the start, without recording an event.
    pub fn assume_down(&mut self, targets: Vec<Target>) {
        targets.into_iter().for_each(|target| _ = self.limits.set(target, OperState::Down));
        self.states.fill(None);
        self.changed = true;
        self.update(Instant::now());
    }

    /// Recomputes the links' states. Returns whether the workers need a new snapshot.
    pub fn update(&mut self, now: Instant) -> bool {
        self.record_changes();
        self.changed |= self.bfd.take_cleared_failures();
        let has_new_tables = std::mem::take(&mut self.has_new_tables);
        if !std::mem::take(&mut self.changed)
            && self.next_release.is_none_or(|release| now < release)
        {
            return has_new_tables;
        }
        self.adjacencies = None;
        self.note_paths();
        self.follow_router_drain(now);
        self.follow_bfd_failures();
        for (link, limit) in self.limits.of_links(&self.generation.tables).into_iter().enumerate() {
            self.update_link(link, limit, now);
        }
        self.next_release =
            self.states.iter().flatten().filter_map(|state| state.damper.release_time()).min();
        true
    }

    pub fn snapshot(&mut self) -> Snapshot {
        let resolve =
            || Arc::new(Adjacencies::resolve(&self.generation.tables, &self.link_states()));
        let adjacencies = self.adjacencies.clone().unwrap_or_else(resolve);
        self.adjacencies = Some(Arc::clone(&adjacencies));
        Snapshot { generation: Arc::clone(&self.generation), adjacencies }
    }

    pub fn status(&mut self) -> LinksStatus {
        let Snapshot { generation, adjacencies } = self.snapshot();
        let config = self.config();
        let interface = |index: InterfaceIndex| {
            let carrier = if self.carriers[config.interfaces[index].port] {
                OperState::Up
            } else {
                OperState::Down
            };
            carrier.min(self.limits.of_interface(config, index))
        };
        let held_for = |state: &Option<TrackedLink>| {
            Some(state.as_ref()?.damper.release_time()?.saturating_duration_since(Instant::now()))
        };
        LinksStatus {
            generation,
            adjacencies,
            interfaces: (0..config.interfaces.len()).map(interface).collect(),
            link_states: self.link_states(),
            bfd: self.bfd_statuses(),
            held_for: self.states.iter().map(held_for).collect(),
        }
    }

    /// Only channels need to know what can be reached.
    fn note_paths(&mut self) {
        if !self.generation.control.channels.is_empty() {
            self.news.push(LinkEvent::Paths);
        }
    }

    fn config(&self) -> &Config {
        self.generation.tables.config()
    }

    fn link_states(&self) -> LinkStates {
        let link = |(link, state): (LinkIndex, &Option<TrackedLink>)| LinkState {
            standing: state.as_ref().map_or(OperState::Down, |state| state.oper_state),
            mac: self.bfd.mac(link),
        };
        let neighbors = self.config().neighbors.iter();
        LinkStates {
            links: self.states.iter().enumerate().map(link).collect(),
            neighbors: neighbors
                .map(|neighbor| self.limits.of(&Target::Neighbor(neighbor.address)))
                .collect(),
        }
    }

    fn update_link(&mut self, link: LinkIndex, limit: OperState, now: Instant) {
        let config = self.generation.tables.config();
        let interface = config.links[link].interface;
        let (neighbor, name) = link_name(config, link);
        let fault = if self.carriers[config.interfaces[interface].port] {
            self.is_bfd_down(link).then_some("BFD is down")
        } else {
            Some("no carrier")
        };
        let known = self.states[link].take();
        let before = known.as_ref().map(|state| state.oper_state);
        let mut damper = known.map_or_else(|| Damper::new(fault.is_none()), |state| state.damper);
        damper.observe(fault.is_none(), now, &config.protection);
        let (oper_state, cause) = match (fault, damper.release_time()) {
            (Some(fault), _) => (OperState::Down, fault.into()),
            _ if limit < OperState::Up => (limit, "out of service".into()),
            (None, Some(release)) => {
                (OperState::Standby, format!("recovered, and held for {:.0?}", release - now))
            }
            (None, None) => (OperState::Up, "traffic takes it".into()),
        };
        if before.is_some_and(|before| before != oper_state) {
            self.events
                .record(EventKind::Link { neighbor, interface: name.into(), oper_state }, cause);
        }
        self.states[link] = Some(TrackedLink { damper, oper_state });
    }
}

fn link_name(config: &Config, link: LinkIndex) -> (IpAddr, &str) {
    let link = &config.links[link];
    (config.neighbors[link.neighbor].address, &config.interfaces[link.interface].name)
}
