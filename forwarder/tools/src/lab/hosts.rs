//! The host on each of a router's LANs.

use std::collections::BTreeSet;
use std::net::IpAddr;

use anyhow::{Context, Result};
use bierd_config::{Device, Source};
use bierd_planner::{PlannedFile, RouterIndex};
use ipnet::IpNet;

use super::namespace::{self, ip, veth_pair};
use super::{Lab, Router};

pub struct Host {
    /// Its router's name, and its LAN's unless that is the router's first.
    pub name: String,
    pub namespace: String,
}

/// A router's edge interface, as its file has it.
pub struct Lan {
    pub name: String,
    pub device: String,
    addresses: Vec<IpNet>,
    mtu: u16,
}

impl Router {
    /// The host of each LAN. The first is the one that sends.
    pub fn hosts(&self) -> impl Iterator<Item = Host> {
        let first = self.host_namespace.iter().map(|it| (self.name.clone(), it));
        let further =
            self.further_hosts.iter().map(|(lan, it)| (format!("{}/{lan}", self.name), it));
        first.chain(further).map(|(name, namespace)| Host { name, namespace: namespace.clone() })
    }
}

impl Lan {
    /// The interfaces of a planned file that have these `names`.
    pub fn read(file: &PlannedFile, names: Vec<String>) -> Result<Vec<Self>> {
        let config = bierd_config::parse(&Source::new(&file.name, &file.text))?.config;
        let lan = |(name, number): (String, usize)| {
            let interface = config.interfaces.iter().find(|it| it.name == name)?;
            let device = match &config.ports[interface.port].device {
                Device::Linux(device) if device.starts_with("lan") => device.clone(),
                _ => format!("edge{number}"),
            };
            Some(Self { name, device, addresses: interface.addresses.clone(), mtu: interface.mtu })
        };
        names.into_iter().zip(1..).map(lan).collect::<Option<_>>().context("a LAN is missing")
    }

    /// The host's address in the family of `like`: the first there that is not the router's.
    pub fn host_address(&self, like: IpAddr) -> Option<IpNet> {
        self.host_addresses().find(|it| it.addr().is_ipv4() == like.is_ipv4())
    }

    fn host_addresses(&self) -> impl Iterator<Item = IpNet> {
        self.addresses.iter().filter_map(|own| {
            let host = own.hosts().find(|&it| it != own.addr() && it != own.network())?;
            IpNet::new(host, own.prefix_len()).ok()
        })
    }
}

impl Lab {
    pub(super) fn add_hosts(&self, index: RouterIndex, lans: &[Lan]) -> Result<()> {
        let router = &self.routers[index];
        for (Host { namespace: host, .. }, lan) in router.hosts().zip(lans) {
            namespace::create(&host)?;
            veth_pair([(&router.namespace, &lan.device), (&host, "eth0")], lan.mtu)?;
            let mut addresses: Vec<_> = lan.host_addresses().map(|it| it.to_string()).collect();
            let ipv6_flows = || self.flows.iter().filter(|flow| flow.group.is_ipv6());
            if ipv6_flows().any(|flow| flow.has_channel()) {
                // MLD's reports must come from a link-local address.
                addresses.push("fe80::2/64".into());
            } else if ipv6_flows().next().is_some() {
                addresses.push(format!("fd00:b1e2:ffff:{:x}::2/64", router.bfr_id));
            }
            addresses.iter().try_for_each(|address| add_address(&host, address))?;
            // Only with IS-IS does the router forward unicast.
            let gateway = lan.addresses.iter().map(IpNet::addr).find(IpAddr::is_ipv4);
            let gateway = gateway.filter(|_| self.runs_isis).map(|it| format!("via {it} "));
            ip(&host, &format!("route add default {}dev eth0", gateway.unwrap_or_default()))?;
        }
        let flows = self.flows.iter().filter(|flow| flow.head_ends().any(|it| it == index));
        let sources: BTreeSet<_> = flows.filter_map(|flow| flow.source).collect();
        let Some(sender) = &router.host_namespace else { return Ok(()) };
        sources.iter().try_for_each(|source| add_address(sender, &source.to_string()))
    }
}

fn add_address(host: &str, address: &str) -> Result<()> {
    let at_once = if address.contains(':') { " nodad" } else { "" };
    ip(host, &format!("address replace {address} dev eth0{at_once}"))
}
