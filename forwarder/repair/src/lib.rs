//! Finds the path that a router uses for each destination while its next hop is down.
//!
//! The other routers do not know of the failure, and go on forwarding by their shortest paths. So a
//! repair is a chain of segments, none of whose equal-cost paths meets the failure:
//!
//! | segments | name |
//! | --- | --- |
//! | a neighbour, the destination | loop-free alternate (RFC 5286) |
//! | a neighbour, a tunnel's end, the destination | remote alternate (RFC 7490, RFC 8102) |
//! | a neighbour, two tunnels' ends, the destination | the same, with a tunnel inside the tunnel |
//!
//! A repair that avoids the next router is preferred to one that avoids only the link. After that,
//! the order is that of the table. Destinations share a tunnel where they can, and so a copy.

#![forbid(unsafe_code)]

mod failure;
mod network;
mod protect;

pub use self::network::{Interrupt, Link, Network, Node, NodeIndex, TooLarge, UNREACHABLE};

/// One way out of the repairing router: a link, and an adjacent router on it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FirstHop {
    /// The adjacent router.
    pub neighbor: NodeIndex,
    /// The cost as far as that router.
    pub metric: u32,
    /// Any number. First hops that have the same one fail together.
    pub link: usize,
    /// The pseudonode, if the link is a LAN.
    pub lan: Option<NodeIndex>,
}

/// A BFR-id that the repairing router has a route to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Destination<'a> {
    /// The router that has it.
    pub node: NodeIndex,
    /// The set that it is in.
    pub set: u8,
    /// The first hops of its route, as indices.
    pub primaries: &'a [usize],
}

/// What serves a destination when a link to one of its primary next hops fails.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Protection {
    /// Its other primaries, which leave by other links.
    EqualCost,
    /// This repair, once all its primaries are down.
    Repair(Repair),
    /// Nothing.
    Unprotected(Unprotected),
}

/// A path around a failure.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Repair {
    /// The index of the first hop that the copy leaves by.
    pub first_hop: usize,
    /// `None`: that neighbour is a loop-free alternate.
    pub tunnel: Option<Tunnel>,
    /// Whether it also survives the failure of the next router, and not only of the link.
    pub avoids_router: bool,
}

/// The routers that take a copy out of its tunnels.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Tunnel {
    /// The end of the outer tunnel.
    pub end: NodeIndex,
    /// The end of a second tunnel inside it.
    pub inner_end: Option<NodeIndex>,
    /// Whether the repair of the link works without the inner tunnel too.
    ///
    /// The inner tunnel then ends at the next router. If that router is what has failed, its other
    /// neighbours get a tunnel's packet, which they do not tunnel again. They would pass a plain
    /// copy to and fro until its TTL ran out.
    pub inner_is_optional: bool,
}

/// Why a destination has no repair.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, thiserror::Error)]
#[expect(missing_docs, reason = "each variant's message describes it")]
pub enum Unprotected {
    #[error("no other path leads there")]
    NoOtherPath,
    #[error("every other path crosses a router without BIER")]
    NoBierPath,
    #[error("no neighbour is loop-free, and two tunnels do not get past the failure")]
    NoTunnel,
    #[error(transparent)]
    TooLarge(#[from] TooLarge),
}
