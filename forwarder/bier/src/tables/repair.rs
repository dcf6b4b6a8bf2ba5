//! The repair tunnels of a BIER set.

use std::net::Ipv6Addr;

use arrayvec::ArrayVec;
use bierd_config::{Tunnel, TunnelEnd};

use super::adjacencies::NextHop;
use super::interfaces::Interface;
use super::{TableKey, Tables};
use crate::bits::bit_index_of;
use crate::wire::ip::{Family, Ip};

#[derive(Debug)]
pub struct RepairTunnel {
    /// Its BIFT-id is for the set of the first end.
    pub first_hop: NextHop,
    /// The outer one first.
    pub ends: ArrayVec<End, 2>,
    /// How many of `ends` every packet needs.
    pub least_depth: usize,
    /// Our BFR-id, or 0.
    pub bfir_id: u16,
}

#[derive(Debug)]
pub struct End {
    pub bfr_id: u16,
    /// The only bit in the packet that goes there.
    pub bit_index: u16,
    /// That packet's BIFT-id at the end before, if there is one.
    pub tunnel_bift_id: u32,
    /// The BIFT-id of the repaired set at this end.
    pub copy_bift_id: u32,
    pub address: Ipv6Addr,
}

impl RepairTunnel {
    pub fn new(set: TableKey, first_hop: NextHop, tunnel: &Tunnel, bfir_id: u16) -> Self {
        let end = |TunnelEnd { bfr_id, bift_id_base, address }| {
            let (si, position) = set.bsl.locate(bfr_id).unwrap_or((0, 1));
            End {
                bfr_id,
                bit_index: bit_index_of(position) as u16,
                tunnel_bift_id: tunnel.end.bift_id_base.wrapping_add(si.into()),
                copy_bift_id: bift_id_base.wrapping_add(set.si.into()),
                address: address.unwrap_or(Ipv6Addr::UNSPECIFIED),
            }
        };
        let (ends, least_depth) = (tunnel.ends().map(end).collect(), tunnel.least_depth());
        Self { first_hop, ends, least_depth, bfir_id }
    }
}

impl Tables {
    /// Whether an IPv6 packet from inside a tunnel is to us. A distant router may know only our
    /// BFR-prefix, so an IPv4 address of ours counts in its mapped form.
    pub(crate) fn is_tunnel_end(&self, arrived_on: &Interface, ip: &Ip) -> bool {
        let is_ours = |address: std::net::Ipv4Addr| {
            self.own_addresses[Family::V4 as usize].binary_search(&address.to_bits().into()).is_ok()
        };
        self.is_to_us(arrived_on, ip)
            || Ipv6Addr::from_bits(ip.destination).to_ipv4_mapped().is_some_and(is_ours)
    }
}
