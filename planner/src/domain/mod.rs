//! A simulated BIER domain, in which each router runs the real forwarder.

mod adjacencies;
mod channels;
mod file;
mod inject;
mod joins;
mod learn;
mod load;
mod rules;
mod trace;
mod wiring;

use std::collections::{BTreeSet, HashMap, HashSet};
use std::net::IpAddr;
use std::sync::Arc;

use bier::{Adjacencies, Counters, Kind, LinkStates, OperState, TableKey, simulator};
use bierd_config::{Config, ControlConfig, LinkIndex, TeTable};

pub(crate) use self::file::RouterFile;
pub(crate) use self::inject::InjectPort;
pub(crate) use self::joins::JoinedFlow;
pub(crate) use self::load::compiling_steps;
pub(crate) use self::rules::{ByGroup, Datagram};
pub(crate) use self::trace::{Arrival, Trace, Visit};
pub(crate) use self::wiring::{Attachment, Cable, Endpoint};
use crate::budget::{Budget, Exceeded};
use crate::{Error, RouterIndex, Topology};

/// The cost in steps, for each of a router's entries, of applying a failure.
const LINK_STATE_STEPS: usize = 15;

/// The routers of a directory, joined where their addresses say that they are.
#[derive(Debug)]
pub struct Domain {
    pub(crate) nodes: Vec<Node>,
    pub(crate) cables: Vec<Cable>,
    /// The owner of each address, to find neighbours that are reached through others.
    owners: HashMap<IpAddr, RouterIndex>,
    /// The blocks of BIFT-ids that probes must keep clear of.
    blocks_in_use: HashSet<u32>,
    /// Why IS-IS would not join routers that share a subnet.
    pub(crate) warnings: Vec<String>,
    /// The joins of hosts that want every channel.
    pub(crate) joins: joins::Joins,
    /// The budget that is left for verifying and drawing.
    pub(crate) budget: Budget,
    pub(crate) exceeded: Option<Exceeded>,
}

#[derive(Debug)]
pub(crate) struct Node {
    pub name: String,
    pub position: Option<[f64; 2]>,
    pub control: Arc<ControlConfig>,
    pub inject: InjectPort,
    /// The attachment of each of `Config::links`.
    pub attachments: Vec<Attachment>,
    /// The number of the router's routes, links and bit positions, which bounds any search through
    /// them.
    pub entries: usize,
    /// The cables that end here, whether or not the router has a link over them.
    cables: Vec<usize>,
    learned: joins::Learned,
    forwarder: simulator::Router,
    /// Its state in the latest failure beside it. The next probe often meets the same one.
    degraded: Option<Degraded>,
}

/// A router's adjacencies while some of its links are down.
#[derive(Debug)]
struct Degraded {
    down: Vec<LinkIndex>,
    adjacencies: Adjacencies,
    counters: Counters,
}

/// A failure to simulate.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Failure {
    /// The link with this number, in both directions.
    Link(usize),
    /// A router, and so all its links.
    Router(RouterIndex),
}

impl Node {
    pub fn config(&self) -> &Config {
        self.forwarder.config()
    }

    /// A packet that an ingress rule takes. A joined rule may take in local sources only.
    pub fn datagram_for(&self, index: usize) -> Datagram {
        let rule = &self.config().ingress[index];
        if self.control.joined_rules.contains(&index) {
            return Datagram::local(self.config(), rule, rule.group, rule.source);
        }
        Datagram::within(rule.group, rule.source)
    }

    pub fn tables(&self) -> &bier::Tables {
        self.forwarder.snapshot().0
    }

    fn receive(&self, arrival: &Arrival, is_degraded: bool) -> simulator::Outcome {
        let Arrival { port, frame, .. } = arrival;
        match self.degraded.as_ref().filter(|_| is_degraded) {
            Some(it) => simulator::run(self.tables(), &it.adjacencies, &it.counters, *port, frame),
            None => self.forwarder.receive(*port, frame),
        }
    }

    pub fn te_table(&self, key: TableKey) -> Option<&TeTable> {
        self.config().te_tables.iter().find(|table| te_key(table) == key)
    }
}

impl Domain {
    /// The limit that ended the latest [`verify`](crate::verify()) early. Its verdict is then right
    /// as far as it goes, but incomplete.
    pub fn exceeded(&self) -> Option<Exceeded> {
        self.exceeded
    }

    /// The routers' names.
    pub fn names(&self) -> impl ExactSizeIterator<Item = &str> + Clone {
        self.nodes.iter().map(|node| node.name.as_str())
    }

    /// The failure of one router, or of the first link between two.
    pub fn failure(&self, router: &str, other: Option<&str>) -> Result<Failure, Error> {
        let one = Topology::find_router(self.names(), router)?;
        let Some(name) = other else { return Ok(Failure::Router(one)) };
        let other = Topology::find_router(self.names(), name)?;
        let link =
            self.cables.iter().position(|it| it.touches(one) && it.far_from(one) == Some(other));
        link.map(Failure::Link)
            .ok_or_else(|| Error::Refused(format!("no link joins `{router}` and `{name}`")))
    }

    /// Names a failure, as in `link ams – fra` or `router fra`.
    pub fn describe(&self, failure: Failure) -> String {
        let cable = match failure {
            Failure::Router(router) => return format!("router {}", self.name(router)),
            Failure::Link(cable) => &self.cables[cable],
        };
        let (router, interface) = cable.near;
        let node = &self.nodes[router];
        let interface = &node.config().interfaces[interface].name;
        let Some((far, _)) = cable.far else { return format!("link {interface} of {}", node.name) };
        let parallel = node
            .attachments
            .iter()
            .filter(|attachment| attachment.peer_router() == Some(far))
            .count()
            > 1;
        let which = if parallel { format!(" ({interface})") } else { String::new() };
        format!("link {} – {}{which}", node.name, self.name(far))
    }

    pub(crate) fn name(&self, router: RouterIndex) -> &str {
        &self.nodes[router].name
    }

    pub(crate) fn bfr_id(&self, router: RouterIndex, sub_domain: u8) -> Option<u16> {
        self.nodes[router].config().sub_domain(sub_domain)?.bfr_id
    }

    /// A host's packet, as it arrives on the interface of an ingress rule.
    pub(crate) fn sent_for(
        &self,
        router: RouterIndex,
        rule: usize,
        datagram: Datagram,
    ) -> Option<Arrival> {
        let config = self.nodes[router].config();
        let interface = &config.interfaces[config.ingress[rule].interface];
        Some(Arrival {
            router,
            port: interface.port,
            frame: inject::flow_frame(interface, datagram)?,
        })
    }

    /// The routers next to `failure`, which are the only ones to detect it.
    fn adjacent_routers(&self, failure: Failure) -> Result<BTreeSet<RouterIndex>, Exceeded> {
        Ok(match failure {
            Failure::Link(cable) => self.cables[cable].routers().collect(),
            Failure::Router(router) => {
                let cables = &self.nodes[router].cables;
                self.budget.spend(8 * cables.len())?;
                cables.iter().flat_map(|&cable| self.cables[cable].routers()).collect()
            }
        })
    }

    /// The router that gets the copies for a neighbour of `router`.
    pub(crate) fn peer_of(&self, router: RouterIndex, neighbor: usize) -> Option<RouterIndex> {
        let links = &self.nodes[router].config().neighbors[neighbor].links;
        links.iter().find_map(|&link| self.router_behind(router, neighbor, link))
    }

    /// Gives a router that is beside a failure the state for it.
    fn degrade(&mut self, router: RouterIndex, failure: Failure) -> Result<(), Exceeded> {
        let node = &self.nodes[router];
        let links = 0..node.attachments.len();
        let down: Vec<_> = links.filter(|&link| self.takes_down(failure, router, link)).collect();
        self.budget.spend(node.attachments.len())?;
        if node.degraded.as_ref().is_none_or(|it| it.down != down) {
            self.budget.spend(node.entries * LINK_STATE_STEPS)?;
            let (tables, mut states) = (node.tables(), LinkStates::all_up(node.config()));
            down.iter().for_each(|&link| states.links[link].standing = OperState::Down);
            let (adjacencies, counters) =
                (Adjacencies::resolve(tables, &states), tables.new_counters());
            self.nodes[router].degraded = Some(Degraded { down, adjacencies, counters });
        }
        Ok(())
    }

    fn takes_down(&self, failure: Failure, router: RouterIndex, link: LinkIndex) -> bool {
        let own = self.nodes[router].attachments[link].cable;
        match failure {
            Failure::Link(cable) => own == cable,
            Failure::Router(router) => self.cables[own].touches(router),
        }
    }
}

pub(crate) fn te_key(table: &TeTable) -> TableKey {
    TableKey { kind: Kind::Te, sub_domain: table.sub_domain, bsl: table.bsl, si: table.si }
}
