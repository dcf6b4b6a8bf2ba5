//! A multicast router on one link (section 6).

mod election;
mod queries;
mod reports;
mod status;
mod table;
mod tracking;

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::time::Instant;

use bierd_config::{Channels, MembershipInterface, SourceGroup};
use bierd_timers::TokenBucket;

use self::election::Election;
use self::table::Table;
use crate::link::Link;
use crate::output::Output;
use crate::timers::{Retransmissions, earliest};
use crate::wire::{Message, Packet, Query, Version, is_routable};
use crate::{EventKind, Forwarding, IgnoredJoin, Statistics, limits};

#[derive(Debug)]
pub struct Router {
    settings: MembershipInterface,
    since: Instant,
    election: Election,
    forwarding: Forwarding,
    table: Table,
    /// The static groups that a channel serves, and since when.
    statics: BTreeMap<SourceGroup, Instant>,
    /// What the owner has been told is wanted.
    wants: BTreeSet<SourceGroup>,
    /// The queries that follow leaves. (*,G) stands for a group query.
    queries: Retransmissions<SourceGroup>,
    query_tokens: TokenBucket,
    pub statistics: Statistics,
    last_ignored: Option<(SourceGroup, IgnoredJoin)>,
    logged_querier: Option<IpAddr>,
    querier_events: TokenBucket,
    version_events: TokenBucket,
    ignored_events: [TokenBucket; IgnoredJoin::ALL.len()],
}

/// Where and when a router acts.
pub struct Context<'a> {
    pub link: &'a Link,
    pub now: Instant,
    pub out: &'a mut Output,
}

impl Router {
    pub fn new(settings: &MembershipInterface, now: Instant) -> Self {
        Self {
            settings: settings.clone(),
            since: now,
            election: Election::new(now),
            forwarding: Forwarding::Active,
            table: Table::default(),
            statics: BTreeMap::new(),
            wants: BTreeSet::new(),
            queries: Retransmissions::default(),
            query_tokens: limits::SPECIFIC_QUERIES,
            statistics: Statistics::default(),
            last_ignored: None,
            logged_querier: None,
            querier_events: limits::QUERIER_EVENTS,
            version_events: limits::COMPLAINTS,
            ignored_events: [limits::COMPLAINTS; _],
        }
    }

    pub fn settings(&self) -> &MembershipInterface {
        &self.settings
    }

    pub fn version(&self, link: &Link) -> Version {
        Version::new(link.family, self.settings.version)
    }

    pub fn configure(&mut self, new: &MembershipInterface, channels: &Channels, cx: &mut Context) {
        let mut old = std::mem::replace(&mut self.settings, new.clone());
        old.interface = new.interface;
        if old != *new {
            self.query_now(cx.now);
        }
        if old.explicit_tracking && !new.explicit_tracking {
            self.table.stop_tracking();
        }
        let is_served = |join| is_routable(join) && channels.serve(join).is_some();
        self.table.readmit(new, is_served);
        let statics = new.static_groups.iter().copied().filter(|&join| is_served(join));
        let since = |join| self.statics.get(&join).copied().unwrap_or(cx.now);
        self.statics = statics.map(|join| (join, since(join))).collect();
        self.follow_election(cx);
        self.update_wants(cx);
    }

    pub fn stop(self, link: &Link, out: &mut Output) {
        out.wants.extend(self.wants.into_iter().map(|join| (link.name.clone(), join, false)));
    }

    /// Starts the election again, after a change of carrier or address.
    pub fn restart(&mut self, cx: &mut Context) {
        self.election = Election::new(cx.now);
        self.follow_election(cx);
    }

    pub fn query_now(&mut self, now: Instant) {
        self.election.query_now(now);
    }

    pub fn set_peer_up(&mut self, now: Instant) {
        if !self.settings.peers.is_empty() {
            self.election.announce(now);
        }
    }

    pub fn set_peer_down(&mut self, peer: IpAddr, cx: &mut Context) {
        if self.election.other.is_some_and(|it| it.address == peer || it.mac.link_local() == peer) {
            self.election.take_over(cx.now);
            self.follow_election(cx);
        }
    }

    pub fn receive(&mut self, packet: &Packet, channels: &Channels, cx: &mut Context) {
        match &packet.message {
            Message::Query(query) => {
                self.statistics.received.queries += 1;
                self.receive_query(packet, query, cx);
            }
            Message::Report(records) => {
                self.statistics.received.reports += 1;
                records.iter().for_each(|record| self.receive_record(packet, record, channels, cx));
            }
            Message::Leave(group) => {
                self.statistics.received.leaves += 1;
                self.receive_leave(packet.source, *group, cx);
            }
        }
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        earliest([
            self.election.next_deadline(),
            self.table.timers.earliest(),
            self.table.tracking.next_deadline(),
            self.query_tokens.delay(self.queries.timers().earliest()),
        ])
    }

    /// Runs the timers, and returns the queries to send.
    pub fn tick(&mut self, cx: &mut Context) -> Vec<Query> {
        let general = self.election.tick(&self.settings, cx.now);
        self.follow_election(cx);
        for _ in 0..limits::TIMERS_PER_TICK {
            if let Some(join) = self.table.timers.due(cx.now) {
                self.remove(join, cx);
            } else if let Some(join) = self.table.tracking.pop_expired(cx.now) {
                if self.is_deserted(join, cx.now) {
                    self.remove(join, cx);
                }
            } else {
                break;
            }
        }
        let mut queries = Vec::from_iter(general.map(|time| self.query(None, time)));
        queries.extend(std::iter::from_fn(|| self.next_specific_query(cx)));
        queries
    }

    /// Decides whether we forward, and logs what has changed.
    fn follow_election(&mut self, cx: &mut Context) {
        let querier = self.election.querier();
        if querier != self.logged_querier && self.querier_events.take(cx.now) {
            self.logged_querier = querier;
            cx.out.log(cx.link, EventKind::Querier(querier));
        }
        let forwarding = match querier.filter(|it| self.settings.peers.contains(it)) {
            _ if !cx.link.has_carrier => Forwarding::NoCarrier,
            Some(peer) => Forwarding::Standby(peer),
            None => Forwarding::Active,
        };
        if std::mem::replace(&mut self.forwarding, forwarding) != forwarding {
            cx.out.log(cx.link, EventKind::Forwarding(forwarding));
            self.update_wants(cx);
        }
    }

    fn remove(&mut self, join: SourceGroup, cx: &mut Context) {
        self.table.remove(join);
        self.update_want(join, cx);
    }

    fn update_wants(&mut self, cx: &mut Context) {
        let all = self.wants.iter().chain(self.statics.keys()).chain(self.table.entries.keys());
        for join in Vec::from_iter(all.copied()) {
            self.update_want(join, cx);
        }
    }

    fn update_want(&mut self, join: SourceGroup, cx: &mut Context) {
        let is_wanted = self.forwarding == Forwarding::Active
            && (self.table.entries.contains_key(&join) || self.statics.contains_key(&join));
        let has_changed =
            if is_wanted { self.wants.insert(join) } else { self.wants.remove(&join) };
        if has_changed {
            cx.out.wants.push((cx.link.name.clone(), join, is_wanted));
        }
    }
}
