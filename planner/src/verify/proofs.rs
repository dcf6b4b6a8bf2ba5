//! Proves each BIER route from single hops, so that no probe has to be followed to its end.
//!
//! The forwarder shows where each router sends each bit, and that the next router takes it into the
//! same BIFT. Those hops form a graph for each BFR-id. Where all its paths end at that BFR-id's
//! router and none meets the failure under test, a copy is known to be delivered exactly once.

use std::collections::HashMap;

use bier::TableKey;
use bierd_config::{Hop, IdSet};

use super::paths_to::PathsTo;
use super::probes::Sample;
use super::tables::BfrIdOwners;
use crate::domain::Visit;
use crate::{Domain, Exceeded, Failure, RouterIndex};

/// The cost of one bit at one router: steps, and bytes of memory.
const BIT_STEPS: usize = 8;
const BIT_BYTES: usize = 16;

/// A copy's router, hop and cable, and its length, which is greater in a tunnel.
type Exit = (RouterIndex, Hop, usize, usize);

#[derive(Default)]
pub struct Proofs {
    /// The BIFT that each kind of copy was seen to enter.
    entered: HashMap<Exit, TableKey>,
    /// The paths of each bit position.
    paths: HashMap<TableKey, Vec<PathsTo>>,
}

impl Proofs {
    /// `samples` has those of each router. Without the memory for proofs, there are none.
    pub fn new(
        domain: &mut Domain,
        members: &BfrIdOwners,
        samples: &[Vec<Sample>],
    ) -> Result<Self, Exceeded> {
        let (mut proofs, routers) = (Self::default(), samples.len());
        let mut bytes = 0;
        for (router, samples) in samples.iter().enumerate() {
            for sample in samples {
                let (next, cable) =
                    proofs.first_hop(domain, router, sample)?.unwrap_or((router, 0));
                let paths = proofs.paths.entry(sample.table).or_default();
                let (known, last) = (paths.len(), sample.bits.last().map_or(0, usize::from));
                paths.resize_with(known.max(last + 1), PathsTo::default);
                let mut bits = paths.len() - known;
                for bit in sample.bits.iter() {
                    let paths = &mut paths[usize::from(bit)];
                    bits += if paths.is_empty() { routers } else { 1 };
                    paths.add_hop(router, next, cable);
                }
                domain.budget.spend(bits * BIT_STEPS)?;
                bytes += bits * BIT_BYTES;
                if domain.budget.fit(2 * bytes).is_err() {
                    return Ok(Self::default());
                }
            }
        }
        for (&table, paths) in &mut proofs.paths {
            for (paths, bit) in paths.iter_mut().zip(0..).filter(|(it, _)| !it.is_empty()) {
                let owner = delivering_router(domain, members, table, bit)?;
                paths.finish(routers, owner);
            }
        }
        Ok(proofs)
    }

    /// The router and the cable of a sample's only copy, if that enters the same BIFT with its bits.
    fn first_hop(
        &mut self,
        domain: &mut Domain,
        router: RouterIndex,
        sample: &Sample,
    ) -> Result<Option<(RouterIndex, usize)>, Exceeded> {
        let start = sample.arrival(domain, router);
        let trace = domain.trace_until(start, None, |_, visit| (visit.depth > 1).then(Vec::new))?;
        let mut copies = trace.visits.iter().filter(|visit| visit.depth == 1);
        let (first, Some(copy), None) = (&trace.visits[0], copies.next(), copies.next()) else {
            return Ok(None);
        };
        let Some(exit @ (.., cable, _)) = exit(first, copy) else { return Ok(None) };
        let is_direct = domain.cables[cable].far_from(router) == Some(copy.router());
        let is_whole = matches!(&copy.lookups[..], [(table, bits)] if (table, bits) == (&sample.table, &sample.bits));
        Ok((is_direct && is_whole && first.delivered == 0).then(|| {
            self.entered.insert(exit, sample.table);
            (copy.router(), cable)
        }))
    }

    /// The routers that will each deliver `copy` once, if that is proved for all its bits and takes
    /// at most `hops` more.
    pub fn receivers(
        &self,
        sender: &Visit,
        copy: &Visit,
        failure: Option<&Avoided>,
        hops: u32,
    ) -> Option<Vec<RouterIndex>> {
        let paths = self.paths.get(self.entered.get(&exit(sender, copy)?)?)?;
        let receiver = |bit| paths.get(usize::from(bit))?.end_from(copy.router(), failure, hops);
        copy.crossing.as_ref()?.bits.iter().map(receiver).collect()
    }
}

/// A failure, with the routers that a path must pass to meet it.
pub struct Avoided {
    pub failure: Failure,
    pub routers: Vec<RouterIndex>,
}

impl Avoided {
    pub fn new(domain: &Domain, failure: Failure) -> Self {
        let routers = match failure {
            Failure::Link(cable) => domain.cables[cable].routers().collect(),
            Failure::Router(router) => vec![router],
        };
        Self { failure, routers }
    }
}

fn exit(sender: &Visit, copy: &Visit) -> Option<Exit> {
    let crossing = copy.crossing.as_ref()?;
    Some((sender.router(), crossing.hop, crossing.cable, copy.arrival.frame.len()))
}

/// The router that has a bit as its own, if it delivers the bit once and sends it no further.
fn delivering_router(
    domain: &mut Domain,
    members: &BfrIdOwners,
    table: TableKey,
    bit: u16,
) -> Result<Option<RouterIndex>, Exceeded> {
    let sample = Sample { table, bits: IdSet::from_iter([bit]), entropy: 0 };
    let bfr_id = sample.bits.bfr_ids(table.bsl, table.si).last();
    let Some(owner) = bfr_id.and_then(|id| members.owner(table.sub_domain, id)) else {
        return Ok(None);
    };
    let trace = domain.trace(sample.arrival(domain, owner), None)?;
    Ok(matches!(&trace.visits[..], [only] if only.delivered == 1).then_some(owner))
}

#[cfg(test)]
mod tests {
    use bierd_config::Source;

    use super::*;
    use crate::{Plan, Topology};

    fn random_plan(rng: &mut fastrand::Rng) -> Plan {
        let (routers, metrics) = (rng.usize(4..10), rng.u32(1..5));
        let encapsulation = rng.choice(["mpls", "ethernet", "ipv6"]).unwrap();
        let mut text = format!("bsl = 64\nencapsulation-type = '{encapsulation}'\n");
        for router in 0..routers {
            let id = router + 1 + 64 * rng.usize(0..2);
            text += &format!("[[router]]\nname = 'r{router}'\nbfr-id = {id}\n");
        }
        for far in (1..routers).chain(routers / 2..routers) {
            let (near, metric) = (rng.usize(..far), rng.u32(1..=metrics));
            text += &format!("[[link]]\nbetween = ['r{near}', 'r{far}']\nmetric = {metric}\n");
        }
        text += "[[flow]]\ngroup = '232.1.1.1'\nfrom = 'r1'\nto = '*'";
        crate::plan(&Topology::parse(Source::new("a.toml", text)).unwrap(), None, &|| {}).unwrap()
    }

    /// Shortens a TTL, changes a label, or swaps the neighbours of two routes.
    fn damage(text: &mut String, rng: &mut fastrand::Rng) {
        let lines: Vec<_> = text.lines().filter(|it| it.starts_with("bfr-nbr")).collect();
        *text = match (rng.u8(..4), rng.choice(&lines).zip(rng.choice(&lines))) {
            (0, _) => text.replacen("[[overlay.ingress]]", "[[overlay.ingress]]\nttl = 3", 1),
            (1, _) => text.replacen("out-bift-id-base = 1000", "out-bift-id-base = 1001", 1),
            (_, Some((one, other))) => {
                text.replace(one, "@@").replace(other, one).replace("@@", other)
            }
            _ => return,
        };
    }

    #[test]
    fn proofs_save_frames_and_change_no_verdict() {
        let (mut frames, mut faulty) = ([0; 2], 0);
        for seed in 0..40 {
            let mut rng = fastrand::Rng::with_seed(seed);
            let mut plan = random_plan(&mut rng);
            for _ in 0..seed % 3 {
                let file = rng.usize(..3);
                damage(&mut plan.files[file].text, &mut rng);
            }
            let mut domain = Domain::of(&plan).unwrap();
            let proved = crate::verify(&mut domain, &|| {});
            let traced =
                super::super::verify_by(&mut domain, |_, _, _| Ok(Proofs::default()), &|| {});
            frames = [frames[0] + proved.frames, frames[1] + traced.frames];
            faulty += usize::from(!traced.faults.is_empty());
            let [proved, traced] =
                [proved, traced].map(|it| format!("{:#?}", (it.faults, it.gaps, it.circling)));
            assert_eq!(proved, traced, "{seed}");
        }
        assert!(frames[0] < frames[1] && faulty > 10, "{frames:?}, {faulty}");
    }
}
