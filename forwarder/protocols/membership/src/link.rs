//! Our place on a link, in one address family.

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv6Addr};
use std::sync::Arc;

use bierd_config::{InterfaceIndex, Mac, SourceGroup};
use ipnet::IpNet;

use crate::Family;
use crate::wire::{any_source, family_of, is_link_local, unspecified};

#[derive(Clone, Debug)]
pub struct Link {
    pub index: InterfaceIndex,
    pub name: Arc<str>,
    pub family: Family,
    pub mac: Mac,
    pub mtu: usize,
    pub has_carrier: bool,
    /// The source of our messages: the first IPv4 address or 0.0.0.0, or a link-local IPv6 address.
    pub address: IpAddr,
    /// The configured addresses of this family.
    subnets: Vec<IpNet>,
}

impl Link {
    pub fn new(
        index: InterfaceIndex,
        config: &bierd_config::Interface,
        mac: Mac,
        family: Family,
    ) -> Self {
        let mut subnets = config.addresses.clone();
        subnets.retain(|subnet| family_of(subnet.addr()) == family);
        let mut addresses = subnets.iter().map(IpNet::addr);
        let address = match family {
            Family::V4 => addresses.next().unwrap_or(unspecified(family)),
            Family::V6 => {
                addresses.find(|&it| is_link_local(it)).unwrap_or(mac.link_local().into())
            }
        };
        let (name, mtu) = (Arc::from(&*config.name), config.mtu.into());
        Self { index, name, family, mac, mtu, has_carrier: true, address, subnets }
    }

    pub fn has_address(&self, address: IpAddr) -> bool {
        !address.is_unspecified()
            && (address == self.address || self.subnets.iter().any(|it| it.addr() == address))
    }

    /// Whether a host with this address can be on the link.
    pub fn holds(&self, host: IpAddr) -> bool {
        host.is_unspecified()
            || is_link_local(host)
            || self.subnets.iter().any(|subnet| subnet.contains(&host))
    }

    /// The groups at which neighbour discovery finds our addresses (RFC 4291, section 2.7.1).
    pub fn solicited_node_groups(&self) -> BTreeSet<SourceGroup> {
        const PREFIX: u128 = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 1, 0xff00, 0).to_bits();
        let configured = self.subnets.iter().filter_map(|subnet| match subnet {
            IpNet::V4(_) => None,
            IpNet::V6(subnet) => Some(subnet.addr()),
        });
        let link_local = configured.clone().next().map(|_| self.mac.link_local());
        let group = |it: Ipv6Addr| Ipv6Addr::from_bits(PREFIX | it.to_bits() & 0xff_ffff);
        configured.chain(link_local).map(|it| any_source(group(it).into())).collect()
    }
}
