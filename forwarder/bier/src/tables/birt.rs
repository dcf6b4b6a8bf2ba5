//! The routes of one set, as the compiler takes them, and the groups of bits that they route alike.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::ops::{Range, RangeInclusive};
use std::sync::Arc;

use bierd_config::{Bsl, Config, Encapsulation, Hop, IdSet, Repair, Tunnel};

use super::{Kind, TableKey};
use crate::bits::bit_index_of;
use crate::mask::set_bits;

/// A neighbouring router (BFR-NBR in RFC 8279), and how a copy is addressed to its BIFT.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct BfrNbr {
    /// The neighbour's address.
    pub address: IpAddr,
    /// What the copy is carried in.
    pub encapsulation: Encapsulation,
    /// The label or BIFT-id on the wire.
    pub bift_id: u32,
}

/// The rows of the bit index routing table (BIRT) that name one BFR-NBR, within one set.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct NbrRoutes {
    /// Where the copies go.
    pub nbr: BfrNbr,
    /// The repair tunnel that they go in. The BIFT-id of `nbr` is then for the set of its end.
    pub tunnel: Option<Arc<Tunnel>>,
    /// The bit positions that it serves.
    pub bits: IdSet,
    /// The bit positions that it serves when all their primaries are down.
    pub backup_bits: IdSet,
}

impl NbrRoutes {
    /// The routes of each set of a configuration and its repairs, sorted by [`path`](Self::path).
    pub fn of(config: &Config, repairs: &[Repair]) -> BTreeMap<TableKey, Arc<[Self]>> {
        let mut sets = BTreeMap::<_, Vec<_>>::new();
        let mut add = |sub_domain, bsl, si, routes| {
            sets.entry(TableKey { kind: Kind::Bier, sub_domain, bsl, si })
                .or_default()
                .push(routes);
        };
        let nbr = |Hop { neighbor, encapsulation, bift_id }| BfrNbr {
            address: config.neighbors[neighbor].address,
            encapsulation,
            bift_id,
        };
        for sub_domain in &config.sub_domains {
            for route in &sub_domain.routes {
                let (bits, backup_bits) = (route.bits.clone(), route.backup_bits.clone());
                let routes = Self { nbr: nbr(route.hop), tunnel: None, bits, backup_bits };
                add(sub_domain.id, route.bsl, route.si, routes);
            }
        }
        for Repair { sub_domain, bsl, si, hop, tunnel, bits } in repairs {
            let none = Self::none(nbr(*hop), Some(*tunnel));
            add(*sub_domain, *bsl, *si, Self { backup_bits: bits.clone(), ..none });
        }
        let sorted = |(key, mut routes): (_, Vec<Self>)| {
            routes.sort_by_key(Self::path);
            (key, routes.into())
        };
        sets.into_iter().map(sorted).collect()
    }

    /// A path that serves no bit.
    pub fn none(nbr: BfrNbr, tunnel: Option<Tunnel>) -> Self {
        let (bits, backup_bits) = Default::default();
        Self { nbr, tunnel: tunnel.map(Arc::new), bits, backup_bits }
    }

    /// What tells it from the other routes of its set.
    pub fn path(&self) -> (BfrNbr, Option<Tunnel>) {
        (self.nbr, self.tunnel.as_deref().copied())
    }

    /// Whether it serves no bit.
    pub fn is_empty(&self) -> bool {
        self.bits.is_empty() && self.backup_bits.is_empty()
    }
}

/// Bits that have the same neighbours, and so one F-BM.
#[derive(Default)]
pub(super) struct Group {
    /// Indices into the set's routes, ascending.
    pub primaries: Vec<u32>,
    pub backups: Vec<u32>,
    /// Whether this is our own bit.
    pub is_local: bool,
    pub first_bit: u16,
    /// Its bits, 64 to a word, the lowest first.
    pub chunks: Vec<u64>,
}

impl Group {
    pub fn is_routed(&self) -> bool {
        !self.primaries.is_empty() || !self.backups.is_empty()
    }
}

/// Sorts the bits of a set into groups, by partition refinement: all start in one class, and each
/// route splits the classes that it meets.
#[derive(Clone)]
pub(super) struct Partition<'a> {
    routes: &'a [NbrRoutes],
    bsl: Bsl,
    own: Option<u16>,
    intervals: Intervals,
    /// For each interval, an index into `classes`.
    class_of: Vec<u32>,
    classes: Vec<Class>,
}

/// The paths of its parent, and one more.
#[derive(Clone, Copy)]
struct Class {
    parent: u32,
    path: Path,
    /// The class that was split off last.
    child: u32,
}

#[derive(Clone, Copy, PartialEq)]
struct Path {
    route: u32,
    /// The first route that has the same neighbour address.
    neighbor: u32,
    is_backup: bool,
}

impl<'a> Partition<'a> {
    const UNROUTED: u32 = 0;
    const LOCAL: u32 = 1;

    /// Divides the bits by their primaries. `own` is our own bit position, if it is in this set.
    pub fn new(bsl: Bsl, routes: &'a [NbrRoutes], own: Option<u16>) -> Self {
        let ranges = routes.iter().flat_map(|it| it.bits.ranges().chain(it.backup_bits.ranges()));
        let intervals = Intervals::new(bsl, ranges.chain(own.map(|own| own..=own)));
        let path = Path { route: u32::MAX, neighbor: u32::MAX, is_backup: false };
        let mut partition = Self {
            class_of: vec![Self::UNROUTED; intervals.rank(bsl.bits())],
            classes: vec![Class { parent: 0, path, child: 0 }; 2],
            routes,
            bsl,
            own,
            intervals,
        };
        for (path, routes) in paths(routes, false) {
            partition.split(path, &routes.bits, |_| true);
        }
        partition
    }

    /// The groups once the backups are added, and the group of each bit. While all neighbours are up,
    /// a backup serves only bits that have no primary.
    pub fn into_groups(mut self, all_up: bool) -> (Vec<Group>, Vec<u16>) {
        let by_primaries = self.class_of.clone();
        let may_serve = |interval: usize| !all_up || by_primaries[interval] == Self::UNROUTED;
        for (path, routes) in paths(self.routes, true) {
            self.split(path, &routes.backup_bits.difference(&routes.bits), may_serve);
        }
        if let Some(own) = self.own {
            self.class_of[self.intervals.rank(bit_index_of(own))] = Self::LOCAL;
        }
        let (mut groups, mut group_of_class) = (Vec::new(), vec![None; self.classes.len()]);
        let mut group_of_bit = vec![0; self.bsl.bits()];
        for (bits, &class) in self.intervals.iter().zip(&self.class_of) {
            let group = *group_of_class[class as usize].get_or_insert_with(|| {
                groups.push(self.group(class, bits.start));
                groups.len() as u16 - 1
            });
            set_bits(&mut groups[usize::from(group)].chunks, bits.clone());
            group_of_bit[bits].fill(group);
        }
        (groups, group_of_bit)
    }

    fn split(&mut self, path: Path, positions: &IdSet, may_serve: impl Fn(usize) -> bool) {
        let first_new = self.classes.len() as u32;
        let intervals = positions.ranges().flat_map(|range| self.intervals.within(range));
        for interval in intervals.filter(|&interval| may_serve(interval)) {
            let parent = self.class_of[interval];
            let Class { path: latest, child, .. } = self.classes[parent as usize];
            // One neighbour is one path, however many of its routes list the position.
            if (latest.neighbor, latest.is_backup) == (path.neighbor, path.is_backup) {
                continue;
            }
            if child < first_new {
                self.classes[parent as usize].child = self.classes.len() as u32;
                self.classes.push(Class { parent, path, child: 0 });
            }
            self.class_of[interval] = self.classes[parent as usize].child;
        }
    }

    fn group(&self, mut class: u32, first_bit: usize) -> Group {
        let mut group = Group {
            is_local: class == Self::LOCAL,
            first_bit: first_bit as u16,
            chunks: vec![0; self.bsl.bits() / 64],
            ..Group::default()
        };
        while class > Self::LOCAL {
            let Class { parent, path, .. } = self.classes[class as usize];
            if path.is_backup { &mut group.backups } else { &mut group.primaries }.push(path.route);
            class = parent;
        }
        group.primaries.reverse();
        group.backups.reverse();
        group
    }
}

fn paths(routes: &[NbrRoutes], is_backup: bool) -> impl Iterator<Item = (Path, &NbrRoutes)> {
    routes.iter().zip(0..).scan(0, move |neighbor, (these, route)| {
        if routes[*neighbor as usize].nbr.address != these.nbr.address {
            *neighbor = route;
        }
        Some((Path { route, neighbor: *neighbor, is_backup }, these))
    })
}

/// A set's bits, cut wherever a route's range starts or ends. The work is by interval, not by bit.
#[derive(Clone)]
struct Intervals {
    /// A bit for each bit index at which an interval starts, and one for the end of the last.
    edges: Vec<u64>,
    /// For each word of `edges`, the number of ones before it.
    ranks: Vec<usize>,
}

impl Intervals {
    fn new(bsl: Bsl, positions: impl Iterator<Item = RangeInclusive<u16>>) -> Self {
        let mut edges = vec![0_u64; bsl.bits() / 64 + 1];
        let ends = positions.flat_map(|it| [bit_index_of(*it.start()), usize::from(*it.end())]);
        ends.chain([0, bsl.bits()]).for_each(|edge| edges[edge / 64] |= 1 << (edge % 64));
        let count = |ones: &mut usize, word: &u64| {
            Some(std::mem::replace(ones, *ones + word.count_ones() as usize))
        };
        Self { ranks: edges.iter().scan(0, count).collect(), edges }
    }

    /// The number of intervals that start before this bit index.
    fn rank(&self, bit_index: usize) -> usize {
        let below = self.edges[bit_index / 64] & !(u64::MAX << (bit_index % 64));
        self.ranks[bit_index / 64] + below.count_ones() as usize
    }

    fn within(&self, positions: RangeInclusive<u16>) -> Range<usize> {
        self.rank(bit_index_of(*positions.start()))..self.rank(usize::from(*positions.end()))
    }

    /// The bit indices of each interval, ascending.
    fn iter(&self) -> impl Iterator<Item = Range<usize>> {
        let edges = self.edges.iter().enumerate().flat_map(|(word, &ones)| {
            let rests = std::iter::successors(Some(ones), |ones| Some(ones & ones.wrapping_sub(1)));
            let rests = rests.take_while(|&ones| ones != 0);
            rests.map(move |ones| 64 * word + ones.trailing_zeros() as usize)
        });
        edges.skip(1).scan(0, |start, end| Some(std::mem::replace(start, end)..end))
    }
}
