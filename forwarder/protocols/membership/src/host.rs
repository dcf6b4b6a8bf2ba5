//! A group member on one link (section 5).
//!
//! Timers hold only what a report is about. What it says follows from the state when it is sent, so
//! changes that overtake each other need no merging.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::ops::Bound::{self, Excluded, Unbounded};
use std::time::{Duration, Instant};

use bierd_config::SourceGroup;
use bierd_timers::{Timers, TokenBucket};
use fastrand::Rng;

use crate::limits;
use crate::link::Link;
use crate::timers::{Retransmissions, earliest};
use crate::wire::{Packer, Query, RecordType, Version, address_len, any_source, joins_of};

const UNSOLICITED_REPORT_INTERVAL: Duration = Duration::from_secs(1);
const DEFAULT_ROBUSTNESS: u8 = 2;
const DEFAULT_QUERY_INTERVAL: Duration = Duration::from_secs(125);

#[derive(Debug)]
pub struct Host {
    /// A group with (*,G) is in EXCLUDE({}) mode, and any other in INCLUDE mode.
    joins: BTreeSet<SourceGroup>,
    changes: Retransmissions<SourceGroup>,
    /// The answers to specific queries. (*,G) stands for the whole group.
    answers: Timers<SourceGroup>,
    /// When the answer to a general query starts.
    general_answer: Option<Instant>,
    /// Where the answer that has started goes on, and when it started.
    cursor: Option<(Bound<SourceGroup>, Instant)>,
    /// Until when a querier of each older version is present (section 7.2.1).
    older_queriers: [Option<Instant>; 2],
    robustness: u8,
    tokens: TokenBucket,
}

impl Host {
    pub fn new() -> Self {
        Self {
            joins: BTreeSet::new(),
            changes: Retransmissions::default(),
            answers: Timers::default(),
            general_answer: None,
            cursor: None,
            older_queriers: [None; 2],
            robustness: DEFAULT_ROBUSTNESS,
            tokens: limits::REPORTS,
        }
    }

    pub fn set(&mut self, join: SourceGroup, on: bool, now: Instant) {
        let has_changed = if on { self.joins.insert(join) } else { self.joins.remove(&join) };
        if has_changed && (on || self.changes.timers().count() < limits::PENDING_CHANGES) {
            self.changes.start(join, now);
        } else if has_changed {
            self.changes.cancel(join);
        }
    }

    /// Reports all again, as on a link that we have not seen before.
    pub fn restart(&mut self, now: Instant) {
        (self.older_queriers, self.robustness) = ([None; 2], DEFAULT_ROBUSTNESS);
        self.joins.iter().for_each(|&join| self.changes.start(join, now));
    }

    /// Schedules the answer (section 5.2).
    pub fn hear(
        &mut self,
        link: &Link,
        version: Version,
        query: &Query,
        now: Instant,
        random: &mut Rng,
    ) {
        self.robustness = query.robustness.unwrap_or(self.robustness);
        let Some(group) = query.group else {
            if let Some(until) = self.older_queriers.get_mut(version as usize) {
                let interval = query.interval.unwrap_or(DEFAULT_QUERY_INTERVAL);
                *until = Some(now + interval * self.robustness.into() + query.max_response_time);
            }
            let window = query.max_response_time.saturating_sub(self.time_to_answer(link, now));
            let at = Some(now + window.mul_f64(random.f64())).filter(|_| !self.joins.is_empty());
            self.general_answer = earliest([self.general_answer, at]);
            return;
        };
        if !self.is_member(group) {
            return;
        }
        let at = now + query.max_response_time.mul_f64(random.f64());
        let is_full = self.answers.count() + query.sources.len() > limits::PENDING_ANSWERS;
        if query.sources.is_empty() || is_full {
            return self.answers.advance(any_source(group), at);
        }
        for &source in &query.sources {
            let join = SourceGroup { group, source: Some(source) };
            if self.receives(join) {
                self.answers.advance(join, at);
            }
        }
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        let general = self.cursor.map(|(_, since)| since).or(self.general_answer);
        self.tokens.delay(earliest([
            self.changes.timers().earliest(),
            self.answers.earliest(),
            general,
        ]))
    }

    /// Writes the reports that are due, as far as the pace allows.
    pub fn tick<'a>(&mut self, link: &'a Link, now: Instant, random: &mut Rng) -> Packer<'a> {
        let (mut packer, frames) = (Packer::new(link), self.tokens.available(now));
        let version = self.version(now);
        // One delay for all keeps the retransmissions as well packed as the first reports.
        let again = now + UNSOLICITED_REPORT_INTERVAL.mul_f64(1.0 - random.f64() * 0.9);
        while packer.has_room(frames) {
            if let Some(join) = self.changes.timers().due(now) {
                self.changes.count(join, self.robustness, again);
                self.report_change(join, version, now, &mut packer);
            } else if let Some(join) = self.answers.pop_due(now) {
                self.answer(join, version, now, &mut packer);
            } else if let Some(join) = self.advance_cursor(version, now) {
                self.report_state(join, version, &mut packer);
            } else {
                break;
            }
        }
        self.tokens.spend(packer.len(), now);
        packer
    }

    /// Leaves every group, once.
    pub fn shut_down(self, link: &Link, now: Instant) -> Packer<'_> {
        let (mut packer, version) = (Packer::new(link), self.version(now));
        let pending = self.changes.timers().range(..).map(|(join, _)| join);
        let left = pending.filter(|join| !self.joins.contains(join));
        for join in self.joins.iter().copied().chain(left) {
            match (version, join.source) {
                _ if !packer.has_room(limits::LAST_REPORTS) => break,
                (Version::Igmp3Mld2, None) => packer.record(RecordType::ToInclude, join.group, &[]),
                (Version::Igmp3Mld2, Some(it)) => {
                    packer.record(RecordType::Block, join.group, &[it])
                }
                _ => packer.older(version, join.group, false),
            }
        }
        packer
    }

    fn version(&self, now: Instant) -> Version {
        Version::oldest_present(self.older_queriers, now)
    }

    fn is_member(&self, group: IpAddr) -> bool {
        self.joins.range(joins_of(group)).next().is_some()
    }

    fn is_exclude_mode(&self, group: IpAddr) -> bool {
        self.joins.contains(&any_source(group))
    }

    fn receives(&self, join: SourceGroup) -> bool {
        self.joins.contains(&join) || self.is_exclude_mode(join.group)
    }

    /// About how long the whole answer to a general query takes at our pace.
    fn time_to_answer(&self, link: &Link, now: Instant) -> Duration {
        let per_frame = match self.version(now) {
            Version::Igmp3Mld2 => (link.mtu.min(1500) / (8 + 2 * address_len(link.family))).max(1),
            _ => 1,
        };
        limits::REPORTS.interval() * (self.joins.len() / per_frame) as u32
    }

    /// Section 5.1.
    fn report_change(
        &mut self,
        join: SourceGroup,
        version: Version,
        now: Instant,
        packer: &mut Packer,
    ) {
        let (group, is_on) = (join.group, self.joins.contains(&join));
        match join.source {
            _ if version != Version::Igmp3Mld2 => {
                packer.older(version, group, self.is_member(group))
            }
            Some(_) if self.is_exclude_mode(group) => {}
            Some(source) if is_on => packer.record(RecordType::Allow, group, &[source]),
            Some(source) => packer.record(RecordType::Block, group, &[source]),
            None if is_on => packer.record(RecordType::ToExclude, group, &[]),
            None => {
                let mut joins = self.joins.range(joins_of(group));
                let first = joins.by_ref().take(packer.max_sources()).filter_map(|it| it.source);
                packer.record(RecordType::ToInclude, group, &Vec::from_iter(first));
                // A second TO_IN record would say that the sources of the first are left.
                joins.for_each(|&join| self.changes.start(join, now));
            }
        }
    }

    fn answer(&mut self, join: SourceGroup, version: Version, now: Instant, packer: &mut Packer) {
        if self.receives(join) || (version != Version::Igmp3Mld2 && self.is_member(join.group)) {
            self.report_state(join, version, packer);
        } else if join.source.is_none() {
            for &join in self.joins.range(joins_of(join.group)) {
                self.answers.advance(join, now);
            }
        }
    }

    fn report_state(&self, join: SourceGroup, version: Version, packer: &mut Packer) {
        match join.source {
            _ if version != Version::Igmp3Mld2 => packer.older(version, join.group, true),
            Some(source) => packer.record(RecordType::IsInclude, join.group, &[source]),
            None => packer.record(RecordType::IsExclude, join.group, &[]),
        }
    }

    /// The next join in the answer to a general query. One answer ends before the next starts.
    fn advance_cursor(&mut self, version: Version, now: Instant) -> Option<SourceGroup> {
        loop {
            let (from, since) = match self.cursor.take() {
                Some(cursor) => cursor,
                None => (Unbounded, self.general_answer.take_if(|at| *at <= now)?),
            };
            if let Some(&join) = self.joins.range((from, Unbounded)).next() {
                let is_whole_group = join.source.is_none() || version != Version::Igmp3Mld2;
                let last = if is_whole_group { *joins_of(join.group).end() } else { join };
                self.cursor = Some((Excluded(last), since));
                return Some(join);
            }
        }
    }
}
