//! Finds the receivers to which two ingress routers send the same packets.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use bierd_config::SourceGroup;
use ipnet::IpNet;

use super::{Fault, FaultKind, Verdict, keep_text};
use crate::domain::{ByGroup, Datagram};
use crate::words::some_of;
use crate::{Domain, Exceeded, RouterIndex};

/// The cost in steps of looking at one rule for one group or packet.
const RULE_STEPS: usize = 10;

/// A router, and the index of one of its ingress rules.
type Rule = (RouterIndex, usize);

pub fn review(domain: &mut Domain, verdict: &mut Verdict) -> Result<(), Exceeded> {
    let rules = domain.nodes.iter().enumerate().flat_map(|(router, node)| {
        let rules = node.config().ingress.iter().enumerate();
        rules
            .filter(|(_, rule)| super::probes::has_receivers(rule))
            .map(move |(index, rule)| (rule.group, (router, index)))
    });
    let (by_group, mut reported): (ByGroup<Rule>, _) = (rules.collect(), BTreeSet::new());
    let rule_of = |domain: &Domain, (router, index): Rule| {
        domain.nodes[router].config().ingress[index].clone()
    };
    for groups in by_group.groups() {
        let rules: Vec<_> = by_group.covering(groups).copied().collect();
        domain.budget.spend(rules.len() * RULE_STEPS)?;
        if rules.iter().all(|rule| rule.0 == rules[0].0) {
            continue;
        }
        let sources: BTreeSet<_> = rules.iter().map(|&it| rule_of(domain, it).source).collect();
        for sources in sources {
            let datagram = Datagram::within(groups, sources);
            // That many sites may send to a range of any-source groups is no sign of a mistake.
            let is_ssm = SourceGroup { group: datagram.group, source: None }.is_ssm();
            let is_open = sources.is_none() && !is_ssm && groups != IpNet::from(datagram.group);
            domain.budget.spend(rules.len() * RULE_STEPS)?;
            let matching =
                rules.iter().copied().filter(|&it| datagram.matches(&rule_of(domain, it)));
            let matching: Vec<_> = matching.collect();
            for (senders, receivers) in collisions(domain, verdict, &matching, datagram)? {
                if reported.insert((groups, senders)) {
                    let [one, other] = senders.map(|router| domain.name(router));
                    let names = some_of(receivers.iter().map(|&it| domain.name(it)));
                    let text = format!(
                        "{one} and {other} both send {} to {names}; make one a standby, or give each its own `source`",
                        datagram.group
                    );
                    keep_text(domain, &text)?;
                    if is_open {
                        verdict.warnings.push(text);
                    } else {
                        verdict.faults.push(Fault {
                            kind: FaultKind::Duplicate,
                            failure: None,
                            text,
                        });
                    }
                }
            }
        }
    }
    Ok(())
}

/// For pairs of senders, the routers that put both their packets on one interface.
type Collisions = BTreeMap<[RouterIndex; 2], BTreeSet<RouterIndex>>;

fn collisions(
    domain: &mut Domain,
    verdict: &mut Verdict,
    rules: &[Rule],
    datagram: Datagram,
) -> Result<Collisions, Exceeded> {
    let (mut first_senders, mut collisions) = (HashMap::new(), Collisions::new());
    let has_rival = rules.iter().any(|rule| rule.0 != rules[0].0);
    for &(sender, rule) in rules.iter().filter(|_| has_rival) {
        let Some(start) = domain.sent_for(sender, rule, datagram) else { continue };
        let trace = domain.trace(start, None)?;
        verdict.frames += trace.visits.len();
        for visit in &trace.visits {
            for &interface in &visit.egress {
                let first = *first_senders.entry((visit.router(), interface)).or_insert(sender);
                if first != sender {
                    let senders = [first.min(sender), first.max(sender)];
                    collisions.entry(senders).or_default().insert(visit.router());
                }
            }
        }
    }
    Ok(collisions)
}
