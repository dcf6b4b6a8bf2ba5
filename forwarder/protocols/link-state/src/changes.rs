//! The difference between two runs, as changes for the RIB.

use std::cmp::Ordering;
use std::sync::Arc;

use bierd_rib::{Change, NextHop, Paths, RouteId};
use ipnet::IpNet;

use crate::{BierNextHop, Routes};

pub fn between(old: &Routes, new: &Routes) -> Vec<Change> {
    let neighbors = differences(old.neighbors.iter(), new.neighbors.iter(), |a, b| a == b)
        .map(|(&address, links)| Change::Neighbor(address, links.cloned()));
    let bfr_ids = differences(bfr_ids(old), bfr_ids(new), |a, b| nbrs(a).eq(nbrs(b))).map(
        |(id, next_hops)| {
            let paths = |it| Paths { primaries: nbrs(it).collect(), backups: Vec::new() };
            Change::Route(id, next_hops.map(paths))
        },
    );
    let duplicates = differences(duplicates(old), duplicates(new), |(), ()| true)
        .map(|(sub_domain, duplicate)| Change::DuplicateBfrId(sub_domain, duplicate.is_some()));
    let prefixes = differences(prefixes(old), prefixes(new), |a, b| a == b)
        .map(|(prefix, next_hops)| Change::Unicast(prefix, next_hops.cloned()));
    neighbors.chain(bfr_ids).chain(duplicates).chain(prefixes).collect()
}

fn bfr_ids(routes: &Routes) -> impl Iterator<Item = (RouteId, &[BierNextHop])> {
    let all = routes.bfr_ids.iter().map(|route| match routes.held(route.id) {
        Some(held) => (route.id, &*held.primaries),
        None => (route.id, route.reach.next_hops()),
    });
    all.filter(|(_, next_hops)| !next_hops.is_empty())
}

fn nbrs(next_hops: &[BierNextHop]) -> impl Iterator<Item = bier::BfrNbr> {
    next_hops.iter().map(|it| it.nbr)
}

fn duplicates(routes: &Routes) -> impl Iterator<Item = (u8, ())> {
    routes.duplicate_in.iter().map(|&sub_domain| (sub_domain, ()))
}

fn prefixes(routes: &Routes) -> impl Iterator<Item = (IpNet, &Arc<[NextHop]>)> {
    let all = routes.prefixes.iter().map(|route| (route.prefix, &route.next_hops));
    all.filter(|(_, next_hops)| !next_hops.is_empty())
}

/// Merges two lists that ascend by key, and yields each key whose value has come, gone or changed.
fn differences<Key: Ord, Value: Copy>(
    old: impl Iterator<Item = (Key, Value)>,
    new: impl Iterator<Item = (Key, Value)>,
    is_same: impl Fn(Value, Value) -> bool,
) -> impl Iterator<Item = (Key, Option<Value>)> {
    let (mut old, mut new) = (old.peekable(), new.peekable());
    std::iter::from_fn(move || {
        loop {
            let order = match (old.peek(), new.peek()) {
                (Some((old, _)), Some((new, _))) => old.cmp(new),
                (Some(_), None) => Ordering::Less,
                (None, _) => Ordering::Greater,
            };
            let before = old.next_if(|_| order.is_le());
            let Some((key, value)) = new.next_if(|_| order.is_ge()) else {
                return before.map(|(key, _)| (key, None));
            };
            if !before.is_some_and(|(_, before)| is_same(before, value)) {
                return Some((key, Some(value)));
            }
        }
    })
}
