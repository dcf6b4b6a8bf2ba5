//! Verifies that a domain delivers each packet exactly once, also when a link or a router fails.
//!
//! Each probe is traced with everything up. Then each link and router on its path is failed, and
//! the probe is traced again from the router before the failure, since nothing upstream of that
//! changes. A trace leaves out the copies whose delivery is already proved.

mod claims;
mod coverage;
mod head_ends;
mod joins;
mod judge;
mod mtu;
mod paths_to;
mod probes;
mod proofs;
mod repairs;
mod service;
mod tables;

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use self::claims::Case;
pub use self::coverage::{Coverage, Share};
use self::judge::{Deliveries, Finding};
use self::mtu::{MtuReview, Sizes};
use self::probes::{Probe, ProbeBuilder, Purpose, Sample};
use self::proofs::{Avoided, Proofs};
pub(crate) use self::service::{faults_from, served};
use self::tables::BfrIdOwners;
use crate::domain::{Arrival, Trace, Visit};
use crate::words::some_of;
use crate::{Domain, Exceeded, Failure, Progress, RouterIndex};

/// The fixed cost in steps of judging one finding.
const FINDING_STEPS: usize = 100;
/// The memory of one result, without its text.
const ENTRY_BYTES: usize = 128;

/// What is wrong with a domain, and what it does not protect against.
#[derive(Debug, Default)]
pub struct Verdict {
    /// The faults. Those that show with everything up come first.
    pub faults: Vec<Fault>,
    /// Losses after failures that the configurations have no backup for.
    pub gaps: Vec<Gap>,
    /// The routers whose failure costs no other router a packet, but makes the copies for them
    /// circle between their neighbours' backups until the TTL expires.
    pub circling: Vec<String>,
    /// What looks unfinished, though no flow suffers.
    pub warnings: Vec<String>,
    /// The number of routers.
    pub routers: usize,
    /// The number of links.
    pub links: usize,
    /// The number of ingress rules.
    pub flows: usize,
    /// The number of frames that were forwarded.
    pub frames: usize,
}

/// The kinds of fault that verification finds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum FaultKind {
    /// A copy's BIFT-id means another table to its receiver, or none.
    MismatchedBiftId,
    /// Two routers have one BFR-id.
    SharedBfrId,
    /// A packet comes back to where it has been.
    Loop,
    /// A receiver gets a packet more than once.
    Duplicate,
    /// A receiver does not get a packet.
    BlackHole,
}

/// Something that the configurations promise and do not do.
#[derive(Clone, Debug)]
pub struct Fault {
    /// The kind of fault.
    pub kind: FaultKind,
    /// The failure under which the fault shows.
    pub failure: Option<Failure>,
    /// Where the fault is, and whom it affects.
    pub text: String,
}

/// A failure that loses packets, and that the configurations do not claim to protect against.
#[derive(Clone, Debug)]
pub struct Gap {
    /// The failure.
    pub failure: Failure,
    /// Which routers lose which receivers.
    pub text: String,
}

impl fmt::Display for FaultKind {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(match self {
            Self::MismatchedBiftId => "mismatched BIFT-id",
            Self::SharedBfrId => "duplicate BFR-id",
            Self::Loop => "loop",
            Self::Duplicate => "duplicate",
            Self::BlackHole => "black hole",
        })
    }
}

/// Runs every flow, route and backup through the real forwarder.
///
/// For a domain with a limited effort, check [`Domain::exceeded`] afterwards.
pub fn verify(domain: &mut Domain, progress: Progress) -> Verdict {
    verify_by(domain, Proofs::new, progress)
}

type Prover = fn(&mut Domain, &BfrIdOwners, &[Vec<Sample>]) -> Result<Proofs, Exceeded>;

fn verify_by(domain: &mut Domain, prove: Prover, progress: Progress) -> Verdict {
    let mut verdict =
        Verdict { routers: domain.nodes.len(), links: domain.cables.len(), ..Verdict::default() };
    verdict.warnings.clone_from(&domain.warnings);
    verdict.flows = domain.nodes.iter().map(|node| node.config().ingress.len()).sum();
    let mut verifier = Verifier { verdict, ..Verifier::default() };
    domain.exceeded = verifier.probe_all(domain, prove, progress).err();
    verifier.finish(domain)
}

/// The losses that one failure causes.
#[derive(Default)]
struct Loss {
    /// The receivers that are lost, by the router before the failure.
    receivers: BTreeMap<RouterIndex, BTreeSet<RouterIndex>>,
    side_effects: BTreeSet<FaultKind>,
}

#[derive(Default)]
struct Verifier {
    verdict: Verdict,
    proofs: Proofs,
    mtus: MtuReview,
    /// One cause shows in many probes, so only the first of each kind at each router is kept.
    found: BTreeMap<(Option<Failure>, FaultKind, RouterIndex), String>,
    losses: BTreeMap<Failure, Loss>,
}

impl Verifier {
    fn probe_all(
        &mut self,
        domain: &mut Domain,
        prove: Prover,
        progress: Progress,
    ) -> Result<(), Exceeded> {
        let members = tables::review(domain, &mut self.verdict)?;
        self.mtus.links(domain, &mut self.verdict)?;
        let samples = |router| ProbeBuilder { domain, members: &members, router }.samples();
        let samples: Vec<_> = (0..domain.nodes.len()).map(samples).collect::<Result<_, _>>()?;
        self.proofs = prove(domain, &members, &samples)?;
        self.probe_joins(domain, &members)?;
        let expected = probes::ExpectedReceivers::new(domain, &members)?;
        for router in samples.iter().map(Vec::as_slice).enumerate() {
            for probe in probes::from(domain, &members, &expected, router)? {
                self.probe(domain, &probe)?;
            }
            progress();
        }
        head_ends::review(domain, &mut self.verdict)
    }

    fn trace(
        &mut self,
        domain: &mut Domain,
        probe: &Probe,
        start: Arrival,
        failure: Option<Failure>,
    ) -> Result<Trace, Exceeded> {
        let avoided = failure.map(|failure| Avoided::new(domain, failure));
        let known = |sender: &Visit, copy: &Visit| {
            let hops = match probe.purpose {
                // A router beyond any TTL is no fault, unless a flow is for it.
                Purpose::Hop => u32::MAX,
                // A flow is followed to its ends once, which shows where it can fail.
                Purpose::Flow { .. } => failure.and(sender.ttl.checked_sub(2))?.into(),
            };
            self.proofs.receivers(sender, copy, avoided.as_ref(), hops)
        };
        let trace = domain.trace_until(start, failure, known)?;
        self.verdict.frames += trace.visits.len();
        Ok(trace)
    }

    fn probe(&mut self, domain: &mut Domain, probe: &Probe) -> Result<(), Exceeded> {
        let trace = self.trace(domain, probe, probe.start.clone(), None)?;
        if matches!(probe.purpose, Purpose::Flow { rule, .. } if trace.visits[0].rule != Some(rule))
        {
            let warning = format!("{} was not tried: its probe is not admitted", probe.name);
            self.verdict.warnings.push(warning);
            return Ok(());
        }
        let deliveries = Deliveries::of(probe, &trace.visits);
        let findings =
            judge::judge(domain, probe, &trace, &deliveries, probe.receivers.keys().copied())?;
        if findings.is_empty() {
            let sizes = trace.visits[0].rule.map(|rule| Sizes::of(domain, &trace, rule));
            self.review_mtus(domain, probe, sizes, &trace, None)?;
            return self.fail_each(domain, probe, &trace, sizes);
        }
        findings.into_iter().try_for_each(|finding| self.note(domain, None, probe, finding))
    }

    fn review_mtus(
        &mut self,
        domain: &Domain,
        probe: &Probe,
        sizes: Option<Sizes>,
        trace: &Trace,
        failure: Option<Failure>,
    ) -> Result<(), Exceeded> {
        let Some(sizes) = sizes else { return Ok(()) };
        self.mtus.flow(domain, &mut self.verdict, (&probe.name, sizes), trace, failure)
    }

    fn fail_each(
        &mut self,
        domain: &mut Domain,
        probe: &Probe,
        trace: &Trace,
        sizes: Option<Sizes>,
    ) -> Result<(), Exceeded> {
        let mut children = vec![Vec::new(); trace.visits.len()];
        let mut cuts: BTreeMap<_, Vec<_>> = BTreeMap::new();
        for (index, visit) in trace.visits.iter().enumerate() {
            let Some(crossing) = &visit.crossing else { continue };
            children[crossing.parent].push(index);
            // A one-hop probe fails only its first hop, because the later hops have their own
            // probes.
            if crossing.parent == 0 || matches!(probe.purpose, Purpose::Flow { .. }) {
                for failure in [Failure::Link(crossing.cable), Failure::Router(visit.router())] {
                    cuts.entry((crossing.parent, failure)).or_default().push(index);
                }
            }
        }
        let served = |domain: &Domain, root| {
            let visits: Vec<_> = subtree(&children, root).map(|it| &trace.visits[it]).collect();
            domain
                .budget
                .spend(visits.len() * judge::COUNT_STEPS)
                .map(|()| Deliveries::of(probe, visits))
        };
        for ((parent, failure), prevented) in cuts {
            if failure != Failure::Router(probe.start.router) {
                let prevented = prevented.into_iter().map(|it| Ok((it, served(domain, it)?)));
                let prevented = prevented.collect::<Result<_, _>>()?;
                let case = Case { probe, trace, failure, before: &trace.visits[parent], prevented };
                let failed = self.fail(domain, &case, &served(domain, parent)?)?;
                self.review_mtus(domain, probe, sizes, &failed, Some(failure))?;
            }
        }
        Ok(())
    }

    /// Traces one failure. `at_stake` are the deliveries downstream of the router before it.
    fn fail(
        &mut self,
        domain: &mut Domain,
        case: &Case,
        at_stake: &Deliveries,
    ) -> Result<Trace, Exceeded> {
        let (probe, failure, start) = (case.probe, case.failure, case.before.arrival.clone());
        // The point of local repair is the router before the failure.
        let plr = start.router;
        let trace = self.trace(domain, probe, start, Some(failure))?;
        let mut deliveries = Deliveries::of(probe, &trace.visits);
        deliveries.add_untraced(probe, at_stake);
        let wanted = at_stake.routers().filter(|&it| failure != Failure::Router(it));
        for finding in judge::judge(domain, probe, &trace, &deliveries, wanted)? {
            let searched = case.trace.visits.len() / 4 + case.prevented.len();
            domain.budget.spend(FINDING_STEPS + searched + domain.nodes[plr].entries)?;
            if case.is_claimed(domain, &finding) {
                self.note(domain, Some(failure), probe, finding)?;
            } else if let Some(receiver) = finding.lost() {
                let loss = self.losses.entry(failure).or_default();
                let receivers = loss.receivers.entry(plr).or_default();
                // A gap's text names only the first few receivers.
                let text = if receivers.len() < 8 { 4 * domain.name(receiver).len() } else { 0 };
                domain.budget.keep(if receivers.insert(receiver) { 32 + text } else { 0 })?;
            } else {
                self.losses.entry(failure).or_default().side_effects.insert(finding.kind);
            }
        }
        Ok(trace)
    }

    fn note(
        &mut self,
        domain: &Domain,
        failure: Option<Failure>,
        probe: &Probe,
        finding: Finding,
    ) -> Result<(), Exceeded> {
        if let Entry::Vacant(entry) = self.found.entry((failure, finding.kind, finding.at)) {
            let text = entry.insert(format!("{} {}", probe.name, finding.text));
            keep_text(domain, text)?;
        }
        Ok(())
    }

    fn finish(mut self, domain: &Domain) -> Verdict {
        let mut seen = BTreeMap::new();
        for ((failure, kind, at), text) in self.found {
            // A fault that shows with everything up would be repeated for each backup path through
            // it.
            if seen.entry((kind, at)).or_insert(failure).is_some() || failure.is_none() {
                self.verdict.faults.push(Fault { kind, failure, text });
            }
        }
        for (failure, loss) in self.losses {
            if let Failure::Router(router) = failure
                && loss.receivers.is_empty()
                && loss.side_effects.iter().eq(&[FaultKind::Loop])
            {
                self.verdict.circling.push(domain.name(router).to_owned());
                continue;
            }
            let lost = loss.receivers.iter().map(|(&from, receivers)| {
                let names = some_of(receivers.iter().map(|&it| domain.name(it)));
                format!("{} loses {names}", domain.name(from))
            });
            let effects = loss.side_effects.iter().map(|kind| format!("there is a {kind}"));
            let text = lost.chain(effects).collect::<Vec<_>>().join("; ");
            self.verdict.gaps.push(Gap { failure, text });
        }
        self.verdict
    }
}

/// Charges the budget for a line of the verdict, and for the copy that printing it makes.
fn keep_text(domain: &Domain, text: &str) -> Result<(), Exceeded> {
    domain.budget.keep(ENTRY_BYTES + 3 * text.len())
}

fn subtree(children: &[Vec<usize>], root: usize) -> impl Iterator<Item = usize> {
    let mut due = vec![root];
    std::iter::from_fn(move || due.pop().inspect(|&index| due.extend(&children[index])))
}
