//! Finds the loops, duplicates and black holes in one trace, and the router at which each starts.

use std::collections::BTreeMap;

use bier::counters::DropReason;

use super::probes::{Probe, Purpose};
use super::{FINDING_STEPS, FaultKind};
use crate::domain::{Trace, Visit};
use crate::{Domain, Exceeded, RouterIndex};

/// The cost in steps of counting one visit.
pub const COUNT_STEPS: usize = 10;

/// How many copies each router handed on to its receivers.
pub struct Deliveries(BTreeMap<RouterIndex, usize>);

impl Deliveries {
    pub fn of<'a>(probe: &Probe, visits: impl IntoIterator<Item = &'a Visit>) -> Self {
        let is_flow = matches!(probe.purpose, Purpose::Flow { .. });
        let mut deliveries = BTreeMap::new();
        for visit in visits {
            if visit.delivered > 0 && !(is_flow && visit.egress.is_empty()) {
                *deliveries.entry(visit.router()).or_default() += visit.delivered;
            }
            // A flow's bit may be that of a router which no rule makes a receiver.
            for &router in
                visit.onward.iter().filter(|it| !is_flow || probe.receivers.contains_key(it))
            {
                *deliveries.entry(router).or_default() += 1;
            }
        }
        Self(deliveries)
    }

    /// Adds the copy that a receiver gets from the branches that were not traced again, so that a
    /// second copy shows as a duplicate.
    pub fn add_untraced(&mut self, probe: &Probe, traced: &Self) {
        for (router, copies) in &mut self.0 {
            *copies += usize::from(probe.receivers.contains_key(router) && !traced.has(*router));
        }
    }

    pub fn has(&self, router: RouterIndex) -> bool {
        self.0.contains_key(&router)
    }

    pub fn routers(&self) -> impl Iterator<Item = RouterIndex> {
        self.0.keys().copied()
    }
}

pub struct Finding {
    pub kind: FaultKind,
    /// The router to look at first.
    pub at: RouterIndex,
    /// The receiver that is affected.
    pub receiver: Option<RouterIndex>,
    /// The description, to follow the probe's name in a sentence.
    pub text: String,
}

impl Finding {
    pub fn lost(&self) -> Option<RouterIndex> {
        self.receiver.filter(|_| self.kind == FaultKind::BlackHole)
    }
}

pub fn judge(
    domain: &Domain,
    probe: &Probe,
    trace: &Trace,
    deliveries: &Deliveries,
    wanted: impl Iterator<Item = RouterIndex>,
) -> Result<Vec<Finding>, Exceeded> {
    let looped = trace.visits.iter().position(|visit| visit.looped);
    let mut findings = Vec::from_iter(looped.map(|index| forwarding_loop(domain, trace, index)));
    if let Purpose::Flow { unknown, .. } = &probe.purpose
        && !unknown.is_empty()
        && trace.visits[0].rule.is_some()
    {
        let text = format!("is for BFR-id {unknown}, which no router has");
        findings.push(Finding {
            kind: FaultKind::BlackHole,
            at: probe.start.router,
            receiver: None,
            text,
        });
    }
    for (&router, copies) in deliveries.0.iter().filter(|&(_, &copies)| copies > 1) {
        let text = format!("reaches {} {copies} times", domain.name(router));
        findings.push(Finding {
            kind: FaultKind::Duplicate,
            at: router,
            receiver: Some(router),
            text,
        });
    }
    let lost: Vec<_> = wanted.filter(|&router| !deliveries.has(router)).collect();
    let visits = trace.visits.len();
    domain.budget.spend(visits * COUNT_STEPS + lost.len() * (FINDING_STEPS + 2 * visits))?;
    findings.extend(lost.into_iter().filter_map(|router| black_hole(domain, probe, trace, router)));
    Ok(findings)
}

fn forwarding_loop(domain: &Domain, trace: &Trace, index: usize) -> Finding {
    let last = trace.visits[index].router();
    let earlier = trace.upstream(index).skip(1).map(|it| trace.visits[it].router());
    let mut routers: Vec<_> = earlier.take_while(|&router| router != last).collect();
    routers.push(last);
    routers.reverse();
    let names: Vec<_> = routers.iter().chain([&last]).map(|&it| domain.name(it)).collect();
    let at = routers.into_iter().min().unwrap_or(last);
    Finding {
        kind: FaultKind::Loop,
        at,
        receiver: None,
        text: format!("circles {}", names.join(" → ")),
    }
}

/// Explains why `receiver` got no copy. `None`: it is merely beyond any TTL, and no flow is for it.
fn black_hole(
    domain: &Domain,
    probe: &Probe,
    trace: &Trace,
    receiver: RouterIndex,
) -> Option<Finding> {
    let name = domain.name(receiver);
    let is_out_of_reach = |visit: &Visit| visit.drops == [DropReason::TtlExpired];
    if matches!(probe.purpose, Purpose::Hop)
        && last_seen(probe, trace, receiver).is_some_and(is_out_of_reach)
    {
        return None;
    }
    let (at, text) = where_lost(domain, probe, trace, receiver);
    let text = format!("does not reach the receivers of {name}: {text}");
    Some(Finding { kind: FaultKind::BlackHole, at, receiver: Some(receiver), text })
}

/// The router that lost the packet for `receiver`, and how.
pub fn where_lost(
    domain: &Domain,
    probe: &Probe,
    trace: &Trace,
    receiver: RouterIndex,
) -> (RouterIndex, String) {
    match last_seen(probe, trace, receiver) {
        Some(visit) => (visit.router(), cause(domain, visit)),
        None => (receiver, "none of its bits leads there".to_owned()),
    }
}

/// The visit that most likely lost the packet for `receiver`.
fn last_seen<'a>(probe: &Probe, trace: &'a Trace, receiver: RouterIndex) -> Option<&'a Visit> {
    let mut visits = trace.visits.iter();
    let Some(&Some((table, bit))) = probe.receivers.get(&receiver) else {
        let is_trouble =
            |it: &DropReason| !matches!(it, DropReason::NoReceiver | DropReason::NoRoute);
        let troubled = |it: &&Visit| {
            it.looped || !it.unknown_neighbors.is_empty() || it.drops.iter().any(is_trouble)
        };
        return visits.clone().find(|it| it.router() == receiver).or_else(|| visits.find(troubled));
    };
    let entered =
        |visit: &Visit| visit.lookups.iter().any(|it| it.0 == table && it.1.contains(bit));
    let was_sent = |visit: &Visit| {
        visit
            .crossing
            .as_ref()
            .is_some_and(|it| it.bits.contains(bit) && entered(&trace.visits[it.parent]))
    };
    visits.rfind(|visit| entered(visit) || was_sent(visit))
}

fn cause(domain: &Domain, visit: &Visit) -> String {
    let node = &domain.nodes[visit.router()];
    let name = &node.name;
    // Probes match no egress rule, so `no_receiver` is the least likely cause.
    let reason = visit.drops.iter().min_by_key(|&&reason| reason == DropReason::NoReceiver);
    match (visit.unknown_neighbors.first(), reason) {
        _ if visit.looped => format!("it loops at {name}"),
        (Some(&unknown), _) => {
            format!(
                "{name} sends it to {}, which no file has",
                node.config().neighbors[unknown].address
            )
        }
        (_, Some(reason)) => format!("{name} drops it ({})", reason.name()),
        _ => format!("{name} does not deliver it"),
    }
}
