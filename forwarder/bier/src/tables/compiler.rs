//! Builds [`Tables`], and changes them at a cost that follows the size of the change.

use std::collections::{HashMap, HashSet};
use std::net::IpAddr;
use std::sync::Arc;

use bierd_config::{Bsl, Config, Encapsulation, IdSet, InterfaceIndex, Mac};

use super::adjacencies::AdjacencyIndex;
use super::egress::Egress;
use super::ids::IdSpace;
use super::ingress::Ingress;
use super::joins::Joins;
use super::unicast::TargetIndex;
use super::{Bift, ENCAPSULATIONS, Entries, Kind, NbrRoutes, PortFacts, TableKey, Tables};
use super::{interfaces, number};
use crate::counters::Layout;
use crate::mask::Mask;
use crate::{Peer, Routing, Vector, hash};

/// The writer of one router's tables.
///
/// It takes the network from a [`Config`]: interfaces, neighbours, sub-domains and BIER-TE tables.
/// Routes, flows and hosts come through its methods, and [`commit`](Self::commit) ends each batch.
#[derive(Debug)]
pub struct Compiler {
    pub(super) tables: Tables,
    pub(super) adjacencies: AdjacencyIndex,
    pub(super) targets: TargetIndex,
    pub(super) interface_indices: HashMap<Arc<str>, InterfaceIndex>,
    /// The sub-domains in which another router has our BFR-id.
    pub(super) duplicate_in: HashSet<u8>,
    /// What `tables.tables` becomes at the next commit.
    pub(super) bifts: Vec<Arc<Bift>>,
    /// For each BIFT, the number of things that need it: its BIFT-ids, its routes, each flow.
    users: Vec<u32>,
    /// The BIFTs that have lost their last user in this batch, and may have found another.
    released: Vec<u32>,
    vacant: Vec<u32>,
    layout: Layout,
    ports: Vec<PortFacts>,
    /// The long masks of this batch, so that equal ones share their words.
    masks: HashSet<Mask>,
    bifts_changed: bool,
    /// Whether a port has changed, or a neighbour or a BIFT has come or gone.
    reshaped: bool,
}

impl Compiler {
    /// Tables without BIER routes and flows. `ports` has one entry for each port of `config`.
    pub fn new(config: Arc<Config>, ports: &[PortFacts]) -> Self {
        Self::with_layout(config, ports, Layout::new(), HashSet::new())
    }

    /// As [`new`](Self::new), but the counters of whatever still exists keep their slots.
    pub fn start_over(&mut self, config: Arc<Config>, ports: &[PortFacts]) {
        let (layout, duplicate_in) =
            (std::mem::take(&mut self.layout), std::mem::take(&mut self.duplicate_in));
        *self = Self::with_layout(config, ports, layout, duplicate_in);
    }

    /// Changes to a configuration that has the same network, apart from the neighbours and links at
    /// the end of its lists. No route may name a neighbour that is gone by the next commit.
    pub fn set_config(&mut self, config: Arc<Config>) {
        let old = std::mem::replace(&mut self.tables.config, config);
        let new = &self.tables.config;
        self.reshaped |= (&old.neighbors, &old.links) != (&new.neighbors, &new.links);
    }

    /// Changes the part that each interface takes in routing.
    pub fn set_routing(&mut self, by_interface: Vec<Routing>) {
        self.reshaped |= *self.tables.underlay.interfaces != by_interface;
        self.tables.underlay.interfaces = by_interface.into();
    }

    /// Changes the learned routers. Their links are those of the latest configuration.
    pub fn set_peers(&mut self, mut peers: Vec<Peer>) {
        peers.sort_by_key(|peer| peer.link);
        self.reshaped |= *self.tables.underlay.peers != peers;
        self.tables.underlay.peers = peers.into();
    }

    /// Changes what is known of the ports.
    pub fn set_ports(&mut self, ports: &[PortFacts]) {
        self.reshaped |= self.ports != ports;
        self.ports = ports.into();
    }

    /// Replaces the routes of a BIER set. They are sorted by neighbour, and each neighbour is in the
    /// configuration. A sub-domain that is not there is ignored.
    pub fn set_routes(&mut self, key: TableKey, routes: Arc<[NbrRoutes]>) {
        let is_needed = !routes.is_empty();
        let index = if is_needed { self.bift_index(key) } else { self.tables.index_of(key) };
        let Some(index) = index else { return };
        if self.routes_of(index).is_some_and(|old| old != routes) {
            self.compile_set(index, routes);
        }
    }

    /// Notes whether another router has our BFR-id. We are then no BFER and no BFIR in that sub-domain
    /// (RFC 8401, section 5.2). An ingress flow follows this when it is next updated.
    pub fn set_duplicate_bfr_id(&mut self, sub_domain: u8, is_duplicate: bool) {
        match is_duplicate {
            true => self.duplicate_in.insert(sub_domain),
            false => self.duplicate_in.remove(&sub_domain),
        };
        let own = self.tables.config.sub_domain(sub_domain).and_then(|it| it.bfr_id);
        for (bsl, (si, _)) in Bsl::ALL.into_iter().filter_map(|it| Some((it, it.locate(own?)?))) {
            let index = self.tables.index_of(TableKey { kind: Kind::Bier, sub_domain, bsl, si });
            if let Some((index, routes)) = index.and_then(|it| Some((it, self.routes_of(it)?))) {
                self.compile_set(index, routes);
            }
        }
    }

    fn routes_of(&self, index: u32) -> Option<Arc<[NbrRoutes]>> {
        let Entries::Bier(table) = &self.bifts[index as usize].entries else { return None };
        Some(Arc::clone(&table.routes))
    }

    fn compile_set(&mut self, index: u32, routes: Arc<[NbrRoutes]>) {
        let old = Arc::clone(&self.bifts[index as usize]);
        let Entries::Bier(old_table) = &old.entries else { return };
        let (key, is_needed) = (old.key, !routes.is_empty());
        let Some(entries) = self.bier_table(key, routes).map(Entries::Bier) else { return };
        self.bifts[index as usize] = Arc::new(Bift { key, lookups: old.lookups, entries });
        self.bifts_changed = true;
        old_table.routes.iter().for_each(|routes| self.adjacencies.release(routes.nbr));
        match (old_table.routes.is_empty(), is_needed) {
            (true, true) => self.hold(index),
            (false, false) => self.release(index),
            _ => {}
        }
    }

    /// Ends a batch of changes.
    pub fn commit(&mut self) {
        for index in std::mem::take(&mut self.released) {
            let key = self.bifts[index as usize].key;
            if self.users[index as usize] == 0 && self.tables.index_of(key) == Some(index) {
                Arc::make_mut(&mut self.tables.directory).set(key, None);
                self.vacant.push(index);
                self.reshaped = true;
            }
        }
        if std::mem::take(&mut self.reshaped) | self.adjacencies.take_changed() {
            self.compile_network();
            self.compile_targets();
        } else if self.targets.has_new {
            self.compile_targets();
        }
        if std::mem::take(&mut self.bifts_changed) {
            self.tables.tables = self.bifts[..].into();
        }
        self.masks = HashSet::new();
    }

    /// The tables, which are complete only after a commit. A clone of them is cheap.
    pub fn tables(&self) -> &Tables {
        &self.tables
    }

    fn with_layout(
        config: Arc<Config>,
        ports: &[PortFacts],
        layout: Layout,
        duplicate_in: HashSet<u8>,
    ) -> Self {
        let tables = Tables {
            counter_slots: Arc::default(),
            ids: Default::default(),
            directory: Arc::default(),
            own_addresses: own_addresses(&config),
            tables: Arc::default(),
            ports: interfaces::ports(&config).into(),
            interfaces: Arc::default(),
            adjacencies: Arc::default(),
            ingress: Ingress::new(config.interfaces.len()),
            joins: Joins::new(config.sub_domains.len()),
            egress: Egress::default(),
            members: Default::default(),
            local_sources: Default::default(),
            secret: *hash::SECRET,
            bfr_prefixes: bfr_prefixes(&config),
            local_labels: local_labels(&config),
            ipv6_next_header: config.ipv6_next_header,
            seed: 0,
            vector: Vector::detect(config.dataplane.vector),
            underlay: Default::default(),
            unicast: Default::default(),
            bier_sources: None,
            config: Arc::clone(&config),
        };
        let mut compiler = Self {
            tables,
            adjacencies: AdjacencyIndex::default(),
            targets: TargetIndex::default(),
            interface_indices: config
                .interfaces
                .iter()
                .map(|it| (*it.name).into())
                .zip(0..)
                .collect(),
            duplicate_in,
            bifts: Vec::new(),
            users: Vec::new(),
            released: Vec::new(),
            vacant: Vec::new(),
            layout,
            ports: ports.into(),
            masks: HashSet::new(),
            bifts_changed: false,
            reshaped: true,
        };
        compiler.te_tables(&config);
        compiler.tables.ids = ENCAPSULATIONS.map(|it| compiler.id_space(&config, it));
        compiler
    }

    /// Compiles all that depends on ports and neighbours, and frees the counter slots of what is gone.
    fn compile_network(&mut self) {
        let Self { tables, layout, .. } = self;
        let seed = tables.config.dataplane.ecmp_seed;
        tables.seed = hash::mix(seed.unwrap_or_else(|| default_seed(&tables.config, &self.ports)));
        layout.slots.unmark();
        layout.claim_global();
        tables.bier_sources = tables.underlay.bier_sources(&tables.config);
        tables.interfaces = interfaces::compile(tables, &self.ports, layout).into();
        tables.adjacencies = self.adjacencies.specs(&tables.config, &tables.interfaces, layout);
        for index in tables.directory.indices() {
            layout.lookups(self.bifts[index as usize].key);
        }
        tables.counter_slots = layout.slots.sweep();
    }

    /// The index of a BIFT. A BIER set that has none gets an empty one, if its sub-domain exists.
    pub(super) fn bift_index(&mut self, key: TableKey) -> Option<u32> {
        self.tables.index_of(key).or_else(|| {
            let table = self.bier_table(key, Arc::default())?;
            Some(self.add_bift(key, Entries::Bier(table)))
        })
    }

    pub(super) fn add_bift(&mut self, key: TableKey, entries: Entries) -> u32 {
        let bift = Arc::new(Bift { key, lookups: self.layout.lookups(key), entries });
        let index = self.vacant.pop().unwrap_or(self.bifts.len() as u32);
        if let Some(vacancy) = self.bifts.get_mut(index as usize) {
            *vacancy = bift;
        } else {
            self.bifts.push(bift);
            self.users.push(0);
        }
        Arc::make_mut(&mut self.tables.directory).set(key, Some(index));
        (self.bifts_changed, self.reshaped) = (true, true);
        index
    }

    pub(super) fn hold(&mut self, bift: u32) {
        self.users[bift as usize] += 1;
    }

    pub(super) fn release(&mut self, bift: u32) {
        self.users[bift as usize] -= 1;
        self.released.extend((self.users[bift as usize] == 0).then_some(bift));
    }

    pub(super) fn mask(&mut self, bsl: Bsl, positions: IdSet) -> Mask {
        self.share(Mask::of_ranges(bsl, positions.ranges()))
    }

    pub(super) fn share(&mut self, mask: Mask) -> Mask {
        if let Some(equal) = mask.is_long().then(|| self.masks.get(&mask)).flatten() {
            return equal.clone();
        }
        self.masks.extend(mask.is_long().then(|| mask.clone()));
        mask
    }

    fn id_space(&mut self, config: &Config, encapsulation: Encapsulation) -> IdSpace {
        let te = config.te_tables.iter().zip(0..);
        let te = te.filter(|(table, _)| table.encapsulation == encapsulation);
        let mut ids: Vec<_> = te.map(|(table, index)| (table.bift_id, index)).collect();
        for sub_domain in &config.sub_domains {
            let ranges = sub_domain.in_bift_ids.iter();
            for range in ranges.filter(|ids| ids.encapsulation == encapsulation) {
                for si in 0..=range.max_si {
                    let key = TableKey {
                        kind: Kind::Bier,
                        sub_domain: sub_domain.id,
                        bsl: range.bsl,
                        si,
                    };
                    ids.extend(self.bift_index(key).map(|bift| (range.base + u32::from(si), bift)));
                }
            }
        }
        ids.iter().for_each(|&(_, bift)| self.hold(bift));
        IdSpace::new(&ids)
    }
}

fn own_addresses(config: &Config) -> [Arc<[u128]>; 2] {
    let mut by_family = [Vec::new(), Vec::new()];
    for (family, address) in config.own_addresses().map(number) {
        by_family[family as usize].push(address);
    }
    by_family.iter_mut().for_each(|addresses| addresses.sort_unstable());
    by_family.map(Arc::from)
}

fn bfr_prefixes(config: &Config) -> Arc<[(u8, IpAddr)]> {
    let mut all = Vec::new();
    for sub_domain in &config.sub_domains {
        all.extend(sub_domain.bfr_prefixes.iter().map(|it| (sub_domain.id, it.addr())));
    }
    all.sort_unstable();
    all.into()
}

fn local_labels(config: &Config) -> Arc<[u32]> {
    const EXPLICIT_NULLS: [u32; 2] = [0, 2];
    let mut labels = [&config.local_labels[..], &EXPLICIT_NULLS].concat();
    labels.sort_unstable();
    labels.into()
}

/// Differs from router to router, so that two in a row do not choose alike. Virtual devices make
/// their MAC address up at each start, so a device's own counts only when there is nothing else.
fn default_seed(config: &Config, ports: &[PortFacts]) -> u64 {
    let of_mac = |mac: Mac| hash::of_bytes(0, mac.0);
    let configured_macs = config.ports.iter().filter_map(|port| port.mac).map(of_mac);
    let configured = config.own_addresses().map(hash::of_address).chain(configured_macs);
    let of_devices = || ports.iter().map(|port| of_mac(port.mac)).fold(0, u64::wrapping_add);
    configured.reduce(u64::wrapping_add).unwrap_or_else(of_devices)
}
