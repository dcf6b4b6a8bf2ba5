//! What hosts have joined on one link.
//!
//! In the lightweight protocol the group timer stands for (*,G) and a source timer for (S,G), and
//! neither affects the other (RFC 5790, section 5.1). So both are entries of one kind.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::time::Instant;

use bierd_config::{MembershipInterface, SourceGroup};
use bierd_timers::Timers;

use super::tracking::Tracking;
use crate::IgnoredJoin;
use crate::wire::{Version, any_source, joins_of};

#[derive(Debug, Default)]
pub struct Table {
    pub entries: BTreeMap<SourceGroup, Entry>,
    /// One for each entry.
    pub timers: Timers<SourceGroup>,
    pub tracking: Tracking,
    /// The (S,G) that an untracked host has reported since they were last left. TO_IN leaves these,
    /// so that repeating it costs nothing.
    pub untracked: BTreeSet<SourceGroup>,
    pub groups: usize,
    pub sources: usize,
}

#[derive(Debug)]
pub struct Entry {
    pub since: Instant,
    pub last_reporter: IpAddr,
    /// Until when a host that is not tracked may want it.
    pub untracked_until: Option<Instant>,
    /// Until when a host of each older version is present (section 7.3.2).
    pub older_hosts: [Option<Instant>; 2],
}

impl Table {
    /// Adds an entry if the limits allow. The caller sets its timer.
    pub fn insert(
        &mut self,
        join: SourceGroup,
        entry: Entry,
        settings: &MembershipInterface,
    ) -> Result<(), IgnoredJoin> {
        let is_new_group = !self.has_group(join.group);
        if is_new_group && self.groups >= settings.max_groups as usize {
            return Err(IgnoredJoin::MaxGroups);
        }
        if join.source.is_some() && self.sources >= settings.max_group_sources as usize {
            return Err(IgnoredJoin::MaxGroupSources);
        }
        self.groups += usize::from(is_new_group);
        self.sources += usize::from(join.source.is_some());
        self.entries.insert(join, entry);
        Ok(())
    }

    pub fn remove(&mut self, join: SourceGroup) {
        if self.entries.remove(&join).is_some() {
            self.groups -= usize::from(!self.has_group(join.group));
            self.sources -= usize::from(join.source.is_some());
            self.forget(join);
        }
    }

    /// Keeps the entries that are served, the oldest first as far as the limits allow.
    pub fn readmit(
        &mut self,
        settings: &MembershipInterface,
        is_served: impl Fn(SourceGroup) -> bool,
    ) {
        let mut entries = Vec::from_iter(std::mem::take(&mut self.entries));
        entries.sort_by_key(|(_, entry)| entry.since);
        (self.groups, self.sources) = (0, 0);
        for (join, entry) in entries {
            if !is_served(join) || self.insert(join, entry, settings).is_err() {
                self.forget(join);
            }
        }
    }

    /// Makes every host an untracked one.
    pub fn stop_tracking(&mut self) {
        self.tracking = Tracking::default();
        for (&join, entry) in &mut self.entries {
            entry.untracked_until = self.timers.get(join);
            self.untracked.extend(join.source.map(|_| join));
        }
    }

    /// Lowers an entry's timer, if there is one.
    pub fn lower(&mut self, join: SourceGroup, deadline: Instant) {
        if self.entries.contains_key(&join) {
            self.timers.advance(join, deadline);
        }
    }

    /// The group's compatibility mode.
    pub fn version(&self, group: IpAddr, now: Instant) -> Version {
        let older_hosts = self.entries.get(&any_source(group)).map(|entry| entry.older_hosts);
        Version::oldest_present(older_hosts.unwrap_or_default(), now)
    }

    fn has_group(&self, group: IpAddr) -> bool {
        self.entries.range(joins_of(group)).next().is_some()
    }

    fn forget(&mut self, join: SourceGroup) {
        self.timers.cancel(join);
        self.untracked.remove(&join);
        self.tracking.remove_all(join);
    }
}
