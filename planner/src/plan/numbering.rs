//! BFR-ids, and the names, devices and addresses of interfaces.

use std::collections::{HashMap, HashSet};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use bierd_config::{Encapsulation, Mac};
use ipnet::{IpNet, Ipv4Net, Ipv6Net};

use super::assignments::Assignments;
use super::lans::{self, PlannedLan};
use crate::paths::Arc;
use crate::{End, RouterIndex, Topology};

const LOOPBACKS: Ipv4Addr = Ipv4Addr::new(10, 0, 0, 0);
/// The base of the IPv4 links: a /30 for each, up to the end of 10.0.0.0/8.
const LINKS: Ipv4Addr = Ipv4Addr::new(10, 128, 0, 0);
const LAST_LINK: u32 = (1 << 21) - 1;
/// The base of the IPv6 links: a /64 for each.
const IPV6_LINKS: Ipv6Addr = Ipv6Addr::new(0xfd00, 0xb1e2, 0, 0, 0, 0, 0, 0);

/// An interface as the planner made it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PlannedPort {
    /// The interface's name in the configuration.
    pub name: String,
    /// The interface's `device`.
    pub device: String,
    /// The interface's address, with its subnet.
    pub address: IpNet,
    /// The MAC address. `None`: the device's own.
    pub mac: Option<Mac>,
}

pub struct Numbering {
    pub bfr_ids: Vec<u16>,
    pub link_keys: Vec<String>,
    pub link_numbers: Vec<u32>,
    /// The ends of each link, in the order of its `between`.
    pub ports: Vec<[PlannedPort; 2]>,
    pub lans: Vec<Vec<PlannedLan>>,
}

impl Numbering {
    pub fn new(topology: &Topology, assignments: &Assignments) -> Self {
        let (bfr_ids, link_keys) = (bfr_ids(topology, assignments), link_keys(topology));
        let link_numbers = assignments.assign(&link_keys, 1..=LAST_LINK, numbers_in_use(topology));
        let mut namer = Namer::new(topology);
        let lans = lans::plan(topology, &bfr_ids, assignments, &mut namer);
        let ends = |(link, &number)| [0, 1].map(|side| namer.port(link, side, number, &bfr_ids));
        let ports = topology.links.iter().zip(&link_numbers).map(ends).collect();
        Self { bfr_ids, link_keys, link_numbers, ports, lans }
    }

    /// The port that `arc` leaves by, and the one that it arrives on.
    pub fn ends(&self, topology: &Topology, arc: &Arc) -> [&PlannedPort; 2] {
        let [one, other] = &self.ports[arc.link];
        if topology.links[arc.link].between[0] == arc.from { [one, other] } else { [other, one] }
    }

    /// A router's first LAN. For one that has none, it is nameless, with the BFR-prefix as address.
    pub fn first_lan(&self, router: RouterIndex) -> PlannedPort {
        let (name, device, address) = (String::new(), String::new(), self.loopback(router));
        let none = PlannedPort { name, device, address, mac: None };
        self.lans[router].first().map_or(none, |lan| lan.port.clone())
    }

    pub fn loopback(&self, router: RouterIndex) -> IpNet {
        ipv4(LOOPBACKS, self.bfr_ids[router].into(), 32)
    }
}

pub fn id_key(name: &str) -> String {
    format!("bfr-id/{name}")
}

fn bfr_ids(topology: &Topology, assignments: &Assignments) -> Vec<u16> {
    let routers = &topology.routers;
    let given = routers.iter().filter_map(|it| it.bfr_id.map(u32::from)).collect();
    let open = routers.iter().filter(|it| it.bfr_id.is_none());
    let keys: Vec<_> = open.map(|it| id_key(&it.name)).collect();
    let last = topology.bsl.last_bfr_id(u8::MAX).into();
    let mut assigned = assignments.assign(&keys, 1..=last, given).into_iter().map(|id| id as u16);
    routers.iter().filter_map(|it| it.bfr_id.or_else(|| assigned.next())).collect()
}

/// Each link's key: its routers' names, and its ordinal among the links between them.
fn link_keys(topology: &Topology) -> Vec<String> {
    let mut seen: HashMap<[&str; 2], usize> = HashMap::new();
    let key = |link: &crate::Link| {
        let mut names = link.between.map(|router| topology.name(router));
        names.sort_unstable();
        let ordinal = seen.entry(names).or_default();
        *ordinal += 1;
        format!("link/{}/{}/{ordinal}", names[0], names[1])
    };
    topology.links.iter().map(key).collect()
}

/// The numbers of the subnets in which the topology has placed an address of its own.
fn numbers_in_use(topology: &Topology) -> HashSet<u32> {
    let lans: Vec<_> = (0..topology.routers.len()).flat_map(|it| topology.lans(it)).collect();
    let ends = topology.links.iter().flat_map(|link| &link.ends).filter_map(|end| end.address);
    let number = |address: IpNet| match address.addr() {
        IpAddr::V4(it) => Some(it.to_bits().checked_sub(LINKS.to_bits())? / 4),
        IpAddr::V6(it) => (it.to_bits().checked_sub(IPV6_LINKS.to_bits())? >> 64).try_into().ok(),
    };
    ends.chain(lans.iter().flat_map(|lan| lan.addresses())).filter_map(number).collect()
}

pub fn ipv4(base: Ipv4Addr, offset: u32, length: u8) -> IpNet {
    Ipv4Net::new_assert(Ipv4Addr::from_bits(base.to_bits() + offset), length).into()
}

/// The last octet of a made-up MAC address, which says what its number counts.
#[derive(Clone, Copy)]
pub enum MacKind {
    Lan,
    FirstEnd,
    SecondEnd,
    Trunk,
    FurtherLan,
}

/// An end's MAC address. A real device keeps its own.
pub fn mac(end: &End, number: u32, kind: MacKind) -> Option<Mac> {
    let [_, high, middle, low] = number.to_be_bytes();
    end.mac.or(end.device.is_none().then_some(Mac([0x02, 0xb1, high, middle, low, kind as u8])))
}

/// Makes each router's interface names unique, and its made-up devices distinct from the given
/// ones.
pub struct Namer<'a> {
    topology: &'a Topology,
    names: HashSet<(RouterIndex, String)>,
    taken_devices: HashSet<(RouterIndex, String)>,
    /// How many names of each form a router has tried, so that none is tried twice.
    tried: HashMap<(RouterIndex, String), usize>,
    /// The device name that a router got, for each name that it asked for.
    devices: HashMap<(RouterIndex, String), String>,
}

impl<'a> Namer<'a> {
    fn new(topology: &'a Topology) -> Self {
        let lans = (0..topology.routers.len())
            .flat_map(|at| topology.lans(at).into_iter().map(move |lan| (at, lan.end)));
        let ends = topology.links.iter().flat_map(|it| it.between.into_iter().zip(it.ends.clone()));
        let devices = ends.chain(lans).filter_map(|(at, end)| Some((at, end.device?)));
        let (names, tried) = Default::default();
        Self { topology, names, taken_devices: devices.collect(), tried, devices: HashMap::new() }
    }

    pub fn device(&mut self, router: RouterIndex, wanted: &str) -> String {
        let free = || numbered(wanted, |name| self.taken_devices.insert((router, name.to_owned())));
        self.devices.entry((router, wanted.to_owned())).or_insert_with(free).clone()
    }

    fn interface(&mut self, router: RouterIndex, wanted: &str) -> String {
        let tried = self.tried.entry((router, wanted.to_owned())).or_default();
        loop {
            *tried += 1;
            let name = with_number(wanted, *tried);
            if self.names.insert((router, name.clone())) {
                return name;
            }
        }
    }

    fn port(&mut self, link: &crate::Link, side: usize, number: u32, ids: &[u16]) -> PlannedPort {
        let (router, end) = (link.between[side], &link.ends[side]);
        let peer = self.topology.name(link.between[1 - side]);
        // Order by name, so that the order of `between` changes nothing.
        let is_first = self.topology.name(router) < peer;
        let (host, kind) =
            if is_first { (1_u8, MacKind::FirstEnd) } else { (2, MacKind::SecondEnd) };
        let address = if self.topology.encapsulation == Encapsulation::Ipv6 {
            let bits = IPV6_LINKS.to_bits() | u128::from(number) << 64 | u128::from(host);
            Ipv6Net::new_assert(bits.into(), 64).into()
        } else {
            ipv4(LINKS, number * 4 + u32::from(host), 30)
        };
        let (device, mac) = match link.vlan {
            None => (format!("link{number}"), mac(end, number, kind)),
            Some(_) => ("trunk".to_owned(), mac(end, ids[router].into(), MacKind::Trunk)),
        };
        let plain = |c: char| if c.is_ascii_alphanumeric() || "_.".contains(c) { c } else { '-' };
        let wanted = format!("to-{}", peer.chars().take(40).map(plain).collect::<String>());
        PlannedPort {
            name: self.interface(router, &wanted),
            device: end.device.clone().unwrap_or_else(|| self.device(router, &device)),
            address: end.address.unwrap_or(address),
            mac,
        }
    }
}

/// The first of `name`, `name-2`, `name-3` and so on that is free.
pub fn numbered(name: &str, mut is_free: impl FnMut(&str) -> bool) -> String {
    (1..).map(|number| with_number(name, number)).find(|it| is_free(it)).unwrap_or_default()
}

fn with_number(name: &str, number: usize) -> String {
    if number == 1 { name.to_owned() } else { format!("{name}-{number}") }
}
