//! The forwarding tables, in the form that the packet path reads. Nothing here depends on what is up.

pub(crate) mod adjacencies;
pub(crate) mod bier;
mod birt;
mod compiler;
pub(crate) mod egress;
mod flow_map;
mod host_map;
mod ids;
pub(crate) mod ingress;
pub(crate) mod interfaces;
pub(crate) mod joins;
mod listing;
pub(crate) mod members;
mod prefix;
mod queries;
pub(crate) mod repair;
pub(crate) mod te;
mod trie;
pub(crate) mod underlay;
pub(crate) mod unicast;

use std::fmt;
use std::net::IpAddr;
use std::sync::Arc;

use bierd_config::{Bsl, Config, Encapsulation, Mac, Repair};
use ipnet::IpNet;

use self::adjacencies::AdjacencySpec;
use self::bier::BierTable;
pub use self::birt::{BfrNbr, NbrRoutes};
pub use self::compiler::Compiler;
use self::egress::Egress;
use self::flow_map::FlowMap;
use self::ids::{Directory, IdSpace};
use self::ingress::Ingress;
pub use self::ingress::{IngressAction, IngressMatch, Sources};
use self::interfaces::{Interface, Port};
pub use self::joins::JoinId;
use self::joins::Joins;
pub use self::members::Members;
use self::members::{JoinedFlow, LocalSources};
use self::te::TeTable;
use self::underlay::Underlay;
use self::unicast::UnicastTable;
use crate::counters::CounterId;
use crate::flow_key::HashedFlow;
use crate::wire::ip::{Family, Ip};
use crate::{CounterSlots, Counters, TrafficCounter, Vector};

const ENCAPSULATIONS: [Encapsulation; 3] =
    [Encapsulation::Mpls, Encapsulation::Ethernet, Encapsulation::Ipv6];

/// What is known of a port only when it is open.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PortFacts {
    /// The address in use.
    pub mac: Mac,
    /// The largest MTU that the device carries.
    pub max_mtu: u16,
    /// Whether it sends chained buffers.
    pub chains: bool,
    /// Whether its frames come from the Linux kernel, which may leave work for a NIC undone.
    pub from_kernel: bool,
}

/// The two meanings of a bitstring.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Kind {
    /// A bit is a receiver.
    Bier,
    /// A bit is an adjacency.
    Te,
}

impl fmt::Display for Kind {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(if *self == Self::Bier { "bier" } else { "te" })
    }
}

/// What tells one table from another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TableKey {
    /// BIER or BIER-TE.
    pub kind: Kind,
    /// The sub-domain.
    pub sub_domain: u8,
    /// The length of its bitstrings.
    pub bsl: Bsl,
    /// The set.
    pub si: u8,
}

/// One bit index forwarding table. Each change of the tables writes its reference count, so the
/// alignment keeps that out of the cache lines that workers read.
#[derive(Debug)]
#[repr(align(64))]
pub(crate) struct Bift {
    pub key: TableKey,
    pub lookups: CounterId,
    pub entries: Entries,
}

impl Bift {
    /// Whether its bitstrings have `W` words.
    #[inline(always)]
    pub fn has_words<const W: usize>(&self) -> bool {
        self.key.bsl.code() == W.ilog2() as u8 + 1
    }
}

#[derive(Debug)]
pub(crate) enum Entries {
    Bier(BierTable),
    Te(TeTable),
}

/// Everything that the forwarder looks up, but for the state of the links.
///
/// Its parts are shared with clones, and with the earlier and later tables of one [`Compiler`].
#[derive(Clone, Debug)]
pub struct Tables {
    /// For the control plane. The packet path never reads it.
    config: Arc<Config>,
    counter_slots: Arc<CounterSlots>,
    /// By `Encapsulation`.
    ids: [IdSpace; 3],
    directory: Arc<Directory>,
    /// Sorted, for IPv4 and for IPv6.
    own_addresses: [Arc<[u128]>; 2],
    /// The BIER-TE tables come first, so a `TeTableIndex` is an index here too. A BIFT that is not in
    /// `directory` only fills a gap.
    pub(crate) tables: Arc<[Arc<Bift>]>,
    pub(crate) ports: Arc<[Port]>,
    pub(crate) interfaces: Arc<[Interface]>,
    pub(crate) adjacencies: Arc<[AdjacencySpec]>,
    pub(crate) ingress: Ingress,
    pub(crate) joins: Joins,
    pub(crate) egress: Egress,
    pub(crate) members: FlowMap<JoinedFlow>,
    pub(crate) local_sources: LocalSources,
    /// A copy of [`hash::SECRET`](crate::hash::SECRET).
    secret: u64,
    /// Each sub-domain with each of its BFR-prefixes, sorted.
    bfr_prefixes: Arc<[(u8, IpAddr)]>,
    /// Sorted, with the explicit nulls.
    pub(crate) local_labels: Arc<[u32]>,
    ipv6_next_header: u8,
    pub(crate) seed: u64,
    pub(crate) vector: Vector,
    pub(crate) underlay: Underlay,
    pub(crate) unicast: UnicastTable,
    /// See [`Underlay::bier_sources`].
    pub(crate) bier_sources: Option<Arc<[u128]>>,
}

impl Tables {
    /// Compiles `config`, as one batch of changes. `ports` has one entry for each of its ports.
    ///
    /// [`Config::table_bytes`] predicts the memory that this takes, and must follow a change here.
    pub fn compile(config: Config, ports: &[PortFacts]) -> Self {
        Self::with_repairs(config, &[], ports)
    }

    /// As [`compile`](Self::compile), with the repair tunnels of the same file.
    pub fn with_repairs(config: Config, repairs: &[Repair], ports: &[PortFacts]) -> Self {
        let config = Arc::new(config);
        let mut compiler = Compiler::new(Arc::clone(&config), ports);
        for (key, routes) in NbrRoutes::of(&config, repairs) {
            compiler.set_routes(key, routes);
        }
        let flows =
            config.ingress.iter().zip(0..).map(|(rule, index)| IngressAction::of(rule, index));
        compiler.update_ingress(flows.map(|(packets, action)| (packets, Some(action))));
        compiler.update_egress(config.egress.iter().map(|rule| (rule.clone(), true)));
        compiler.commit();
        compiler.tables
    }

    /// The configuration that their interface, neighbour, link and rule indices refer to.
    pub fn config(&self) -> &Config {
        &self.config
    }

    /// The same as a handle, which stays the same one while only learned routes and flows change.
    pub fn shared_config(&self) -> &Arc<Config> {
        &self.config
    }

    /// Whether [`Adjacencies`](crate::Adjacencies) that were resolved from `other` serve these too.
    pub fn shares_adjacencies_with(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.adjacencies, &other.adjacencies)
    }

    /// Each BIER set that has a BIFT, in order, with the routes that it was compiled from.
    pub fn bier_routes(&self) -> impl Iterator<Item = (TableKey, &[NbrRoutes])> {
        self.bifts().filter_map(|bift| match &bift.entries {
            Entries::Bier(table) => Some((bift.key, &*table.routes)),
            Entries::Te(_) => None,
        })
    }

    /// The IPv6 next header that announces BIER.
    #[inline(always)]
    pub fn ipv6_next_header(&self) -> u8 {
        self.ipv6_next_header
    }

    /// The instruction set that they are used with.
    pub fn vector(&self) -> Vector {
        self.vector
    }

    /// A set of counters, all zero, for one thread.
    pub fn new_counters(&self) -> Counters {
        Counters::with_slots(self.counter_slots.count())
    }

    /// What those counters count, and which are in use. After [`compile`](Self::compile), all are.
    pub fn counter_slots(&self) -> &Arc<CounterSlots> {
        &self.counter_slots
    }

    /// Where to count the frames sent on an interface that are for no neighbour.
    pub fn tx_counter(&self, interface: usize) -> TrafficCounter {
        self.interfaces[interface].sent
    }

    /// Whether we receive on this label or BIFT-id.
    pub fn has_table(&self, encapsulation: Encapsulation, bift_id: u32) -> bool {
        self.table(encapsulation, bift_id).is_some()
    }

    /// The index of the ingress rule that a multicast packet on this interface matches.
    pub fn ingress_rule(&self, interface: usize, ip: &Ip) -> Option<usize> {
        self.ingress.lookup(interface, ip).map(|imposition| imposition.rule as usize)
    }

    #[inline(always)]
    pub(crate) fn flow(&self, ip: &Ip) -> HashedFlow {
        HashedFlow::new(ip, self.secret)
    }

    /// Whether `address` is our BFR-prefix in a sub-domain, or that mapped into IPv6.
    pub(crate) fn is_bfr_prefix(&self, sub_domain: u8, address: IpAddr) -> bool {
        self.bfr_prefixes.binary_search(&(sub_domain, address.to_canonical())).is_ok()
    }

    #[inline(always)]
    pub(crate) fn table(&self, encapsulation: Encapsulation, bift_id: u32) -> Option<&Bift> {
        self.tables.get(self.ids[encapsulation as usize].get(bift_id)?).map(|bift| &**bift)
    }

    #[inline(always)]
    pub(crate) fn bift(&self, key: TableKey) -> Option<&Bift> {
        self.tables.get(self.index_of(key)? as usize).map(|bift| &**bift)
    }

    #[inline(always)]
    fn index_of(&self, key: TableKey) -> Option<u32> {
        self.directory.get(key)
    }

    fn bifts(&self) -> impl Iterator<Item = &Bift> {
        self.directory.indices().map(|index| &*self.tables[index as usize])
    }

    #[inline(always)]
    pub(crate) fn is_to_us(&self, arrived_on: &Interface, ip: &Ip) -> bool {
        (ip.family == Family::V6 && arrived_on.fast_ipv6_address == Some(ip.destination))
            || self.own_addresses[ip.family as usize].binary_search(&ip.destination).is_ok()
    }
}

/// An address as [`Ip`] holds it.
pub(crate) fn number(address: IpAddr) -> (Family, u128) {
    match address {
        IpAddr::V4(address) => (Family::V4, address.to_bits().into()),
        IpAddr::V6(address) => (Family::V6, address.to_bits()),
    }
}

fn family(prefix: IpNet) -> Family {
    number(prefix.addr()).0
}
