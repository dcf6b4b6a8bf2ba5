//! The egress end: the flows that hosts want, and the joins that ask for them.

mod census;
mod flow;
mod outbox;
mod rounds;
mod selection;
mod wants;

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use bier::Milliseconds;
use bierd_config::SourceGroup;
use bierd_rib::{Change, Members};

use self::census::Census;
use self::flow::Flow;
use self::outbox::Outbox;
use self::rounds::Rounds;
use self::wants::Wants;
use crate::cursor::{self, Cursor};
use crate::events::Log;
use crate::settings::Settings;
use crate::{BATCH, EgressFlow, Ignored, MAX_EGRESS_FLOWS, NoIngress, Underlay, WantedFlow};

/// If a look comes this late, the workers may have been stalled with us. They get as long again to
/// read their queues before a flow counts as silent.
const STALL: Milliseconds = 10;

#[derive(Debug)]
pub struct Egress {
    pub outbox: Outbox,
    pub census: Census,
    wants: Wants,
    flows: BTreeMap<SourceGroup, Flow>,
    /// The flows whose wants have changed.
    stale: BTreeSet<SourceGroup>,
    /// The flows that are wanted, and beyond the limit.
    waiting: BTreeSet<SourceGroup>,
    /// Finds the flows of all wants again, after a reload.
    remap: Cursor<SourceGroup>,
    /// Updates all flows, after a reload or a change of routes.
    reroute: Cursor<SourceGroup>,
    looks: BTreeSet<(Milliseconds, SourceGroup)>,
    rounds: Rounds,
    changes: BTreeMap<SourceGroup, Option<Members>>,
}

impl Egress {
    pub fn new(seed: u64) -> Self {
        Self {
            outbox: Outbox::default(),
            census: Census::default(),
            wants: Wants::new(),
            flows: BTreeMap::new(),
            stale: BTreeSet::new(),
            waiting: BTreeSet::new(),
            remap: Cursor::default(),
            reroute: Cursor::default(),
            looks: BTreeSet::new(),
            rounds: Rounds::new(seed),
            changes: BTreeMap::new(),
        }
    }

    pub fn reconfigure(&mut self) {
        self.remap.start();
        self.reroute.start();
    }

    pub fn routes_changed(&mut self) {
        self.reroute.start();
    }

    pub fn want(&mut self, interface: Arc<str>, join: SourceGroup, wanted: bool, with: &Settings) {
        if wanted {
            self.wants.entry(join).or_default().insert(interface);
        } else if let Entry::Occupied(mut entry) = self.wants.entry(join) {
            entry.get_mut().remove(&interface);
            if entry.get().is_empty() {
                entry.remove();
            }
        }
        self.stale.extend(with.channels.serve(join).map(|it| it.1));
    }

    pub fn tick(
        &mut self,
        now: Milliseconds,
        settings: &Settings,
        underlay: &impl Underlay,
        log: &mut Log,
    ) {
        let remapped = self.remap.advance(&self.wants).into_iter();
        self.stale.extend(remapped.filter_map(|join| Some(settings.channels.serve(join)?.1)));
        let room = BATCH.min(MAX_EGRESS_FLOWS - self.flows.len());
        let mut ids = Vec::from_iter(std::iter::from_fn(|| self.waiting.pop_first()).take(room));
        ids.extend(std::iter::from_fn(|| self.stale.pop_first()).take(BATCH));
        ids.extend(self.reroute.advance(&self.flows));
        for id in ids {
            self.update(id, settings, underlay, log, now);
        }
        for _ in 0..BATCH {
            let Some(&(due, id)) = self.looks.first().filter(|it| it.0 <= now) else { break };
            self.look(id, now >= due + STALL, log, now);
        }
        self.rounds.tick(&mut self.flows, &mut self.outbox, now);
        self.outbox.tick(now);
    }

    pub fn deadline(&self) -> Option<Milliseconds> {
        let has_room = !self.waiting.is_empty() && self.flows.len() < MAX_EGRESS_FLOWS;
        if has_room
            || !self.stale.is_empty()
            || self.remap.is_running()
            || self.reroute.is_running()
        {
            return Some(0);
        }
        let look = self.looks.first().map(|it| it.0);
        [look, self.rounds.due, self.outbox.deadline()].into_iter().flatten().min()
    }

    pub fn shut_down(&mut self, now: Milliseconds) {
        self.wants.clear();
        while let Some(&id) = self.flows.keys().next() {
            self.remove(id, now);
        }
        self.outbox.flush();
    }

    pub fn take_changes(&mut self) -> impl Iterator<Item = Change> + use<> {
        let changes = std::mem::take(&mut self.changes).into_iter();
        changes.map(|(flow, members)| Change::Members(flow, members))
    }

    pub fn list(
        &self,
        after: Option<SourceGroup>,
        now: Milliseconds,
    ) -> impl Iterator<Item = EgressFlow> {
        self.flows.range(cursor::after(after)).map(move |(_, flow)| flow.status(now))
    }

    /// Every flow, the silent ones first.
    pub fn wanted(&self) -> impl Iterator<Item = WantedFlow> {
        let silent = self.census.silent.iter().filter_map(|id| self.flows.get(id));
        silent.chain(self.flows.values().filter(|it| !it.state.is_silent())).map(Flow::summary)
    }

    /// Brings a flow into line with the wants, the configuration and the routes.
    fn update(
        &mut self,
        id: SourceGroup,
        settings: &Settings,
        underlay: &impl Underlay,
        log: &mut Log,
        now: Milliseconds,
    ) {
        let Some((channel, interfaces)) = wants::demand(id, &self.wants, settings) else {
            return self.remove(id, now);
        };
        let is_full = self.flows.len() == MAX_EGRESS_FLOWS;
        let flow = match self.flows.entry(id) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(_) if is_full => {
                if self.waiting.insert(id) {
                    let ours = settings.sub_domains.get(&channel.sub_domain);
                    log.ignore(Ignored::Limit, ours.map_or(0, |it| it.bfr_id), Some(id), now);
                }
                return;
            }
            Entry::Vacant(entry) => {
                let flow = entry.insert(Flow::new(id, channel, now));
                self.census.add(id, flow.state);
                flow
            }
        };
        let is_new = flow.interfaces.is_empty();
        let old = std::mem::replace(&mut flow.channel, Arc::clone(channel));
        if interfaces != flow.interfaces || old.sub_domain != channel.sub_domain {
            flow.interfaces = interfaces;
            self.changes.insert(id, Some(flow.members()));
        }
        // A reload makes new channels, and may have brought the rule that our own join lacked.
        if !Arc::ptr_eq(&old, channel) || flow.state.is_silent() {
            flow.rejoin_locally(&mut self.outbox);
        }
        let route = wants::route(id, channel, settings, underlay);
        if flow.set_route(route, &mut self.outbox, now) || is_new || old != *channel {
            self.look(id, false, log, now);
        }
    }

    fn remove(&mut self, id: SourceGroup, now: Milliseconds) {
        self.waiting.remove(&id);
        let Some(mut flow) = self.flows.remove(&id) else { return };
        flow.set_route(Err(NoIngress::NoRoute), &mut self.outbox, now);
        flow.next_look.map(|due| self.looks.remove(&(due, id)));
        self.census.remove(id, flow.state);
        self.changes.insert(id, None);
    }

    fn look(&mut self, id: SourceGroup, is_late: bool, log: &mut Log, now: Milliseconds) {
        let Some(flow) = self.flows.get_mut(&id) else { return };
        flow.next_look.map(|due| self.looks.remove(&(due, id)));
        flow.was_put_off = is_late && !flow.was_put_off && flow.seems_to_have_stopped(now);
        if flow.was_put_off {
            flow.next_look = Some(now + STALL);
        } else {
            let before = (flow.state, flow.selected);
            flow.next_look = flow.look(&mut self.outbox, now);
            self.census.record(flow, before, log, now);
        }
        self.looks.extend(flow.next_look.map(|due| (due, id)));
    }
}
