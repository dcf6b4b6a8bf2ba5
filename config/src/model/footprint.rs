//! The memory that a configuration takes once it is compiled, worked out from its ranges.
//!
//! The sizes are those of the RIB and of the `bier` crate's tables, rounded up for the allocator. A
//! test of the RIB holds the result against what compiling really allocates.

use std::collections::{HashMap, HashSet};
use std::hash::{BuildHasher, RandomState};

use super::{
    Bsl, Channel, Config, ControlConfig, Hop, IdSet, InBiftIds, LinkIndex, Receivers, Repair,
    Route, SubDomain, TeTable,
};

const TABLE: usize = 700;
/// The bytes of the BIFT entries of 64 bit positions.
const RUN: usize = 4224;
/// The bytes of one F-BM's group of BFR-ids, and of each of its neighbours.
const GROUP: usize = 200;
const GROUP_MEMBER: usize = 36;
const ROUTE: usize = 160;
const TUNNEL: usize = 320;
const INGRESS_RULE: usize = 1400;
const EGRESS_RULE: usize = 700;
/// The table and the bitstring of a range of an ingress rule's sets.
const RULE_SET: usize = 48;
const POSITION: usize = 192;
const ADJACENCY: usize = 64;
const FRR_ROW: usize = 448;
/// What a failure adds to a table that has protected positions.
const FAILURES: usize = 3072;
/// A neighbour in one encapsulation, and each link to it.
const NEXT_HOP: usize = 512;
const NEXT_HOP_LINK: usize = 160;
/// What a counter takes apart from its value in each thread's array.
const COUNTER_KEY: usize = 192;
/// A channel, with the nodes of the maps that find it.
const CHANNEL: usize = 700;
/// A flow's counters, in one worker's table or among the totals.
const COUNTED_FLOW: usize = 128;

impl Config {
    /// The most memory that the configuration needs with its forwarding tables and counters, apart
    /// from some megabytes that the other limits bound.
    pub fn table_bytes(&self) -> usize {
        let mut sum = Footprint::new(self);
        self.te_tables.iter().for_each(|table| sum.add_te_table(table));
        self.sub_domains.iter().for_each(|sub_domain| sum.add_sub_domain(sub_domain));
        sum.add_ingress();
        let links: usize = self.neighbors.iter().map(|neighbor| neighbor.links.len()).sum();
        let tables = sum.bier_tables.len() + self.te_tables.len();
        let counter = COUNTER_KEY + size_of::<u64>() * (self.dataplane.workers.len().max(1) + 1);
        sum.bytes
            + tables * TABLE
            + (tables + 2 * links) * counter
            + self.ingress.len() * INGRESS_RULE
            + self.egress.len() * EGRESS_RULE
    }
}

impl ControlConfig {
    /// What repairs, learned routes, channels and flow counters add to [`Config::table_bytes`]. The
    /// flows that hosts and routers join are not in the file, and have limits of their own.
    pub fn table_bytes(&self, config: &Config) -> usize {
        let channel = |it: &Channel| {
            CHANNEL + size_of_val(&it.ingress[..]) + it.name.as_deref().map_or(0, str::len)
        };
        let channels: usize = self.channels.iter().map(|it| channel(it)).sum();
        self.repair_bytes(config)
            + self.learned_bytes(config)
            + channels
            + self.flow_counter_bytes(config)
    }

    /// What the repairs alone add. Each costs as much as a route with the same backup, and its tunnel.
    pub fn repair_bytes(&self, config: &Config) -> usize {
        let bytes = |sub_domain: &SubDomain| {
            let mut sum = Footprint::new(config);
            sum.add_sub_domain(sub_domain);
            sum.bytes + sum.bier_tables.len() * (TABLE + COUNTER_KEY)
        };
        let as_route = |&Repair { bsl, si, hop, ref bits, .. }: &Repair| Route {
            bsl,
            si,
            hop,
            bits: IdSet::default(),
            backup_bits: bits.clone(),
        };
        let added = |repairs: &[Repair]| {
            let without = config.sub_domain(repairs[0].sub_domain)?;
            let mut with = without.clone();
            with.routes.extend(repairs.iter().map(as_route));
            Some(bytes(&with).saturating_sub(bytes(without)) + repairs.len() * TUNNEL)
        };
        self.repairs
            .chunk_by(|one, other| one.sub_domain == other.sub_domain)
            .filter_map(added)
            .sum()
    }

    /// The counters beyond those that every router has.
    pub(crate) fn flow_counter_bytes(&self, config: &Config) -> usize {
        let flows = self.counted_flows.saturating_sub(Self::default().counted_flows);
        flows * COUNTED_FLOW * (config.dataplane.workers.len().max(1) + 1)
    }

    /// The learned routes when every BFR-id of their sets is in use, and those are scattered over one
    /// neighbour on each interface.
    fn learned_bytes(&self, config: &Config) -> usize {
        let Some(isis) = &self.isis else { return 0 };
        let neighbors = isis.interfaces.iter().filter(|it| !it.passive).count();
        let set_bytes = |bsl: Bsl| {
            let group = ROUTE + GROUP + GROUP_MEMBER + mask_bytes(bsl);
            bsl.bits() / 64 * RUN + mask_bytes(bsl) + neighbors.min(bsl.bits()) * group
        };
        let learned = isis.sub_domains.iter().filter_map(|it| config.sub_domain(it.id));
        let range_bytes = |range: &InBiftIds| {
            // BFR-ids have 16 bits, so the later sets of a long bitstring stay empty.
            let sets = (usize::from(range.max_si) + 1).min((1 << 16) / range.bsl.bits());
            sets * set_bytes(range.bsl)
        };
        let tables: usize = learned.flat_map(|it| &it.in_bift_ids).map(range_bytes).sum();
        tables + neighbors * (NEXT_HOP + NEXT_HOP_LINK)
    }
}

/// A sum of bytes, with the parts that are shared and so count once.
struct Footprint<'a> {
    config: &'a Config,
    bytes: usize,
    bier_tables: HashSet<(u8, Bsl, u8)>,
    /// For each sub-domain and length, the sets that ingress rules send to.
    receiver_sets: HashMap<(u8, Bsl), [bool; 256]>,
    masks: HashSet<(Bsl, IdSet)>,
    next_hops: HashSet<(Hop, &'a [LinkIndex])>,
    detours: HashSet<(u8, Bsl, u8, &'a IdSet)>,
    /// Names each route by a number. It is random, so that no file can make two sums alike.
    tags: RandomState,
}

/// Some routes: how many, and the sum of their tags.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
struct Routes {
    count: usize,
    tags: u64,
}

/// Bit slots up to `end`, from the end of the stretch before, that have the same routes.
struct Stretch {
    end: usize,
    primaries: Routes,
    backups: Routes,
}

impl<'a> Footprint<'a> {
    fn new(config: &'a Config) -> Self {
        Self {
            config,
            bytes: 0,
            bier_tables: HashSet::new(),
            receiver_sets: HashMap::new(),
            masks: HashSet::new(),
            next_hops: HashSet::new(),
            detours: HashSet::new(),
            tags: RandomState::new(),
        }
    }

    fn add_sub_domain(&mut self, sub_domain: &'a SubDomain) {
        for ids in &sub_domain.in_bift_ids {
            self.bier_tables.extend((0..=ids.max_si).map(|si| (sub_domain.id, ids.bsl, si)));
        }
        let mut sets = HashMap::<_, Vec<_>>::new();
        for route in &sub_domain.routes {
            sets.entry((route.bsl, route.si)).or_default().push(route);
            self.add_next_hop(route.hop, &self.config.neighbors[route.hop.neighbor].links);
        }
        for ((bsl, si), routes) in sets {
            self.bier_tables.insert((sub_domain.id, bsl, si));
            let own = sub_domain.bfr_id.and_then(|id| bsl.locate(id)).filter(|own| own.0 == si);
            let mut stretches = self.stretches(&routes, own.map(|(_, position)| position));
            self.bytes += routes.len() * ROUTE;
            if routes.iter().any(|route| !route.backup_bits.is_empty()) {
                self.bytes += plan_bytes(bsl, &stretches);
            }
            // While all is up, a backup serves only where there is no primary.
            for stretch in stretches.iter_mut().filter(|it| it.primaries.count > 0) {
                stretch.backups = Routes::default();
            }
            self.bytes += plan_bytes(bsl, &stretches);
        }
    }

    /// Divides a set wherever a route's range starts or ends. Our own bit counts as a route.
    fn stretches(&self, routes: &[&Route], own: Option<u16>) -> Vec<Stretch> {
        let own = IdSet::from_iter(own);
        let primaries = routes.iter().map(|route| &route.bits).chain([&own]).map(|it| (it, false));
        let backups = routes.iter().map(|route| (&route.backup_bits, true));
        let mut edges = Vec::new();
        for (index, (bits, is_backup)) in primaries.chain(backups).enumerate() {
            let tag = self.tags.hash_one(index);
            for range in bits.ranges() {
                edges.push((range.start() - 1, is_backup, 1, tag));
                edges.push((*range.end(), is_backup, -1, tag.wrapping_neg()));
            }
        }
        edges.sort_unstable_by_key(|edge| edge.0);
        let (mut primaries, mut backups) = Default::default();
        let stretch = |edges: &[(u16, bool, isize, u64)]| {
            let before = Stretch { end: edges[0].0.into(), primaries, backups };
            for &(_, is_backup, change, tag) in edges {
                let routes: &mut Routes = if is_backup { &mut backups } else { &mut primaries };
                routes.count = routes.count.wrapping_add_signed(change);
                routes.tags = routes.tags.wrapping_add(tag);
            }
            before
        };
        edges.chunk_by(|one, other| one.0 == other.0).map(stretch).collect()
    }

    fn add_ingress(&mut self) {
        let mut audiences = HashSet::new();
        for rule in &self.config.ingress {
            match &rule.receivers {
                Receivers::Te { table, bits } => {
                    self.add_mask(self.config.te_tables[*table].bsl, bits.clone());
                }
                Receivers::Bier(ids) if audiences.insert((rule.sub_domain, ids)) => {
                    let bsl = self.config.sub_domain(rule.sub_domain).and_then(|it| it.bsl);
                    let Some(bsl) = bsl else { continue };
                    self.add_receivers(rule.sub_domain, bsl, ids);
                }
                Receivers::Bier(_) => {}
            }
        }
        for (&(sub_domain, bsl), sets) in &self.receiver_sets {
            let in_use = (0..=u8::MAX).filter(|&si| sets[usize::from(si)]);
            self.bier_tables.extend(in_use.map(|si| (sub_domain, bsl, si)));
        }
    }

    /// The sets in the middle of a range share one item.
    fn add_receivers(&mut self, sub_domain: u8, bsl: Bsl, ids: &IdSet) {
        let (mut end_sets, mut ranges) = (Vec::new(), 0);
        let received = self.receiver_sets.entry((sub_domain, bsl)).or_insert([false; 256]);
        for range in ids.ranges() {
            let set_of = |id: &u16| bsl.locate(*id).map_or(u8::MAX, |(si, _)| si);
            let (first, last) = (set_of(range.start()), set_of(range.end()));
            received[first.into()..=last.into()].fill(true);
            ranges += usize::from(last - first > 1);
            end_sets.extend([first, last]);
        }
        end_sets.dedup();
        self.bytes += (end_sets.len() + ranges) * RULE_SET;
        for si in end_sets.into_iter().filter(|_| bsl.bits() > 256) {
            let first = si.checked_sub(1).map_or(0, |previous| bsl.last_bfr_id(previous));
            let in_set = ids.within(first.saturating_add(1)..=bsl.last_bfr_id(si));
            self.add_mask(bsl, in_set.positions(bsl).map(|(_, positions)| positions).collect());
        }
    }

    fn add_te_table(&mut self, table: &'a TeTable) {
        let last_sole_hop = table.positions.iter().rfind(|item| item.hops.len() == 1);
        self.bytes += last_sole_hop.map_or(0, |item| usize::from(item.position) * ADJACENCY)
            + table
                .positions
                .last()
                .map_or(0, |item| usize::from(item.position) * size_of::<u16>())
            + table.positions.len() * POSITION
            + table.positions.len().min(3) * mask_bytes(table.bsl);
        if table.positions.iter().any(|item| !item.frr.is_empty()) {
            self.bytes += FAILURES;
        }
        for item in &table.positions {
            for hop in &item.hops {
                self.bytes += 3 * ADJACENCY + size_of_val(&hop.links[..]);
                self.add_next_hop(hop.hop, &hop.links);
            }
            if !item.frr.is_empty() || item.hops.iter().any(|hop| hop.dnr) {
                self.add_mask(table.bsl, IdSet::from_iter([item.position]));
            }
            for row in &item.frr {
                let detour = row.tunnel.map_or(table, |index| &self.config.te_tables[index]);
                self.bytes += FRR_ROW;
                self.add_mask(table.bsl, IdSet::from_iter(row.downstream));
                self.add_mask(table.bsl, row.reset.clone());
                if self.detours.insert((detour.sub_domain, detour.bsl, detour.si, &row.add)) {
                    let hops: usize = detour.positions_in(&row.add).map(|it| it.hops.len()).sum();
                    self.bytes += hops * size_of::<u32>();
                    self.add_mask(detour.bsl, row.add.clone());
                }
            }
        }
    }

    fn add_mask(&mut self, bsl: Bsl, bits: IdSet) {
        if self.masks.insert((bsl, bits)) {
            self.bytes += mask_bytes(bsl);
        }
    }

    fn add_next_hop(&mut self, hop: Hop, links: &'a [LinkIndex]) {
        if self.next_hops.insert((Hop { bift_id: 0, ..hop }, links)) {
            self.bytes += NEXT_HOP + links.len() * NEXT_HOP_LINK;
        }
    }
}

/// The entries and the groups of one set. The runs that lie wholly in one group share their entries.
fn plan_bytes(bsl: Bsl, stretches: &[Stretch]) -> usize {
    let routes = |stretch: &Stretch| (stretch.primaries, stretch.backups);
    let (mut groups, mut with_whole_run) = (HashSet::new(), HashSet::new());
    let (mut start, mut divided_runs, mut bytes) = (0, 0_u64, mask_bytes(bsl));
    for alike in stretches.chunk_by(|one, other| routes(one) == routes(other)) {
        let last = &alike[alike.len() - 1];
        let members = last.primaries.count + last.backups.count;
        if members > 0 && groups.insert(routes(last)) {
            bytes += GROUP + mask_bytes(bsl) + members * GROUP_MEMBER;
        }
        if members > 0 && usize::div_ceil(start, 64) < last.end / 64 {
            with_whole_run.insert(routes(last));
        }
        if last.end % 64 != 0 {
            divided_runs |= 1 << (last.end / 64);
        }
        start = last.end;
    }
    bytes + (divided_runs.count_ones() as usize + with_whole_run.len()) * RUN
}

/// A short bitstring lies in its owner.
fn mask_bytes(bsl: Bsl) -> usize {
    if bsl.bits() > 256 { 832 } else { 0 }
}
