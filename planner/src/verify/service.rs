//! The quick checks of a domain that is between two plans.

use std::collections::BTreeMap;

use super::judge::{Deliveries, judge};
use super::probes::{ProbeBuilder, has_receivers};
use super::{Verdict, tables};
use crate::domain::Datagram;
use crate::{Domain, Exceeded, RouterIndex};

/// Each ingress router and packet, with each router that delivers it exactly once.
pub fn served(domain: &mut Domain) -> Result<Vec<(RouterIndex, Datagram, RouterIndex)>, Exceeded> {
    let mut served = Vec::new();
    let mut send = |domain: &mut Domain, from, rule, datagram| {
        let Some(start) = domain.sent_for(from, rule, datagram) else { return Ok(()) };
        let mut copies = BTreeMap::<_, usize>::new();
        for visit in domain.trace(start, None)?.visits.iter().filter(|it| !it.egress.is_empty()) {
            *copies.entry(visit.router()).or_default() += visit.delivered;
        }
        served
            .extend(copies.into_iter().filter(|it| it.1 == 1).map(|(to, _)| (from, datagram, to)));
        Ok(())
    };
    for from in 0..domain.nodes.len() {
        for rule in 0..domain.nodes[from].config().ingress.len() {
            if has_receivers(&domain.nodes[from].config().ingress[rule]) {
                send(domain, from, rule, domain.nodes[from].datagram_for(rule))?;
            }
        }
    }
    for flow in domain.joins.flows.clone() {
        let sub_domain = domain.nodes[flow.ingress].config().ingress[flow.rule].sub_domain;
        let _selection = flow.select(domain.bfr_id(flow.ingress, sub_domain).unwrap_or_default());
        send(domain, flow.ingress, flow.rule, flow.datagram)?;
    }
    Ok(served)
}

/// The number of faults in one router's BIER routes, with nothing down.
pub fn faults_from(domain: &mut Domain, router: RouterIndex) -> Result<usize, Exceeded> {
    let members = &tables::members(domain, &mut Verdict::default());
    let mut faults = 0;
    for sample in (ProbeBuilder { domain, members, router }).samples()? {
        let probe = ProbeBuilder { domain, members, router }.route(&sample);
        let trace = domain.trace(probe.start.clone(), None)?;
        let (deliveries, wanted) = (Deliveries::of(&probe, &trace.visits), probe.receivers.keys());
        faults +=
            usize::from(!judge(domain, &probe, &trace, &deliveries, wanted.copied())?.is_empty());
    }
    Ok(faults)
}
