//! The settings that only the control plane acts on.

use std::collections::{BTreeMap, BTreeSet};

use ipnet::IpNet;

use super::{Channels, Config, IdSet, Isis, Membership, PortIndex, Repair};

/// What a file says beside its [`Config`](super::Config), whose indices it shares.
///
/// `Config` and its parts are closed types that programs build and take apart, so they cannot grow.
/// This one and its parts can.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ControlConfig {
    /// The ports whose device may be absent. Such a port is down until its device appears.
    pub optional_ports: BTreeSet<PortIndex>,
    /// `[[bier.sub-domain.repair]]`, by sub-domain. No two have the same set, hop and tunnel.
    pub repairs: Vec<Repair>,
    /// By sub-domain, the BFR-ids at which no repair tunnel may end.
    pub excluded_tunnel_ends: BTreeMap<u8, IdSet>,
    /// `[isis]`, unless it has `enabled = false`.
    pub isis: Option<Isis>,
    /// `[igmp]`.
    pub igmp: Membership,
    /// `[mld]`.
    pub mld: Membership,
    /// `[[overlay.channel]]`.
    pub channels: Channels,
    /// The indices of the ingress rules whose flows also go to the routers that join them.
    pub joined_rules: BTreeSet<usize>,
    /// Those of them whose flows we ask for on the rule's interface, as a host would.
    pub reporting_rules: BTreeSet<usize>,
    /// The most flows that have counters of their own.
    pub counted_flows: usize,
}

impl Default for ControlConfig {
    fn default() -> Self {
        Self {
            optional_ports: BTreeSet::new(),
            repairs: Vec::new(),
            excluded_tunnel_ends: BTreeMap::new(),
            isis: None,
            igmp: Membership::default(),
            mld: Membership::default(),
            channels: Channels::default(),
            joined_rules: BTreeSet::new(),
            reporting_rules: BTreeSet::new(),
            counted_flows: 4096,
        }
    }
}

impl Config {
    /// For each interface, the sources that are local to it: its subnets, and the sources that its
    /// ingress rules name. No prefix holds another.
    pub fn local_sources(&self) -> Vec<Vec<IpNet>> {
        let mut sources: Vec<_> = self.interfaces.iter().map(|it| it.addresses.clone()).collect();
        for rule in &self.ingress {
            sources[rule.interface].extend(rule.source.filter(|source| source.prefix_len() > 0));
        }
        sources.iter().map(IpNet::aggregate).collect()
    }
}

impl ControlConfig {
    /// Whether a routing protocol fills the tables of this sub-domain.
    pub fn learns(&self, sub_domain: u8) -> bool {
        self.isis.iter().flat_map(|isis| &isis.sub_domains).any(|it| it.id == sub_domain)
    }
}
