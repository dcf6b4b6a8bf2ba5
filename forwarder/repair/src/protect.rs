//! Chooses the protection of each destination of one router.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use crate::failure::Failure;
use crate::{
    Destination, FirstHop, Interrupt, Network, NodeIndex, Protection, Repair, TooLarge, Unprotected,
};

impl FirstHop {
    pub(crate) fn fails_with(&self, other: &Self) -> bool {
        self.link == other.link || (self.lan.is_some() && self.lan == other.lan)
    }
}

impl Network {
    /// The protection that `router` can give each of `destinations`, in their order.
    pub fn protect(
        &self,
        router: NodeIndex,
        first_hops: &[FirstHop],
        destinations: &[Destination],
    ) -> Vec<Protection> {
        let mut protections = vec![Protection::Unprotected(TooLarge.into()); destinations.len()];
        let Ok(distances) = self.distances_from(router) else { return protections };
        // A tunnel that serves a router also serves all that lie behind it, so the nearest go first.
        let mut order = Vec::from_iter(0..destinations.len());
        order.sort_by_key(|&index| distances[destinations[index].node]);
        let mut search = Search { network: self, router, first_hops, failures: BTreeMap::new() };
        for index in order {
            protections[index] =
                search.protect(&destinations[index]).unwrap_or_else(Protection::Unprotected);
        }
        protections
    }

    /// As [`protect`](Self::protect), unless `interrupt` stops it. The next call then starts with
    /// the shortest paths that this one has found.
    pub fn protect_unless(
        &mut self,
        interrupt: Interrupt,
        router: NodeIndex,
        first_hops: &[FirstHop],
        destinations: &[Destination],
    ) -> Option<Vec<Protection>> {
        self.unless(interrupt, |network| network.protect(router, first_hops, destinations))
    }
}

struct Search<'a> {
    network: &'a Network,
    router: NodeIndex,
    first_hops: &'a [FirstHop],
    /// By the index of the first hop that fails, and whether its neighbour does too.
    failures: BTreeMap<(usize, bool), Failure<'a>>,
}

impl<'a> Search<'a> {
    fn protect(&mut self, to: &Destination) -> Result<Protection, Unprotected> {
        let &primary = to.primaries.first().ok_or(Unprotected::NoOtherPath)?;
        let (failed, hops) = (self.first_hops[primary], self.first_hops);
        let has_one_link = to.primaries.iter().all(|&it| hops[it].fails_with(&failed));
        let has_one_router = to.primaries.iter().all(|&it| hops[it].neighbor == failed.neighbor);
        if !has_one_link && !has_one_router {
            return Ok(Protection::EqualCost);
        }
        if has_one_router
            && to.node != failed.neighbor
            && let Ok(repair) = self.repair(primary, true, to)
        {
            return Ok(Protection::Repair(repair));
        }
        let repair = self.repair(primary, false, to);
        if !has_one_link {
            // Parallel links protect each other, so only an alternate, which is free, is kept.
            let alternate = repair.ok().filter(|repair| repair.tunnel.is_none());
            return Ok(alternate.map_or(Protection::EqualCost, Protection::Repair));
        }
        let mut repair = repair?;
        if let Some(tunnel) = repair.tunnel.as_mut().filter(|_| has_one_router) {
            *tunnel = self.failure(primary, false)?.ending_at(*tunnel, failed.neighbor, to)?;
        }
        Ok(Protection::Repair(repair))
    }

    fn repair(
        &mut self,
        primary: usize,
        avoids_router: bool,
        to: &Destination,
    ) -> Result<Repair, Unprotected> {
        let failure = self.failure(primary, avoids_router)?;
        if let Some(first_hop) = failure.alternate(to)? {
            return Ok(Repair { first_hop, tunnel: None, avoids_router });
        }
        let approach = failure.tunnel(to)?;
        Ok(Repair { first_hop: approach.first_hop, tunnel: Some(approach.tunnel), avoids_router })
    }

    fn failure(&mut self, primary: usize, of_router: bool) -> Result<&mut Failure<'a>, TooLarge> {
        let Self { network, router, first_hops, .. } = *self;
        Ok(match self.failures.entry((primary, of_router)) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(entry) => {
                let failed = first_hops[primary];
                entry.insert(Failure::new(network, router, first_hops, failed, of_router)?)
            }
        })
    }
}
