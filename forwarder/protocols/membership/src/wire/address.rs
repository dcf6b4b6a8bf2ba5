//! Addresses of either family.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::ops::RangeInclusive;

use bierd_config::SourceGroup;

use crate::Family;

/// The bounds of all addresses, in the order of `IpAddr`.
pub const LOWEST: IpAddr = IpAddr::V4(Ipv4Addr::UNSPECIFIED);
pub const HIGHEST: IpAddr = IpAddr::V6(Ipv6Addr::from_bits(u128::MAX));

/// The groups that messages are sent to, by their last byte.
#[derive(Clone, Copy)]
pub enum WellKnown {
    AllSystems = 1,
    AllRouters = 2,
    /// Those of IGMPv3 or MLDv2.
    ReportReceivers = 22,
}

impl WellKnown {
    pub fn address(self, family: Family) -> IpAddr {
        match family {
            Family::V4 => Ipv4Addr::new(224, 0, 0, self as u8).into(),
            Family::V6 => Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, self as u16).into(),
        }
    }
}

pub fn family_of(address: IpAddr) -> Family {
    if address.is_ipv4() { Family::V4 } else { Family::V6 }
}

pub fn address_len(family: Family) -> usize {
    if family == Family::V4 { 4 } else { 16 }
}

pub fn unspecified(family: Family) -> IpAddr {
    if family == Family::V4 { LOWEST } else { Ipv6Addr::UNSPECIFIED.into() }
}

/// Whether it is in fe80::/10.
pub fn is_link_local(address: IpAddr) -> bool {
    matches!(address, IpAddr::V6(address) if address.is_unicast_link_local())
}

/// Whether one host can send from it.
pub fn is_unicast(address: IpAddr) -> bool {
    let is_special = address.is_multicast() || address.is_unspecified() || address.is_loopback();
    !is_special && address != Ipv4Addr::BROADCAST
}

/// Whether it names a flow that may leave its link.
pub fn is_routable(SourceGroup { group, source }: SourceGroup) -> bool {
    let has_wide_scope = match group {
        IpAddr::V4(group) => !matches!(group.octets(), [224, 0, 0, _]),
        IpAddr::V6(group) => group.octets()[1] & 15 > 2,
    };
    group.is_multicast()
        && has_wide_scope
        && source.is_none_or(|it| is_unicast(it) && it.is_ipv4() == group.is_ipv4())
}

pub fn any_source(group: IpAddr) -> SourceGroup {
    SourceGroup { group, source: None }
}

/// (*,G), and then every (S,G).
pub fn joins_of(group: IpAddr) -> RangeInclusive<SourceGroup> {
    any_source(group)..=SourceGroup { group, source: Some(HIGHEST) }
}
