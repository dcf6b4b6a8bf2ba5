//! PIM Join/Prune messages (RFC 7761, section 4.9.5), with the IP header in front.

mod read;
mod write;

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use bier::wire::checksum;
use bier::wire::ip::{Family, Ip};
use bierd_config::SourceGroup;

/// The holdtime of a join that lasts until it is pruned.
pub const FOREVER: u16 = 0xffff;
/// Network control (RFC 4594).
pub(crate) const CS6: u8 = 48;

/// The IP protocol number.
const PIM: u8 = 103;
const VERSION: u8 = 2;
const JOIN_PRUNE: u8 = 3;
const ALL_PIM_ROUTERS_V4: Ipv4Addr = Ipv4Addr::new(224, 0, 0, 13);
const ALL_PIM_ROUTERS_V6: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 13);

/// The address families, as IANA numbers them.
const IPV4: u8 = 1;
const IPV6: u8 = 2;
/// The encoding types: an address alone, or with attributes behind it (RFC 5384, RFC 7887).
const NATIVE: u8 = 0;
const WITH_ATTRIBUTES: u8 = 1;
/// The flags of an encoded source.
const SPARSE: u8 = 4;
const WILDCARD: u8 = 2;
const RPT: u8 = 1;

/// A message that was received.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct JoinPrune {
    /// The destination of its IP packet.
    pub destination: IpAddr,
    /// The router that it is for.
    pub upstream_neighbor: IpAddr,
    /// The seconds for which its joins last.
    pub holdtime: u16,
    /// Each flow, and whether it is joined or pruned, in the message's order.
    pub entries: Vec<(SourceGroup, bool)>,
    /// The number of other entries, such as (S,G,rpt).
    pub unsupported: usize,
}

/// A message that is being written. All its flows must be of one family.
#[derive(Clone, Debug)]
pub struct Writer {
    source: Option<IpAddr>,
    upstream_neighbor: IpAddr,
    holdtime: u16,
    entries: Vec<(SourceGroup, bool)>,
    groups: u8,
    /// The length of the IP packet so far.
    len: usize,
    family: Family,
}

pub(crate) fn is_all_pim_routers(address: IpAddr) -> bool {
    address == ALL_PIM_ROUTERS_V4 || address == ALL_PIM_ROUTERS_V6
}

/// The ones' complement sum of a message. Only IPv6 adds a pseudo-header.
fn sum(ip: &Ip, message: &[u8]) -> u16 {
    let pseudo_header = match ip.family {
        Family::V4 => 0,
        Family::V6 => ip.pseudo_header_sum(PIM, message.len()),
    };
    checksum::fold(pseudo_header + checksum::sum(message))
}

fn bits(address: IpAddr) -> u8 {
    if address.is_ipv4() { 32 } else { 128 }
}
