//! What a router does with a report (RFC 5790, sections 5.3 and 5.4).

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::time::Instant;

use bierd_config::{Channels, SourceGroup};

use super::table::Entry;
use super::{Context, Router};
use crate::wire::{Packet, Record, RecordType, Version, any_source, is_routable, joins_of};
use crate::{EventKind, IgnoredJoin};

impl Router {
    pub(super) fn receive_record(
        &mut self,
        packet: &Packet,
        record: &Record,
        channels: &Channels,
        cx: &mut Context,
    ) {
        let (host, group) = (packet.source, record.group);
        let named = record.sources.iter().map(|&it| SourceGroup { group, source: Some(it) });
        match record.kind {
            RecordType::IsExclude | RecordType::ToExclude => {
                self.join(packet, any_source(group), channels, cx);
            }
            RecordType::IsInclude | RecordType::Allow => {
                named.for_each(|join| self.join(packet, join, channels, cx));
            }
            RecordType::ToInclude => {
                if self.heeds_leaves(group, cx) {
                    self.leave_all_but(host, group, &named.clone().collect(), cx);
                }
                named.for_each(|join| self.join(packet, join, channels, cx));
            }
            RecordType::Block => {
                // Older hosts have no say in the SSM range (RFC 4604, section 3.5).
                let version = self.table.version(group, cx.now);
                if version == Version::Igmp3Mld2 || any_source(group).is_ssm() {
                    named.for_each(|join| self.leave(host, join, cx));
                }
            }
        }
    }

    /// An older host has never joined a source, so its leave is about (*,G) alone.
    pub(super) fn receive_leave(&mut self, host: IpAddr, group: IpAddr, cx: &mut Context) {
        if self.heeds_leaves(group, cx) {
            self.leave(host, any_source(group), cx);
        }
    }

    /// Whether explicit tracking knows that no host wants a join.
    pub(super) fn is_deserted(&self, join: SourceGroup, now: Instant) -> bool {
        self.table.tracking.hosts(join).next().is_none()
            && self.table.entries.get(&join).is_some_and(|it| it.untracked_until <= Some(now))
    }

    /// A host of IGMPv1 would not answer in time the query that follows a leave (section 7.3.2).
    fn heeds_leaves(&self, group: IpAddr, cx: &Context) -> bool {
        self.version(cx.link).min(self.table.version(group, cx.now)) != Version::Igmp1
    }

    fn join(&mut self, packet: &Packet, join: SourceGroup, channels: &Channels, cx: &mut Context) {
        let host = packet.source;
        if !is_routable(join) {
            return;
        }
        if let Err(reason) = self.admit(join, host, channels, cx) {
            self.statistics.ignored_joins[reason as usize] += 1;
            self.last_ignored = Some((join, reason));
            if self.ignored_events[reason as usize].take(cx.now) {
                cx.out.log(cx.link, EventKind::JoinIgnored { join, host, reason });
            }
            return;
        }
        if self.queries.is_unsent(join) {
            self.queries.cancel(join);
        }
        // Sections 8.4 and 8.13.
        let (settings, table) = (&self.settings, &mut self.table);
        let queries = self.election.interval(settings) * self.election.robustness(settings).into();
        let older_host_expires = cx.now + queries + settings.query_max_response_time;
        let expires = older_host_expires + settings.query_max_response_time;
        table.timers.set(join, expires);

        // Older hosts keep quiet when they hear each other, and 0.0.0.0 may be any number of hosts.
        let is_trackable = settings.explicit_tracking
            && packet.version == Version::Igmp3Mld2
            && !host.is_unspecified();
        let is_tracked = is_trackable && table.tracking.refresh(join, host, expires);
        self.statistics.untracked_joins += u64::from(is_trackable && !is_tracked);
        let Some(entry) = table.entries.get_mut(&join) else { return };
        entry.last_reporter = host;
        if !is_tracked {
            entry.untracked_until = Some(expires);
            table.untracked.extend(join.source.map(|_| join));
        }
        if let Some(until) = entry.older_hosts.get_mut(packet.version as usize) {
            *until = Some(older_host_expires);
        }
    }

    /// Sees to it that the table has an entry for a join.
    fn admit(
        &mut self,
        join: SourceGroup,
        last_reporter: IpAddr,
        channels: &Channels,
        cx: &mut Context,
    ) -> Result<(), IgnoredJoin> {
        if !self.table.entries.contains_key(&join) {
            channels.serve(join).ok_or(IgnoredJoin::NoChannel)?;
            let entry = Entry {
                since: cx.now,
                last_reporter,
                untracked_until: None,
                older_hosts: [None; 2],
            };
            self.table.insert(join, entry, &self.settings)?;
            self.update_want(join, cx);
        }
        Ok(())
    }

    fn leave_all_but(
        &mut self,
        host: IpAddr,
        group: IpAddr,
        kept: &BTreeSet<SourceGroup>,
        cx: &mut Context,
    ) {
        let untracked = self.table.untracked.range(joins_of(group)).copied();
        let all =
            untracked.chain(self.table.tracking.joins(host, group)).chain([any_source(group)]);
        for join in BTreeSet::from_iter(all.filter(|join| !kept.contains(join))) {
            self.leave(host, join, cx);
        }
    }

    fn leave(&mut self, host: IpAddr, join: SourceGroup, cx: &mut Context) {
        self.table.untracked.remove(&join);
        self.table.tracking.remove(join, host);
        if self.table.tracking.hosts(join).next().is_some() {
            return;
        }
        // A leave that acts at once is queried too. That prunes it from switches and other routers,
        // and brings it back for a host that we have overlooked.
        self.start_queries(join, cx);
        if self.settings.immediate_leave || self.is_deserted(join, cx.now) {
            self.remove(join, cx);
        }
    }
}
