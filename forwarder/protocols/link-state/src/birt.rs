//! The bit index routing table of one sub-domain (RFC 8279, section 6.3).

use std::net::IpAddr;
use std::sync::Arc;

use bier::BfrNbr;
use bierd_config::Encapsulation;
use bierd_rib::{MAX_PATHS, RouteId};
use ipnet::IpNet;

use crate::first_hops::{BySet, FirstHop, HopSet};
use crate::neighbors::Neighbors;
use crate::spf::{Paths, Tree};
use crate::{BfrRoute, BierNextHop, Fault, Lack, Length, Reach, Router, SubDomain, Unreachable};

/// A BFR-id, and what holds for it at every length.
struct Destination {
    bfr_id: u16,
    router: Arc<Router>,
    prefix: IpNet,
    metric: Option<u32>,
    /// The first hops, unless the outcome is already settled.
    first_hops: Result<HopSet, Reach>,
}

/// What a first hop offers at one length.
#[derive(Clone, Copy)]
pub struct Offer {
    pub address: IpAddr,
    /// The label or BIFT-id of set 0.
    pub base: u32,
    max_si: u8,
}

/// The routes at each of the sub-domain's lengths. Their neighbours are added to `neighbors`.
pub fn routes(
    tree: &Tree,
    sub_domain: &SubDomain,
    neighbors: &mut Neighbors,
    faults: &mut Vec<Fault>,
) -> Vec<BfrRoute> {
    let destinations = destinations(tree, sub_domain, faults);
    let mut routes = Vec::with_capacity(destinations.len() * sub_domain.lengths.len());
    for &length @ Length { bsl, max_si, .. } in &sub_domain.lengths {
        let offers: Vec<_> = (tree.first_hops.iter())
            .map(|(hop, _)| offer(tree, hop, sub_domain.id, length, neighbors))
            .collect();
        // The BFR-ids ascend, so only the latest set's outcome is worth keeping.
        let mut outcomes = BySet::<(u8, Reach)>::new();
        for &Destination { bfr_id, ref router, prefix, metric, ref first_hops } in &destinations {
            let id = RouteId { sub_domain: sub_domain.id, bsl, bfr_id };
            let reach = match (first_hops, bsl.locate(bfr_id)) {
                (Err(settled), _) => settled.clone(),
                (Ok(_), None) => Reach::Unreachable(Unreachable::BeyondLastSet),
                (&Ok(set), Some((si, _))) => match outcomes.slot(set) {
                    Some((known_si, reach)) if *known_si == si => reach.clone(),
                    slot => {
                        let reach = reach(tree, set, &offers, length.encapsulation, si);
                        faults.extend(obstruction(id, &reach));
                        slot.insert((si, reach)).1.clone()
                    }
                },
            };
            let is_ours = router.id == tree.settings.root;
            if bfr_id > bsl.last_bfr_id(max_si.unwrap_or(u8::MAX)) && !is_ours {
                faults.push(Fault::OutOfRange { id, router: Arc::clone(router) });
            }
            routes.push(BfrRoute { id, router: Arc::clone(router), prefix, metric, reach });
        }
    }
    routes
}

/// Each BFR-id once, ascending. A router that cannot be reached takes no BFR-id from another, since
/// its LSP may outlive it by twenty minutes.
fn destinations(tree: &Tree, sub_domain: &SubDomain, faults: &mut Vec<Fault>) -> Vec<Destination> {
    let ours = sub_domain.bfr_id.map(|bfr_id| {
        let router = match tree.root {
            Some(root) => Arc::clone(&tree.graph[root].router),
            None => Arc::new(Router { id: tree.settings.root, name: None }),
        };
        let prefix = sub_domain.bfr_prefix;
        Destination { bfr_id, router, prefix, metric: Some(0), first_hops: Err(Reach::Local) }
    });
    let others = tree.graph.claims(sub_domain.id).map(|claim| {
        let paths = tree.paths_to(claim.node, claim.metric);
        Destination {
            bfr_id: claim.bfr_id,
            router: Arc::clone(&tree.graph[claim.node].router),
            prefix: claim.prefix,
            metric: paths.map(|it| it.cost.metric()),
            first_hops: (paths.map(|Paths { first_hops, .. }| first_hops))
                .ok_or(Reach::Unreachable(Unreachable::NoPath)),
        }
    });
    let mut all: Vec<_> = ours.into_iter().chain(others).collect();
    all.sort_by_key(|it| (it.bfr_id, it.metric.is_none()));
    all.dedup_by(|later, first| {
        let is_same = later.bfr_id == first.bfr_id;
        let is_known = matches!(first.first_hops, Err(Reach::Unreachable(_)));
        if is_same && !is_known && later.metric.is_some() && later.router.id != first.router.id {
            let routers = [&first.router, &later.router].map(Arc::clone);
            let (sub_domain, bfr_id) = (sub_domain.id, first.bfr_id);
            faults.push(Fault::DuplicateBfrId { sub_domain, bfr_id, routers });
            let duplicate = Unreachable::Duplicate(Arc::clone(&later.router));
            first.first_hops = Err(Reach::Unreachable(duplicate));
        }
        is_same
    });
    all
}

pub fn offer(
    tree: &Tree,
    hop: &FirstHop,
    sub_domain: u8,
    length: Length,
    neighbors: &mut Neighbors,
) -> Result<Offer, Lack> {
    let bfr = tree.graph[hop.node].bfr(sub_domain).ok_or(Lack::SubDomain)?;
    let (base, max_si) = bfr.bift_ids(length).ok_or(Lack::Length)?;
    let links: Vec<_> = hop.links_for(length.encapsulation).collect();
    if links.is_empty() {
        return Err(Lack::Ipv6Address);
    }
    let address = neighbors.add_bfr(bfr.prefix.addr(), &links).ok_or(Lack::Room)?;
    Ok(Offer { address, base, max_si })
}

/// Where the copies of set `si` go, when the shortest paths start with `first_hops`.
fn reach(
    tree: &Tree,
    first_hops: HopSet,
    offers: &[Result<Offer, Lack>],
    encapsulation: Encapsulation,
    si: u8,
) -> Reach {
    let (mut next_hops, mut obstacle) = (Vec::new(), None);
    for (index, hop) in tree.first_hops.members(first_hops) {
        let router = Arc::clone(&tree.graph[hop.node].router);
        let nbr = offers[index].and_then(|Offer { address, base, max_si }| {
            let nbr = BfrNbr { address, encapsulation, bift_id: base + u32::from(si) };
            if si <= max_si { Ok(nbr) } else { Err(Lack::SetsAfter(max_si)) }
        });
        match nbr {
            Ok(nbr) => next_hops.push(BierNextHop { router, nbr }),
            Err(lack) => _ = obstacle.get_or_insert(Unreachable::InTheWay(router, lack)),
        }
    }
    next_hops.truncate(MAX_PATHS);
    match next_hops.is_empty() {
        true => Reach::Unreachable(obstacle.unwrap_or(Unreachable::NoPath)),
        false => Reach::Via(next_hops.into()),
    }
}

fn obstruction(RouteId { sub_domain, bsl, .. }: RouteId, reach: &Reach) -> Option<Fault> {
    let Reach::Unreachable(Unreachable::InTheWay(router, lack)) = reach else { return None };
    Some(Fault::InTheWay { router: Arc::clone(router), sub_domain, bsl, lack: *lack })
}
