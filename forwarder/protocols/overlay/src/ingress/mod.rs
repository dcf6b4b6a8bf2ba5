//! The ingress end: which egress routers have joined each flow, and until when.
//!
//! A join takes 8 bytes and has no timer of its own. Each flow has one, no later than its first
//! expiry, so a refresh only writes the new time.

mod reports;
mod rules;

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};

use bier::Milliseconds;
use bierd_config::{Config, ControlConfig};
use bierd_rib::{Change, JoinId};

use self::reports::Reports;
use self::rules::{Report, Rules};
use crate::clock::between;
use crate::cursor::{self, Cursor};
use crate::wire::FOREVER;
use crate::{
    BATCH, Ignored, IngressFlow, MAX_INGRESS_FLOWS, MAX_JOINS, MAX_JOINS_OF_A_ROUTER, Receiver,
};

/// The most joins that one tick looks at for their expiry, but for the rest of a flow.
const JOINS_IN_A_TICK: usize = 16_384;

/// A time in quarters of a second since the epoch, which lasts for 34 years.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Expiry(u32);

impl Expiry {
    const STEP: Milliseconds = 250;
    const NEVER: Self = Self(u32::MAX);

    fn after(holdtime: u16, now: Milliseconds) -> Self {
        let steps = (now + u64::from(holdtime) * 1000).div_ceil(Self::STEP);
        u32::try_from(steps).ok().filter(|_| holdtime != FOREVER).map_or(Self::NEVER, Self)
    }

    fn time(self) -> Option<Milliseconds> {
        (self != Self::NEVER).then_some(u64::from(self.0) * Self::STEP)
    }

    fn has_passed(self, now: Milliseconds) -> bool {
        self.time().is_some_and(|time| time <= now)
    }
}

#[derive(Clone, Copy, Debug)]
struct Join {
    bfr_id: u16,
    expiry: Expiry,
}

#[derive(Debug)]
struct Flow {
    /// By BFR-id, and never empty.
    joins: Vec<Join>,
    timer: Expiry,
    reports: Box<[Report]>,
}

#[derive(Debug, Default)]
pub struct Ingress {
    rules: Rules,
    flows: BTreeMap<JoinId, Flow>,
    timers: BTreeSet<(Expiry, JoinId)>,
    /// The number of joins from each sub-domain and BFR-id that has any.
    by_router: BTreeMap<(u8, u16), usize>,
    joins: usize,
    /// Holds all flows against the rules, after a reload.
    recheck: Cursor<JoinId>,
    /// The flows whose receivers have changed since they were last taken.
    changed: BTreeSet<JoinId>,
    reports: Reports,
}

impl Ingress {
    pub fn configure(&mut self, config: &Config, control: &ControlConfig) {
        let rules = Rules::new(config, control);
        if rules != self.rules {
            self.reports.replace(&self.rules.static_reports, &rules.static_reports);
            self.rules = rules;
            self.recheck.start();
        }
    }

    /// The state is one router's own, so its latest holdtime counts even if it is shorter.
    pub fn join(
        &mut self,
        id: JoinId,
        bfr_id: u16,
        holdtime: u16,
        now: Milliseconds,
    ) -> Result<(), Ignored> {
        let join = Join { bfr_id, expiry: Expiry::after(holdtime, now) };
        if let Some(flow) = self.flows.get_mut(&id)
            && let Ok(index) = flow.find(bfr_id)
        {
            flow.joins[index] = join;
            flow.set_timer(id, flow.timer.min(join.expiry), &mut self.timers);
            return Ok(());
        }
        let router = (id.sub_domain, bfr_id);
        if self.by_router.get(&router) >= Some(&MAX_JOINS_OF_A_ROUTER) {
            return Err(Ignored::RouterLimit);
        }
        let has_room_for_flow = self.flows.len() < MAX_INGRESS_FLOWS;
        let flow = match self.flows.entry(id) {
            _ if self.joins == MAX_JOINS => return Err(Ignored::Limit),
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(_) if !has_room_for_flow => return Err(Ignored::Limit),
            Entry::Vacant(entry) => {
                let reports = self.rules.serve(id).ok_or(Ignored::NoRule)?;
                self.reports.replace(&[], &reports);
                entry.insert(Flow { joins: Vec::new(), timer: Expiry::NEVER, reports })
            }
        };
        let (Ok(index) | Err(index)) = flow.find(bfr_id);
        flow.joins.insert(index, join);
        flow.set_timer(id, flow.timer.min(join.expiry), &mut self.timers);
        *self.by_router.entry(router).or_default() += 1;
        self.joins += 1;
        self.changed.insert(id);
        Ok(())
    }

    pub fn prune(&mut self, id: JoinId, bfr_id: u16) {
        if self.flows.get(&id).is_some_and(|flow| flow.find(bfr_id).is_ok()) {
            self.remove_joins(id, |join| join.bfr_id == bfr_id);
        }
    }

    pub fn tick(&mut self, now: Milliseconds) {
        let mut joins = 0;
        for _ in 0..BATCH {
            let due = self.timers.first().filter(|it| it.0.has_passed(now));
            let Some(&(_, id)) = due.filter(|_| joins < JOINS_IN_A_TICK) else { break };
            joins += self.remove_joins(id, |join| join.expiry.has_passed(now));
        }
        for id in self.recheck.advance(&self.flows) {
            if let Some((reports, flow)) = self.rules.serve(id).zip(self.flows.get_mut(&id)) {
                self.reports.replace(&flow.reports, &reports);
                flow.reports = reports;
            } else {
                self.remove_joins(id, |_| true);
            }
        }
    }

    pub fn deadline(&self) -> Option<Milliseconds> {
        if self.recheck.is_running() { Some(0) } else { self.timers.first()?.0.time() }
    }

    pub fn take_changes(&mut self) -> impl Iterator<Item = Change> {
        std::mem::take(&mut self.changed).into_iter().map(|id| {
            let joins = self.flows.get(&id).map_or(&[][..], |flow| &flow.joins);
            Change::Joins(id, joins.iter().map(|join| join.bfr_id).collect())
        })
    }

    pub fn take_reports(&mut self) -> impl Iterator<Item = (Report, bool)> + use<> {
        std::mem::take(&mut self.reports.changes).into_iter()
    }

    pub fn flow_count(&self) -> usize {
        self.flows.len()
    }

    pub fn join_count(&self) -> usize {
        self.joins
    }

    pub fn list(
        &self,
        after: Option<JoinId>,
        now: Milliseconds,
    ) -> impl Iterator<Item = IngressFlow> {
        let receiver = move |&Join { bfr_id, expiry }: &Join| Receiver {
            bfr_id,
            expires_in: expiry.time().map(|time| between(now, time)),
        };
        self.flows.range(cursor::after(after)).map(move |(id, flow)| {
            let mut reported_on = Vec::from_iter(flow.reports.iter().map(|it| it.0.clone()));
            reported_on.dedup();
            let receivers = flow.joins.iter().map(receiver).collect();
            IngressFlow { sub_domain: id.sub_domain, flow: id.flow, receivers, reported_on }
        })
    }

    /// Removes some of a flow's joins, and the flow with its last. Returns how many it had.
    fn remove_joins(&mut self, id: JoinId, goes: impl Fn(&Join) -> bool) -> usize {
        let Some(flow) = self.flows.get_mut(&id) else { return 0 };
        let before = flow.joins.len();
        for Join { bfr_id, .. } in flow.joins.extract_if(.., |join| goes(join)) {
            if let Entry::Occupied(mut count) = self.by_router.entry((id.sub_domain, bfr_id)) {
                *count.get_mut() -= 1;
                if *count.get() == 0 {
                    count.remove();
                }
            }
        }
        if flow.joins.len() < before {
            self.joins -= before - flow.joins.len();
            self.changed.insert(id);
            flow.joins.shrink_to(2 * flow.joins.len().next_power_of_two());
        }
        let first = flow.joins.iter().map(|join| join.expiry).min();
        flow.set_timer(id, first.unwrap_or(Expiry::NEVER), &mut self.timers);
        if first.is_none() {
            self.reports.replace(&flow.reports, &[]);
            self.flows.remove(&id);
        }
        before
    }
}

impl Flow {
    fn find(&self, bfr_id: u16) -> Result<usize, usize> {
        self.joins.binary_search_by_key(&bfr_id, |join| join.bfr_id)
    }

    fn set_timer(&mut self, id: JoinId, timer: Expiry, timers: &mut BTreeSet<(Expiry, JoinId)>) {
        if timer != self.timer {
            timers.remove(&(std::mem::replace(&mut self.timer, timer), id));
            timers.extend((timer != Expiry::NEVER).then_some((timer, id)));
        }
    }
}
