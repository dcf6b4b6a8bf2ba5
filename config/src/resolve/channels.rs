//! `[[overlay.channel]]`.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use ipnet::IpNet;

use super::membership::is_unicast;
use super::{Resolver, choose};
use crate::document::Node;
use crate::{Bsl, Channel, IngressRouter, Standby, SubDomain, limits};

const HOT_SILENCE: Duration = Duration::from_millis(50);

impl<'a> Resolver<'a> {
    pub(super) fn resolve_channels(&mut self) {
        let (mut channels, mut seen) = (Vec::new(), HashMap::new());
        for entry in self.root["overlay"]["channel"].entries() {
            let Some(channel) = self.channel(entry) else { continue };
            if let Some(first) = seen.insert((channel.group, channel.source), &entry["group"]) {
                self.findings
                    .error(
                        &entry["group"],
                        "duplicate `channel`: another has this group and source",
                    )
                    .other(first)
                    .help("list all the ingress routers in one channel, in order of preference");
            }
            self.origins.channels.push((entry, channel.clone()));
            channels.push(channel);
        }
        self.control.channels = channels.into_iter().collect();
    }

    fn channel(&mut self, entry: &'a Node) -> Option<Channel> {
        let (group, source) = self.flow(entry);
        let sub_domain = entry["sub-domain-id"].number();
        let bsl = sub_domain.and_then(|id| self.sender_bsl(entry, id));
        if let Some((id, group)) = sub_domain.zip(group) {
            self.check_own_prefix(entry, id, group);
        }
        let ingress = (entry["ingress"].entries())
            .filter_map(|router| self.ingress_router(router, group, bsl))
            .collect();
        let name = self.channel_name(&entry["name"]);
        let default = Channel::new(group?);
        let standby = choose(&entry["standby"], &[("hot", Standby::Hot)]).unwrap_or_default();
        let silence = if standby == Standby::Hot { HOT_SILENCE } else { default.silence };
        let source = if entry["source"].is_present() { Some(source?) } else { None };
        Some(Channel {
            source: source.filter(|source| source.prefix_len() > 0),
            sub_domain: sub_domain?,
            ingress,
            standby,
            silence: entry["silence-ms"].number().map_or(silence, Duration::from_millis),
            name,
            ..default
        })
    }

    /// Checks that the sub-domain has an address to send the joins for `group` from.
    fn check_own_prefix(&mut self, entry: &Node, id: u8, group: IpNet) {
        let Some(lack) = self.config.sub_domain(id).and_then(|it| missing_prefix(it, group)) else {
            return;
        };
        if self.is_first_lack(id, "bfr-prefix")
            && !self.root["bier"]["sub-domain"].has_invalid("bfr-prefix")
        {
            let message = format!("sub-domain {id} has no {lack} to send joins from");
            self.findings.missing(&entry["sub-domain-id"], message).help(PREFIX_HELP);
        }
    }

    fn ingress_router(
        &mut self,
        entry: &Node,
        group: Option<IpNet>,
        bsl: Option<Bsl>,
    ) -> Option<IngressRouter> {
        let (bfr_id, at) = (entry["bfr-id"].number(), &entry["bfr-prefix"]);
        if let Some((bsl, bfr_id)) = bsl.zip(bfr_id) {
            self.check_reach(&entry["bfr-id"], bsl, bfr_id);
        }
        let bfr_prefix = at.address()?;
        if !is_unicast(bfr_prefix) {
            self.findings
                .error(at, format!("{bfr_prefix} cannot be a router's address"))
                .help("write the `bfr-prefix` that the ingress has in this sub-domain");
        } else if bfr_prefix.is_ipv6() && group.is_some_and(|group| group.addr().is_ipv4()) {
            self.findings
                .error(at, format!("a join for an IPv4 group cannot name {bfr_prefix}"))
                .help("give the ingress an IPv4 `bfr-prefix`, and write that one here");
        }
        Some(IngressRouter { bfr_id: bfr_id?, bfr_prefix })
    }

    fn channel_name(&mut self, node: &Node) -> Option<Arc<str>> {
        let name = node.text()?;
        if !(1..=limits::CHANNEL_NAME_BYTES).contains(&name.len()) {
            self.findings
                .error(node, format!("this `name` has {} bytes", name.len()))
                .help(format!("write 1 to {}, or leave it out", limits::CHANNEL_NAME_BYTES));
        }
        Some(name.into())
    }
}

pub(super) const PREFIX_HELP: &str = "give it a `bfr-prefix` such as \"198.51.100.5/32\". An IPv4 one \
    serves both families, and goes in the entry with `address-family = \"ipv4\"`";

/// What a sub-domain needs for the joins of `group`, if it lacks that. An IPv4 BFR-prefix serves
/// IPv6 flows too, as a mapped address.
pub(super) fn missing_prefix(sub_domain: &SubDomain, group: IpNet) -> Option<&'static str> {
    let is_host = |prefix: &&IpNet| prefix.prefix_len() == prefix.max_prefix_len();
    let mut hosts = sub_domain.bfr_prefixes.iter().filter(is_host).peekable();
    if hosts.peek().is_none() {
        return Some("`bfr-prefix` of one address");
    }
    let is_served = group.addr().is_ipv6() || hosts.any(|host| host.addr().is_ipv4());
    (!is_served).then_some("IPv4 `bfr-prefix`")
}
