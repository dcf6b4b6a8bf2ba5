//! The probes that test a router's flows, routes and backups, and who should receive each.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use bier::{Kind, TableKey};
use bierd_config::{Config, EgressRule, IdSet, IngressRule, Receivers, Route, TePosition, TeTable};
use ipnet::IpNet;

use super::tables::BfrIdOwners;
use crate::domain::{Arrival, InjectPort, te_key};
use crate::{Domain, Exceeded, RouterIndex};

/// The number of entropies to try, which is enough to hit each of 64 equal-cost paths.
const ENTROPIES: u32 = 1000;
/// The cost of each receiver of a probe: steps, and bytes of memory.
const RECEIVER_STEPS: usize = 20;
const RECEIVER_BYTES: usize = 40;

pub struct Probe {
    /// The probe's name, as the subject of a sentence.
    pub name: String,
    pub purpose: Purpose,
    pub start: Arrival,
    pub receivers: ProbeReceivers,
}

pub enum Purpose {
    /// IP multicast for an ingress rule, which must leave the domain again.
    Flow {
        rule: usize,
        /// The BFR-ids in the rule that no router has.
        unknown: IdSet,
    },
    /// A BIER packet that takes one route, or a BIER-TE packet for one protected position.
    Hop,
}

/// Bits and an entropy for which a router takes one of its routes.
pub struct Sample {
    pub table: TableKey,
    pub bits: IdSet,
    pub entropy: u32,
}

impl Sample {
    pub fn arrival(&self, domain: &Domain, router: RouterIndex) -> Arrival {
        let (inject, TableKey { sub_domain, bsl, si, .. }) =
            (&domain.nodes[router].inject, self.table);
        let frame = inject.bier_frame((sub_domain, bsl, si), &self.bits, self.entropy);
        Arrival { router, port: inject.port, frame }
    }
}

pub fn from(
    domain: &Domain,
    members: &BfrIdOwners,
    expected: &ExpectedReceivers,
    (router, samples): (RouterIndex, &[Sample]),
) -> Result<Vec<Probe>, Exceeded> {
    let (builder, config) =
        (ProbeBuilder { domain, members, router }, domain.nodes[router].config());
    let (mut probes, mut bytes) = (Vec::new(), 0);
    let mut add = |probe: Probe| {
        let receivers = probe.receivers.len() * RECEIVER_BYTES;
        bytes += 512 + probe.name.len() + probe.start.frame.len() + receivers;
        probes.push(probe);
        domain.budget.fit(bytes)
    };
    for rule in 0..config.ingress.len() {
        builder.flow(rule, expected)?.into_iter().try_for_each(&mut add)?;
    }
    samples.iter().map(|sample| builder.route(sample)).try_for_each(&mut add)?;
    for table in &config.te_tables {
        let protected = table.positions.iter().filter(|it| !it.frr.is_empty());
        protected
            .filter_map(|position| builder.position(table, position))
            .try_for_each(&mut add)?;
    }
    Ok(probes)
}

/// For each ingress rule, the routers that have an egress rule for its group and sub-domain but
/// that no ingress rule lists. They are expected to receive it all the same.
#[derive(Default)]
pub struct ExpectedReceivers(HashMap<(RouterIndex, usize), Vec<RouterIndex>>);

impl ExpectedReceivers {
    pub fn new(domain: &Domain, members: &BfrIdOwners) -> Result<Self, Exceeded> {
        let mut by_group: HashMap<_, Vec<_>> = HashMap::new();
        for (router, node) in domain.nodes.iter().enumerate() {
            for (index, rule) in node.config().ingress.iter().enumerate() {
                let receivers = ProbeBuilder { domain, members, router }.receivers(rule)?;
                domain.budget.keep(receivers.len() * RECEIVER_BYTES)?;
                by_group
                    .entry((rule.group, rule.sub_domain))
                    .or_default()
                    .push((router, index, receivers));
            }
        }
        let mut expected = Self::default();
        for (router, node) in domain.nodes.iter().enumerate() {
            for egress_rule in &node.config().egress {
                let is_one = |group: &IpNet| group.prefix_len() == group.max_prefix_len();
                let flows = egress_rule
                    .group
                    .filter(is_one)
                    .zip(egress_rule.sub_domain)
                    .and_then(|it| by_group.get(&it));
                domain.budget.spend(6 * flows.map_or(0, Vec::len))?;
                let fitting = flows.into_iter().flatten().filter(|(from, index, _)| {
                    *from != router && fits(egress_rule, domain.nodes[*from].config(), *index)
                });
                if !fitting.clone().any(|(.., receivers)| receivers.contains_key(&router)) {
                    domain.budget.keep(fitting.clone().count() * RECEIVER_BYTES)?;
                    fitting.for_each(|&(from, index, _)| {
                        expected.0.entry((from, index)).or_default().push(router)
                    });
                }
            }
        }
        Ok(expected)
    }
}

fn fits(egress_rule: &EgressRule, sender: &Config, rule: usize) -> bool {
    let rule = &sender.ingress[rule];
    let bfir_id = sender.sub_domain(rule.sub_domain).and_then(|it| it.bfr_id).unwrap_or(0);
    (egress_rule.source.is_none() || egress_rule.source == rule.source)
        && egress_rule.bfir_id.is_none_or(|id| id == bfir_id)
        && egress_rule.upstream_label == rule.upstream_label
}

/// Whether a rule sends to anyone who has not joined.
pub fn has_receivers(rule: &IngressRule) -> bool {
    !matches!(&rule.receivers, Receivers::Bier(ids) if ids.is_empty())
}

pub struct ProbeBuilder<'a> {
    pub domain: &'a Domain,
    pub members: &'a BfrIdOwners,
    pub router: RouterIndex,
}

/// The routers that should get a packet once. For BIER, each has its BIFT and its bit position.
pub type ProbeReceivers = BTreeMap<RouterIndex, Option<(TableKey, u16)>>;

impl ProbeBuilder<'_> {
    pub fn config(&self) -> &Config {
        self.domain.nodes[self.router].config()
    }

    fn flow(&self, index: usize, expected: &ExpectedReceivers) -> Result<Option<Probe>, Exceeded> {
        let rule = &self.config().ingress[index];
        let datagram = self.domain.nodes[self.router].datagram_for(index);
        let Some(start) = self.domain.sent_for(self.router, index, datagram) else {
            return Ok(None);
        };
        let mut receivers = self.receivers(rule)?;
        receivers.extend(
            expected.0.get(&(self.router, index)).into_iter().flatten().map(|&it| (it, None)),
        );
        // The packet never leaves by the interface that it came from, which may be the only one.
        receivers.remove(&self.router);
        if receivers.is_empty() && !has_receivers(rule) {
            return Ok(None);
        }
        let unknown = match &rule.receivers {
            Receivers::Bier(ids) => ids.difference(&self.members.among(rule.sub_domain, ids)),
            Receivers::Te { .. } => IdSet::default(),
        };
        Ok(Some(Probe {
            name: format!("{} from {}", datagram.group, self.domain.name(self.router)),
            purpose: Purpose::Flow { rule: index, unknown },
            start,
            receivers,
        }))
    }

    pub fn receivers(&self, rule: &IngressRule) -> Result<ProbeReceivers, Exceeded> {
        let receivers = match &rule.receivers {
            Receivers::Te { table, bits } => {
                self.te_receivers(&self.config().te_tables[*table], bits)?
            }
            Receivers::Bier(ids) => {
                let bsl = self.config().sub_domain(rule.sub_domain).and_then(|it| it.bsl);
                bsl.map(|bsl| self.bier_receivers(rule.sub_domain, bsl, ids)).unwrap_or_default()
            }
        };
        self.domain.budget.spend(receivers.len() * RECEIVER_STEPS).map(|()| receivers)
    }

    pub fn bier_receivers(
        &self,
        sub_domain: u8,
        bsl: bierd_config::Bsl,
        ids: &IdSet,
    ) -> ProbeReceivers {
        let receiver = |id| {
            let (si, position) = bsl.locate(id)?;
            let table = TableKey { kind: Kind::Bier, sub_domain, bsl, si };
            Some((self.members.owner(sub_domain, id)?, Some((table, position))))
        };
        self.members.among(sub_domain, ids).iter().filter_map(receiver).collect()
    }

    /// The routers that deliver on a position of `bits`. Where several share one, as leaves do,
    /// only those that another position leads to count.
    fn te_receivers(&self, like: &TeTable, bits: &IdSet) -> Result<ProbeReceivers, Exceeded> {
        let runs = bits.ranges().count();
        let mut deliverers: BTreeMap<u16, Vec<RouterIndex>> = BTreeMap::new();
        let mut led_to = BTreeSet::new();
        for (router, node) in self.domain.nodes.iter().enumerate() {
            self.domain.budget.spend(runs + node.entries * 4)?;
            for position in
                node.te_table(te_key(like)).into_iter().flat_map(|it| it.positions_in(bits))
            {
                led_to.extend(self.peers(router, position));
                if position.local_decap {
                    deliverers.entry(position.position).or_default().push(router);
                }
            }
        }
        let meant = deliverers
            .values()
            .flat_map(|all| all.iter().filter(|it| all.len() == 1 || led_to.contains(it)));
        Ok(meant.map(|&router| (router, None)).collect())
    }

    fn peers(&self, router: RouterIndex, position: &TePosition) -> Vec<RouterIndex> {
        let peer = |it: &bierd_config::TeHop| {
            self.domain.router_behind(router, it.hop.neighbor, *it.links.first()?)
        };
        position.hops.iter().filter_map(peer).collect()
    }

    /// Samples of every route, with as many entropies as it takes to carry each of its BFR-ids.
    pub fn samples(&self) -> Result<Vec<Sample>, Exceeded> {
        let mut samples = Vec::new();
        for sub_domain in &self.config().sub_domains {
            // Each neighbour's routes come together, so that its link need be failed only once.
            let mut routes: Vec<_> = sub_domain.routes.iter().collect();
            routes.sort_by_key(|route| route.hop.neighbor);
            for route in routes {
                self.sample(sub_domain.id, route, &mut samples)?;
            }
        }
        let runs: usize = samples.iter().map(|it| it.bits.ranges().count()).sum();
        self.domain.budget.keep(size_of_val(&samples[..]) + 4 * runs).map(|()| samples)
    }

    fn sample(
        &self,
        sub_domain: u8,
        route: &Route,
        samples: &mut Vec<Sample>,
    ) -> Result<(), Exceeded> {
        let Route { bsl, si, .. } = *route;
        let table = TableKey { kind: Kind::Bier, sub_domain, bsl, si };
        let ids = self.members.among(sub_domain, &route.bits.bfr_ids(bsl, si));
        let mut untried: IdSet = ids.positions(bsl).map(|(_, positions)| positions).collect();
        for attempt in 0..ENTROPIES {
            if untried.is_empty() {
                break;
            }
            // Each router's probes differ, so that together they mix the later routers' choices.
            let entropy = (self.router as u32 * ENTROPIES + attempt) & 0xf_ffff;
            let start =
                Sample { table, bits: untried.clone(), entropy }.arrival(self.domain, self.router);
            let bits = self.domain.bits_sent_by(start, route.hop)?;
            if !bits.is_empty() {
                untried = untried.difference(&bits);
                samples.push(Sample { table, bits, entropy });
            }
        }
        Ok(())
    }

    pub fn route(&self, sample: &Sample) -> Probe {
        let TableKey { sub_domain, bsl, si, .. } = sample.table;
        Probe {
            name: format!("BIER from {}", self.domain.name(self.router)),
            purpose: Purpose::Hop,
            start: sample.arrival(self.domain, self.router),
            receivers: self.bier_receivers(sub_domain, bsl, &sample.bits.bfr_ids(bsl, si)),
        }
    }

    /// Makes a probe with a one-hop tree, so that a backup is tested even where no flow needs it
    /// yet.
    fn position(&self, table: &TeTable, position: &TePosition) -> Option<Probe> {
        let [peer] = self.peers(self.router, position)[..] else { return None };
        let theirs = self.domain.nodes[peer].te_table(te_key(table))?;
        let only_theirs =
            |it: &&TePosition| it.hops.is_empty() && table.position(it.position).is_none();
        let delivery = theirs.positions.iter().filter(only_theirs).find(|it| it.local_decap)?;
        let bits = [position.position, delivery.position].into_iter().collect();
        let frame = InjectPort::te_frame(self.config(), table, &bits)?;
        Some(Probe {
            name: format!(
                "BIER-TE position {} of {}",
                position.position,
                self.domain.name(self.router)
            ),
            purpose: Purpose::Hop,
            start: Arrival {
                router: self.router,
                port: self.domain.nodes[self.router].inject.port,
                frame,
            },
            receivers: [(peer, None)].into(),
        })
    }
}
