//! The local convergence delay (RFC 8333).
//!
//! When a link of ours fails, a new next hop may not know yet, and would send the copies back. So
//! the BFR-ids that would get a new next hop stay on their repairs until the other routers have
//! moved. No shortest path of a repair meets the failure, so it works before they move and after.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bier::BfrNbr;
use bierd_rib::RouteId;

use crate::difference::Difference;
use crate::neighbors::Neighbors;
use crate::spf::Trees;
use crate::{Backup, BfrRoute, BierNextHop, NodeId, Protection, Repairs, Routes, Settings};

/// The BFR-ids that keep their earlier paths for now.
#[derive(Debug, PartialEq, Eq)]
pub struct Hold {
    /// When they take their new routes.
    pub until: Instant,
    /// What the RIB has for each.
    pub routes: BTreeMap<RouteId, Held>,
}

/// The paths of a BFR-id that is held.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Held {
    /// The earlier next hops, if the link has only become dearer.
    pub primaries: Arc<[BierNextHop]>,
    /// The earlier repair.
    pub backup: Backup,
}

/// What a run starts from.
pub struct Before<'a> {
    pub routes: &'a Routes,
    pub repairs: Option<&'a Repairs>,
    pub difference: &'a Difference,
}

/// How far the changes reach, from the link that a repair protects.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Extent {
    Link,
    /// Other links of the next router too. That is how its own failure looks.
    NextRouter,
    Elsewhere,
}

impl Hold {
    /// Starts a hold or continues one. The neighbours that it needs are added to `neighbors`.
    pub(crate) fn of_run(
        before @ &Before { routes: old, difference, .. }: &Before,
        new: &[BfrRoute],
        (settings, trees, neighbors): (&Settings, &mut Trees, &mut Neighbors),
        (now, delay): (Instant, Duration),
    ) -> Option<Self> {
        let until = match &old.hold {
            _ if difference.is_wider => return None,
            Some(hold) if hold.until <= now => return None,
            Some(hold) if difference.worse.is_empty() => hold.until,
            _ => now + delay,
        };
        let (mut extents, mut names) = (BTreeMap::new(), BTreeMap::<_, Option<IpAddr>>::new());
        let mut keep = |id: RouteId, Held { primaries, backup }: Held| {
            let extent = *(extents.entry((backup.next, backup.lan)))
                .or_insert_with(|| extent(&difference.worse, settings.root, &backup));
            let primaries = match extent {
                Extent::Link => &primaries[..],
                Extent::NextRouter if backup.avoids_router => &[],
                _ => return None,
            };
            // A neighbour's name follows its links, of which only those that still work are kept.
            let mt_id = settings.sub_domain(id.sub_domain)?.mt_id;
            let mut renamed = |hop: &BierNextHop| {
                let name = hop.nbr.address;
                let address = (*names.entry((mt_id, name)).or_insert_with(|| {
                    let (known, mut links) = (old.neighbors.get(&name)?, Vec::new());
                    let hops = trees.of(mt_id).all_first_hops();
                    links.extend(hops.flat_map(|it| &it.links).copied().filter(|link| {
                        link.neighbor == hop.router.id
                            && known.iter().any(|it| it.interface == link.interface)
                    }));
                    neighbors.add_bfr(name, &links)
                }))?;
                Some(BierNextHop { nbr: BfrNbr { address, ..hop.nbr }, ..hop.clone() })
            };
            let backup = Backup { first_hop: renamed(&backup.first_hop)?, ..backup };
            Some((id, Held { primaries: primaries.iter().filter_map(renamed).collect(), backup }))
        };
        let candidates = candidates(before, new, settings.root)?;
        let routes: BTreeMap<_, _> = candidates.filter_map(|(id, held)| keep(id, held)).collect();
        (!routes.is_empty()).then_some(Self { until, routes })
    }
}

/// The BFR-ids that are held already. If none are, those to which the change of one of our own
/// links gives a new next hop.
fn candidates<'a>(
    &Before { routes: old, repairs, difference }: &Before<'a>,
    new: &'a [BfrRoute],
    root: NodeId,
) -> Option<impl Iterator<Item = (RouteId, Held)>> {
    let ends = BTreeSet::from_iter(difference.worse.iter().flatten().copied());
    let mut lans = old.tables.iter().flat_map(|it| &it.exits).filter_map(|exit| exit.lan);
    if old.hold.is_none() && !ends.contains(&root) && !lans.any(|lan| ends.contains(&lan)) {
        return None;
    }
    let candidate = move |route: &BfrRoute| {
        if let Some(hold) = &old.hold {
            return hold.routes.get(&route.id).cloned();
        }
        let Protection::Backup(backup) = repairs?.of(route.id)? else { return None };
        let primaries = old.bfr_id(route.id)?.reach.next_hops();
        let is_new = |hop: &BierNextHop| primaries.iter().all(|it| it.router.id != hop.router.id);
        let is_local = ends.contains(&root) || backup.lan.is_some_and(|it| ends.contains(&it));
        (is_local && route.reach.next_hops().iter().any(is_new))
            .then(|| Held { primaries: primaries.into(), backup: backup.clone() })
    };
    let reached = new.iter().filter(|route| !route.reach.next_hops().is_empty());
    Some(reached.filter_map(move |route| Some((route.id, candidate(route)?))))
}

fn extent(worse: &BTreeSet<[NodeId; 2]>, root: NodeId, backup: &Backup) -> Extent {
    let of_link = |ends: &[NodeId; 2]| match ends.contains(&backup.next) {
        _ if backup.lan.is_some_and(|lan| ends.contains(&lan)) => Extent::Link,
        true if ends.contains(&root) => Extent::Link,
        true => Extent::NextRouter,
        false => Extent::Elsewhere,
    };
    worse.iter().map(of_link).max().unwrap_or(Extent::Link)
}
