//! The edge interfaces of each router, with their addresses.

use std::collections::HashMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::{IpNet, Ipv6Net};

use super::PlannedPort;
use super::assignments::Assignments;
use super::numbering::{MacKind, Namer, ipv4, mac};
use crate::{Flow, RouterIndex, Topology, limits};

/// The bases of each router's first LAN: a /26, and a /64, for each BFR-id.
const FIRST: (Ipv4Addr, Ipv6Addr) =
    (Ipv4Addr::new(10, 64, 0, 0), Ipv6Addr::new(0xfd00, 0xb1e2, 0xffff, 0, 0, 0, 0, 0));
/// The bases of the further LANs, which have numbers of their own.
const FURTHER: (Ipv4Addr, Ipv6Addr) =
    (Ipv4Addr::new(10, 32, 0, 0), Ipv6Addr::new(0xfd00, 0xb1e2, 0xfffe, 0, 0, 0, 0, 0));

pub struct PlannedLan {
    pub port: PlannedPort,
    pub vlan: Option<u16>,
    /// All its addresses. The first is the port's.
    pub addresses: Vec<IpNet>,
    /// The key and the number that a further LAN keeps.
    pub assignment: Option<(String, u32)>,
    /// The other routers' LANs that have a subnet in common with it, by router and index.
    pub peers: Vec<(RouterIndex, usize)>,
}

impl PlannedLan {
    pub fn holds(&self, address: IpAddr) -> bool {
        self.addresses.iter().any(|subnet| subnet.contains(&address))
    }
}

pub fn plan(
    topology: &Topology,
    bfr_ids: &[u16],
    assignments: &Assignments,
    namer: &mut Namer,
) -> Vec<Vec<PlannedLan>> {
    let stated: Vec<_> = (0..bfr_ids.len()).map(|router| topology.lans(router)).collect();
    let further = stated.iter().enumerate().flat_map(|(router, lans)| {
        lans.iter().skip(1).map(move |lan| format!("lan/{}/{}", topology.name(router), lan.name))
    });
    let keys: Vec<_> = further.collect();
    let numbers = assignments.assign(&keys, 1..=limits::FURTHER_LANS as u32, Default::default());
    let mut further = keys.into_iter().zip(numbers);
    // A router that listens to hosts needs an address of their family.
    let is_joined = |is_ipv4| {
        topology.flows.iter().any(|it| it.has_channel() && it.group.addr().is_ipv4() == is_ipv4)
    };
    let needs = [true, false].map(is_joined);

    let mut planned: Vec<Vec<_>> = bfr_ids.iter().map(|_| Vec::new()).collect();
    for (router, lans) in stated.iter().enumerate() {
        for (index, lan) in lans.iter().enumerate() {
            let assignment = if index == 0 { None } else { further.next() };
            let id = u32::from(bfr_ids[router]);
            let (bases, number) = assignment.as_ref().map_or((FIRST, id), |it| (FURTHER, it.1));
            let mut addresses: Vec<_> = lan.addresses().collect();
            for (own, is_needed) in made_up(bases, number).into_iter().zip(needs) {
                let serves = |it: &IpNet| {
                    it.addr().is_ipv4() == own.addr().is_ipv4() && !is_link_local(it.addr())
                };
                if addresses.is_empty() || is_needed && !addresses.iter().any(serves) {
                    addresses.push(own);
                }
            }
            // The VLANs without a device share `lan`.
            let (device, mac) = match lan.vlan {
                None if index > 0 => (format!("lan-{}", index + 1), (number, MacKind::FurtherLan)),
                _ => ("lan".to_owned(), (id, MacKind::Lan)),
            };
            let port = PlannedPort {
                name: lan.name.clone(),
                device: lan.end.device.clone().unwrap_or_else(|| namer.device(router, &device)),
                address: addresses[0],
                mac: self::mac(&lan.end, mac.0, mac.1),
            };
            let (vlan, peers) = (lan.vlan, Vec::new());
            planned[router].push(PlannedLan { port, vlan, addresses, assignment, peers });
        }
    }
    find_peers(&mut planned);
    planned
}

fn made_up((ipv4_base, ipv6_base): (Ipv4Addr, Ipv6Addr), number: u32) -> [IpNet; 2] {
    let bits = ipv6_base.to_bits() | u128::from(number) << 64 | 1;
    [ipv4(ipv4_base, number * 64 + 1, 26), Ipv6Net::new_assert(bits.into(), 64).into()]
}

pub fn is_link_local(address: IpAddr) -> bool {
    matches!(address, IpAddr::V6(it) if it.is_unicast_link_local())
}

fn find_peers(planned: &mut [Vec<PlannedLan>]) {
    let mut by_subnet: HashMap<_, Vec<_>> = HashMap::new();
    for (router, lans) in planned.iter().enumerate() {
        for (index, lan) in lans.iter().enumerate() {
            for address in lan.addresses.iter().filter(|it| !is_link_local(it.addr())) {
                by_subnet.entry(address.trunc()).or_default().push((router, index));
            }
        }
    }
    for members in by_subnet.values() {
        for &(router, index) in members {
            let others = members.iter().filter(|other| other.0 != router).take(limits::PEERS);
            let peers = &mut planned[router][index].peers;
            peers.extend(others);
            peers.sort_unstable();
            peers.dedup();
            peers.truncate(limits::PEERS);
        }
    }
}

/// The LAN by which a flow enters: the one that holds its source, or else the first.
pub fn of_source<'a>(lans: &'a [PlannedLan], flow: &Flow) -> Option<&'a PlannedLan> {
    lans.iter().find(|lan| flow.source.is_some_and(|it| lan.holds(it))).or(lans.first())
}
