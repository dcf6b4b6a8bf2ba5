//! A network that tests describe link by link, as router 1 sees it.
//!
//! Router N has BFR-id N, the BFR-prefix 10.0.0.N, and labels from 1000 N for two sets of 64 bits.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use bierd_config::{Bsl, Encapsulation, Mac};
use bierd_link_state::{
    Adjacency, Advertisement, BfrRoute, BierInfo, Length, Link, LinkState, MplsEncapsulation,
    NodeId, Prefix, Reach, Routes, Settings, SubDomain, Topology, Update,
};
use ipnet::IpNet;

#[derive(Clone, Debug)]
pub struct Network {
    pub settings: Settings,
    pub nodes: BTreeMap<NodeId, Advertisement>,
    pub adjacencies: Vec<Adjacency>,
}

/// The routes of one run.
pub struct Run(pub std::sync::Arc<Routes>);

pub fn id(router: u8) -> NodeId {
    NodeId { router: router.into(), pseudonode: 0 }
}

pub fn net(text: &str) -> IpNet {
    text.parse().unwrap()
}

pub fn prefix(text: &str, metric: u32) -> Prefix {
    let (prefix, bier) = (net(text), Vec::new());
    Prefix { mt_id: 0, prefix, metric, down: false, node: None, readvertised: None, bier }
}

pub fn labels(bsl: Bsl, label: u32, max_si: u8) -> MplsEncapsulation {
    MplsEncapsulation { max_si, bsl_code: bsl.code(), label }
}

pub fn info(sub_domain: u8, bfr_id: u16, label: u32) -> BierInfo {
    BierInfo {
        bar: 0,
        ipa: 0,
        sub_domain,
        bfr_id,
        encapsulations: vec![labels(Bsl::B64, label, 1)],
    }
}

pub fn topology(mt_id: u16) -> Topology {
    Topology { mt_id, overload: false, attached: false }
}

impl Network {
    /// Routers 1 to `routers`, with point-to-point links that are given as (end, end, metric).
    pub fn new(routers: u8, links: &[(u8, u8, u32)]) -> Self {
        let advertisement = |router: u8| {
            let bier = vec![info(0, router.into(), 1000 * u32::from(router))];
            Advertisement {
                name: Some(format!("r{router}").into()),
                topologies: vec![topology(0)],
                prefixes: vec![Prefix { bier, ..prefix(&format!("10.0.0.{router}/32"), 0) }],
                ..Advertisement::default()
            }
        };
        let length = Length { bsl: Bsl::B64, encapsulation: Encapsulation::Mpls, max_si: Some(1) };
        let (bfr_prefix, lengths) = (net("10.0.0.1/32"), vec![length]);
        let sub_domains = vec![SubDomain { id: 0, mt_id: 0, bfr_prefix, bfr_id: Some(1), lengths }];
        let mut network = Self {
            settings: Settings {
                root: id(1),
                excluded_tunnel_ends: BTreeMap::new(),
                is_level_1: false,
                carries_unicast: true,
                sub_domains,
                sources_in: [0].into(),
            },
            nodes: (1..=routers).map(|router| (id(router), advertisement(router))).collect(),
            adjacencies: Vec::new(),
        };
        links.iter().for_each(|&(a, b, metric)| network.link(a, b, metric));
        network
    }

    pub fn link(&mut self, a: u8, b: u8, metric: u32) {
        for (from, to) in [(a, b), (b, a)] {
            self.router(from).links.push(Link { mt_id: 0, to: id(to), metric });
            if from == 1 {
                self.adjoin(to, None, format!("e{}", self.adjacencies.len()), metric);
            }
        }
    }

    /// Joins routers by a LAN, whose designated router is the first. Returns its pseudonode.
    pub fn lan(&mut self, members: &[u8], metric: u32) -> NodeId {
        let lan = NodeId { pseudonode: self.nodes.len() as u32, ..id(members[0]) };
        let links = members.iter().map(|&it| Link { mt_id: 0, to: id(it), metric: 0 }).collect();
        self.nodes.insert(lan, Advertisement { links, ..Advertisement::default() });
        for &member in members {
            self.router(member).links.push(Link { mt_id: 0, to: lan, metric });
            if member != 1 && members.contains(&1) {
                self.adjoin(member, Some(lan), format!("lan{}", lan.pseudonode), metric);
            }
        }
        lan
    }

    /// Puts every router and link in a second topology too.
    pub fn add_topology(&mut self, mt_id: u16) {
        for (_, router) in self.nodes.iter_mut().filter(|(id, _)| !id.is_pseudonode()) {
            router.topologies.push(topology(mt_id));
            let links = router.links.iter().filter(|it| it.mt_id == 0);
            router.links.extend(links.map(|&it| Link { mt_id, ..it }).collect::<Vec<_>>());
        }
        self.adjacencies.iter_mut().for_each(|it| it.mt_ids.push(mt_id));
    }

    pub fn router(&mut self, router: u8) -> &mut Advertisement {
        self.nodes.get_mut(&id(router)).unwrap()
    }

    pub fn bfr_prefix(&mut self, router: u8) -> &mut Prefix {
        &mut self.router(router).prefixes[0]
    }

    pub fn info(&mut self, router: u8) -> &mut BierInfo {
        &mut self.bfr_prefix(router).bier[0]
    }

    /// Tells `state` of all that is here, and computes.
    pub fn update(&self, state: &mut LinkState) -> Update {
        state.configure(self.settings.clone());
        for (&id, advertisement) in &self.nodes {
            state.set_advertisement(id, Some(advertisement.clone()));
        }
        state.set_adjacencies(self.adjacencies.clone());
        state.compute()
    }

    pub fn state(&self) -> LinkState {
        let mut state = LinkState::new(self.settings.clone());
        self.update(&mut state);
        state
    }

    pub fn run(&self) -> Run {
        Run(self.state().routes().clone())
    }

    fn adjoin(&mut self, neighbor: u8, lan: Option<NodeId>, interface: String, metric: u32) {
        let [high, low] = (self.adjacencies.len() as u16).to_be_bytes();
        self.adjacencies.push(Adjacency {
            neighbor: id(neighbor),
            lan,
            interface: interface.into(),
            metric,
            mt_ids: vec![0],
            mac: Mac([2, 0, 0, high, low, neighbor]),
            ipv4: Some(Ipv4Addr::new(192, high, low, neighbor)),
            ipv6: Vec::new(),
            bfd: None,
        });
    }
}

impl Run {
    pub fn route(&self, bfr_id: u16) -> Option<&BfrRoute> {
        self.0.bfr_ids.iter().find(|route| route.id.bfr_id == bfr_id)
    }

    /// The labels of a BFR-id's next hops, which tell their routers and the set.
    pub fn labels(&self, bfr_id: u16) -> Vec<u32> {
        let next_hops = self.route(bfr_id).map_or(&[][..], |route| route.reach.next_hops());
        next_hops.iter().map(|it| it.nbr.bift_id).collect()
    }

    pub fn metric(&self, bfr_id: u16) -> Option<u32> {
        self.route(bfr_id)?.metric
    }

    pub fn why_unreachable(&self, bfr_id: u16) -> String {
        match &self.route(bfr_id).unwrap().reach {
            Reach::Unreachable(why) => why.to_string(),
            other => panic!("{bfr_id} is {other:?}"),
        }
    }

    /// The metric of a unicast prefix, and the routers that are its next hops.
    pub fn unicast(&self, prefix: &str) -> Option<(u32, Vec<u8>)> {
        let route = self.0.prefixes.iter().find(|route| route.prefix == net(prefix))?;
        Some((route.metric, route.next_hops.iter().map(|it| it.mac.0[5]).collect()))
    }

    /// The interfaces that a BFR-id's copies can leave by.
    pub fn interfaces(&self, bfr_id: u16) -> Vec<&str> {
        let next_hops = self.route(bfr_id).unwrap().reach.next_hops().iter();
        next_hops
            .flat_map(|it| &self.0.neighbors[&it.nbr.address])
            .map(|it| &*it.interface)
            .collect()
    }
}
