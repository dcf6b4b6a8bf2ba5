//! Explicit tracking: which host wants what (RFC 6636, section 3).

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::time::Instant;

use bierd_config::SourceGroup;
use bierd_timers::Timers;

use crate::limits;
use crate::wire::{HIGHEST, LOWEST, joins_of};

#[derive(Debug, Default)]
pub struct Tracking {
    by_join: Timers<(SourceGroup, IpAddr)>,
    by_host: BTreeSet<(IpAddr, SourceGroup)>,
}

impl Tracking {
    /// Returns whether there was room.
    pub fn refresh(&mut self, join: SourceGroup, host: IpAddr, expires: Instant) -> bool {
        let has_room =
            self.by_host.len() < limits::TRACKED_JOINS || self.by_host.contains(&(host, join));
        if has_room {
            self.by_join.set((join, host), expires);
            self.by_host.insert((host, join));
        }
        has_room
    }

    pub fn remove(&mut self, join: SourceGroup, host: IpAddr) {
        self.by_join.cancel((join, host));
        self.by_host.remove(&(host, join));
    }

    pub fn remove_all(&mut self, join: SourceGroup) {
        for (host, _) in Vec::from_iter(self.hosts(join)) {
            self.remove(join, host);
        }
    }

    /// The hosts that want a join, and when each expires.
    pub fn hosts(&self, join: SourceGroup) -> impl Iterator<Item = (IpAddr, Instant)> {
        self.by_join.range((join, LOWEST)..=(join, HIGHEST)).map(|((_, host), at)| (host, at))
    }

    /// What a host wants of a group.
    pub fn joins(&self, host: IpAddr, group: IpAddr) -> impl Iterator<Item = SourceGroup> {
        let (first, last) = joins_of(group).into_inner();
        self.by_host.range((host, first)..=(host, last)).map(|&(_, join)| join)
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        self.by_join.earliest()
    }

    /// Forgets one host that has expired, and returns what it wanted.
    pub fn pop_expired(&mut self, now: Instant) -> Option<SourceGroup> {
        let (join, host) = self.by_join.due(now)?;
        self.remove(join, host);
        Some(join)
    }
}
