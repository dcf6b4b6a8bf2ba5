//! Which joins the ingress rules can serve, and where those flows are asked for.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::sync::Arc;

use bierd_config::{Config, ControlConfig, InterfaceIndex, Membership, Receivers, SourceGroup};
use bierd_rib::JoinId;
use ipnet::IpNet;

use crate::settings::LocalSources;

/// A flow that we ask for as a host, on the interface with this name.
pub type Report = (Arc<str>, SourceGroup);

/// The rules of the interfaces that have a joined rule. The others there can hide a joined one.
#[derive(Debug, Default, PartialEq)]
pub struct Rules {
    by_group: BTreeMap<IpNet, BTreeMap<Option<IpNet>, Vec<Rule>>>,
    /// The lengths of the rules' prefixes. A lookup tries only these.
    group_lengths: BTreeSet<u8>,
    source_lengths: BTreeSet<u8>,
    interfaces: BTreeMap<InterfaceIndex, Interface>,
    /// What reporting rules for one group ask for on behalf of their `bfr-ids`, which never join.
    pub static_reports: Vec<Report>,
}

#[derive(Debug, PartialEq)]
struct Rule {
    interface: InterfaceIndex,
    /// The sub-domain of a joined rule.
    joined_in: Option<u8>,
    reports: bool,
}

#[derive(Debug, PartialEq)]
struct Interface {
    name: Arc<str>,
    local_sources: LocalSources,
    has_igmp: bool,
    has_mld: bool,
}

impl Interface {
    /// Where we listen to hosts, a joined rule takes in local sources only.
    fn takes_in(&self, source: IpAddr) -> bool {
        let listens = if source.is_ipv4() { self.has_igmp } else { self.has_mld };
        !listens || self.local_sources.contains(source)
    }

    /// What to ask for here, for a rule with this source prefix.
    fn report(&self, flow: SourceGroup, sources: Option<IpNet>) -> Report {
        let source = flow.source.or(sources.and_then(only_address));
        (Arc::clone(&self.name), SourceGroup { source, ..flow })
    }
}

impl Rules {
    pub fn new(config: &Config, control: &ControlConfig) -> Self {
        let joined = control.joined_rules.iter().filter_map(|&index| config.ingress.get(index));
        let used = BTreeSet::from_iter(joined.map(|rule| rule.interface));
        let mut rules = Self::default();
        for (index, local_sources) in LocalSources::of(config).enumerate() {
            let listens = |it: &Membership| it.interfaces.iter().any(|it| it.interface == index);
            if used.contains(&index) {
                let name = config.interfaces[index].name.as_str().into();
                let (has_igmp, has_mld) = (listens(&control.igmp), listens(&control.mld));
                rules
                    .interfaces
                    .insert(index, Interface { name, local_sources, has_igmp, has_mld });
            }
        }
        for (index, rule) in config.ingress.iter().enumerate() {
            let Some(interface) = rules.interfaces.get(&rule.interface) else { continue };
            let source = rule.source.filter(|it| it.prefix_len() > 0).map(|it| it.trunc());
            let joined_in = control.joined_rules.contains(&index).then_some(rule.sub_domain);
            let reports = control.reporting_rules.contains(&index);
            let has_receivers = matches!(&rule.receivers, Receivers::Bier(ids) if !ids.is_empty());
            if let Some(group) = only_address(rule.group).filter(|_| reports && has_receivers) {
                let report = interface.report(SourceGroup { group, source: None }, source);
                let is_valid = report.1.source.is_some() || !report.1.is_ssm();
                rules.static_reports.extend(is_valid.then_some(report));
            }
            rules.group_lengths.insert(rule.group.prefix_len());
            rules.source_lengths.extend(source.map(|it| it.prefix_len()));
            let by_source = rules.by_group.entry(rule.group.trunc()).or_default();
            let rule = Rule { interface: rule.interface, joined_in, reports };
            by_source.entry(source).or_default().push(rule);
        }
        rules
    }

    /// The reports that a joined flow needs. `None`: no joined rule could match its packets.
    pub fn serve(&self, JoinId { sub_domain, flow }: JoinId) -> Option<Box<[Report]>> {
        let (mut reports, mut is_served) = (BTreeSet::new(), false);
        // The interfaces on which a more specific rule takes all of the flow.
        let mut taken = BTreeSet::new();
        let mut visit = |sources: Option<IpNet>, rules: &[Rule]| {
            for rule in rules {
                let interface = &self.interfaces[&rule.interface];
                if !taken.contains(&rule.interface)
                    && rule.joined_in == Some(sub_domain)
                    && flow.source.is_none_or(|source| interface.takes_in(source))
                {
                    is_served = true;
                    reports.extend(rule.reports.then(|| interface.report(flow, sources)));
                }
                if flow.source.is_some() || sources.is_none() {
                    taken.insert(rule.interface);
                }
            }
        };
        let groups = prefixes(flow.group, &self.group_lengths);
        for by_source in groups.filter_map(|group| self.by_group.get(&group)) {
            if let Some(source) = flow.source {
                let keys = prefixes(source, &self.source_lengths).map(Some).chain([None]);
                let found = keys.filter_map(|key| by_source.get_key_value(&key));
                found.for_each(|(&sources, rules)| visit(sources, rules));
            } else {
                by_source.iter().rev().for_each(|(&sources, rules)| visit(sources, rules));
            }
        }
        is_served.then(|| reports.into_iter().collect())
    }
}

/// The prefixes of these lengths that hold `address`, the longest first.
fn prefixes(address: IpAddr, lengths: &BTreeSet<u8>) -> impl Iterator<Item = IpNet> {
    lengths.iter().rev().filter_map(move |&len| Some(IpNet::new(address, len).ok()?.trunc()))
}

fn only_address(prefix: IpNet) -> Option<IpAddr> {
    (prefix.prefix_len() == prefix.max_prefix_len()).then(|| prefix.addr())
}
