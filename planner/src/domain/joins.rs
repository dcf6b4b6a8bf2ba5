//! Simulates hosts that want every channel on every LAN, and puts their joins into the routers' RIBs.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use bier::{Upstream, simulator};
use bierd_config::{Channel, Config, ControlConfig, InterfaceIndex, SourceGroup, Standby};
use bierd_rib::{Change, JoinId, Members, Protocol, Rib};
use ipnet::IpNet;

use super::channels::{Feed, Finder};
use super::rules::Datagram;
use crate::RouterIndex;
use crate::budget::{Budget, Exceeded};

/// The cost of one egress router's join at one ingress: steps, and bytes of memory.
const JOIN_STEPS: usize = 1000;
const JOIN_BYTES: usize = 1000;

/// A flow from one ingress router, and the egress routers that asked for it.
#[derive(Clone, Debug)]
pub struct JoinedFlow {
    pub ingress: RouterIndex,
    pub rule: usize,
    pub datagram: Datagram,
    pub receivers: Vec<Receiver>,
}

#[derive(Clone, Debug)]
pub struct Receiver {
    pub router: RouterIndex,
    /// The place of the ingress in the receiver's order of preference.
    pub rank: usize,
    /// Whether the flow comes while the receiver delivers another ingress router's.
    pub is_hot: bool,
    pub upstream: Arc<Upstream>,
}

#[derive(Debug, Default)]
pub struct Joins {
    pub flows: Vec<JoinedFlow>,
    /// The joins that nobody can answer.
    pub faults: Vec<String>,
    pub warnings: Vec<String>,
}

/// What one router's RIB learns.
#[derive(Clone, Debug, Default)]
pub struct Learned {
    joins: BTreeMap<(u8, SourceGroup), Vec<u16>>,
    members: BTreeMap<SourceGroup, Members>,
}

/// While it lasts, a flow's receivers deliver its BFIR's packets. Otherwise they deliver none, as
/// if they had chosen another.
pub struct Selection<'a>(&'a JoinedFlow);

impl JoinedFlow {
    pub fn select(&self, bfir_id: u16) -> Selection<'_> {
        self.receivers.iter().for_each(|receiver| receiver.upstream.select(bfir_id));
        Selection(self)
    }
}

impl Drop for Selection<'_> {
    fn drop(&mut self) {
        self.0.receivers.iter().for_each(|receiver| receiver.upstream.select(0));
    }
}

pub fn join_all(
    configs: &[Config],
    controls: &[Arc<ControlConfig>],
    names: &[&str],
    budget: &Budget,
) -> Result<(Joins, Vec<Learned>), Exceeded> {
    let mut finder = Finder::new(configs, controls, names, budget);
    let mut learned: Vec<_> = configs.iter().map(|_| Learned::default()).collect();
    let (mut joins, mut flows) = (Joins::default(), BTreeMap::<_, Vec<_>>::new());
    for (router, (config, control)) in configs.iter().zip(controls).enumerate() {
        let (name, local_sources) = (names[router], config.local_sources());
        joins.faults.extend(unserved_static_groups(name, control));
        for channel in control.channels.iter() {
            let (lans, title) = (listening(control, channel), title(channel));
            let Some(bfr_id) = config.sub_domain(channel.sub_domain).and_then(|it| it.bfr_id)
            else {
                continue;
            };
            let feeds = finder.feeds(router, channel)?;
            let joined = (1 + feeds.len()) * (1 + lans.len() / 16);
            budget.spend(joined * JOIN_STEPS).and(budget.keep(joined * JOIN_BYTES))?;
            if feeds.is_empty() {
                joins.warnings.push(format!("{title} of {name} was not tried: no file sends it"));
            }
            for (rank, feed) in feeds.into_iter().enumerate() {
                let Feed { ingress, rule, datagram, join } = match feed {
                    Ok(feed) => feed,
                    Err(reason) => {
                        joins.faults.push(format!("for {title}, {name} asks {reason}"));
                        continue;
                    }
                };
                let receivers = flows.entry((ingress, rule, datagram)).or_default();
                let is_local = |&lan: &usize| {
                    local_sources[lan].iter().any(|it| it.contains(&datagram.source))
                };
                if lans.iter().all(is_local) {
                    continue;
                }
                learned[ingress].joins.entry((channel.sub_domain, join)).or_default().push(bfr_id);
                let members = learned[router].members.entry(join).or_insert_with(|| Members {
                    interfaces: lans
                        .iter()
                        .map(|&it| config.interfaces[it].name.as_str().into())
                        .collect(),
                    sub_domain: channel.sub_domain,
                    upstream: Arc::default(),
                });
                let (is_hot, upstream) =
                    (channel.standby == Standby::Hot, Arc::clone(&members.upstream));
                receivers.push(Receiver { router, rank, is_hot, upstream });
            }
        }
    }
    let flow =
        |((ingress, rule, datagram), receivers)| JoinedFlow { ingress, rule, datagram, receivers };
    joins.flows = flows.into_iter().map(flow).collect();
    Ok((joins, learned))
}

/// The interfaces whose hosts can ask for a channel.
fn listening(control: &ControlConfig, channel: &Channel) -> Vec<InterfaceIndex> {
    let protocol = if channel.group.addr().is_ipv4() { &control.igmp } else { &control.mld };
    protocol.interfaces.iter().map(|it| it.interface).collect()
}

fn title(channel: &Channel) -> String {
    let is_single = channel.group == IpNet::from(channel.group.addr());
    let group =
        if is_single { channel.group.addr().to_string() } else { channel.group.to_string() };
    let name = channel.name.as_ref().map(|name| format!(" ({name})")).unwrap_or_default();
    format!("the channel {group}{name}")
}

fn unserved_static_groups(name: &str, control: &ControlConfig) -> Option<String> {
    let interfaces = control.igmp.interfaces.iter().chain(&control.mld.interfaces);
    let groups: BTreeSet<_> = interfaces.flat_map(|it| &it.static_groups).collect();
    let unserved = groups.into_iter().find(|&&group| control.channels.serve(group).is_none())?;
    Some(format!("no channel of {name} serves its `static-group` {unserved}"))
}

impl Learned {
    /// A router that forwards by its file and by what it has learned.
    pub fn router(&self, config: Config, control: &ControlConfig) -> simulator::Router {
        if self.members.is_empty() && control.joined_rules.is_empty() {
            let ports = simulator::simulated_ports(&config);
            let tables = bier::Tables::with_repairs(config, &control.repairs, &ports);
            return simulator::Router::with_tables(tables);
        }
        // The routes of IS-IS are in `config` by now, and probes come from no adjacency.
        let mut control = control.clone();
        control.isis = None;
        let mut rib = Rib::from(config);
        rib.set_control(&control);
        let joins = self.joins.iter().map(|(&(sub_domain, flow), ids)| {
            Change::Joins(JoinId { sub_domain, flow }, ids.iter().copied().collect())
        });
        let members =
            self.members.iter().map(|(&flow, it)| Change::Members(flow, Some(it.clone())));
        // A router that refuses its joins delivers nothing, and the probes find that.
        let _ = rib.apply(Protocol::Overlay, joins.chain(members).collect());
        simulator::Router::with_tables(rib.tables().clone())
    }
}
