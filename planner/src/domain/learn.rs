//! Adds to each configuration the neighbours, routes and repairs that IS-IS would learn.
//!
//! The routers' own code computes them. They are then written as a file would have them, so the
//! rest of the domain knows no difference.

use std::collections::{BTreeMap, HashMap};
use std::net::IpAddr;
use std::sync::Arc;

use bierd_config::{
    Bsl, Config, ControlConfig, Encapsulation, Hop, IdSet, InBiftIds, Isis, IsisSubDomain, Link,
    Mac, Neighbor, NeighborIndex, Repair, Route, SubDomain, Tunnel,
};
use bierd_link_state::{
    self as link_state, Adjacency, Advertisement, BierInfo, LinkState, MplsEncapsulation, Prefix,
    Protection, Settings, Topology, Workspace,
};

use super::adjacencies::{self, Circuit, topologies};
use crate::budget::{Budget, Exceeded, SEARCH_FACTOR};

/// The cost in steps, in each router's computation, of one link or one advertised sub-domain.
const ITEM_STEPS: usize = 30;
/// The memory of the shortest paths between two routers, in both directions.
const PAIR_BYTES: usize = 20;

/// Returns a warning for each adjacency that would not form.
pub fn learn(
    configs: &mut [Config],
    controls: &mut [Arc<ControlConfig>],
    names: &[&str],
    budget: &Budget,
) -> Result<Vec<String>, Exceeded> {
    let mut warnings = Vec::new();
    let instances = &Vec::from_iter(controls.iter().map(|it| it.isis.clone()));
    let adjacencies = adjacencies::find(configs, instances, names, &mut warnings, budget)?;
    let routers = instances.iter().zip(&adjacencies).enumerate();
    let routers = routers.filter(|(_, (_, ends))| !ends.is_empty());
    let routers: Vec<_> =
        routers.filter_map(|(router, (isis, ends))| Some((router, isis.as_ref()?, ends))).collect();
    let Some(&(first, isis, _)) = routers.first() else { return Ok(warnings) };

    let mut network = LinkState::new(Settings::of_isis(isis, &configs[first]));
    let mut items = 0;
    for &(router, isis, ends) in &routers {
        items += (isis.sub_domains.len() + ends.len()) * topologies(isis).len();
        let advertised = advertisement(isis, &configs[router], ends);
        network.set_advertisement(isis.system_id.into(), Some(advertised));
    }
    budget.spend(routers.len() * items * ITEM_STEPS)?;
    // The routers share the shortest paths of their searches for repairs.
    budget.fit(routers.len().pow(2) * PAIR_BYTES)?;
    let mut workspace = Workspace::new(budget.step_limit().saturating_mul(SEARCH_FACTOR));
    for (router, isis, ends) in routers {
        let (config, control) = (&mut configs[router], Arc::make_mut(&mut controls[router]));
        network.configure(Settings {
            carries_unicast: false,
            excluded_tunnel_ends: control.excluded_tunnel_ends.clone(),
            ..Settings::of_isis(isis, config)
        });
        network.set_adjacencies(ends.iter().zip(0..).map(|it| adjacency(config, it)).collect());
        network.compute();
        network.protect_all(&mut workspace);
        budget.spend(workspace.take_steps() / SEARCH_FACTOR)?;
        let before = config.table_bytes() + control.repair_bytes(config);
        let neighbors = add_neighbors(config, ends);
        for sub_domain in &mut config.sub_domains {
            add_routes(sub_domain, &mut control.repairs, &network, &neighbors, budget)?;
        }
        let after = config.table_bytes() + control.repair_bytes(config);
        super::load::charge(after.saturating_sub(before), budget)?;
    }
    Ok(warnings)
}

fn shared_topologies([near, far]: &[Circuit; 2]) -> Vec<u16> {
    near.topologies().intersection(&far.topologies()).copied().collect()
}

/// A LAN is advertised as a link to each router on it, which gives the paths of its pseudonode.
fn advertisement(isis: &Isis, config: &Config, adjacencies: &[[Circuit; 2]]) -> Advertisement {
    let topology = |mt_id| Topology { mt_id, overload: isis.overload, attached: false };
    let links = adjacencies.iter().flat_map(|ends @ [near, far]| {
        let (to, metric) = (far.isis.system_id.into(), near.settings.metric);
        shared_topologies(ends).into_iter().map(move |mt_id| link_state::Link { mt_id, to, metric })
    });
    Advertisement {
        topologies: topologies(isis).into_iter().map(topology).collect(),
        links: links.collect(),
        prefixes: isis.sub_domains.iter().filter_map(|it| bfr_prefix(config, it)).collect(),
        ..Advertisement::default()
    }
}

fn bfr_prefix(config: &Config, advertised: &IsisSubDomain) -> Option<Prefix> {
    let sub_domain = config.sub_domain(advertised.id)?;
    let labels = |bsl| {
        let is_wanted = |it: &&InBiftIds| (it.bsl, it.encapsulation) == (bsl, Encapsulation::Mpls);
        let range = sub_domain.in_bift_ids.iter().find(is_wanted)?;
        Some(MplsEncapsulation { max_si: range.max_si, bsl_code: bsl.code(), label: range.base })
    };
    let info = BierInfo {
        bar: 0,
        ipa: 0,
        sub_domain: sub_domain.id,
        bfr_id: sub_domain.bfr_id.unwrap_or(0),
        encapsulations: Bsl::ALL.into_iter().filter_map(labels).collect(),
    };
    Some(Prefix {
        mt_id: advertised.mt_id,
        prefix: advertised.bfr_prefix,
        metric: 0,
        down: false,
        node: None,
        readvertised: None,
        bier: vec![info],
    })
}

/// A made-up MAC address, by which a computed link names the adjacency with this number.
fn mac_of(number: u32) -> Mac {
    let [a, b, c, d] = number.to_be_bytes();
    Mac([0x02, 0, a, b, c, d])
}

fn adjacency(config: &Config, (ends @ [near, far], number): (&[Circuit; 2], u32)) -> Adjacency {
    Adjacency {
        neighbor: far.isis.system_id.into(),
        lan: None,
        interface: config.interfaces[near.settings.interface].name.as_str().into(),
        metric: near.settings.metric,
        mt_ids: shared_topologies(ends),
        mac: mac_of(number),
        ipv4: None,
        ipv6: if let IpAddr::V6(address) = far.address { vec![address] } else { Vec::new() },
        bfd: None,
    }
}

/// The neighbour of each adjacency. One that the file has keeps the file's links.
fn add_neighbors(config: &mut Config, adjacencies: &[[Circuit; 2]]) -> HashMap<Mac, NeighborIndex> {
    let known: HashMap<_, _> = config.neighbors.iter().map(|it| it.address).zip(0..).collect();
    let add = |([near, far], number): (&[Circuit; 2], u32)| {
        let neighbor = known.get(&far.address).copied().unwrap_or_else(|| {
            let (neighbor, links) = (config.neighbors.len(), vec![config.links.len()]);
            let (address, interface) = (far.address, near.settings.interface);
            config.neighbors.push(Neighbor { address, links, via: None, labels: Vec::new() });
            config.links.push(Link { neighbor, interface, mac: None, bfd: None });
            neighbor
        });
        (mac_of(number), neighbor)
    };
    adjacencies.iter().zip(0..).map(add).collect()
}

/// What a hop is to a BFR-id.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Part {
    Primary,
    Backup(Option<Tunnel>),
}

fn add_routes(
    sub_domain: &mut SubDomain,
    repairs: &mut Vec<Repair>,
    network: &LinkState,
    neighbors: &HashMap<Mac, NeighborIndex>,
    budget: &Budget,
) -> Result<(), Exceeded> {
    let configured = Bsl::ALL.map(|bsl| {
        let routes = sub_domain.routes.iter().filter(|it| it.bsl == bsl).map(Route::bfr_ids);
        let repairs = repairs.iter().filter(|it| (it.sub_domain, it.bsl) == (sub_domain.id, bsl));
        let all = routes.chain(repairs.map(|it| it.bits.bfr_ids(bsl, it.si)));
        (bsl, all.flat_map(|ids| Vec::from_iter(ids.ranges())).collect::<IdSet>())
    });
    let (learned, mut found) = (network.routes(), BTreeMap::<_, Vec<_>>::new());
    for route in learned.bfr_ids.iter().filter(|it| it.id.sub_domain == sub_domain.id) {
        let (bsl, bfr_id) = (route.id.bsl, route.id.bfr_id);
        let is_replaced = configured.iter().any(|(it, ids)| *it == bsl && ids.contains(bfr_id));
        let Some((si, position)) = bsl.locate(bfr_id).filter(|_| !is_replaced) else { continue };
        let backup = match network.repairs().and_then(|it| it.of(route.id)) {
            Some(Protection::Backup(it)) => Some((it.first_hop.nbr, Part::Backup(it.tunnel))),
            _ => None,
        };
        let primaries = route.reach.next_hops().iter().map(|it| (it.nbr, Part::Primary));
        for (nbr, part) in primaries.chain(backup) {
            let links = &learned.neighbors[&nbr.address];
            budget.spend(links.len())?;
            for &neighbor in links.iter().filter_map(|link| neighbors.get(&link.mac?)) {
                let hop = Hop { neighbor, encapsulation: nbr.encapsulation, bift_id: nbr.bift_id };
                found.entry((bsl, si, hop, part)).or_default().push(position..=position);
            }
        }
    }
    // A table has one route for each hop, so the file's take the learned bits.
    let routes = sub_domain.routes.drain(..).map(|it| ((it.bsl, it.si, it.hop), it));
    let mut routes = BTreeMap::from_iter(routes);
    for ((bsl, si, hop, part), positions) in found {
        if let Part::Backup(Some(tunnel)) = part {
            let bits = IdSet::from_iter(positions);
            repairs.push(Repair { sub_domain: sub_domain.id, bsl, si, hop, tunnel, bits });
            continue;
        }
        let (bits, backup_bits) = Default::default();
        let route =
            routes.entry((bsl, si, hop)).or_insert(Route { bsl, si, hop, bits, backup_bits });
        let bits = if part == Part::Primary { &mut route.bits } else { &mut route.backup_bits };
        *bits = bits.ranges().chain(positions).collect();
    }
    sub_domain.routes = routes.into_values().collect();
    Ok(())
}
