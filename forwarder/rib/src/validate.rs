//! The checks that a batch of changes must pass as a whole before any of it is applied.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::ops::RangeInclusive;

use bier::BfrNbr;
use bierd_config::{Bsl, Encapsulation, SourceGroup, TunnelEnd, limits};

use crate::entries::Entries;
use crate::{Change, Link, Origin, Paths, Repair, Rib, RouteId};

/// The most paths of one learned route, primaries and backups together.
pub const MAX_PATHS: usize = 64;
/// The most learned unicast prefixes.
pub const MAX_PREFIXES: usize = 500_000;
/// The most hosts on our subnets.
pub const MAX_HOSTS: usize = 65_536;
/// The most flows that routers have joined here, and the most that hosts have.
pub const MAX_JOINED_FLOWS: usize = 262_144;

const LABELS: RangeInclusive<u32> = 16..=0xf_ffff;
const NON_MPLS_BIFT_IDS: RangeInclusive<u32> = 1..=0xf_ffff;

/// Why a batch of changes was refused.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[expect(missing_docs, reason = "each variant's message describes it")]
#[non_exhaustive]
pub enum Error {
    #[error("BFR-id {bfr_id} is in none of the sets 0 to 255 of length {bsl}")]
    BfrId { bfr_id: u16, bsl: Bsl },
    #[error("a receiver's BFR-id cannot be 0")]
    ReceiverZero,
    #[error("{0} is not a valid label or BIFT-id")]
    BiftId(u32),
    #[error("the IPv6 tunnel to BFR-id {0} has no address to end at")]
    TunnelAddress(u16),
    #[error("{0} is not a multicast group")]
    Group(IpAddr),
    #[error("{0} is not a unicast address in the group's family")]
    Source(IpAddr),
    #[error(
        "the links to {0} need distinct interfaces, unicast MAC addresses and BFD timers above 0"
    )]
    Links(IpAddr),
    #[error("there would be more than {limit} {what}")]
    Limit { what: &'static str, limit: usize },
}

impl Rib {
    pub(crate) fn validate(&self, origin: Origin, changes: &[Change]) -> Result<(), Error> {
        let (mut neighbors, mut joins, mut members) = (Vec::new(), Vec::new(), Vec::new());
        let (mut prefixes, mut hosts) = (Vec::new(), Vec::new());
        for change in changes {
            match change {
                Change::Neighbor(address, links) => {
                    check_links(*address, links.as_deref().unwrap_or_default())?;
                    neighbors.push((*address, links.is_some()));
                }
                Change::Route(id, paths) => check_route(*id, paths.as_ref())?,
                Change::Repair(id, repair) => check_repair(*id, repair.as_ref())?,
                Change::Joins(id, bfr_ids) => {
                    check_flow(id.flow)?;
                    require(!bfr_ids.contains(0), Error::ReceiverZero)?;
                    joins.push((*id, !bfr_ids.is_empty()));
                }
                Change::Members(flow, wanted) => {
                    check_flow(*flow)?;
                    members.push((*flow, wanted.is_some()));
                }
                Change::Unicast(prefix, hops) => {
                    let count = hops.as_ref().map_or(0, |hops| hops.len());
                    check_limit(count, MAX_PATHS, "next hops to one prefix")?;
                    prefixes.push((prefix.trunc(), hops.is_some()));
                }
                Change::Host(address, host) => hosts.push((*address, host.is_some())),
                Change::WithdrawBackups
                | Change::DuplicateBfrId(..)
                | Change::InterfaceDown(..) => {}
            }
        }
        let Self { flows, unicast, .. } = self;
        check_room(
            &self.neighbors.learned,
            origin,
            &neighbors,
            limits::NEIGHBORS,
            "learned neighbours",
        )?;
        check_room(&flows.joins, origin, &joins, MAX_JOINED_FLOWS, "flows that routers joined")?;
        check_room(&flows.members, origin, &members, MAX_JOINED_FLOWS, "flows that hosts joined")?;
        check_room(&unicast.routes, origin, &prefixes, MAX_PREFIXES, "unicast prefixes")?;
        check_room(&unicast.hosts, origin, &hosts, MAX_HOSTS, "hosts")
    }
}

/// Checks the number of learned entries, once each id in `changes` has become present or absent.
fn check_room<Id: Clone + Ord, Value: PartialEq>(
    entries: &Entries<Id, Value>,
    origin: Origin,
    changes: &[(Id, bool)],
    limit: usize,
    what: &'static str,
) -> Result<(), Error> {
    if entries.learned() + changes.len() <= limit {
        return Ok(());
    }
    let mut outcomes = BTreeMap::new();
    outcomes.extend(changes.iter().map(|(id, is_present)| (id, *is_present)));
    let count = outcomes.into_iter().fold(entries.learned(), |count, (id, is_present)| {
        count + usize::from(is_present) - usize::from(entries.get(id, origin).is_some())
    });
    check_limit(count, limit, what)
}

fn check_links(address: IpAddr, links: &[Link]) -> Result<(), Error> {
    check_limit(links.len(), limits::PARALLEL_LINKS, "links to one neighbour")?;
    let is_sound = |(index, link): (usize, &Link)| {
        links[..index].iter().all(|earlier| earlier.interface != link.interface)
            && link.mac.is_none_or(|mac| mac.is_unicast())
            && link.bfd.is_none_or(|bfd| !bfd.interval.is_zero() && bfd.multiplier > 0)
    };
    require(links.iter().enumerate().all(is_sound), Error::Links(address))
}

fn check_route(id: RouteId, paths: Option<&Paths>) -> Result<(), Error> {
    set_of(id.bfr_id, id.bsl)?;
    let mut nbrs = paths.into_iter().flat_map(|it| it.primaries.iter().chain(&it.backups));
    check_limit(nbrs.clone().count(), MAX_PATHS, "paths to one BFR-id")?;
    nbrs.try_for_each(|nbr| check_bift_id(nbr.encapsulation, nbr.bift_id))
}

fn check_repair(id: RouteId, repair: Option<&Repair>) -> Result<(), Error> {
    let si = set_of(id.bfr_id, id.bsl)?;
    let Some(&Repair { nbr: BfrNbr { encapsulation, bift_id, .. }, tunnel }) = repair else {
        return Ok(());
    };
    check_bift_id(encapsulation, bift_id)?;
    let check_end = |end: TunnelEnd, si: u8| {
        let has_address = encapsulation != Encapsulation::Ipv6 || end.address.is_some();
        require(has_address, Error::TunnelAddress(end.bfr_id))?;
        set_of(end.bfr_id, id.bsl)?;
        check_bift_id(encapsulation, end.bift_id_base.saturating_add(si.into()))
    };
    if let Some(inner) = tunnel.inner_end {
        check_end(inner, si)?;
        check_end(tunnel.end, set_of(inner.bfr_id, id.bsl)?)?;
    }
    if tunnel.least_depth() == 1 { check_end(tunnel.end, si) } else { Ok(()) }
}

fn set_of(bfr_id: u16, bsl: Bsl) -> Result<u8, Error> {
    bsl.locate(bfr_id).map(|(si, _)| si).ok_or(Error::BfrId { bfr_id, bsl })
}

fn check_bift_id(encapsulation: Encapsulation, bift_id: u32) -> Result<(), Error> {
    let valid = if encapsulation == Encapsulation::Mpls { LABELS } else { NON_MPLS_BIFT_IDS };
    require(valid.contains(&bift_id), Error::BiftId(bift_id))
}

fn check_flow(SourceGroup { group, source }: SourceGroup) -> Result<(), Error> {
    require(group.is_multicast(), Error::Group(group))?;
    source.map_or(Ok(()), |source| {
        require(
            source.is_ipv4() == group.is_ipv4() && !source.is_multicast(),
            Error::Source(source),
        )
    })
}

fn check_limit(count: usize, limit: usize, what: &'static str) -> Result<(), Error> {
    require(count <= limit, Error::Limit { what, limit })
}

fn require(condition: bool, error: Error) -> Result<(), Error> {
    if condition { Ok(()) } else { Err(error) }
}
