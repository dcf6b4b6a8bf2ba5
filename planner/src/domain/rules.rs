//! Finds ingress rules by their groups, and packets that they match.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use bierd_config::{Config, IngressRule};
use ipnet::IpNet;

pub const SENDER_V4: IpAddr = IpAddr::V4(Ipv4Addr::new(192, 0, 2, 254));
pub const SENDER_V6: IpAddr = IpAddr::V6(Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0, 0, 0xfe));
pub const GROUP_V4: IpAddr = IpAddr::V4(Ipv4Addr::new(233, 252, 0, 254));
const GROUP_V6: IpAddr = IpAddr::V6(Ipv6Addr::new(0xff3e, 0, 0, 0, 0, 0, 0xdb8, 0xfe));

/// The addresses of a probe's IP packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Datagram {
    pub source: IpAddr,
    pub group: IpAddr,
}

impl Datagram {
    /// One to a group of `groups`, from one of `sources`.
    pub fn within(groups: IpNet, sources: Option<IpNet>) -> Self {
        let (group, sender) =
            if groups.addr().is_ipv4() { (GROUP_V4, SENDER_V4) } else { (GROUP_V6, SENDER_V6) };
        // A subnet's broadcast address is no source.
        let last_host = |prefix: IpNet| prefix.hosts().next_back().unwrap_or(prefix.addr());
        Self {
            source: sources.filter(|prefix| !prefix.contains(&sender)).map_or(sender, last_host),
            group: if groups.contains(&group) { group } else { groups.broadcast() },
        }
    }

    /// The same from a host of the rule's interface, unless `sources` excludes them all.
    pub fn local(
        config: &Config,
        rule: &IngressRule,
        groups: IpNet,
        sources: Option<IpNet>,
    ) -> Self {
        let (any, own) =
            (Self::within(groups, sources), &config.interfaces[rule.interface].addresses);
        let subnets = own.iter().filter_map(|subnet| overlap(Some(subnet.trunc()), sources)?);
        let is_host = |host: &IpAddr| {
            host.is_ipv4() == any.group.is_ipv4()
                && !matches!(host, IpAddr::V6(it) if it.is_unicast_link_local())
                && own.iter().all(|it| it.addr() != *host)
        };
        let source = subnets.flat_map(|subnet| subnet.hosts().rev().take(2)).find(is_host);
        Self { source: source.unwrap_or(any.source), ..any }
    }

    pub fn matches(self, rule: &IngressRule) -> bool {
        rule.group.contains(&self.group) && rule.source.is_none_or(|it| it.contains(&self.source))
    }
}

/// The addresses that two filters both pass, if there are any. A filter of `None` passes all.
pub fn overlap(one: Option<IpNet>, other: Option<IpNet>) -> Option<Option<IpNet>> {
    match one.zip(other) {
        None => Some(one.or(other)),
        Some((wide, narrow)) | Some((narrow, wide)) if wide.contains(&narrow) => Some(Some(narrow)),
        Some(_) => None,
    }
}

/// Items by their group prefix.
#[derive(Debug)]
pub struct ByGroup<T>(BTreeMap<IpNet, Vec<T>>);

impl<T> ByGroup<T> {
    pub fn groups(&self) -> impl Iterator<Item = IpNet> {
        self.0.keys().copied()
    }

    /// The items whose prefix holds all of `groups`, the longest prefix first.
    pub fn covering(&self, groups: IpNet) -> impl Iterator<Item = &T> {
        let prefixes = std::iter::successors(Some(groups), IpNet::supernet);
        prefixes.filter_map(|prefix| self.0.get(&prefix)).flatten()
    }

    /// Those, and then the items whose prefix is a part of `groups`.
    pub fn overlapping(&self, groups: IpNet) -> impl Iterator<Item = &T> {
        let inside = self.0.range(groups..).take_while(move |(it, _)| groups.contains(*it));
        let parts = inside.filter(move |(it, _)| **it != groups).flat_map(|(_, items)| items);
        self.covering(groups).chain(parts)
    }
}

impl<T> FromIterator<(IpNet, T)> for ByGroup<T> {
    fn from_iter<I: IntoIterator<Item = (IpNet, T)>>(items: I) -> Self {
        let mut by_group = BTreeMap::<_, Vec<_>>::new();
        items.into_iter().for_each(|(group, item)| by_group.entry(group).or_default().push(item));
        Self(by_group)
    }
}
