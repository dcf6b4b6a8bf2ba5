//! One router's overlay: its ingress and egress rules, its channels, and IGMP and MLD.

use std::collections::BTreeSet;
use std::net::IpAddr;

use bierd_config::{Remarks, Standby, brief};
use ipnet::IpNet;

use super::Planner;
use super::lans::{self, PlannedLan, is_link_local};
use super::render::{BIER_SUB_DOMAIN, TE_SUB_DOMAIN, array, put};
use crate::{Flow, RouterIndex};

impl Planner<'_> {
    pub(super) fn overlay(&self, out: &mut String, router: RouterIndex) {
        let (lans, mut egress) = (&self.numbering.lans[router], BTreeSet::new());
        let mut channels = Vec::new();
        for (index, flow) in self.topology.flows.iter().enumerate() {
            if flow.head_ends().any(|it| it == router) {
                lans::of_source(lans, flow).inspect(|lan| self.ingress(out, index, lan));
            }
            if flow.to.binary_search(&router).is_err() {
                continue;
            } else if flow.has_channel() {
                channels.push(flow);
                continue;
            }
            for rule in lans.iter().map(|lan| rule(flow, lan)) {
                if egress.insert(rule.clone()) {
                    let from = self.topology.name(flow.from);
                    put!(out, "\n[[overlay.egress]]  # from {from}\n{rule}");
                }
            }
        }
        channels.iter().for_each(|flow| self.channel(out, router, flow));
        for (protocol, is_ipv4) in [("igmp", true), ("mld", false)] {
            let flows = channels.iter().copied().filter(|it| it.group.addr().is_ipv4() == is_ipv4);
            if flows.clone().next().is_some() {
                for lan in lans {
                    put!(out, "\n[[{protocol}.interfaces.interface]]");
                    self.membership(out, lan, is_ipv4);
                    static_groups(out, flows.clone().filter(|flow| !flow.joined));
                }
            }
        }
    }

    fn ingress(&self, out: &mut String, index: usize, lan: &PlannedLan) {
        let flow = &self.topology.flows[index];
        let to = if flow.joined { "whoever joins".into() } else { self.names(&flow.to) };
        put!(out, "\n[[overlay.ingress]]  # to {to}\n{}", rule(flow, lan));
        if let Some(tree) = self.te.as_ref().and_then(|te| te.trees.get(&index)) {
            let (bsl, bits) = (self.topology.bsl, array(&tree.bits));
            put!(out, "te = {{ bsl = {bsl}, si = 0, bits = {bits} }}");
        } else if flow.has_channel() {
            put!(out, "joined = true");
        } else {
            put!(out, "bfr-ids = \"{}\"", self.ids(&flow.to));
        }
        // A path and its backup path each cross a router at most once.
        let longest = 2 * self.topology.routers.len();
        if longest > 64 {
            put!(out, "ttl = {}", if longest > 128 { 255 } else { 128 });
        }
    }

    fn channel(&self, out: &mut String, router: RouterIndex, flow: &Flow) {
        put!(out, "\n[[overlay.channel]]\n{}\ningress = [", matcher(flow));
        // A head-end prefers itself, or its LAN would carry two head-ends' streams.
        let mut head_ends: Vec<_> = flow.head_ends().collect();
        head_ends.sort_by_key(|&it| it != router);
        for from in head_ends {
            let (id, prefix) = (self.numbering.bfr_ids[from], self.numbering.loopback(from).addr());
            let name = self.topology.name(from);
            put!(out, "    {{ bfr-id = {id}, bfr-prefix = \"{prefix}\" }},  # {name}");
        }
        put!(out, "]");
        if flow.standby == Some(Standby::Hot) {
            put!(out, "standby = \"hot\"");
        }
        if let Some(silence_ms) = flow.silence_ms {
            put!(out, "silence-ms = {silence_ms}");
        }
        if let Some(name) = &flow.name {
            put!(out, "name = {}", toml::Value::from(name.as_str()));
        }
    }

    fn membership(&self, out: &mut String, lan: &PlannedLan, is_ipv4: bool) {
        put!(out, "interface-name = \"{}\"", lan.port.name);
        let peers = lan.peers.iter().filter_map(|&peer| self.querier_address(peer, is_ipv4));
        let peers: Vec<_> = peers.map(|address| address.to_string()).collect();
        if !peers.is_empty() {
            put!(out, "peers = {peers:?}");
        }
    }

    /// The address from which a router queries a LAN, if the topology tells it.
    fn querier_address(
        &self,
        (router, lan): (RouterIndex, usize),
        is_ipv4: bool,
    ) -> Option<IpAddr> {
        let mut addresses = self.numbering.lans[router][lan].addresses.iter().map(IpNet::addr);
        addresses.find(|&it| if is_ipv4 { it.is_ipv4() } else { is_link_local(it) })
    }

    /// Warns of what keeps a joined flow from entering, or makes two routers deliver it.
    pub(super) fn review_joined(&self, flow: &Flow, remarks: &mut Remarks) {
        let lan_of = |router: RouterIndex| self.numbering.lans[router].first();
        let is_ipv4 = flow.group.addr().is_ipv4();
        let shares_lan = |&standby: &RouterIndex| {
            lan_of(flow.from).is_some_and(|lan| lan.peers.contains(&(standby, 0)))
        };
        if flow.lacks_source() && !flow.standbys.iter().all(shares_lan) {
            let message =
                "a standby takes in only its own LAN's sources, and a join names one source";
            let help =
                "add the `source` that all head-ends send from, or put their LANs in one subnet";
            remarks.warning(flow.at.clone(), message, help);
        }
        for router in flow.head_ends().filter(|_| flow.source.is_none()) {
            let is_vague = |lan: &crate::topology::Lan| {
                lan.end.device.is_some() && lan.addresses().all(|it| it.addr().is_ipv4() != is_ipv4)
            };
            if self.topology.lans(router).first().is_some_and(is_vague) {
                let name = brief(self.topology.name(router));
                let message = format!("`{name}` takes in only sources of a subnet that is made up");
                remarks.warning(flow.at.clone(), &message, "add `source`, or its LAN's `address`");
            }
        }
    }

    pub(super) fn review_mld_peers(&self, remarks: &mut Remarks) {
        let peers = self.numbering.lans.iter().flatten().flat_map(|lan| &lan.peers);
        let unknown = peers.filter(|&&peer| self.querier_address(peer, false).is_none());
        let routers: BTreeSet<_> = unknown.map(|(router, _)| router).collect();
        if !routers.is_empty() {
            let message =
                format!("{} would each deliver IPv6 flows to a shared LAN", self.names(routers));
            let help = "MLD knows a peer by its link-local address; add one to each `lan.address`";
            remarks.warning(None, &message, help);
        }
    }
}

/// Makes the router ask for flows as if a host always wanted them.
fn static_groups<'a>(out: &mut String, flows: impl Iterator<Item = &'a Flow>) {
    let groups = flows.flat_map(|flow| {
        let singles = flow.group.subnets(flow.group.max_prefix_len()).into_iter().flatten();
        singles.map(|group| (group.addr(), flow.source))
    });
    let groups: BTreeSet<_> = groups.collect();
    if !groups.is_empty() {
        put!(out, "static-group = [");
        for (group, source) in groups {
            let source = source.map_or("*".into(), |it| it.to_string());
            put!(out, "    {{ group-addr = \"{group}\", source-addr = \"{source}\" }},");
        }
        put!(out, "]");
    }
}

fn rule(flow: &Flow, lan: &PlannedLan) -> String {
    format!("interface = \"{}\"\n{}", lan.port.name, matcher(flow))
}

/// The keys by which rules and channels select a flow. A single group has no prefix length.
fn matcher(flow: &Flow) -> String {
    let is_single = flow.group == IpNet::from(flow.group.addr());
    let group = if is_single { flow.group.addr().to_string() } else { flow.group.to_string() };
    let source = flow.source.map(|it| format!("source = \"{it}\"\n")).unwrap_or_default();
    let sub_domain = if flow.te { TE_SUB_DOMAIN } else { BIER_SUB_DOMAIN };
    format!("group = \"{group}\"\n{source}sub-domain-id = {sub_domain}")
}
