//! Verifies that each join reaches its ingress router, and that the flow comes back exactly once.

use std::collections::HashSet;

use bier::PuntReason;

use super::judge::{Finding, where_lost};
use super::probes::{Probe, ProbeBuilder, Purpose};
use super::tables::BfrIdOwners;
use super::{Fault, FaultKind, Verifier, keep_text};
use crate::domain::{Arrival, JoinedFlow};
use crate::{Domain, Exceeded, RouterIndex};

impl Verifier {
    pub(super) fn probe_joins(
        &mut self,
        domain: &mut Domain,
        members: &BfrIdOwners,
    ) -> Result<(), Exceeded> {
        self.verdict.warnings.extend(domain.joins.warnings.iter().cloned());
        for text in domain.joins.faults.iter().cloned() {
            keep_text(domain, &text)?;
            self.verdict.faults.push(Fault { kind: FaultKind::BlackHole, failure: None, text });
        }
        let mut asked = HashSet::new();
        for index in 0..domain.joins.flows.len() {
            let flow = domain.joins.flows[index].clone();
            let rule = &domain.nodes[flow.ingress].config().ingress[flow.rule];
            let (sub_domain, is_ipv4) = (rule.sub_domain, flow.datagram.group.is_ipv4());
            for egress in flow.receivers.iter().map(|it| it.router) {
                if egress != flow.ingress
                    && asked.insert((egress, flow.ingress, sub_domain, is_ipv4))
                {
                    self.probe_join(domain, members, egress, &flow)?;
                }
            }
            let probe = ProbeBuilder { domain, members, router: flow.ingress }.joined(&flow)?;
            let Some(probe) = probe else { continue };
            if domain.trace(probe.start.clone(), None)?.visits[0].rule.is_none() {
                let (source, at) = (flow.datagram.source, flow.ingress);
                let text = format!("is not taken in: {source} is not local to its `joined` rule");
                let finding = Finding { kind: FaultKind::BlackHole, at, receiver: None, text };
                self.note(domain, None, &probe, finding)?;
                continue;
            }
            let selection =
                flow.select(domain.bfr_id(flow.ingress, sub_domain).unwrap_or_default());
            self.probe(domain, &probe)?;
            drop(selection);
            self.probe_standby(domain, &probe, &flow)?;
        }
        Ok(())
    }

    fn probe_join(
        &mut self,
        domain: &mut Domain,
        members: &BfrIdOwners,
        egress: RouterIndex,
        flow: &JoinedFlow,
    ) -> Result<(), Exceeded> {
        let Some(probe) = (ProbeBuilder { domain, members, router: egress }).join(flow) else {
            return Ok(());
        };
        let trace = domain.trace(probe.start.clone(), None)?;
        self.verdict.frames += trace.visits.len();
        let mut at_ingress = trace.visits.iter().filter(|it| it.router() == flow.ingress);
        if at_ingress.any(|visit| visit.punt == Some(PuntReason::Join)) {
            return Ok(());
        }
        let (at, cause) = where_lost(domain, &probe, &trace, flow.ingress);
        let text = format!("does not reach {}: {cause}", domain.name(flow.ingress));
        self.note(
            domain,
            None,
            &probe,
            Finding { kind: FaultKind::BlackHole, at, receiver: None, text },
        )
    }

    /// A hot standby's packets come all the time, and must not leave beside the others.
    fn probe_standby(
        &mut self,
        domain: &mut Domain,
        probe: &Probe,
        flow: &JoinedFlow,
    ) -> Result<(), Exceeded> {
        let standing_by = flow.receivers.iter().filter(|it| it.is_hot && it.rank > 0);
        let standing_by: HashSet<_> = standing_by.map(|it| it.router).collect();
        if standing_by.is_empty() {
            return Ok(());
        }
        let trace = domain.trace(probe.start.clone(), None)?;
        self.verdict.frames += trace.visits.len();
        for at in trace.visits.iter().filter(|it| !it.egress.is_empty()).map(|it| it.router()) {
            if standing_by.contains(&at) {
                let name = domain.name(at);
                let text =
                    format!("leaves {name} by an egress rule, though it is only a hot standby");
                let finding = Finding { kind: FaultKind::Duplicate, at, receiver: Some(at), text };
                self.note(domain, None, probe, finding)?;
            }
        }
        Ok(())
    }
}

impl ProbeBuilder<'_> {
    /// The flow's packet, for those that joined it.
    fn joined(&self, flow: &JoinedFlow) -> Result<Option<Probe>, Exceeded> {
        let sub_domain = self.config().ingress[flow.rule].sub_domain;
        let ids = flow.receivers.iter().filter_map(|it| self.domain.bfr_id(it.router, sub_domain));
        let bsl = self.config().sub_domain(sub_domain).and_then(|it| it.bsl);
        let mut receivers = self.receivers(&self.config().ingress[flow.rule])?;
        receivers.remove(&self.router);
        receivers.extend(
            bsl.into_iter()
                .flat_map(|bsl| self.bier_receivers(sub_domain, bsl, &ids.clone().collect())),
        );
        let start = self.domain.sent_for(self.router, flow.rule, flow.datagram);
        Ok(start.filter(|_| !flow.receivers.is_empty()).map(|start| Probe {
            name: format!("{} from {}", flow.datagram.group, self.domain.name(self.router)),
            purpose: Purpose::Flow { rule: flow.rule, unknown: Default::default() },
            start,
            receivers,
        }))
    }

    /// PIM inside BIER, from this router to the flow's ingress.
    fn join(&self, flow: &JoinedFlow) -> Option<Probe> {
        let domain = self.domain;
        let sub_domain = domain.nodes[flow.ingress].config().ingress[flow.rule].sub_domain;
        let (ours, to) =
            (self.config().sub_domain(sub_domain)?, domain.bfr_id(flow.ingress, sub_domain)?);
        let inject = &domain.nodes[self.router].inject;
        let frame = inject.join_frame(ours, to, flow.datagram.group)?;
        Some(Probe {
            name: format!("a join from {}", domain.name(self.router)),
            purpose: Purpose::Hop,
            start: Arrival { router: self.router, port: inject.port, frame },
            receivers: self.bier_receivers(sub_domain, ours.bsl?, &[to].into_iter().collect()),
        })
    }
}
