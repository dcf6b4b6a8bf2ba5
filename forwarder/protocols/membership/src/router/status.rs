//! A router's state, for management.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::ops::Bound::{Excluded, Unbounded};
use std::time::Instant;

use bierd_config::SourceGroup;

use super::Router;
use crate::link::Link;
use crate::wire::joins_of;
use crate::{GroupStatus, HostStatus, InterfaceStatus, JoinStatus};

impl Router {
    pub fn status(&self, link: &Link, now: Instant) -> InterfaceStatus {
        let (settings, election) = (&self.settings, &self.election);
        InterfaceStatus {
            interface: link.name.clone(),
            family: link.family,
            version: settings.version,
            address: link.address,
            querier: election.querier().unwrap_or(link.address),
            querier_expires_in: election.other.map(|it| it.expires.saturating_duration_since(now)),
            forwarding: self.forwarding,
            robustness_variable: election.robustness(settings),
            query_interval: election.interval(settings),
            groups: self.table.groups,
            sources: self.table.sources,
            entries: self.table.entries.len(),
            max_groups: settings.max_groups,
            max_group_sources: settings.max_group_sources,
            last_ignored: self.last_ignored,
            up_time: now.saturating_duration_since(self.since),
            statistics: self.statistics,
        }
    }

    pub fn groups(
        &self,
        link: &Link,
        after: Option<IpAddr>,
        now: Instant,
    ) -> impl Iterator<Item = GroupStatus> {
        let groups =
            std::iter::successors(self.group_after(after), |&it| self.group_after(Some(it)));
        groups.map(move |group| {
            let learned = self.table.entries.range(joins_of(group)).map(|(&join, _)| join);
            let statics = self.statics.range(joins_of(group)).map(|(&join, _)| join);
            let joins = BTreeSet::from_iter(learned.chain(statics));
            GroupStatus {
                interface: link.name.clone(),
                group,
                version: self.version(link).min(self.table.version(group, now)).number(link.family),
                joins: joins.into_iter().map(|join| self.join_status(join, now)).collect(),
            }
        })
    }

    fn group_after(&self, after: Option<IpAddr>) -> Option<IpAddr> {
        let rest = (after.map_or(Unbounded, |group| Excluded(*joins_of(group).end())), Unbounded);
        let learned = self.table.entries.range(rest).next().map(|(join, _)| join.group);
        let configured = self.statics.range(rest).next().map(|(join, _)| join.group);
        learned.into_iter().chain(configured).min()
    }

    fn join_status(&self, join: SourceGroup, now: Instant) -> JoinStatus {
        let (entry, static_since) = (self.table.entries.get(&join), self.statics.get(&join));
        let since = static_since.or(entry.map(|entry| &entry.since));
        let left = |expires: Instant| expires.saturating_duration_since(now);
        let hosts = self.table.tracking.hosts(join);
        JoinStatus {
            source: join.source,
            is_static: static_since.is_some(),
            up_time: now.saturating_duration_since(*since.unwrap_or(&now)),
            expires_in: self.table.timers.get(join).filter(|_| static_since.is_none()).map(left),
            last_reporter: entry.map(|entry| entry.last_reporter),
            hosts: hosts
                .map(|(address, at)| HostStatus { address, expires_in: left(at) })
                .collect(),
        }
    }
}
