//! Warnings about joins: whether memberships, channels and rules fit together.

use std::collections::{BTreeMap, HashMap, HashSet};

use ipnet::IpNet;

use super::Resolver;
use super::budget::Budget;
use super::channels::{PREFIX_HELP, missing_prefix};
use super::membership::{IGMP, MLD, Protocol};
use super::overlay::served_ids;
use crate::report::brief;
use crate::{Channel, EgressRule, IngressRule, InterfaceIndex, MembershipInterface, Standby};

/// The interfaces on which we hear hosts, each with whether that is by IGMP.
type Listening = HashSet<(InterfaceIndex, bool)>;

impl Resolver<'_> {
    pub(super) fn review_joins(&mut self) {
        let families = [(&self.control.igmp, true), (&self.control.mld, false)];
        let listening = families.into_iter().flat_map(|(membership, is_ipv4)| {
            membership.interfaces.iter().map(move |it| (it.interface, is_ipv4))
        });
        let listening = listening.collect();
        self.review_membership(&IGMP);
        self.review_membership(&MLD);
        self.review_channels();
        self.review_joined_rules(&listening);
        self.review_floods(&listening);
    }

    fn review_membership(&mut self, protocol: &Protocol) {
        let Protocol { key, name, is_ipv4, .. } = *protocol;
        let (igmp, mld) = (&self.control.igmp.interfaces, &self.control.mld.interfaces);
        let (interfaces, skipped) = if is_ipv4 { (igmp, 0) } else { (mld, igmp.len()) };
        let channel = self.origins.channels.iter().find(|it| is_ipv4 == is_v4(it.1.group));
        match channel {
            None if !interfaces.is_empty() => {
                self.findings
                    .warning(&self.root[key], format!("every {name} join is ignored"))
                    .help("add an [[overlay.channel]] for the groups that hosts may join");
            }
            Some((entry, _)) if !self.root[key].is_present() => {
                self.findings
                    .warning(&entry["group"], format!("without {name}, no host can join this"))
                    .help(format!(
                        "add an [[{key}.interfaces.interface]] for each LAN with receivers"
                    ));
            }
            _ => {}
        }
        for (settings, entry) in interfaces.iter().zip(&self.origins.membership[skipped..]) {
            let MembershipInterface { interface, static_groups, .. } = settings;
            let interface = &self.config.interfaces[*interface];
            if is_ipv4 && !interface.addresses.iter().copied().any(is_v4) {
                let message =
                    format!("`{}` sends its queries from 0.0.0.0", brief(&interface.name));
                self.findings.warning(&entry["interface-name"], message).help(
                    "give the interface an IPv4 `address`: other routers and switches may ignore them",
                );
            }
            for (&join, at) in static_groups.iter().zip(entry["static-group"].entries()) {
                if channel.is_some() && self.control.channels.serve(join).is_none() {
                    self.findings.warning(at, format!("no channel serves {join}")).help(
                        match join.source {
                            Some(_) => "add an [[overlay.channel]] that holds this group and source",
                            None => "write a `source-addr`; or add an [[overlay.channel]] for this group with one `source`, or outside the SSM range with `ingress`",
                        },
                    );
                }
            }
        }
    }

    fn review_channels(&mut self) {
        if self.control.channels.is_empty() {
            return;
        }
        let joined = self.control.joined_rules.iter().map(|&index| &self.config.ingress[index]);
        let joined = ByGroup::new(joined.map(|rule| (rule.group, rule)));
        let sub_domains = self.config.sub_domains.iter();
        let sub_domains: HashMap<_, _> = sub_domains
            .map(|it| (it.id, (it, served_ids(it), self.control.learns(it.id))))
            .collect();
        let mut unrouted = HashSet::new();
        for (entry, channel) in &self.origins.channels {
            let id = channel.sub_domain;
            let Some((sub_domain, served, is_learned)) = sub_domains.get(&id) else { continue };
            if channel.ingress.is_empty() && !is_learned {
                self.findings
                    .warning(*entry, "this channel has no router to ask")
                    .help(format!("add `ingress = [{{ bfr-id = …, bfr-prefix = … }}]`, or let IS-IS learn sub-domain {id}"));
            } else if channel.standby == Standby::Hot && channel.ingress.len() == 1 {
                self.findings
                    .warning(&entry["standby"], "hot standby needs a second `ingress`")
                    .help("list the other head-end, or remove `standby`");
            }
            for (router, at) in channel.ingress.iter().zip(entry["ingress"].entries()) {
                let (bfr_id, prefix) = (router.bfr_id, router.bfr_prefix);
                let is_us = sub_domain.bfr_id == Some(bfr_id);
                let carries = |rule: &IngressRule| {
                    rule.sub_domain == id && may_overlap(rule.source, channel.source)
                };
                if is_us != sub_domain.bfr_prefixes.contains(&prefix.into()) {
                    self.findings
                        .warning(at, format!("only one of BFR-id {bfr_id} and {prefix} is ours"))
                        .help("write the `bfr-id` and the `bfr-prefix` of one router");
                } else if is_us && joined.any(channel.group, &self.review, carries) == Some(false) {
                    self.findings
                        .warning(at, "this ingress is ourselves, but no rule takes the flows in")
                        .help("add an [[overlay.ingress]] for these groups, with `joined = true`");
                } else if !is_learned && !served.contains(bfr_id) && unrouted.insert((id, bfr_id)) {
                    self.findings
                        .warning(&at["bfr-id"], format!("there is no route to BFR-id {bfr_id}"))
                        .help(format!(
                            "joins go inside BIER: add it to a `route` of sub-domain {id}"
                        ));
                }
            }
        }
    }

    fn review_joined_rules(&mut self, listening: &Listening) {
        if self.control.joined_rules.is_empty() {
            return;
        }
        let families = |sources: &Vec<IpNet>| {
            [false, true].map(|is_ipv4| sources.iter().any(|&it| is_v4(it) == is_ipv4))
        };
        let has_local_source: Vec<_> = self.config.local_sources().iter().map(families).collect();
        let mut warned = HashSet::new();
        for &index in &self.control.joined_rules {
            let (rule, entry) = (&self.config.ingress[index], self.origins.ingress[index]);
            let (id, is_ipv4) = (rule.sub_domain, is_v4(rule.group));
            if let Some(lack) =
                self.config.sub_domain(id).and_then(|it| missing_prefix(it, rule.group))
                && warned.insert(id)
            {
                let message = format!("sub-domain {id} has no {lack} for joins to name");
                self.findings.warning(&entry["sub-domain-id"], message).help(PREFIX_HELP);
            }
            if rule.upstream_label.is_some() {
                self.findings
                    .warning(&entry["upstream-label"], "no join delivers a packet with a label")
                    .help(
                        "remove `upstream-label`, or give each receiver an `egress` rule with it",
                    );
            }
            if listening.contains(&(rule.interface, is_ipv4))
                && !has_local_source[rule.interface][usize::from(is_ipv4)]
            {
                let name = brief(&self.config.interfaces[rule.interface].name);
                self.findings
                    .warning(&entry["interface"], format!("no source is local to `{name}`, so this rule takes nothing in"))
                    .help("where hosts join, a joined rule takes local sources only: write a `source`, or give the interface an `address` in the senders' subnet");
            }
        }
    }

    /// Warns of the egress rules that deliver a channel to hosts whether or not they joined it.
    fn review_floods(&mut self, listening: &Listening) {
        let channels = ByGroup::new(self.origins.channels.iter().map(|(_, it)| (it.group, it)));
        let everything = [IpNet::V4(Default::default()), IpNet::V6(Default::default())];
        let entries = self.root["overlay"]["egress"].entries();
        for (rule, entry) in self.config.egress.iter().zip(entries) {
            let groups = if rule.group.is_some() { rule.group.as_slice() } else { &everything };
            let floods = groups.iter().any(|&group| {
                listening.contains(&(rule.interface, is_v4(group)))
                    && channels.any(group, &self.review, |it| delivers(rule, it)) == Some(true)
            });
            if floods {
                let at = entry["group"].or(&entry["interface"]);
                let name = brief(&self.config.interfaces[rule.interface].name);
                self.findings
                    .warning(
                        at,
                        format!(
                            "this rule sends a channel to `{name}` though no host there joins it"
                        ),
                    )
                    .help("a joined flow needs no `egress` rule: remove it, or narrow its `group`");
            }
        }
    }
}

/// Whether the rule's filters, other than its group, let some of a channel's packets pass.
fn delivers(rule: &EgressRule, channel: &Channel) -> bool {
    let may_be_asked = |bfr_id| {
        channel.ingress.is_empty() || channel.ingress.iter().any(|router| router.bfr_id == bfr_id)
    };
    rule.upstream_label.is_none()
        && rule.sub_domain.is_none_or(|id| id == channel.sub_domain)
        && rule.bfir_id.is_none_or(may_be_asked)
        && rule.source.is_none_or(|source| is_v4(source) == is_v4(channel.group))
        && may_overlap(rule.source, channel.source)
}

/// Whether two filters of sources have an address in common. `None` is any source.
fn may_overlap(one: Option<IpNet>, other: Option<IpNet>) -> bool {
    one.zip(other).is_none_or(|(one, other)| one.contains(&other) || other.contains(&one))
}

fn is_v4(prefix: IpNet) -> bool {
    prefix.addr().is_ipv4()
}

/// Rules or channels, by their group prefix.
struct ByGroup<'a, T>(BTreeMap<IpNet, Vec<&'a T>>);

impl<'a, T> ByGroup<'a, T> {
    fn new(items: impl Iterator<Item = (IpNet, &'a T)>) -> Self {
        let mut by_group = BTreeMap::<_, Vec<_>>::new();
        items.for_each(|(group, item)| by_group.entry(group).or_default().push(item));
        Self(by_group)
    }

    /// Whether `test` holds for an item that shares a group with `group`. `None` if the budget ends.
    fn any(&self, group: IpNet, budget: &Budget, test: impl Fn(&T) -> bool) -> Option<bool> {
        let wider = std::iter::successors(group.supernet(), IpNet::supernet);
        let within = self.0.range(group..).take_while(|(prefix, _)| group.contains(*prefix));
        let overlapping =
            within.map(|(_, items)| items).chain(wider.filter_map(|it| self.0.get(&it)));
        for item in overlapping.flatten() {
            budget.spend(1)?;
            if test(item) {
                return Some(true);
            }
        }
        Some(false)
    }
}
