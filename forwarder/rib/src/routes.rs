//! The bit index routing tables (BIRTs; RFC 8279, section 6.3).
//!
//! They are stored by set and neighbour, since one line of a file can route 65,535 BFR-ids. A set is
//! also what the compiler turns into one BIFT.

use std::collections::{BTreeMap, HashSet};
use std::net::IpAddr;
use std::sync::Arc;

use bier::{BfrNbr, Compiler, Kind, NbrRoutes, TableKey};
use bierd_config::{Config, IdSet, Tunnel};

use crate::entries::Entries;
use crate::neighbors::Neighbors;
use crate::{Origin, Paths, Repair, RouteId};

#[derive(Default)]
pub struct Routes {
    /// Each set's routes are sorted by path.
    sets: Entries<TableKey, Arc<[NbrRoutes]>>,
    pub has_file_repairs: bool,
}

impl RouteId {
    /// Its set and its bit position, unless it is 0 or beyond set 255.
    pub(crate) fn locate(self) -> Option<(TableKey, u16)> {
        let (Self { sub_domain, bsl, .. }, (si, position)) = (self, self.bsl.locate(self.bfr_id)?);
        Some((TableKey { kind: Kind::Bier, sub_domain, bsl, si }, position))
    }
}

impl Routes {
    pub fn load(&mut self, config: &Config, repairs: &[bierd_config::Repair]) {
        self.has_file_repairs = !repairs.is_empty();
        self.sets.load(NbrRoutes::of(config, repairs));
    }

    pub fn set(&mut self, id: RouteId, origin: Origin, paths: &Paths) {
        let named = paths.primaries.iter().chain(&paths.backups).map(|&nbr| (nbr, None));
        self.update(id, origin, named, |routes, position| {
            if let NbrRoutes { nbr, tunnel: None, bits, backup_bits } = routes {
                set_bit(bits, position, paths.primaries.contains(nbr));
                set_bit(backup_bits, position, paths.backups.contains(nbr));
            }
        });
    }

    pub fn set_repair(&mut self, id: RouteId, origin: Origin, repair: Option<Repair>) {
        let path = repair.map(|Repair { nbr, tunnel }| (nbr, Some(tunnel)));
        self.update(id, origin, path.into_iter(), |routes, position| {
            if routes.tunnel.is_some() {
                let is_chosen = Some(routes.path()) == path;
                set_bit(&mut routes.backup_bits, position, is_chosen);
            }
        });
    }

    pub fn withdraw_backups(&mut self, origin: Origin) {
        let keys = Vec::from_iter(self.sets.iter().map(|(&key, _)| key));
        for key in keys {
            let Some(routes) = self.sets.get(&key, origin) else { continue };
            let primaries = routes.iter().filter(|it| !it.bits.is_empty());
            let bare = |it: &NbrRoutes| NbrRoutes {
                bits: it.bits.clone(),
                ..NbrRoutes::none(it.nbr, None)
            };
            let routes: Arc<[_]> = primaries.map(bare).collect();
            self.sets.set(key, origin, (!routes.is_empty()).then_some(routes));
        }
    }

    /// Lets `change` set or clear a BFR-id's position in each path of its set, `named` included.
    fn update(
        &mut self,
        id: RouteId,
        origin: Origin,
        named: impl Iterator<Item = (BfrNbr, Option<Tunnel>)>,
        change: impl Fn(&mut NbrRoutes, u16),
    ) {
        let Some((key, position)) = id.locate() else { return };
        let mut routes =
            self.sets.get(&key, origin).map_or_else(Vec::new, |routes| routes.to_vec());
        for path @ (nbr, tunnel) in named {
            if let Err(place) = routes.binary_search_by_key(&path, NbrRoutes::path) {
                routes.insert(place, NbrRoutes::none(nbr, tunnel));
            }
        }
        routes.iter_mut().for_each(|routes| change(routes, position));
        routes.retain(|routes| !routes.is_empty());
        self.sets.set(key, origin, (!routes.is_empty()).then(|| routes.into()));
    }

    pub fn mark_all(&mut self) {
        self.sets.mark(|_| true);
    }

    /// Counts the sets that have a route through any of these neighbours as changed.
    pub fn mark_through(&mut self, addresses: &HashSet<IpAddr>) {
        if !addresses.is_empty() {
            self.sets.mark(|routes| routes.iter().any(|it| addresses.contains(&it.nbr.address)));
        }
    }

    pub fn selected(&self, id: RouteId, neighbors: &Neighbors) -> Option<(Origin, Paths)> {
        let (key, position) = id.locate()?;
        self.sets.candidates(&key).find_map(|(origin, routes)| {
            let mut usable = routes.iter().filter(|it| neighbors.can_reach(&it.nbr));
            let serving = |bits: fn(&NbrRoutes) -> &IdSet| {
                let routes = usable.clone().filter(|&it| bits(it).contains(position));
                routes.filter(|it| it.tunnel.is_none()).map(|it| it.nbr).collect()
            };
            let paths =
                Paths { primaries: serving(|it| &it.bits), backups: serving(|it| &it.backup_bits) };
            let is_routed =
                |it: &NbrRoutes| it.bits.contains(position) || it.backup_bits.contains(position);
            usable.any(is_routed).then_some((origin, paths))
        })
    }

    pub fn compile(&mut self, neighbors: &Neighbors, compiler: &mut Compiler) {
        for key in self.sets.take_changed() {
            let candidates: Vec<_> = self.sets.candidates(&key).map(|(_, routes)| routes).collect();
            let best = match candidates[..] {
                [only] if only.iter().all(|it| neighbors.can_reach(&it.nbr)) => Arc::clone(only),
                _ => select(&candidates, neighbors),
            };
            compiler.set_routes(key, best);
        }
    }
}

/// Gives each BFR-id the paths of the first origin that has a usable one for it, primary or backup.
fn select(by_origin: &[&Arc<[NbrRoutes]>], neighbors: &Neighbors) -> Arc<[NbrRoutes]> {
    let (mut best, mut taken) = (BTreeMap::new(), IdSet::default());
    for routes in by_origin {
        let usable = || routes.iter().filter(|it| neighbors.can_reach(&it.nbr));
        for routes @ NbrRoutes { bits, backup_bits, .. } in usable() {
            let path @ (nbr, tunnel) = routes.path();
            let merged = best.entry(path).or_insert_with(|| NbrRoutes::none(nbr, tunnel));
            merged.bits = union([&merged.bits, &bits.difference(&taken)]);
            merged.backup_bits = union([&merged.backup_bits, &backup_bits.difference(&taken)]);
        }
        taken = union(usable().flat_map(|it| [&it.bits, &it.backup_bits]).chain([&taken]));
    }
    best.into_values().filter(|routes| !routes.is_empty()).collect()
}

fn set_bit(bits: &mut IdSet, position: u16, is_set: bool) {
    match (bits.contains(position), is_set) {
        (false, true) => *bits = bits.ranges().chain([position..=position]).collect(),
        (true, false) => *bits = bits.difference(&IdSet::from_iter([position])),
        _ => {}
    }
}

pub fn union<'a>(sets: impl IntoIterator<Item = &'a IdSet>) -> IdSet {
    sets.into_iter().flat_map(IdSet::ranges).collect()
}
