//! Draws a domain, with the path that a flow's packet takes through the real forwarders.

mod layout;
mod stress;
mod svg;

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use bier::Kind;
use bierd_config::{IdSet, Receivers};

use crate::budget::{Budget, Exceeded};
use crate::domain::{Node, Trace, Visit};
use crate::words::{count, some_of};
use crate::{Domain, Error, Failure, RouterIndex};

/// The flow and the failure that a picture shows.
#[derive(Clone, Debug, Default)]
pub struct Scene {
    /// The flow's group. `None`: the first flow, if there is one.
    pub group: Option<IpAddr>,
    /// The name of the flow's ingress router, where several send to the group.
    pub from: Option<String>,
    /// The link or router that is down.
    pub failure: Option<Failure>,
}

/// One direction of a cable, as part of the tree or of a backup path.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Lane {
    cable: usize,
    detour: bool,
    from: RouterIndex,
    to: RouterIndex,
}

/// Everything that the picture shows, apart from its layout.
#[derive(Default)]
struct Diagram {
    title: String,
    subtitle: String,
    failure: Option<Failure>,
    sender: Option<RouterIndex>,
    served: BTreeSet<RouterIndex>,
    lost: BTreeSet<RouterIndex>,
    /// The bits of the copies in each lane.
    lanes: BTreeMap<Lane, Vec<IdSet>>,
    /// Each router's BFR-id, or in BIER-TE its `local-decap` position.
    numbers: Vec<Option<u16>>,
    /// Each cable's bit positions, in BIER-TE.
    positions: BTreeMap<usize, BTreeSet<u16>>,
}

/// Draws the scene as SVG.
pub fn draw(domain: &mut Domain, scene: &Scene) -> Result<String, Error> {
    let sizes = format!(
        "{} and {}",
        count(domain.nodes.len(), "router"),
        count(domain.cables.len(), "link")
    );
    let bfr_ids = domain.nodes.iter().map(|it| it.config().sub_domains.first()?.bfr_id).collect();
    let mut diagram =
        Diagram { title: sizes, failure: scene.failure, numbers: bfr_ids, ..Diagram::default() };
    if let Some((router, rule)) = choose_flow(domain, scene)? {
        diagram.follow(domain, router, rule)?;
    }
    if let Some(failure) = scene.failure {
        diagram.title += &format!(", with {} down", domain.describe(failure));
    }
    Ok(svg::render(domain, &diagram, &layout::layout(domain)?))
}

fn choose_flow(domain: &Domain, scene: &Scene) -> Result<Option<(RouterIndex, usize)>, Error> {
    let from = scene
        .from
        .as_deref()
        .map(|it| crate::Topology::find_router(domain.names(), it))
        .transpose()?;
    let flows = domain.nodes.iter().enumerate().flat_map(|(router, node)| {
        node.config()
            .ingress
            .iter()
            .enumerate()
            .map(move |(index, rule)| (router, index, rule.group))
    });
    let fitting = flows.clone().filter(|(router, _, group)| {
        from.is_none_or(|it| it == *router) && scene.group.is_none_or(|it| group.contains(&it))
    });
    // Of several head-ends, the receivers take the one that they prefer, unless it is down.
    let mut ranks = BTreeMap::<_, usize>::new();
    for flow in &domain.joins.flows {
        let rank: usize = flow.receivers.iter().map(|it| it.rank).sum();
        *ranks.entry((flow.ingress, flow.rule)).or_default() += rank;
    }
    let chosen = fitting.min_by_key(|&(router, index, group)| {
        let is_down = scene.failure == Some(Failure::Router(router));
        let rank = ranks.get(&(router, index)).map(|&rank| (is_down, rank));
        (std::cmp::Reverse(group.prefix_len()), group, rank)
    });
    if chosen.is_none() && (scene.group.is_some() || from.is_some()) {
        let known: Vec<_> = flows
            .map(|(router, _, group)| format!("{} from {}", group.addr(), domain.name(router)))
            .collect();
        let known = if known.is_empty() {
            "none".into()
        } else {
            some_of(known.iter().map(String::as_str))
        };
        return Err(Error::Refused(format!("there is no such flow; the domain has {known}")));
    }
    Ok(chosen.map(|(router, index, _)| (router, index)))
}

impl Diagram {
    fn follow(
        &mut self,
        domain: &mut Domain,
        router: RouterIndex,
        rule: usize,
    ) -> Result<(), Exceeded> {
        let joined = domain.joins.flows.iter().find(|it| (it.ingress, it.rule) == (router, rule));
        let (joined, node) = (joined.cloned(), &domain.nodes[router]);
        let datagram = joined.as_ref().map_or_else(|| node.datagram_for(rule), |it| it.datagram);
        let Some(start) = domain.sent_for(router, rule, datagram) else { return Ok(()) };
        let rule = &node.config().ingress[rule];
        let is_te = matches!(rule.receivers, Receivers::Te { .. });
        self.title = format!("{} from {}", datagram.group, domain.name(router));
        if joined.is_some() {
            self.title += ", if all join";
        }
        let bfir_id = domain.bfr_id(router, rule.sub_domain).unwrap_or_default();
        let _selection = joined.as_ref().map(|flow| flow.select(bfir_id));
        self.subtitle = if is_te {
            "BIER-TE: each copy shows its bit positions, each router and link its own".into()
        } else {
            "BIER: each copy shows the BFR-ids that it carries, each router its own".into()
        };
        let normal = domain.trace(start.clone(), None)?;
        self.number(domain, &normal.visits[0]);
        let failed = self.failure.map(|it| domain.trace(start, Some(it))).transpose()?;
        let actual = failed.as_ref().unwrap_or(&normal);
        let served = |trace: &Trace| -> BTreeSet<_> {
            trace.visits.iter().filter(|it| !it.egress.is_empty()).map(Visit::router).collect()
        };
        (self.sender, self.served) = (Some(router), served(actual));
        self.lost = served(&normal).difference(&self.served).copied().collect();
        self.fill_lanes(&normal, actual, is_te, &domain.budget)
    }

    fn number(&mut self, domain: &Domain, first: &Visit) {
        let Some(&(key, _)) = first.lookups.first() else { return };
        let number = |node: &Node| match key.kind {
            Kind::Bier => node.config().sub_domain(key.sub_domain)?.bfr_id,
            Kind::Te => {
                Some(node.te_table(key)?.positions.iter().find(|it| it.local_decap)?.position)
            }
        };
        self.numbers = domain.nodes.iter().map(number).collect();
        for node in &domain.nodes {
            for position in node.te_table(key).into_iter().flat_map(|table| &table.positions) {
                for &link in position.hops.iter().flat_map(|hop| &hop.links) {
                    self.positions
                        .entry(node.attachments[link].cable)
                        .or_default()
                        .insert(position.position);
                }
            }
        }
    }

    fn fill_lanes(
        &mut self,
        normal: &Trace,
        actual: &Trace,
        is_te: bool,
        budget: &Budget,
    ) -> Result<(), Exceeded> {
        let mut tree: BTreeMap<_, Vec<_>> = BTreeMap::new();
        copies(normal)
            .for_each(|(lane, bits, visit)| tree.entry(lane).or_default().push((bits, visit)));
        for (lane, bits, visit) in copies(actual) {
            // A tunnel's frames are longer, and a rerouted BIER copy has bits that are new here.
            let is_normal = |(normal, earlier): &(IdSet, &Visit)| {
                earlier.arrival.frame.len() == visit.arrival.frame.len()
                    && (is_te || bits.first_outside(normal).is_none())
            };
            budget.spend(tree.get(&lane).map_or(0, Vec::len) + 20 * bits.ranges().count())?;
            budget.keep(256 + 40 * bits.ranges().count())?;
            let detour = !tree.get(&lane).is_some_and(|copies| copies.iter().any(is_normal));
            self.lanes.entry(Lane { detour, ..lane }).or_default().push(bits);
        }
        Ok(())
    }
}

/// Each copy, with its bits: BFR-ids for BIER, positions for BIER-TE.
fn copies(trace: &Trace) -> impl Iterator<Item = (Lane, IdSet, &Visit)> {
    trace.visits.iter().filter(|visit| !visit.looped).filter_map(|visit| {
        let crossing = visit.crossing.as_ref()?;
        let from = trace.visits[crossing.parent].router();
        let bits = match visit.lookups.first() {
            Some((key, _)) if key.kind == Kind::Bier => crossing.bits.bfr_ids(key.bsl, key.si),
            _ => crossing.bits.clone(),
        };
        Some((Lane { cable: crossing.cable, detour: false, from, to: visit.router() }, bits, visit))
    })
}
