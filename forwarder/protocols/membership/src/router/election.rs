//! Who the querier is, and when we send general queries (section 6.6.2).

use std::net::IpAddr;
use std::time::{Duration, Instant};

use bierd_config::{Mac, MembershipInterface};
use bierd_timers::TokenBucket;

use crate::limits;
use crate::link::Link;
use crate::timers::earliest;
use crate::wire::{Packet, Query};

/// A router that takes over from a peer may know no memberships: it has just started, or a switch
/// has kept the reports from it. So its first query asks for answers within this time.
const HANDOVER_RESPONSE_TIME: Duration = Duration::from_secs(1);

#[derive(Debug)]
pub struct Election {
    /// `None`: we are the querier.
    pub other: Option<OtherQuerier>,
    next_query: Instant,
    /// The general queries since the start.
    queries_sent: u8,
    /// Whether we have sent no general query since we became the querier.
    is_new: bool,
    /// Since when a query is due outside the schedule.
    extra_query: Option<Instant>,
    /// Since when a router that takes itself for the querier may be waiting for our query.
    unanswered: Option<Instant>,
    answer_tokens: TokenBucket,
}

/// The lowest address that queries. Those between it and ours will yield to it too.
#[derive(Clone, Copy, Debug)]
pub struct OtherQuerier {
    pub address: IpAddr,
    pub mac: Mac,
    pub expires: Instant,
    robustness: u8,
    interval: Duration,
}

impl Election {
    pub fn new(now: Instant) -> Self {
        Self {
            other: None,
            next_query: now,
            queries_sent: 0,
            is_new: true,
            extra_query: None,
            unanswered: None,
            answer_tokens: limits::ANSWERING_QUERIES,
        }
    }

    pub fn querier(&self) -> Option<IpAddr> {
        self.other.map(|other| other.address)
    }

    pub fn robustness(&self, settings: &MembershipInterface) -> u8 {
        self.other.map_or(settings.robustness_variable, |other| other.robustness)
    }

    pub fn interval(&self, settings: &MembershipInterface) -> Duration {
        self.other.map_or(settings.query_interval, |other| other.interval)
    }

    /// Takes a query into the election, and returns whether it is the querier's.
    pub fn hear(
        &mut self,
        packet: &Packet,
        query: &Query,
        link: &Link,
        settings: &MembershipInterface,
        now: Instant,
    ) -> bool {
        let address = packet.source;
        // 0.0.0.0 is a switch that stands in for a querier (RFC 4541, section 2.1.1).
        if address.is_unspecified() {
            return false;
        }
        let lowest = self.querier().unwrap_or(link.address);
        if address > lowest && !lowest.is_unspecified() {
            if self.other.is_none() {
                self.unanswered.get_or_insert(now);
            }
            return false;
        }
        let robustness = query.robustness.unwrap_or(settings.robustness_variable);
        let interval = query.interval.unwrap_or(settings.query_interval);
        let expires = now + interval * robustness.into() + settings.query_max_response_time / 2;
        self.other =
            Some(OtherQuerier { address, mac: packet.from, expires, robustness, interval });
        self.unanswered = None;
        true
    }

    pub fn take_over(&mut self, now: Instant) {
        (self.other, self.next_query, self.queries_sent) = (None, now, u8::MAX);
        self.is_new = true;
    }

    /// If we are the querier, queries as one does that has just taken over.
    pub fn announce(&mut self, now: Instant) {
        if self.other.is_none() {
            self.unanswered.get_or_insert(now);
            self.is_new = true;
        }
    }

    /// Sends a general query even if another router is the querier, as one does that starts.
    pub fn query_now(&mut self, now: Instant) {
        self.extra_query.get_or_insert(now);
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        let regular = self.other.map_or(self.next_query, |other| other.expires);
        earliest([Some(regular), self.extra_query, self.answer_tokens.delay(self.unanswered)])
    }

    /// If a general query is due, returns its maximum response time.
    pub fn tick(&mut self, settings: &MembershipInterface, now: Instant) -> Option<Duration> {
        if self.other.is_some_and(|other| other.expires <= now) {
            self.take_over(now);
        }
        let is_due = self.extra_query.take().is_some()
            || (self.other.is_none() && self.next_query <= now)
            || (self.unanswered.is_some() && self.answer_tokens.take(now));
        if !is_due {
            return None;
        }
        let is_handover = std::mem::take(&mut self.is_new) && !settings.peers.is_empty();
        self.queries_sent = self.queries_sent.saturating_add(1);
        let is_starting = self.queries_sent < settings.robustness_variable;
        self.next_query = now + settings.query_interval / if is_starting { 4 } else { 1 };
        self.unanswered = None;
        let most = if is_handover { HANDOVER_RESPONSE_TIME } else { Duration::MAX };
        Some(settings.query_max_response_time.min(most))
    }
}
