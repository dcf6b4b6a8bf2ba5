//! `bierd show groups`.

use std::collections::BTreeMap;
use std::net::IpAddr;

use anyhow::Result;
use bierd_config::SourceGroup;
use bierd_membership::{Forwarding, IgnoredJoin, InterfaceStatus};
use serde::{Deserialize, Serialize};

use super::filter::Filter;
use super::values::{age, channel_name, short_name, source_or_any};
use super::{Extent, View, paragraphs};
use crate::multicast::{groups, protocol};
use bierd_control::{Router, Status};
use bierd_text::{Tone, list, printable, sparse_table};

/// The memory that a join, and one of its hosts, take in the view and as JSON.
const JOIN: usize = 512;
const HOST: usize = 64;

#[derive(Serialize, Deserialize)]
pub struct Groups {
    /// One entry for each interface and protocol.
    interfaces: Vec<Interface>,
    /// One entry for each (S,G) or (*,G) on each interface.
    groups: Vec<Join>,
    total: usize,
}

#[derive(Serialize, Deserialize)]
struct Interface {
    name: String,
    protocol: String,
    version: u8,
    querier: IpAddr,
    is_querier: bool,
    forwarding: bool,
    /// Why we do not forward.
    reason: Option<String>,
    groups: usize,
    max_groups: u32,
    sources: usize,
    max_group_sources: u32,
    ignored_joins: BTreeMap<String, u64>,
    last_ignored: Option<String>,
    refused_messages: BTreeMap<String, u64>,
}

#[derive(Serialize, Deserialize)]
struct Join {
    interface: String,
    /// `None`: any.
    source: Option<IpAddr>,
    group: IpAddr,
    /// Its channel's name.
    name: Option<String>,
    /// The oldest version that a member of the group speaks.
    version: u8,
    is_static: bool,
    up_seconds: u64,
    expires_in_seconds: Option<u64>,
    last_reporter: Option<IpAddr>,
    /// Those that explicit tracking knows.
    hosts: Vec<IpAddr>,
}

impl Groups {
    pub fn of(router: &Router, status: &Status, filter: &Filter) -> Result<Self> {
        filter.check(status.config())?;
        let all = status.multicast.iter().flat_map(|it| &it.membership);
        let interfaces = Vec::from_iter(all.filter(|it| filter.passes_any_of([&*it.interface])));
        let mut names = Vec::from_iter(interfaces.iter().map(|it| &it.interface));
        names.dedup();
        let mut listing = filter.listing();
        for group in names.into_iter().flat_map(|name| groups(router, name)) {
            let group = group?;
            for join in group.joins {
                let flow = SourceGroup { group: group.group, source: join.source };
                if !filter.passes(flow) {
                    continue;
                }
                let name = channel_name(status, flow);
                let text = group.interface.len() + name.as_ref().map_or(0, String::len);
                let bytes = JOIN + 2 * text + HOST * join.hosts.len();
                let join = Join {
                    interface: group.interface.to_string(),
                    source: join.source,
                    group: group.group,
                    name,
                    version: group.version,
                    is_static: join.is_static,
                    up_seconds: join.up_time.as_secs(),
                    expires_in_seconds: join.expires_in.map(|it| it.as_secs()),
                    last_reporter: join.last_reporter,
                    hosts: join.hosts.iter().map(|host| host.address).collect(),
                };
                listing.add(join, false, bytes);
            }
        }
        let (groups, total) = listing.finish()?;
        Ok(Self { interfaces: interfaces.into_iter().map(Interface::of).collect(), groups, total })
    }
}

impl Interface {
    fn of(it: &InterfaceStatus) -> Self {
        let ignored = IgnoredJoin::ALL.map(|why| (why.name(), it.statistics.ignored_joins(why)));
        let reason = match it.forwarding {
            Forwarding::Active => None,
            Forwarding::Standby(_) => Some("a peer is the querier".into()),
            Forwarding::NoCarrier => Some("no carrier".into()),
        };
        Self {
            name: it.interface.to_string(),
            protocol: protocol(it.family).into(),
            version: it.version,
            querier: it.querier,
            is_querier: it.querier_expires_in.is_none(),
            forwarding: reason.is_none(),
            reason,
            groups: it.groups,
            max_groups: it.max_groups,
            sources: it.sources,
            max_group_sources: it.max_group_sources,
            ignored_joins: by_name(ignored),
            last_ignored: it.last_ignored.map(|(join, why)| format!("{join}: {why}")),
            refused_messages: by_name(it.statistics.errors.by_name()),
        }
    }

    fn row(&self) -> (Tone, [String; 8]) {
        let counts = |counts: &BTreeMap<String, u64>| {
            let counted = counts.iter().filter(|&(_, &count)| count > 0);
            counted.map(|(name, count)| format!("{name} {count}")).collect::<Vec<_>>().join(", ")
        };
        let is_full = self.groups >= self.max_groups as usize
            || self.sources >= self.max_group_sources as usize;
        let cells = [
            self.name.clone(),
            format!("{}v{}", self.protocol.to_uppercase(), self.version),
            if self.is_querier { "this router".into() } else { self.querier.to_string() },
            self.reason.as_ref().map_or("yes".into(), |reason| format!("no: {reason}")),
            format!("{} of {}", self.groups, self.max_groups),
            format!("{} of {}", self.sources, self.max_group_sources),
            counts(&self.ignored_joins),
            counts(&self.refused_messages),
        ];
        (if is_full || !self.forwarding { Tone::Warning } else { Tone::Plain }, cells)
    }
}

fn by_name<const N: usize>(counts: [(&str, u64); N]) -> BTreeMap<String, u64> {
    counts.map(|(name, count)| (name.into(), count)).into()
}

impl Join {
    fn row(&self) -> (Tone, [String; 9]) {
        let cells = [
            self.interface.clone(),
            source_or_any(self.source),
            self.group.to_string(),
            self.name.as_deref().map(short_name).unwrap_or_default(),
            self.version.to_string(),
            age(self.up_seconds),
            self.expires_in_seconds.map_or("static".into(), age),
            list(self.last_reporter),
            if self.hosts.is_empty() { String::new() } else { self.hosts.len().to_string() },
        ];
        (Tone::Plain, cells)
    }
}

impl View for Groups {
    fn render(&self, extent: Extent) -> String {
        if self.interfaces.is_empty() {
            return "no groups: neither [igmp] nor [mld] lists such an interface".into();
        }
        let headings = [
            "INTERFACE",
            "PROTOCOL",
            "QUERIER",
            "FORWARDING",
            "GROUPS",
            "SOURCES",
            "IGNORED JOINS",
            "REFUSED MESSAGES",
        ];
        let mut interfaces = sparse_table(headings, self.interfaces.iter().map(Interface::row));
        for it in &self.interfaces {
            if let Some(join) = &it.last_ignored {
                interfaces += &format!("\n{} last ignored {join}", printable(&it.name));
            }
        }
        let headings = [
            "INTERFACE",
            "SOURCE",
            "GROUP",
            "NAME",
            "VERSION",
            "FOR",
            "EXPIRES IN",
            "LAST REPORTER",
            "HOSTS",
        ];
        let joins = match self.total {
            0 => "no groups".into(),
            _ => sparse_table(headings, self.groups.iter().map(Join::row)),
        };
        paragraphs([interfaces, extent.with_remainder(joins, self.total, "joins")], "")
    }
}
