//! Who is at the other end of each link. No file says so: it follows from their addresses.

use std::collections::HashMap;
use std::net::IpAddr;

use bierd_config::{Config, InterfaceIndex, Link, Mac, Role};

use crate::RouterIndex;

pub type Plug = (RouterIndex, InterfaceIndex);

/// What joins two interfaces, and fails as one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Cable {
    pub near: Plug,
    /// `None`: a router that has no file.
    pub far: Option<Plug>,
}

impl Cable {
    pub fn routers(&self) -> impl Iterator<Item = RouterIndex> + use<> {
        [Some(self.near), self.far].into_iter().flatten().map(|(router, _)| router)
    }

    pub fn touches(&self, router: RouterIndex) -> bool {
        self.routers().any(|it| it == router)
    }

    pub fn far_from(&self, router: RouterIndex) -> Option<RouterIndex> {
        self.routers().find(|&it| it != router)
    }
}

/// One router's view of a cable.
#[derive(Clone, Copy, Debug)]
pub struct Wire {
    pub cable: usize,
    pub peer: Option<Plug>,
}

impl Wire {
    pub fn peer_router(&self) -> Option<RouterIndex> {
        self.peer.map(|(router, _)| router)
    }
}

/// The wires of each router. The MAC addresses that devices and ARP would supply are filled in.
pub fn connect(configs: &mut [Config]) -> (Vec<Vec<Wire>>, Vec<Cable>) {
    let finder = Finder::new(configs);
    let (mut cables, mut numbers) = (Vec::new(), HashMap::new());
    let mut wire = |router, link: &Link| {
        let (near, peer) = ((router, link.interface), finder.peer(router, link));
        let cable =
            Cable { near: peer.map_or(near, |it| it.min(near)), far: peer.map(|it| it.max(near)) };
        let cable = *numbers.entry(cable).or_insert_with(|| {
            cables.push(cable);
            cables.len() - 1
        });
        Wire { cable, peer }
    };
    let mut wires_of = |(router, config): (_, &Config)| -> Vec<_> {
        config.links.iter().map(|link| wire(router, link)).collect()
    };
    let wires: Vec<_> = configs.iter().enumerate().map(&mut wires_of).collect();
    learn_macs(configs, &wires);
    (wires, cables)
}

fn learn_macs(configs: &mut [Config], wires: &[Vec<Wire>]) {
    let links = wires.iter().enumerate().flat_map(|(router, wires)| {
        wires.iter().enumerate().map(move |(link, wire)| (router, link, wire.peer))
    });
    for (router, link, peer) in links.clone() {
        if let Some((mac, peer)) = configs[router].links[link].mac.zip(peer) {
            port_mac(configs, peer).get_or_insert(mac);
        }
    }
    for (port, number) in configs.iter_mut().flat_map(|config| &mut config.ports).zip(1_u32..) {
        let [a, b, c, d] = number.to_be_bytes();
        port.mac.get_or_insert(Mac([0x06, 0x51, a, b, c, d]));
    }
    for (router, link, peer) in links {
        let learnt = peer.and_then(|peer| *port_mac(configs, peer));
        configs[router].links[link]
            .mac
            .get_or_insert(learnt.unwrap_or(Mac([0x06, 0x51, 0, 0, 0, 0])));
    }
}

fn port_mac(configs: &mut [Config], (router, interface): Plug) -> &mut Option<Mac> {
    let config = &mut configs[router];
    &mut config.ports[config.interfaces[interface].port].mac
}

struct Finder<'a> {
    configs: &'a [Config],
    by_address: HashMap<IpAddr, Vec<RouterIndex>>,
    by_mac: HashMap<Mac, Vec<RouterIndex>>,
}

impl<'a> Finder<'a> {
    fn new(configs: &'a [Config]) -> Self {
        let mut this = Self { configs, by_address: HashMap::new(), by_mac: HashMap::new() };
        for (router, config) in configs.iter().enumerate() {
            config
                .own_addresses()
                .for_each(|it| this.by_address.entry(it).or_default().push(router));
            let macs = config.ports.iter().filter_map(|port| port.mac);
            macs.for_each(|it| this.by_mac.entry(it).or_default().push(router));
        }
        this
    }

    /// The interface that fits best, of the routers that have the link's address or its MAC.
    fn peer(&self, router: RouterIndex, link: &Link) -> Option<Plug> {
        let address = self.configs[router].neighbors[link.neighbor].address;
        let owners = self.by_address.get(&address).or_else(|| self.by_mac.get(&link.mac?))?;
        let plugs = owners.iter().filter(|&&owner| owner != router).flat_map(|&owner| {
            (0..self.configs[owner].interfaces.len()).map(move |interface| (owner, interface))
        });
        plugs.rev().max_by_key(|&plug| self.fit(router, link, plug))
    }

    /// The evidence that `link` ends at `plug`, the strongest first.
    fn fit(&self, router: RouterIndex, link: &Link, (peer, index): Plug) -> [bool; 7] {
        let (ours, theirs) = (&self.configs[router], &self.configs[peer]);
        let (near, far) = (&ours.interfaces[link.interface], &theirs.interfaces[index]);
        let neighbor = &ours.neighbors[link.neighbor];
        let is_us = |it: &&Link| {
            let owners = self.by_address.get(&theirs.neighbors[it.neighbor].address);
            owners.is_some_and(|owners| owners.contains(&router))
        };
        let mut back = theirs.links.iter().filter(is_us);
        let place = neighbor.links.iter().position(|&it| ours.links[it] == *link).unwrap_or(0);
        [
            far.addresses.iter().any(|it| it.addr() == neighbor.address),
            link.mac.is_some() && link.mac == theirs.ports[far.port].mac,
            far.addresses
                .iter()
                .any(|far| near.addresses.iter().any(|it| it.contains(&far.addr()))),
            far.vlan == near.vlan,
            back.clone().nth(place).is_some_and(|it| it.interface == index),
            back.any(|it| it.interface == index),
            far.role == Role::Core,
        ]
    }
}
