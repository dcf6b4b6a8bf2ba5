//! The interfaces and neighbours that an operator has taken out of service.

use std::collections::{BTreeSet, HashMap};
use std::fmt;
use std::net::IpAddr;

use bier::{OperState, Tables};
use bierd_config::{Config, InterfaceIndex, Link};
use bierd_dataplane::Generation;

/// What an operator can take out of service. It goes by name, so that it lasts through the reloads
/// that keep it.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Target {
    /// An interface, with its VLANs.
    Interface(String),
    Neighbor(IpAddr),
    /// The router, as a way between the others. Its own links stay in service.
    Router,
}

impl Target {
    pub fn find(config: &Config, name: &str) -> Option<Self> {
        Self::candidates(name).find(|target| target.is_in(config))
    }

    /// The error for a name that is no target's.
    pub(crate) fn unknown(name: &str) -> String {
        format!("{name:?} is neither an interface nor a neighbour's address")
    }

    fn candidates(name: &str) -> impl Iterator<Item = Self> {
        std::iter::once(Self::Interface(name.into())).chain(name.parse().map(Self::Neighbor))
    }

    fn is_in(&self, config: &Config) -> bool {
        match self {
            Self::Interface(name) => config.interfaces.iter().any(|it| it.name == *name),
            Self::Neighbor(address) => config.neighbors.iter().any(|it| it.address == *address),
            Self::Router => true,
        }
    }
}

impl fmt::Display for Target {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Interface(name) => write!(out, "interface {name:?}"),
            Self::Neighbor(address) => write!(out, "neighbour {address}"),
            Self::Router => out.write_str("this router"),
        }
    }
}

/// The best state that each target may have.
#[derive(Clone, Default)]
pub struct Limits(HashMap<Target, Limit>);

#[derive(Clone)]
struct Limit {
    state: OperState,
    /// The interfaces that have led to the neighbour since the limit was set. None is forgotten,
    /// because raising one's metric can move the neighbour to another.
    interfaces: BTreeSet<String>,
    is_learned: bool,
}

impl Limits {
    /// The target of this name. A learned neighbour can be put back in service while it is away.
    pub fn find(&self, config: &Config, name: &str) -> Option<Target> {
        Target::candidates(name).find(|target| target.is_in(config) || self.0.contains_key(target))
    }

    /// Returns whether the limit has changed.
    pub fn set(&mut self, target: Target, state: OperState) -> bool {
        let has_changed = self.of(&target) != state;
        if state == OperState::Up {
            self.0.remove(&target);
        } else if has_changed {
            self.0.insert(target, Limit { state, interfaces: BTreeSet::new(), is_learned: false });
        }
        has_changed
    }

    /// Forgets the targets that the file no longer has. A learned neighbour may return.
    pub fn follow_reload(&mut self, config: &Config) {
        self.0.retain(|target, limit| target.is_in(config) || limit.is_learned);
    }

    pub fn of(&self, target: &Target) -> OperState {
        self.0.get(target).map_or(OperState::Up, |limit| limit.state)
    }

    pub fn of_interface(&self, config: &Config, index: InterfaceIndex) -> OperState {
        let of = |index: InterfaceIndex| {
            self.of(&Target::Interface(config.interfaces[index].name.clone()))
        };
        of(index).min(of(config.ports[config.interfaces[index].port].interface))
    }

    /// The limit of each link. IS-IS can know one router by several addresses, so a learned link
    /// also takes the limit of any other with its interface and MAC address.
    pub fn of_links(&self, tables: &Tables) -> Vec<OperState> {
        let config = tables.config();
        let of_neighbor = |link: &Link| self.of(&far_end(config, link));
        let limited = config.links.iter().filter(|link| of_neighbor(link) < OperState::Up);
        let limited: HashMap<_, _> =
            limited.map(|link| ((link.interface, link.mac), of_neighbor(link))).collect();
        let of_link = |(index, link): (_, &Link)| {
            let own = self.of_interface(config, link.interface).min(of_neighbor(link));
            let shared = limited.get(&(link.interface, link.mac));
            shared.filter(|_| tables.is_learned_link(index)).map_or(own, |&it| own.min(it))
        };
        config.links.iter().enumerate().map(of_link).collect()
    }

    /// The interfaces whose IS-IS metric must be raised. A LAN has one metric for all its routers,
    /// so a single neighbour there raises none.
    pub fn drained_interfaces(&mut self, generation: &Generation) -> BTreeSet<String> {
        let (tables, config) = (&generation.tables, generation.tables.config());
        for (index, link) in config.links.iter().enumerate() {
            if let Some(limit) = self.0.get_mut(&far_end(config, link)) {
                limit.interfaces.insert(config.interfaces[link.interface].name.clone());
                limit.is_learned = tables.is_learned_link(index);
            }
        }
        let circuits = generation.control.isis.iter().flat_map(|isis| &isis.interfaces);
        let drained = circuits.filter_map(|circuit| {
            let name = &config.interfaces[circuit.interface].name;
            let has_drained_neighbor = self.0.values().any(|it| it.interfaces.contains(name));
            (self.of_interface(config, circuit.interface) < OperState::Up
                || circuit.point_to_point && has_drained_neighbor)
                .then(|| name.clone())
        });
        drained.collect()
    }
}

fn far_end(config: &Config, link: &Link) -> Target {
    Target::Neighbor(config.neighbors[link.neighbor].address)
}
