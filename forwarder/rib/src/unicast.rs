//! The interfaces that take part in routing, the unicast routes, and the hosts on our subnets.

use std::collections::{HashMap, HashSet};
use std::net::IpAddr;
use std::sync::Arc;

use bier::{Compiler, Host, Routing, UnicastRoute};
use bierd_config::{Config, ControlConfig, Isis, Role};
use ipnet::IpNet;

use crate::entries::Entries;
use crate::listening;

#[derive(Default)]
pub struct Unicast {
    /// Our own subnets have the file as their origin, and so win over learned routes.
    pub routes: Entries<IpNet, UnicastRoute>,
    pub hosts: Entries<IpAddr, Host>,
    /// The interfaces that IS-IS lists, and whether each is passive.
    listed: HashMap<Arc<str>, bool>,
    carries_unicast: bool,
    /// See [`listening::by_interface`].
    listening: HashMap<Arc<str>, Routing>,
    pub ignores_solicited_nodes: bool,
    down: HashSet<Arc<str>>,
    interfaces_changed: bool,
}

impl Unicast {
    pub fn set_control(&mut self, config: &Config, control: &ControlConfig) {
        let names = config.interfaces.iter().map(|it| (*it.name).into());
        let listening = listening::by_interface(config, control, !self.ignores_solicited_nodes);
        self.listening = names.zip(listening).collect();
        let isis = control.isis.as_ref();
        let interfaces = isis.iter().flat_map(|isis| &isis.interfaces);
        self.listed = interfaces
            .filter_map(|it| {
                Some(((*config.interfaces.get(it.interface)?.name).into(), it.passive))
            })
            .collect();
        self.carries_unicast = isis.is_some_and(Isis::carries_unicast);
        self.interfaces_changed = true;
    }

    pub fn set_down(&mut self, interface: Arc<str>, is_down: bool) {
        self.interfaces_changed |=
            if is_down { self.down.insert(interface) } else { self.down.remove(&interface) };
    }

    /// Counts everything as changed, for a compiler that has started over.
    pub fn mark_all(&mut self) {
        self.routes.mark(|_| true);
        self.hosts.mark(|_| true);
        self.interfaces_changed = true;
    }

    pub fn compile(&mut self, config: &Config, compiler: &mut Compiler) {
        if std::mem::take(&mut self.interfaces_changed) {
            self.load_subnets(config);
            compiler.set_routing(config.interfaces.iter().map(|it| self.routing(it)).collect());
        }
        for prefix in self.routes.take_changed() {
            compiler.set_unicast_route(prefix, self.routes.preferred(&prefix));
        }
        let changed = self.hosts.take_changed().into_iter();
        compiler.update_hosts(changed.map(|address| (address, self.hosts.preferred(&address))));
    }

    fn routing(&self, interface: &bierd_config::Interface) -> Routing {
        let mut routing = self.listening.get(&*interface.name).copied().unwrap_or_default();
        if let Some(&is_passive) = self.listed.get(&*interface.name) {
            routing.isis = !is_passive && interface.role == Role::Core;
            routing.unicast = self.carries_unicast;
            routing.is_down = self.down.contains(&*interface.name);
        }
        routing
    }

    /// Of two interfaces with one subnet, the earlier has the route.
    fn load_subnets(&mut self, config: &Config) {
        let mut subnets = Vec::new();
        for interface in config.interfaces.iter().rev() {
            let routing = self.routing(interface);
            if routing.unicast && !routing.is_down {
                let route = UnicastRoute::Connected((*interface.name).into());
                subnets.extend(interface.addresses.iter().map(|it| (it.trunc(), route.clone())));
            }
        }
        self.routes.load(subnets);
    }
}
