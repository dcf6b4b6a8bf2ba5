//! Each BFR-id's origin, paths and protection, for `show routes` and the metrics.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::fmt;
use std::net::IpAddr;
use std::ops::RangeInclusive;

use bier::{BfrNbr, NbrRoutes, OperState, TableKey};
use bierd_config::{Bsl, IdSet, LinkIndex, NeighborIndex, Tunnel};
use bierd_link_state::{BfrRoute, Reach};
use bierd_rib::RouteId;
use serde::{Deserialize, Serialize};

use crate::unprotected::Cause;
use bierd_control::Status;

/// Where a route or a neighbour comes from.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Origin {
    #[default]
    Static,
    Isis,
}

impl Origin {
    /// The bits of each origin, given those that are learned.
    pub fn divide(bits: &IdSet, learned: &IdSet) -> [(Self, IdSet); 2] {
        [(Self::Static, bits.difference(learned)), (Self::Isis, bits.intersection(learned))]
    }

    pub fn is_static(&self) -> bool {
        *self == Self::Static
    }

    /// A cell for a column that only a router with learned entries shows.
    pub fn if_learned(self) -> String {
        if self.is_static() { String::new() } else { self.to_string() }
    }
}

impl fmt::Display for Origin {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(if self.is_static() { "static" } else { "isis" })
    }
}

/// What the failure of one more link would do to a destination. The worst is the least.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Protection {
    /// Its packets are dropped already.
    Unreachable,
    /// One link carries them, and nothing stands by.
    Unprotected,
    /// An equal-cost path, a parallel link or a backup takes over.
    Protected,
}

impl Protection {
    pub const ALL: [Self; 3] = [Self::Unreachable, Self::Unprotected, Self::Protected];

    /// The protection that this many working links give.
    pub fn of_links(count: usize) -> Self {
        Self::ALL[count.min(2)]
    }
}

impl fmt::Display for Protection {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match self {
            Self::Unreachable => "unreachable",
            Self::Unprotected => "unprotected",
            Self::Protected => "protected",
        })
    }
}

/// BFR-ids of one set that have the same origin and the same neighbours.
pub struct Group {
    pub key: TableKey,
    pub bfr_ids: IdSet,
    pub origin: Origin,
    pub primaries: Vec<BfrNbr>,
    /// Each with its repair tunnel, if it is one.
    pub backups: Vec<(BfrNbr, Option<Tunnel>)>,
    pub is_on_backup: bool,
    pub protection: Protection,
}

impl Group {
    /// The neighbours of its primaries and of its backups.
    pub fn nbrs(&self) -> impl Iterator<Item = &BfrNbr> {
        self.primaries.iter().chain(self.backups.iter().map(|(nbr, _)| nbr))
    }

    pub fn route_id(&self, bfr_id: u16) -> RouteId {
        RouteId { sub_domain: self.key.sub_domain, bsl: self.key.bsl, bfr_id }
    }
}

/// The BFR-ids of one sub-domain. One that has several lengths counts once, with the worst of them.
pub struct Census {
    /// The number in each of [`Protection::ALL`].
    pub counts: [usize; 3],
    /// The number of the unprotected ones for each cause.
    pub causes: BTreeMap<Cause, usize>,
}

/// The BFR-ids that the tables route, and those that IS-IS knows of.
pub struct BfrIds<'a> {
    status: &'a Status,
    neighbors: HashMap<IpAddr, NeighborIndex>,
}

impl<'a> BfrIds<'a> {
    pub fn of(status: &'a Status) -> Self {
        let neighbors = status.config().neighbors.iter().map(|it| it.address).zip(0..).collect();
        Self { status, neighbors }
    }

    /// The index of a neighbour that the tables name.
    pub fn neighbor(&self, nbr: &BfrNbr) -> NeighborIndex {
        self.neighbors[&nbr.address]
    }

    pub fn links(&self, nbr: &BfrNbr) -> &'a [LinkIndex] {
        &self.status.config().neighbors[self.neighbor(nbr)].links
    }

    /// The routed BFR-ids but our own, in the sets that pass `is_wanted`.
    pub fn groups(&self, is_wanted: impl Fn(TableKey) -> bool) -> impl Iterator<Item = Group> {
        let sets = self.status.links.generation.tables.bier_routes();
        sets.filter(move |&(key, routes)| is_wanted(key) && !routes.is_empty())
            .flat_map(|(key, routes)| self.groups_in(key, routes))
    }

    /// The BFR-ids that routers advertise, ours included, as of the latest SPF run.
    pub fn advertised(&self) -> &'a [BfrRoute] {
        self.status.routing.as_ref().map_or(&[], |routing| &routing.routes.bfr_ids)
    }

    /// Why one of a group's BFR-ids is unprotected, if it is.
    pub fn cause(&self, group: &Group, bfr_id: u16) -> Option<Cause> {
        (group.protection == Protection::Unprotected).then(|| {
            let links = BTreeSet::from_iter(group.nbrs().flat_map(|nbr| self.links(nbr)));
            Cause::of(self.status, group, bfr_id, links.len())
        })
    }

    /// The census of each sub-domain.
    pub fn census(&self) -> BTreeMap<u8, Census> {
        let mut causes = BTreeMap::<u8, BTreeMap<_, Vec<_>>>::new();
        let mut routed = BTreeMap::<(u8, Bsl), Vec<_>>::new();
        let mut ranges = BTreeMap::<u8, [Vec<_>; 3]>::new();
        ranges
            .extend(self.status.config().sub_domains.iter().map(|it| (it.id, Default::default())));
        for group in self.groups(|_| true) {
            let Group { key, ref bfr_ids, protection, origin, .. } = group;
            let mut note = |ids: RangeInclusive<u16>| {
                if let Some(cause) = self.cause(&group, *ids.start()) {
                    causes.entry(key.sub_domain).or_default().entry(cause).or_default().push(ids);
                }
            };
            match origin {
                Origin::Static => bfr_ids.ranges().for_each(note),
                Origin::Isis => bfr_ids.iter().for_each(|id| note(id..=id)),
            }
            routed.entry((key.sub_domain, key.bsl)).or_default().extend(bfr_ids.ranges());
            ranges.entry(key.sub_domain).or_default()[protection as usize].extend(bfr_ids.ranges());
        }
        let routed: BTreeMap<_, _> =
            routed.into_iter().map(|(key, ranges)| (key, IdSet::from_iter(ranges))).collect();
        for BfrRoute { id, reach, .. } in self.advertised() {
            let is_routed =
                routed.get(&(id.sub_domain, id.bsl)).is_some_and(|it| it.contains(id.bfr_id));
            if let Some([unreachable, ..]) = ranges.get_mut(&id.sub_domain)
                && !(is_routed || matches!(reach, Reach::Local))
            {
                unreachable.push(id.bfr_id..=id.bfr_id);
            }
        }
        let count = |(sub_domain, ranges): (u8, [Vec<_>; 3])| {
            let [unreachable, unprotected, protected] = ranges.map(IdSet::from_iter);
            let protected = protected.difference(&unprotected).difference(&unreachable);
            let mut left = unprotected.difference(&unreachable);
            let counts = [unreachable.len(), left.len(), protected.len()];
            let mut count_once = |ranges: Vec<_>| {
                let before = left.len();
                left = left.difference(&IdSet::from_iter(ranges));
                before - left.len()
            };
            let causes = causes.remove(&sub_domain).unwrap_or_default().into_iter();
            let causes = causes.map(|(cause, ranges)| (cause, count_once(ranges))).collect();
            (sub_domain, Census { counts, causes })
        };
        ranges.into_iter().map(count).collect()
    }

    fn groups_in(&self, key: TableKey, routes: &[NbrRoutes]) -> Vec<Group> {
        let tables = &self.status.links.generation.tables;
        let impairments = self.status.links.adjacencies.impairments(tables, key);
        let own = tables.config().sub_domain(key.sub_domain).and_then(|it| it.bfr_id);
        let group = |(origin, bits): (Origin, IdSet)| {
            let (bit, bfr_ids) = (bits.iter().next()?, bits.bfr_ids(key.bsl, key.si));
            let primaries = routes.iter().filter(|it| it.bits.contains(bit)).map(|it| it.nbr);
            let backups =
                routes.iter().filter(|it| it.backup_bits.contains(bit) && !it.bits.contains(bit));
            let (primaries, backups) =
                (Vec::from_iter(primaries), Vec::from_iter(backups.map(NbrRoutes::path)));
            let paths = || primaries.iter().chain(backups.iter().map(|(nbr, _)| nbr));
            paths().next().filter(|_| !own.is_some_and(|own| bfr_ids.contains(own)))?;
            let protection = if impairments.unreachable.contains(bit) {
                Protection::Unreachable
            } else {
                let links = BTreeSet::from_iter(paths().flat_map(|nbr| self.working_links(nbr)));
                Protection::of_links(links.len())
            };
            let is_on_backup = impairments.on_backup.contains(bit);
            Some(Group { key, bfr_ids, origin, primaries, backups, is_on_backup, protection })
        };
        let learned = tables.learned_bits(key);
        let fbms = tables.fbms(key);
        fbms.iter().flat_map(|fbm| Origin::divide(fbm, &learned)).filter_map(group).collect()
    }

    fn working_links(&self, nbr: &BfrNbr) -> impl Iterator<Item = LinkIndex> {
        let (config, states) = (self.status.config(), &self.status.links.link_states);
        let neighbor = self.neighbor(nbr);
        self.links(nbr).iter().copied().filter(move |&link| {
            states.oper_state(config, neighbor, link) > OperState::Down
                && states.links[link].mac.is_some()
        })
    }
}
