//! The queries that a router hears, and those that it sends after a leave (section 6.6).

use std::net::IpAddr;
use std::time::{Duration, Instant};

use bierd_config::SourceGroup;

use super::{Context, Router};
use crate::wire::{Packet, Query, Version, any_source};
use crate::{EventKind, limits};

/// A query may ask for answers at once, but they still take time to arrive.
const SHORTEST_RESPONSE_TIME: Duration = Duration::from_millis(100);

impl Router {
    pub(super) fn receive_query(&mut self, packet: &Packet, query: &Query, cx: &mut Context) {
        if packet.version != self.version(cx.link) && self.version_events.take(cx.now) {
            let (router, version) = (packet.source, packet.version.number(cx.link.family));
            cx.out.log(cx.link, EventKind::OtherVersion { router, version });
        }
        if !self.election.hear(packet, query, cx.link, &self.settings, cx.now) {
            return;
        }
        self.follow_election(cx);
        let Some(group) = query.group.filter(|_| !query.suppresses_routers) else { return };
        let count = self.election.robustness(&self.settings);
        let deadline = cx.now + query.max_response_time.max(SHORTEST_RESPONSE_TIME) * count.into();
        if query.sources.is_empty() {
            self.table.lower(any_source(group), deadline);
        }
        for &source in &query.sources {
            self.table.lower(SourceGroup { group, source: Some(source) }, deadline);
        }
    }

    pub(super) fn query(&self, group: Option<IpAddr>, max_response_time: Duration) -> Query {
        Query {
            group,
            sources: Vec::new(),
            max_response_time,
            suppresses_routers: false,
            robustness: Some(self.settings.robustness_variable),
            interval: Some(self.settings.query_interval),
        }
    }

    /// Asks whether any host still wants a join, unless it is about to end anyway.
    pub(super) fn start_queries(&mut self, join: SourceGroup, cx: &Context) {
        if self.election.other.is_none()
            && self.version(cx.link) != Version::Igmp1
            && self.outlasts_queries(join, cx.now)
            && self.queries.timers().count() < limits::PENDING_QUERIES
        {
            self.queries.start(join, cx.now);
        }
    }

    /// The next query that is due, if the pace allows one.
    ///
    /// A timer is lowered when its first query is sent, not when the leave arrives. So a flood of
    /// leaves, which delays the queries, cannot end a join that hosts were not asked about.
    pub(super) fn next_specific_query(&mut self, cx: &Context) -> Option<Query> {
        let (now, interval) = (cx.now, self.settings.last_member_query_interval);
        let first = self.queries.timers().due(now).filter(|_| self.query_tokens.take(now))?;
        let mut query = self.query(Some(first.group), interval);
        query.suppresses_routers = self.is_answered(first, now);
        while let Some(join) = self.queries.timers().due(now)
            && (join.group, join.source.is_some()) == (first.group, first.source.is_some())
            && self.is_answered(join, now) == query.suppresses_routers
            && query.sources.len() < Query::max_sources(cx.link)
        {
            if self.queries.is_unsent(join) {
                self.table.lower(join, self.last_member_deadline(now));
            }
            self.queries.count(join, self.settings.robustness_variable, now + interval);
            query.sources.extend(join.source);
        }
        Some(query)
    }

    fn is_answered(&self, join: SourceGroup, now: Instant) -> bool {
        !self.queries.is_unsent(join) && self.outlasts_queries(join, now)
    }

    fn outlasts_queries(&self, join: SourceGroup, now: Instant) -> bool {
        self.table.timers.get(join) > Some(self.last_member_deadline(now))
    }

    /// The end of the Last Member Query Time.
    fn last_member_deadline(&self, now: Instant) -> Instant {
        now + self.settings.last_member_query_interval * self.settings.robustness_variable.into()
    }
}
