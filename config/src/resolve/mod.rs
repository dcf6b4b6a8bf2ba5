//! A document to a `Config`: references, defaults, and the rules that span several keys.
//!
//! An entry with a mistake is reported once and then left out or given a stand-in, so that the
//! rest is still checked. Such a `Config` never leaves the crate.

mod adjacencies;
mod appliance;
mod bift_ids;
mod budget;
mod channels;
mod device;
mod frr;
mod hops;
mod interfaces;
mod isis;
mod joins;
mod membership;
mod mtu;
mod neighbors;
mod overlay;
mod protection;
mod routes;
mod sub_domains;
mod te;

use std::collections::{HashMap, HashSet};
use std::hash::Hash;
use std::net::IpAddr;
use std::path::Path;

use self::budget::Budget;
use crate::document::{Node, Place};
use crate::report::Findings;
use crate::{
    Bsl, Channel, Config, ControlConfig, Document, Encapsulation, Interface, Link, NeighborIndex,
    limits,
};

/// Also gives the document its `ControlConfig`.
pub(crate) fn resolve(document: &mut Document, folder: &Path, findings: &mut Findings) -> Config {
    let root = &document.root;
    let mut resolver = Resolver {
        root,
        folder,
        config: appliance::settings(root, folder, findings),
        control: ControlConfig::default(),
        findings,
        interfaces: Names::default(),
        neighbors: Names::default(),
        te_tables: Names::default(),
        bift_ids: bift_ids::Claims::default(),
        checked_hops: HashSet::new(),
        reported: HashSet::new(),
        lacks: HashSet::new(),
        origins: Origins::default(),
        spelling: Budget::default(),
        review: Budget::default(),
    };
    resolver.resolve_interfaces();
    resolver.resolve_neighbors();
    resolver.resolve_sub_domains();
    resolver.resolve_isis();
    resolver.resolve_te();
    resolver.refuse_overlaps();
    resolver.resolve_overlay();
    resolver.resolve_channels();
    resolver.resolve_membership();
    if let Some(flows) = root["management"]["counted-flows"].number() {
        resolver.control.counted_flows = flows;
    }
    // These checks need a complete `Config`. After an error, they would report false problems.
    if !resolver.findings.has_errors() && resolver.fits_memory() {
        resolver.review();
    }
    document.control = resolver.control.into();
    resolver.config
}

struct Resolver<'a> {
    root: &'a Node,
    /// Where relative paths start.
    folder: &'a Path,
    findings: &'a mut Findings,
    config: Config,
    control: ControlConfig,
    interfaces: Names<&'a str>,
    neighbors: Names<IpAddr>,
    /// By sub-domain, length and set.
    te_tables: Names<(u8, Bsl, u8)>,
    bift_ids: bift_ids::Claims,
    /// A neighbour that cannot take an encapsulation is reported once, not for each BFR-id.
    checked_hops: HashSet<(NeighborIndex, Encapsulation)>,
    /// The keys with a mistake that several entries inherit.
    reported: HashSet<Place>,
    /// What each sub-domain has been reported to lack.
    lacks: HashSet<(u8, &'static str)>,
    origins: Origins<'a>,
    spelling: Budget,
    review: Budget,
}

impl Resolver<'_> {
    /// A sub-domain that lacks something is reported once, not for each rule or channel.
    fn is_first_lack(&mut self, sub_domain: u8, what: &'static str) -> bool {
        self.lacks.insert((sub_domain, what))
    }

    fn fits_memory(&mut self) -> bool {
        let limit = limits::TABLE_BYTES + self.root.key_count() * limits::TABLE_BYTES_PER_KEY;
        let bytes = self.config.table_bytes() + self.control.table_bytes(&self.config);
        if bytes > limit {
            let message = format!(
                "the forwarding tables would take {} MiB, and the limit is {} MiB",
                bytes.div_ceil(1 << 20),
                limit >> 20
            );
            self.findings.error(Place::default(), message).help(
                match self.control.isis {
 _ if self.control.flow_counter_bytes(&self.config) > bytes / 2 => "most of that is flow counters, which each worker has: lower `counted-flows`",
 Some(_) => "they grow with the `max-si` of each sub-domain that IS-IS learns, and with the sets that `bfr-ids` span",
 None => "they grow with the sets that `bfr-ids` span, with each table's highest `te-bp`, and with the links of each neighbor",
 }
            );
        }
        bytes <= limit
    }

    /// Warns of what is allowed, but probably not meant.
    fn review(&mut self) {
        self.review_receivers();
        self.review_joins();
        self.review_mtus();
        self.review_adjacencies();
        self.review_protection();
        if self.review.is_exhausted() {
            self.findings
                .warning(
                    Place::default(),
                    "some warnings may be missing: the file is too intricate",
                )
                .help(format!("the search for them ends after {} steps", limits::ADVICE_STEPS));
        }
    }
}

/// The nodes that the final review needs to locate its warnings.
#[derive(Default)]
struct Origins<'a> {
    /// One for each of `Config::ingress`.
    ingress: Vec<&'a Node>,
    /// In the file's order.
    channels: Vec<(&'a Node, Channel)>,
    /// One for each interface of `ControlConfig::igmp`, and then of `ControlConfig::mld`.
    membership: Vec<&'a Node>,
    backups: Vec<protection::Backup<'a>>,
    /// The `bfr-nbr` of each `repair`.
    tunnels: Vec<(&'a Node, Bsl, crate::Hop, crate::Tunnel)>,
    /// Each `te-frr`, with its table and position.
    protected: Vec<(&'a Node, usize, u16)>,
}

/// The names that references can use, with the index of what each one names.
struct Names<K> {
    /// `None` for an entry that is in the file, but was left out because of an error.
    indices: HashMap<K, Option<usize>>,
    /// Whether some name was invalid, so that an unresolved reference may still be right.
    incomplete: bool,
}

impl<K> Default for Names<K> {
    fn default() -> Self {
        Self { indices: HashMap::new(), incomplete: false }
    }
}

impl<K: Eq + Hash> Names<K> {
    fn index(&self, name: &K) -> Option<usize> {
        *self.indices.get(name)?
    }

    fn lacks(&self, name: &K) -> bool {
        !self.incomplete && !self.indices.contains_key(name)
    }
}

impl Config {
    /// The links of a neighbour, each with our end of it.
    fn links_to(&self, neighbor: NeighborIndex) -> impl Iterator<Item = (usize, &Interface)> {
        let links = self.neighbors.get(neighbor).into_iter().flat_map(|neighbor| &neighbor.links);
        links.filter_map(|&link| Some((link, self.interface_of(link)?)))
    }

    fn interface_of(&self, link: usize) -> Option<&Interface> {
        self.links.get(link).and_then(|link: &Link| self.interfaces.get(link.interface))
    }
}

/// The meaning of an enumeration's word.
fn choose<T: Copy>(node: &Node, meanings: &[(&str, T)]) -> Option<T> {
    let word = node.word()?;
    meanings.iter().find(|(name, _)| name.eq_ignore_ascii_case(word)).map(|&(_, meaning)| meaning)
}

/// Reads an encapsulation: MPLS when absent, and `None` when invalid.
fn encapsulation(node: &Node) -> Option<Encapsulation> {
    let others = [("ethernet", Encapsulation::Ethernet), ("ipv6", Encapsulation::Ipv6)];
    (!node.is_invalid()).then(|| choose(node, &others).unwrap_or_default())
}
