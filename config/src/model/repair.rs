//! Repair tunnels: backups that carry a copy inside a second BIER packet, to a router past a failure.

use std::net::Ipv6Addr;

use super::{Bsl, Encapsulation, Hop, IdSet};

/// The bit positions of one set that take one tunnel when all their primaries are down.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Repair {
    /// The sub-domain, of the copy and of its tunnels.
    pub sub_domain: u8,
    /// The bitstring length, of the copy and of its tunnels.
    pub bsl: Bsl,
    /// The set of `bits`.
    pub si: u8,
    /// The first hop. Its BIFT-id is for the set of the outer tunnel's end.
    pub hop: Hop,
    /// The routers that take the copy out.
    pub tunnel: Tunnel,
    /// The bit positions.
    pub bits: IdSet,
}

/// One tunnel, or one inside another. Both use the first hop's encapsulation.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Tunnel {
    /// The end of the outer tunnel.
    pub end: TunnelEnd,
    /// The end of the inner one.
    pub inner_end: Option<TunnelEnd>,
    /// Whether a packet that is too long for the inner tunnel may go without it.
    pub inner_is_optional: bool,
}

/// A router that takes a packet out of a tunnel, and forwards it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TunnelEnd {
    /// Its BFR-id.
    pub bfr_id: u16,
    /// Its label or BIFT-id for set 0.
    pub bift_id_base: u32,
    /// An address of it, which only IPv6 encapsulation needs. An IPv4 address is mapped.
    pub address: Option<Ipv6Addr>,
}

impl Tunnel {
    /// The ends, the outer one first.
    pub fn ends(&self) -> impl Iterator<Item = TunnelEnd> + use<> {
        std::iter::once(self.end).chain(self.inner_end)
    }

    /// How many tunnels every packet needs room for.
    pub fn least_depth(&self) -> usize {
        1 + usize::from(self.inner_end.is_some() && !self.inner_is_optional)
    }

    /// The bytes that each tunnel adds to a copy.
    pub fn overhead(bsl: Bsl, encapsulation: Encapsulation) -> usize {
        const BIER_HEADER: usize = 12;
        let carrier = match encapsulation {
            Encapsulation::Mpls => 0,
            Encapsulation::Ethernet => 14,
            Encapsulation::Ipv6 => 40,
        };
        carrier + BIER_HEADER + bsl.bytes()
    }
}
