//! The result of a run. It never changes, so any thread can make a report from it.

use std::collections::BTreeMap;
use std::fmt;
use std::net::IpAddr;
use std::sync::Arc;

use bier::BfrNbr;
use bierd_config::limits;
use bierd_rib::{NextHop, RouteId};
use ipnet::IpNet;

use crate::table::Table;
use crate::{Fault, Held, Hold, NodeId, Sources};

/// All that one run computed.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct Routes {
    /// The neighbours, by the address that names each.
    pub neighbors: BTreeMap<IpAddr, Vec<bierd_rib::Link>>,
    /// Each advertised BFR-id at each of our lengths, by ascending id.
    pub bfr_ids: Vec<BfrRoute>,
    /// Those of them whose new routes the RIB is not given yet.
    pub hold: Option<Hold>,
    /// Each sub-domain at each of our lengths, ascending.
    pub(crate) tables: Vec<Table>,
    /// The sub-domains in which another router has our BFR-id, ascending.
    pub duplicate_in: Vec<u8>,
    /// The unicast prefixes that can be reached, ascending.
    pub prefixes: Vec<PrefixRoute>,
    /// Where multicast sources lie, in the sub-domains of [`Settings::sources_in`](crate::Settings).
    pub sources: Arc<Sources>,
    /// The faults that are present, ascending.
    pub faults: Vec<Fault>,
}

/// A router, as reports name it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Router {
    /// Its id.
    pub id: NodeId,
    /// Its host name, as advertised: any text.
    pub name: Option<Arc<str>>,
}

/// The way to one BFR-id.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BfrRoute {
    /// The sub-domain, the length and the BFR-id.
    pub id: RouteId,
    /// The router that advertises it, or one of those that do.
    pub router: Arc<Router>,
    /// That router's BFR-prefix.
    pub prefix: IpNet,
    /// The cost of the shortest paths to the BFR-prefix, if there are any.
    pub metric: Option<u32>,
    /// Where its copies go.
    pub reach: Reach,
}

/// Where the copies for a BFR-id go.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Reach {
    /// The BFR-id is ours.
    Local,
    /// To one of these equal-cost neighbours; there is at least one.
    Via(Arc<[BierNextHop]>),
    /// Nowhere.
    Unreachable(Unreachable),
}

/// A first hop that takes part in the sub-domain.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BierNextHop {
    /// The adjacent router.
    pub router: Arc<Router>,
    /// Its name in [`Routes::neighbors`], and its label for the set.
    pub nbr: BfrNbr,
}

/// Why a BFR-id has no route.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Unreachable {
    /// No path leads to its BFR-prefix.
    NoPath,
    /// This other router advertises it too, so neither has it (RFC 8401, section 5.2).
    Duplicate(Arc<Router>),
    /// It lies beyond set 255 at this length.
    BeyondLastSet,
    /// No first hop of a shortest path can take its copies. This is one of them.
    InTheWay(Arc<Router>, Lack),
}

/// Why an adjacent router cannot take copies.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Lack {
    /// It has no valid BIER Info for the sub-domain.
    SubDomain,
    /// It has no valid labels for the length.
    Length,
    /// Its labels end with this set, before the BFR-id's.
    SetsAfter(u8),
    /// Copies travel in IPv6, and it has no IPv6 address on the link.
    Ipv6Address,
    /// The RIB has no room for another neighbour.
    Room,
}

/// The way to one unicast prefix.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PrefixRoute {
    /// The prefix.
    pub prefix: IpNet,
    /// The nearest router that advertises it, or one of those.
    pub router: Arc<Router>,
    /// The cost of the shortest paths.
    pub metric: u32,
    /// The links that those paths start with. None, if the prefix is ours.
    pub next_hops: Arc<[NextHop]>,
}

impl Routes {
    /// The way to a BFR-id, if it is advertised.
    pub fn bfr_id(&self, id: RouteId) -> Option<&BfrRoute> {
        Some(&self.bfr_ids[self.bfr_ids.binary_search_by_key(&id, |route| route.id).ok()?])
    }

    /// The earlier paths of a BFR-id, while it is held on them.
    pub fn held(&self, id: RouteId) -> Option<&Held> {
        self.hold.as_ref()?.routes.get(&id)
    }
}

impl Reach {
    /// The neighbours, if there are any.
    pub fn next_hops(&self) -> &[BierNextHop] {
        match self {
            Self::Via(next_hops) => next_hops,
            Self::Local | Self::Unreachable(_) => &[],
        }
    }
}

/// The name, with escapes for what cannot be printed, and the id.
impl fmt::Display for Router {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match &self.name {
            Some(name) => write!(out, "{} ({})", name.escape_debug(), self.id.system_id()),
            None => self.id.system_id().fmt(out),
        }
    }
}

impl fmt::Display for Unreachable {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::NoPath => write!(out, "no path leads to its BFR-prefix"),
            Self::Duplicate(router) => write!(out, "{router} has the same BFR-id"),
            Self::BeyondLastSet => write!(out, "it lies beyond set 255"),
            Self::InTheWay(router, lack) => write!(out, "{router} is in the way, and {lack}"),
        }
    }
}

impl fmt::Display for Lack {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::SubDomain => write!(out, "does not speak BIER in this sub-domain"),
            Self::Length => write!(out, "has no label for this bitstring length"),
            Self::SetsAfter(si) => write!(out, "has no label beyond set {si}"),
            Self::Ipv6Address => write!(out, "has no IPv6 address on the link"),
            Self::Room => write!(out, "exceeds the limit of {} neighbours", limits::NEIGHBORS),
        }
    }
}
