//! The drain of the whole router, and what any drain would do before it is done.

use std::collections::BTreeSet;
use std::time::Instant;

use bier::{LinkStates, OperState};
use bierd_config::{LinkIndex, Role};
use bierd_host::BfdState;

use super::maintenance::Limits;
use super::{Links, Target};
use crate::EventKind;
use crate::protocols::Drains;
use crate::status::LinksStatus;

/// How IS-IS keeps traffic away from a router that is drained.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RouterDrain {
    Overload,
    /// The highest metric on every link, so that traffic with no other way still passes.
    Metrics,
}

/// The links as they are, and as they would be after a drain.
pub struct Preview {
    pub target: Target,
    pub now: LinksStatus,
    /// The links of the target are down, and all others up.
    pub without_target: LinkStates,
    /// The links are as they are now, but down where they would be drained.
    pub without_drained: LinkStates,
    /// The interfaces whose metric would be raised, if the target raises any.
    pub raised: Option<BTreeSet<String>>,
}

impl Links {
    pub fn preview(&mut self, target: Target) -> Preview {
        let (now, generation) = (self.status(), &self.generation);
        let (mut alone, mut all) = (Limits::default(), self.limits.clone());
        alone.set(target.clone(), OperState::Standby);
        all.set(target.clone(), OperState::Standby);
        let without = |limits: &Limits, mut states: LinkStates| {
            let cut = |state, limit| if limit < OperState::Up { OperState::Down } else { state };
            for (link, limit) in states.links.iter_mut().zip(limits.of_links(&generation.tables)) {
                link.standing = cut(link.standing, limit);
            }
            for (state, neighbor) in states.neighbors.iter_mut().zip(&self.config().neighbors) {
                *state = cut(*state, limits.of(&Target::Neighbor(neighbor.address)));
            }
            states
        };
        let raises = !alone.drained_interfaces(generation).is_empty();
        Preview {
            target,
            without_target: without(&alone, LinkStates::all_up(self.config())),
            without_drained: without(&all, now.link_states.clone()),
            raised: raises.then(|| all.drained_interfaces(generation)),
            now,
        }
    }

    /// Takes the router out of the other routers' paths, or with `None` puts it back.
    pub fn drain_router(&mut self, drain: Option<RouterDrain>) {
        if std::mem::replace(&mut self.router_drain, drain).is_some() != drain.is_some() {
            let kind = EventKind::Service { target: Target::Router, in_service: drain.is_none() };
            self.events.record(kind, "by command");
        }
        self.follow_limits();
    }

    pub(super) fn drains(&mut self) -> Drains {
        let mut interfaces = self.limits.drained_interfaces(&self.generation);
        if self.router_drain == Some(RouterDrain::Metrics) {
            let circuits = self.generation.control.isis.iter().flat_map(|isis| &isis.interfaces);
            let active = circuits.filter(|it| !it.passive);
            interfaces.extend(active.map(|it| self.config().interfaces[it.interface].name.clone()));
        }
        Drains { interfaces, overload: self.router_drain == Some(RouterDrain::Overload) }
    }

    /// While the router is drained, BFD says AdminDown to the file's neighbours in the core, which
    /// then use their backups. A session that is down is left until it is up, since our own
    /// traffic takes a link whose session we have stopped.
    pub(super) fn follow_router_drain(&mut self, now: Instant) {
        for link in 0..self.config().links.len() {
            match (self.bfd.status(link), self.router_drain) {
                (Some(bfd), Some(_)) if bfd.alive && self.is_to_static_router(link) => {
                    self.bfd.set_admin_down(link, true, now);
                }
                (Some(bfd), None) if bfd.state == BfdState::AdminDown => {
                    self.bfd.set_admin_down(link, false, now);
                }
                _ => {}
            }
        }
    }

    fn is_to_static_router(&self, link: LinkIndex) -> bool {
        let config = self.config();
        config.interfaces[config.links[link].interface].role == Role::Core
            && !self.generation.tables.is_learned_link(link)
    }
}
