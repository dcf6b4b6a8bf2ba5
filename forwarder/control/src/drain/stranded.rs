//! The traffic that a drain cannot move.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::fmt;
use std::net::IpAddr;

use bier::{LinkStates, NbrRoutes, OperState};
use bierd_config::{
    Bsl, Config, FrrRow, IdSet, LinkIndex, NeighborIndex, Role, TeHop, TePosition, TeTable,
};
use bierd_rib::RouteId;
use bierd_text::ranges;

use crate::Target;
use crate::links::Preview;

/// Traffic that has no other way.
pub enum Stranded {
    BfrIds {
        sub_domain: u8,
        bsl: Bsl,
        ids: IdSet,
    },
    Positions {
        sub_domain: u8,
        bsl: Bsl,
        si: u8,
        positions: IdSet,
    },
    /// All that a neighbour sends through us, since nothing can tell it to stop.
    From(IpAddr),
}

/// `learned` are the BFR-ids to which IS-IS would find no other path, if it will look for one.
pub fn find(preview: &Preview, learned: Option<&[RouteId]>) -> Vec<Stranded> {
    let config = preview.now.generation.tables.config();
    let neighbors = config.neighbors.iter().map(|it| it.address).zip(0..).collect();
    let search = Search { preview, config, neighbors };
    let positions = config.te_tables.iter().filter_map(|table| {
        let stranded = table.positions.iter().filter(|it| search.strands(table, it));
        let positions = IdSet::from_iter(stranded.map(|it| it.position));
        let &TeTable { sub_domain, bsl, si, .. } = table;
        (!positions.is_empty()).then_some(Stranded::Positions { sub_domain, bsl, si, positions })
    });
    search.bfr_ids(learned).chain(positions).chain(search.untold().map(Stranded::From)).collect()
}

struct Search<'a> {
    preview: &'a Preview,
    config: &'a Config,
    neighbors: HashMap<IpAddr, NeighborIndex>,
}

impl Search<'_> {
    fn bfr_ids(&self, learned: Option<&[RouteId]>) -> impl Iterator<Item = Stranded> + use<> {
        let tables = &self.preview.now.generation.tables;
        let mut lost = BTreeMap::<_, Vec<_>>::new();
        for id in learned.unwrap_or_default() {
            lost.entry((id.sub_domain, id.bsl)).or_default().push(id.bfr_id);
        }
        let lost =
            BTreeMap::from_iter(lost.into_iter().map(|(key, it)| (key, IdSet::from_iter(it))));
        let mut found = BTreeMap::<_, Vec<_>>::new();
        for (key, routes) in tables.bier_routes() {
            let table = (key.sub_domain, key.bsl);
            let ids = |bits: &IdSet| bits.bfr_ids(key.bsl, key.si);
            let (carried, alone) = self.carried(routes);
            let mut stranded = ids(&alone);
            if learned.is_some() {
                let of_isis = ids(&tables.learned_bits(key));
                let lost = lost.get(&table).map(|it| it.intersection(&of_isis)).unwrap_or_default();
                let on_target = union([&ids(&carried), &stranded]);
                stranded = union([&stranded.difference(&of_isis), &lost.intersection(&on_target)]);
            }
            let own = self.config.sub_domain(key.sub_domain).and_then(|it| it.bfr_id);
            let stranded = stranded.difference(&IdSet::from_iter(own));
            found.entry(table).or_default().extend(stranded.ranges());
        }
        let found = found.into_iter().filter(|(_, ranges)| !ranges.is_empty());
        found.map(|((sub_domain, bsl), it)| Stranded::BfrIds {
            sub_domain,
            bsl,
            ids: IdSet::from_iter(it),
        })
    }

    /// The bits of a set whose primaries the target carries, and those that have no path without it.
    fn carried(&self, routes: &[NbrRoutes]) -> (IdSet, IdSet) {
        let links = |it: &NbrRoutes| {
            let neighbor = self.neighbors[&it.nbr.address];
            (neighbor, &self.config.neighbors[neighbor].links[..])
        };
        let primaries = |routes: &[&NbrRoutes]| union(routes.iter().map(|it| &it.bits));
        let all =
            |routes: &[&NbrRoutes]| union(routes.iter().flat_map(|it| [&it.bits, &it.backup_bits]));
        let carrying = Vec::from_iter(routes.iter().filter(|it| self.carries(links(it))));
        let others = Vec::from_iter(routes.iter().filter(|it| self.remains(links(it))));
        if self.preview.target != Target::Router {
            return (primaries(&carrying), all(&carrying).difference(&all(&others)));
        }
        // We do not know the other routers' files. But a BFR-id that we reach by only one neighbour
        // is cut off from the rest of them without us.
        let (mut once, mut twice) = (IdSet::default(), IdSet::default());
        for bits in others.chunk_by(|a, b| a.nbr.address == b.nbr.address).map(all) {
            twice = union([&twice, &once.intersection(&bits)]);
            once = union([&once, &bits]);
        }
        let alone = if self.is_transit() { once.difference(&twice) } else { IdSet::default() };
        (all(&carrying), alone)
    }

    /// BIER-TE paths are explicit, so those through a drained router stay.
    fn strands(&self, table: &TeTable, position: &TePosition) -> bool {
        let hops = || position.hops.iter();
        let remains = |hop: &TeHop| self.remains((hop.hop.neighbor, &hop.links));
        let mut carrying = hops().filter(|hop| self.carries((hop.hop.neighbor, &hop.links)));
        let has_way_out = |row: &FrrRow| {
            let table = row.tunnel.map_or(table, |index| &self.config.te_tables[index]);
            table.positions_in(&row.add).flat_map(|it| &it.hops).any(remains)
        };
        match hops().any(remains) {
            _ if self.preview.target == Target::Router => {
                self.is_transit() && carrying.next().is_some()
            }
            // A backup path serves only a position of which no hop is left.
            true => position.replicate && carrying.any(|hop| !remains(hop)),
            false => carrying.next().is_some() && !position.frr.iter().any(has_way_out),
        }
    }

    /// The neighbours that a drained router has no way to tell, if it has static routes.
    fn untold(&self) -> impl Iterator<Item = IpAddr> + use<> {
        let Self { preview, config, .. } = *self;
        let has_routes = config.sub_domains.iter().any(|it| !it.routes.is_empty());
        let is_concerned = preview.target == Target::Router && has_routes && self.is_transit();
        let links = config.links.iter().enumerate().filter(|&(index, link)| {
            is_concerned
                && link.bfd.is_none()
                && config.interfaces[link.interface].role == Role::Core
                && !preview.now.generation.tables.is_learned_link(index)
                && preview.now.link_states.links[index].standing > OperState::Down
        });
        BTreeSet::from_iter(links.map(|(_, link)| config.neighbors[link.neighbor].address))
            .into_iter()
    }

    fn is_transit(&self) -> bool {
        self.config.neighbors.len() > 1
    }

    /// Whether any of a neighbour's links works, and belongs to the target.
    fn carries(&self, (neighbor, links): (NeighborIndex, &[LinkIndex])) -> bool {
        let Preview { target, now, without_target, .. } = self.preview;
        links.iter().any(|&link| {
            self.works(&now.link_states, neighbor, link)
                && (*target == Target::Router || !self.works(without_target, neighbor, link))
        })
    }

    /// Whether any of a neighbour's links works, and would not be drained.
    fn remains(&self, (neighbor, links): (NeighborIndex, &[LinkIndex])) -> bool {
        let states = &self.preview.without_drained;
        links
            .iter()
            .any(|&link| self.works(states, neighbor, link) && states.links[link].mac.is_some())
    }

    fn works(&self, states: &LinkStates, neighbor: NeighborIndex, link: LinkIndex) -> bool {
        states.oper_state(self.config, neighbor, link) > OperState::Down
    }
}

fn union<'a>(sets: impl IntoIterator<Item = &'a IdSet>) -> IdSet {
    sets.into_iter().flat_map(IdSet::ranges).collect()
}

impl fmt::Display for Stranded {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        const WIDTH: usize = 400;
        let plural = |ids: &IdSet| if ids.len() == 1 { "" } else { "s" };
        match self {
            Self::BfrIds { sub_domain, bsl, ids } => {
                let (s, ids) = (plural(ids), ranges(ids, WIDTH));
                write!(out, "BFR-id{s} {ids} (sub-domain {sub_domain}, BSL {bsl})")
            }
            Self::Positions { sub_domain, bsl, si, positions } => {
                let (s, bits) = (plural(positions), ranges(positions, WIDTH));
                write!(
                    out,
                    "BIER-TE position{s} {bits} (sub-domain {sub_domain}, BSL {bsl}, SI {si})"
                )
            }
            Self::From(neighbor) => {
                write!(out, "what {neighbor} sends, since no BFD session can tell it")
            }
        }
    }
}
