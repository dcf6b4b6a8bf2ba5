//! Finds the links that are too narrow for packets that the rest of the domain carries.

use std::collections::{HashMap, HashSet};

use bier::wire::{Header, ethernet};
use bierd_config::{Interface, Role};

use super::{Fault, FaultKind, Verdict, keep_text};
use crate::domain::{Cable, Endpoint, Trace, Visit};
use crate::{Domain, Exceeded, Failure};

/// The largest IP packet of an ordinary LAN.
const PAYLOAD: usize = 1500;

/// The cables that have been reported, each of which many flows may cross.
#[derive(Default)]
pub struct MtuReview {
    compared: HashSet<Cable>,
    faulty: HashSet<Cable>,
    narrow_backups: HashSet<Cable>,
}

/// The sizes of a flow's IP packets.
#[derive(Clone, Copy)]
pub struct Sizes {
    probe: usize,
    /// The largest that the ingress router sends. `check` warns of those that it does not.
    largest: usize,
}

impl MtuReview {
    /// Compares the two ends of each link.
    pub fn links(&mut self, domain: &Domain, verdict: &mut Verdict) -> Result<(), Exceeded> {
        for cable in domain.cables.iter().copied().chain(isis_links(domain)) {
            let Some(mut ends) = cable.far.map(|far| [cable.near, far]) else { continue };
            ends.sort_by_key(|&end| interface(domain, end).mtu);
            let [narrow, wide] = ends.map(|end| usize::from(interface(domain, end).mtu));
            if narrow == wide || !self.compared.insert(cable) {
                continue;
            }
            let [one, other] = ends.map(|end| describe(domain, end));
            let text = format!("{one} has an MTU of {narrow}, and faces {other} with {wide}");
            let lengths = domain.nodes[ends[0].0].config().sub_domains.iter().flat_map(|it| it.bsl);
            let header = Header::LEN + lengths.map(|bsl| bsl.bytes()).max().unwrap_or(0);
            keep_text(domain, &text)?;
            if narrow < PAYLOAD + header {
                self.faulty.insert(cable);
                verdict.faults.push(black_hole(text + ", so full-size packets are lost"));
            } else {
                verdict.warnings.push(text);
            }
        }
        Ok(())
    }

    /// Checks that the copies of a flow's largest packets fit the links that `trace` crosses.
    pub fn flow(
        &mut self,
        domain: &Domain,
        verdict: &mut Verdict,
        (name, sizes): (&str, Sizes),
        trace: &Trace,
        failure: Option<Failure>,
    ) -> Result<(), Exceeded> {
        for (index, visit) in trace.visits.iter().enumerate() {
            let Some((cable, [near, far])) = crossed(domain, trace, visit) else { continue };
            let end = [near, far].into_iter().min_by_key(|&end| interface(domain, end).mtu);
            let end = end.unwrap_or(near);
            let fitting = sizes.fitting(interface(domain, end).mtu, interface(domain, near), visit);
            if fitting >= sizes.largest || self.faulty.contains(&cable) {
                continue;
            }
            let fitting = fitting + sizes.spared(domain, trace, index, fitting);
            if fitting >= sizes.largest {
                continue;
            }
            let reported =
                if failure.is_some() { &mut self.narrow_backups } else { &mut self.faulty };
            if !reported.insert(cable) {
                continue;
            }
            let (place, mtu) = (describe(domain, end), interface(domain, end).mtu);
            let text = format!(
                "{name} loses packets of over {fitting} bytes at {place}, whose MTU is {mtu}"
            );
            keep_text(domain, &text)?;
            match failure {
                None => verdict.faults.push(black_hole(text)),
                Some(it) => {
                    verdict.warnings.push(format!("with {} down, {text}", domain.describe(it)))
                }
            }
        }
        Ok(())
    }
}

impl Sizes {
    /// `trace` starts with a host's packet for the ingress `rule`.
    pub fn of(domain: &Domain, trace: &Trace, rule: usize) -> Self {
        let (first, config) = (&trace.visits[0], domain.nodes[trace.visits[0].router()].config());
        let edge = &config.interfaces[config.ingress[rule].interface];
        let probe = first.arrival.frame.len() - ethernet::header_len(edge.vlan);
        let sizes = Self { probe, largest: edge.mtu.into() };
        let sent = trace.visits.iter().filter(|visit| visit.depth == 1).filter_map(|visit| {
            let near = interface(domain, crossed(domain, trace, visit)?.1[0]);
            Some(sizes.fitting(near.mtu, near, visit))
        });
        Self { probe, largest: sizes.largest.min(sent.max().unwrap_or(0)) }
    }

    /// The bytes of an optional tunnel around a visit's copy, if every packet of over `fitting`
    /// bytes goes without it. The tunnel's first link decides that.
    fn spared(self, domain: &Domain, trace: &Trace, index: usize, fitting: usize) -> usize {
        let mut tunnels_left = 2;
        for visit in trace.upstream(index).map(|it| &trace.visits[it]) {
            let Some((crossing, (_, [near, _]))) =
                visit.crossing.as_ref().zip(crossed(domain, trace, visit))
            else {
                break;
            };
            if crossing.optional_len > 0 {
                let near = interface(domain, near);
                let is_left_out = self.fitting(near.mtu, near, visit) <= fitting;
                return if is_left_out { crossing.optional_len } else { 0 };
            }
            let tunnels_ended = trace.visits[crossing.parent].lookups.len().saturating_sub(1);
            if tunnels_ended >= tunnels_left {
                break;
            }
            tunnels_left -= tunnels_ended;
        }
        0
    }

    /// The largest packet that fits `mtu` with the headers of a copy that left by `near`.
    fn fitting(self, mtu: u16, near: &Interface, copy: &Visit) -> usize {
        let carried = copy.arrival.frame.len().saturating_sub(ethernet::header_len(near.vlan));
        (usize::from(mtu) + self.probe).saturating_sub(carried)
    }
}

/// The cable that led to a visit, with the sender's end first.
fn crossed(domain: &Domain, trace: &Trace, visit: &Visit) -> Option<(Cable, [Endpoint; 2])> {
    let crossing = visit.crossing.as_ref()?;
    let (cable, sender) = (domain.cables[crossing.cable], trace.visits[crossing.parent].router());
    let (near, far) = (cable.near, cable.far.unwrap_or(cable.near));
    Some((cable, if near.0 == sender { [near, far] } else { [far, near] }))
}

/// The links of IS-IS, by their subnets. One whose ends differ has no adjacency, and so no cable.
fn isis_links(domain: &Domain) -> Vec<Cable> {
    let (mut first_ends, mut links) = (HashMap::new(), Vec::new());
    for (router, node) in domain.nodes.iter().enumerate() {
        for circuit in node.control.isis.iter().flat_map(|isis| &isis.interfaces) {
            let (end, own) =
                ((router, circuit.interface), &node.config().interfaces[circuit.interface]);
            let is_global = |it: &&ipnet::IpNet| !crate::plan::is_link_local(it.addr());
            for address in own.addresses.iter().filter(is_global).filter(|_| own.role == Role::Core)
            {
                let near = *first_ends.entry(address.trunc()).or_insert(end);
                links.extend((near.0 != router).then_some(Cable { near, far: Some(end) }));
            }
        }
    }
    links
}

fn interface(domain: &Domain, (router, interface): Endpoint) -> &Interface {
    &domain.nodes[router].config().interfaces[interface]
}

fn describe(domain: &Domain, end: Endpoint) -> String {
    format!("{} of {}", interface(domain, end).name, domain.name(end.0))
}

fn black_hole(text: String) -> Fault {
    Fault { kind: FaultKind::BlackHole, failure: None, text }
}
