//! What the RIB should select, worked out from scratch and one BFR-id at a time.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use bier::BfrNbr;
use bierd_config::{Config, Encapsulation, Hop, Neighbor, Role, Route};
use bierd_rib::{Change, Link, Paths, Protocol, RouteId};

/// The latest change to each entry.
#[derive(Default)]
pub struct Model {
    neighbors: BTreeMap<(IpAddr, Protocol), Option<Vec<Link>>>,
    routes: BTreeMap<(RouteId, Protocol), Option<Paths>>,
}

impl Model {
    pub fn apply(&mut self, protocol: Protocol, change: Change) {
        match change {
            Change::Neighbor(id, links) => _ = self.neighbors.insert((id, protocol), links),
            Change::Route(id, paths) => _ = self.routes.insert((id, protocol), paths),
            other => panic!("no file can say {other:?}"),
        }
    }

    /// The changes that withdraw each entry.
    pub fn withdrawals(&self) -> Vec<(Protocol, Change)> {
        let neighbors = self.neighbors.keys().map(|&(id, by)| (by, Change::Neighbor(id, None)));
        let routes = self.routes.keys().map(|&(id, by)| (by, Change::Route(id, None)));
        neighbors.chain(routes).collect()
    }

    /// The configuration that says what `file` and the learned entries say together.
    pub fn config(&self, file: &Config) -> Config {
        let mut config = file.clone();
        self.add_neighbors(&mut config);
        self.add_routes(&mut config);
        let mut seen = BTreeSet::new();
        config.egress.retain(|rule| seen.insert(format!("{rule:?}")));
        config
    }

    fn add_neighbors(&self, config: &mut Config) {
        for (&(address, _), links) in &self.neighbors {
            if config.neighbors.iter().any(|it| it.address == address) {
                continue;
            }
            let (neighbor, mut indices) = (config.neighbors.len(), Vec::new());
            for Link { interface: name, mac, bfd, .. } in links.iter().flatten().cloned() {
                let is_core = |&index: &usize| config.interfaces[index].role == Role::Core;
                if let Some(interface) = interface(config, &name).filter(is_core) {
                    indices.push(config.links.len());
                    config.links.push(bierd_config::Link { neighbor, interface, mac, bfd });
                }
            }
            if !indices.is_empty() {
                config.neighbors.push(Neighbor {
                    address,
                    links: indices,
                    via: None,
                    labels: Vec::new(),
                });
            }
        }
    }

    fn add_routes(&self, config: &mut Config) {
        for (&(RouteId { sub_domain, bsl, bfr_id }, _), paths) in &self.routes {
            let hop = |&BfrNbr { address, encapsulation, bift_id }: &BfrNbr| {
                let neighbor = config.neighbors.iter().position(|it| it.address == address)?;
                let fits = address.is_ipv6() || encapsulation != Encapsulation::Ipv6;
                fits.then_some(Hop { neighbor, encapsulation, bift_id })
            };
            let Paths { primaries, backups } = paths.clone().unwrap_or_default();
            let hops = [primaries, backups].map(|nbrs| Vec::from_iter(nbrs.iter().filter_map(hop)));
            let sub_domain = config.sub_domains.iter_mut().find(|it| it.id == sub_domain);
            let Some(routes) = sub_domain.map(|it| &mut it.routes) else { continue };
            if routes.iter().any(|route| route.bsl == bsl && route.bfr_ids().contains(bfr_id)) {
                continue;
            }
            let (si, position) = bsl.locate(bfr_id).unwrap();
            for (is_backup, hops) in [false, true].into_iter().zip(hops) {
                for hop in hops {
                    let known =
                        routes.iter().position(|it| (it.bsl, it.si, it.hop) == (bsl, si, hop));
                    let index = known.unwrap_or_else(|| {
                        let (bits, backup_bits) = Default::default();
                        routes.push(Route { bsl, si, hop, bits, backup_bits });
                        routes.len() - 1
                    });
                    let Route { bits, backup_bits, .. } = &mut routes[index];
                    let bits = if is_backup { backup_bits } else { bits };
                    *bits = bits.iter().chain([position]).collect();
                }
            }
        }
    }
}

fn interface(config: &Config, name: &str) -> Option<usize> {
    config.interfaces.iter().position(|it| it.name == name)
}
