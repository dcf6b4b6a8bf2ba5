//! The routing information base (RIB), between all sources and the forwarding tables.
//!
//! It holds neighbours, routes, flows and hosts. Each has an id that says what it is about, and an
//! [`Origin`]: the configuration file, or a protocol. When an entry changes, the RIB selects among
//! the origins that have its id, and hands the result to [`bier::Compiler`]. The new [`Tables`]
//! share everything else with the previous ones. There is no I/O, no clock and no thread here.

mod change;
mod entries;
mod flows;
mod listening;
mod neighbors;
mod routes;
mod unicast;
mod validate;

use std::sync::Arc;

use bier::{Compiler, PortFacts, Tables, UnicastRoute};
pub use bier::{Host, JoinId, Members, NextHop};
use bierd_config::{Config, ControlConfig, SubDomain};

pub use self::change::{Change, Link, Origin, Paths, Protocol, Repair, RouteId};
use self::flows::Flows;
use self::neighbors::Neighbors;
use self::routes::Routes;
use self::unicast::Unicast;
pub use self::validate::{Error, MAX_HOSTS, MAX_JOINED_FLOWS, MAX_PATHS, MAX_PREFIXES};

/// Everything that the router has been told, and the tables that follow from it.
pub struct Rib {
    file: Arc<Config>,
    neighbors: Neighbors,
    routes: Routes,
    flows: Flows,
    unicast: Unicast,
    compiler: Compiler,
}

impl Rib {
    /// A RIB that holds the entries of `config`. `ports` has one entry for each of its ports.
    pub fn new(config: Config, ports: &[PortFacts]) -> Self {
        let file = Arc::new(config);
        let mut rib = Self {
            compiler: Compiler::new(Arc::clone(&file), ports),
            file,
            neighbors: Neighbors::default(),
            routes: Routes::default(),
            flows: Flows::default(),
            unicast: Unicast::default(),
        };
        rib.load_file();
        rib
    }

    /// The forwarding tables as of the latest change. Their [`Tables::config`] is the file's
    /// configuration, with the learned neighbours after its own.
    pub fn tables(&self) -> &Tables {
        self.compiler.tables()
    }

    /// Replaces the entries whose origin is the file. What protocols have learned stays.
    ///
    /// If only routes and flows differ, only those are compiled. The other parts of a
    /// configuration are referred to by position, so a change there compiles everything.
    /// [`set_control`](Self::set_control) must follow, before the tables are used.
    pub fn configure(&mut self, config: Config, ports: &[PortFacts]) {
        let old = std::mem::replace(&mut self.file, Arc::new(config));
        if has_same_network(&old, &self.file) {
            self.compiler.set_ports(ports);
        } else {
            self.compiler.start_over(Arc::clone(&self.file), ports);
            self.routes.mark_all();
            self.flows.start_over();
            self.unicast.mark_all();
        }
        self.load_file();
    }

    /// Sets the repair tunnels, which rules are joined, which interfaces route unicast, and which
    /// protocols each takes. `control` is of the latest file.
    pub fn set_control(&mut self, control: &ControlConfig) {
        if !control.repairs.is_empty() || self.routes.has_file_repairs {
            self.routes.load(&self.file, &control.repairs);
        }
        self.flows.set_control(&self.file, control);
        self.unicast.set_control(&self.file, control);
        self.compile_changes();
    }

    /// For a router that does not report its solicited-node groups: from the next
    /// [`set_control`](Self::set_control) on, MLD queries are punted only where MLD is configured.
    pub fn ignore_solicited_node_queries(&mut self) {
        self.unicast.ignores_solicited_nodes = true;
    }

    /// Follows ports whose address, MTU or offloads have changed.
    pub fn set_ports(&mut self, ports: &[PortFacts]) {
        self.compiler.set_ports(ports);
        self.compiler.commit();
    }

    /// Applies what a protocol has learned, in order. After an error, nothing has changed.
    ///
    /// An entry may name a neighbour, an interface or a sub-domain that does not exist. It has no
    /// effect until that appears, so the order of changes and reloads does not matter.
    pub fn apply(&mut self, protocol: Protocol, changes: Vec<Change>) -> Result<(), Error> {
        let origin = Origin::Learned(protocol);
        self.validate(origin, &changes)?;
        for change in changes {
            match change {
                Change::Neighbor(address, links) => self.neighbors.set(address, origin, links),
                Change::Route(id, paths) => self.routes.set(id, origin, &paths.unwrap_or_default()),
                Change::Repair(id, repair) => self.routes.set_repair(id, origin, repair),
                Change::WithdrawBackups => self.routes.withdraw_backups(origin),
                Change::DuplicateBfrId(sub_domain, is_duplicate) => {
                    self.compiler.set_duplicate_bfr_id(sub_domain, is_duplicate);
                    self.flows.ingress.mark(|flow| flow.sub_domain == sub_domain);
                }
                Change::Joins(id, bfr_ids) => {
                    self.flows.joins.set(id, origin, Some(bfr_ids).filter(|it| !it.is_empty()));
                }
                Change::Members(flow, members) => self.flows.members.set(flow, origin, members),
                Change::Unicast(prefix, hops) => {
                    self.unicast.routes.set(prefix.trunc(), origin, hops.map(UnicastRoute::Via));
                }
                Change::Host(address, host) => self.unicast.hosts.set(address, origin, host),
                Change::InterfaceDown(name, is_down) => self.unicast.set_down(name, is_down),
            }
        }
        if self.neighbors.has_changes() {
            self.neighbors.compile(&self.file, &mut self.compiler);
        }
        self.compile_changes();
        Ok(())
    }

    /// The origin and the paths of the route that is in use for a BFR-id, without its repair.
    pub fn route(&self, id: RouteId) -> Option<(Origin, Paths)> {
        self.routes.selected(id, &self.neighbors)
    }

    fn load_file(&mut self) {
        self.neighbors.load(&self.file, &mut self.compiler);
        self.routes.load(&self.file, &[]);
        self.flows.load(&self.file, &mut self.compiler);
        self.compile_changes();
    }

    fn compile_changes(&mut self) {
        self.routes.mark_through(&self.neighbors.take_affected());
        self.routes.compile(&self.neighbors, &mut self.compiler);
        self.flows.compile(&mut self.compiler);
        self.unicast.compile(&self.file, &mut self.compiler);
        self.compiler.commit();
    }
}

/// For a router whose ports are not open yet. [`Rib::set_ports`] supplies their facts later.
impl From<Config> for Rib {
    fn from(config: Config) -> Self {
        let ports = bier::simulator::simulated_ports(&config);
        Self::new(config, &ports)
    }
}

/// Whether two configurations agree in all that routes and flows are compiled against.
fn has_same_network(old: &Config, new: &Config) -> bool {
    let Config {
        dataplane,
        ports,
        interfaces,
        neighbors,
        links,
        local_labels,
        ipv6_next_header,
        sub_domains,
        te_tables,
        management: _,
        protection: _,
        ingress: _,
        egress: _,
    } = old;
    let without_routes = |sub_domain: &SubDomain| SubDomain {
        routes: Vec::new(),
        bfr_prefixes: sub_domain.bfr_prefixes.clone(),
        in_bift_ids: sub_domain.in_bift_ids.clone(),
        ..*sub_domain
    };
    (dataplane, ports, interfaces) == (&new.dataplane, &new.ports, &new.interfaces)
        && (neighbors, links, te_tables) == (&new.neighbors, &new.links, &new.te_tables)
        && (local_labels, ipv6_next_header) == (&new.local_labels, &new.ipv6_next_header)
        && sub_domains.iter().map(without_routes).eq(new.sub_domains.iter().map(without_routes))
}
