//! A document to a `Config`: references, defaults, and the rules that span several keys.
//!
//! An entry with a mistake is reported once and then left out or given a stand-in, so that the
//! rest is still checked. Such a `Config` never leaves the crate.

mod adjacencies;
mod appliance;
mod bift_ids;
mod device;
mod frr;
mod hops;
mod interfaces;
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

use crate::document::Node;
use crate::report::Findings;
use crate::{Bsl, Config, Encapsulation, Interface, Link, NeighborIndex};

pub(crate) fn resolve(root: &Node, folder: &Path, findings: &mut Findings) -> Config {
    let mut resolver = Resolver {
        root,
        config: appliance::settings(root, folder, findings),
        findings,
        interfaces: Names::default(),
        neighbors: Names::default(),
        te_tables: Names::default(),
        bift_ids: bift_ids::Claims::default(),
        checked_hops: HashSet::new(),
        origins: Origins::default(),
    };
    resolver.resolve_interfaces();
    resolver.resolve_neighbors();
    resolver.resolve_sub_domains();
    resolver.resolve_te();
    resolver.refuse_overlaps();
    resolver.resolve_overlay();
    // These judge the whole, and would mislead about a part of it.
    if !resolver.findings.has_errors() {
        resolver.review_receivers();
        resolver.review_adjacencies();
        resolver.review_protection();
        resolver.review_mtus();
    }
    resolver.config
}

struct Resolver<'a> {
    root: &'a Node,
    findings: &'a mut Findings,
    config: Config,
    interfaces: Names<&'a str>,
    neighbors: Names<IpAddr>,
    /// By sub-domain, length and set.
    te_tables: Names<(u8, Bsl, u8)>,
    bift_ids: bift_ids::Claims,
    /// A neighbour that cannot take an encapsulation is reported once, not for each BFR-id.
    checked_hops: HashSet<(NeighborIndex, Encapsulation)>,
    origins: Origins<'a>,
}

/// Where the parts that are reviewed at the end were written.
#[derive(Default)]
struct Origins<'a> {
    /// One for each of `Config::ingress`.
    ingress: Vec<&'a Node>,
    backups: Vec<protection::Backup<'a>>,
    /// Each `te-frr`, with its table and position.
    protected: Vec<(&'a Node, usize, u16)>,
}

/// What references can name.
struct Names<K> {
    /// `None`: it is written, but was left out for a mistake.
    indices: HashMap<K, Option<usize>>,
    /// Whether some name was unreadable, so that a reference to nothing may well be right.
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

/// MPLS when absent, and `None` when invalid.
fn encapsulation(node: &Node) -> Option<Encapsulation> {
    let others = [("ethernet", Encapsulation::Ethernet), ("ipv6", Encapsulation::Ipv6)];
    (!node.is_invalid()).then(|| choose(node, &others).unwrap_or_default())
}
