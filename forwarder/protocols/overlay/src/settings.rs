//! What the overlay needs of a configuration, but for the ingress rules.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::Arc;

use bier::wire::ip::IPV6_HEADER;
use bier::wire::{Header, LabelEntry};
use bierd_config::{
    Bsl, Channels, Config, ControlConfig, InterfaceIndex, MAX_TRANSPORT_LABELS, Role,
};
use ipnet::IpNet;

#[derive(Debug, Default)]
pub struct Settings {
    pub channels: Channels,
    pub interfaces: BTreeMap<Arc<str>, Interface>,
    /// The sub-domains in which we have a BFR-id and a BSL.
    pub sub_domains: BTreeMap<u8, SubDomain>,
}

#[derive(Debug)]
pub struct Interface {
    pub index: InterfaceIndex,
    pub local_sources: LocalSources,
}

#[derive(Debug)]
pub struct SubDomain {
    pub bfr_id: u16,
    pub bsl: Bsl,
    prefixes: Vec<IpAddr>,
    /// The longest IP packet that we send.
    pub max_packet: usize,
}

/// Prefixes in ascending order, of which none holds another.
#[derive(Clone, Debug, PartialEq)]
pub struct LocalSources(Arc<[IpNet]>);

impl LocalSources {
    /// For each interface.
    pub fn of(config: &Config) -> impl Iterator<Item = Self> {
        config.local_sources().into_iter().map(|mut prefixes| {
            prefixes.sort_unstable();
            Self(prefixes.into())
        })
    }

    pub fn contains(&self, source: IpAddr) -> bool {
        let before = &self.0[..self.0.partition_point(|it| it.network() <= source)];
        before.last().is_some_and(|it| it.contains(&source))
    }
}

impl Settings {
    pub fn new(config: &Config, control: &ControlConfig) -> Self {
        let interfaces = LocalSources::of(config).enumerate().map(|(index, local_sources)| {
            (config.interfaces[index].name.as_str().into(), Interface { index, local_sources })
        });
        let core = config.interfaces.iter().filter(|it| it.role == Role::Core);
        let mtu = core.map(|it| it.mtu).min().unwrap_or(u16::MAX);
        let sub_domains = config.sub_domains.iter().filter_map(|it| {
            let (bfr_id, bsl) = it.bfr_id.zip(it.bsl)?;
            let prefixes = it.bfr_prefixes.iter().map(IpNet::addr).collect();
            Some((it.id, SubDomain { bfr_id, bsl, prefixes, max_packet: max_packet(mtu, bsl) }))
        });
        Self {
            channels: control.channels.clone(),
            interfaces: interfaces.collect(),
            sub_domains: sub_domains.collect(),
        }
    }

    pub fn is_local(&self, interface: &str, source: IpAddr) -> bool {
        self.interfaces.get(interface).is_some_and(|it| it.local_sources.contains(source))
    }
}

impl SubDomain {
    /// Whether `address` is a BFR-prefix of ours, mapped or not.
    pub fn has_prefix(&self, address: IpAddr) -> bool {
        self.prefixes.iter().any(|it| it.to_canonical() == address.to_canonical())
    }

    /// Our BFR-prefix in the family of `group`, or else in the other.
    pub fn prefix_for(&self, group: IpAddr) -> Option<IpAddr> {
        let of_family = self.prefixes.iter().find(|it| it.is_ipv4() == group.is_ipv4());
        of_family.or(self.prefixes.first()).copied()
    }
}

/// What fits behind any encapsulation, a BIER header, and those of two repair tunnels.
fn max_packet(mtu: u16, bsl: Bsl) -> usize {
    /// Links further on may have a smaller MTU than ours.
    const MOST: usize = 1280;
    /// With the longest bitstrings, the tunnels could leave no room at all.
    const LEAST: usize = 256;
    let header = Header::LEN + bsl.bytes();
    let encapsulation = IPV6_HEADER + MAX_TRANSPORT_LABELS * LabelEntry::LEN;
    let room = usize::from(mtu).saturating_sub(encapsulation + header);
    room.saturating_sub(2 * header).clamp(LEAST, MOST).min(room)
}
