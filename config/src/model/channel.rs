//! The flows that hosts may join, and the ingress routers that are asked for them.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use ipnet::IpNet;

/// What a join names: (S,G), or (*,G).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SourceGroup {
    /// The group.
    pub group: IpAddr,
    /// The source, of the group's address family. `None`: any.
    pub source: Option<IpAddr>,
}

impl SourceGroup {
    /// Whether the group is in a range of source-specific multicast (RFC 4607, section 1).
    pub fn is_ssm(self) -> bool {
        match self.group {
            IpAddr::V4(group) => group.octets()[0] == 232,
            IpAddr::V6(group) => matches!(group.segments(), [0xff30..=0xff3f, 0, ..]),
        }
    }
}

impl fmt::Display for SourceGroup {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self.source {
            Some(source) => write!(out, "({source},{})", self.group),
            None => write!(out, "(*,{})", self.group),
        }
    }
}

/// One `[[overlay.channel]]`.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Channel {
    /// The group prefix.
    pub group: IpNet,
    /// The source prefix, of the group's address family. `None`: any source.
    pub source: Option<IpNet>,
    /// The sub-domain that carries the flows and their joins.
    pub sub_domain: u8,
    /// In order of preference. Empty: the routers that advertise the best route to the source.
    pub ingress: Vec<IngressRouter>,
    /// How many of those are asked at a time.
    pub standby: Standby,
    /// After this long without a packet, the next ingress is used.
    pub silence: Duration,
    /// Its name in `show` and the metrics: any text.
    pub name: Option<Arc<str>>,
}

/// A router that can be asked for a flow.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct IngressRouter {
    /// Its BFR-id.
    pub bfr_id: u16,
    /// Its BFR-prefix, which a join names as the upstream neighbour.
    pub bfr_prefix: IpAddr,
}

/// How a second ingress stands by (RFC 9026, section 4.2).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Standby {
    /// It is asked when the first fails.
    #[default]
    Cold,
    /// It is asked too, and its packets are dropped until the first fails.
    Hot,
}

impl Channel {
    /// A channel for any source in sub-domain 0, with every default.
    pub fn new(group: IpNet) -> Self {
        Self {
            group,
            source: None,
            sub_domain: 0,
            ingress: Vec::new(),
            standby: Standby::Cold,
            silence: Duration::from_secs(1),
            name: None,
        }
    }

    /// The source, if it is one address.
    pub fn only_source(&self) -> Option<IpAddr> {
        self.source.filter(|it| it.prefix_len() == it.max_prefix_len()).map(|it| it.addr())
    }
}

/// All channels, by group prefix and then by source prefix.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Channels {
    by_group: BTreeMap<IpNet, BySource>,
    /// The lengths of the prefixes. A lookup tries only these, since hosts can ask for millions.
    group_lengths: BTreeSet<u8>,
    source_lengths: BTreeSet<u8>,
}

/// The channels of one group prefix.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
struct BySource {
    channels: BTreeMap<Option<IpNet>, Arc<Channel>>,
    /// The earliest source that is one address. It stands in where a join names none.
    default_source: Option<IpAddr>,
}

impl Channels {
    /// The channel that serves a host's join, and the flow to ask for. That has a source if the
    /// join or the channel names one. A channel serves (*,G) only if it names its ingress routers,
    /// and never in the SSM range (RFC 4607, section 5.2).
    pub fn serve(&self, join: SourceGroup) -> Option<(&Arc<Channel>, SourceGroup)> {
        let groups = prefixes_of(join.group, &self.group_lengths);
        groups.filter_map(|group| self.by_group.get(&group)).find_map(|by_source| {
            let source = join.source.or(by_source.default_source);
            let sources = source.into_iter().flat_map(|it| prefixes_of(it, &self.source_lengths));
            let mut prefixes = sources.map(Some).chain([None]);
            let channel = prefixes.find_map(|prefix| by_source.channels.get(&prefix))?;
            let serves = source.is_some() || !channel.ingress.is_empty() && !join.is_ssm();
            serves.then_some((channel, SourceGroup { source, ..join }))
        })
    }

    /// Every channel.
    pub fn iter(&self) -> impl Iterator<Item = &Arc<Channel>> {
        self.by_group.values().flat_map(|by_source| by_source.channels.values())
    }

    /// Whether there is none.
    pub fn is_empty(&self) -> bool {
        self.by_group.is_empty()
    }
}

/// Of two channels with equally long prefixes, the earlier one wins.
impl FromIterator<Channel> for Channels {
    fn from_iter<I: IntoIterator<Item = Channel>>(channels: I) -> Self {
        let mut all = Self::default();
        for channel in channels {
            all.group_lengths.insert(channel.group.prefix_len());
            all.source_lengths.extend(channel.source.map(|it| it.prefix_len()));
            let by_source = all.by_group.entry(channel.group.trunc()).or_default();
            by_source.default_source = by_source.default_source.or(channel.only_source());
            let source = channel.source.map(|source| source.trunc());
            by_source.channels.entry(source).or_insert_with(|| channel.into());
        }
        all
    }
}

/// The prefixes of these lengths that hold `address`, the longest first.
fn prefixes_of(address: IpAddr, lengths: &BTreeSet<u8>) -> impl Iterator<Item = IpNet> {
    lengths.iter().rev().filter_map(move |&len| Some(IpNet::new(address, len).ok()?.trunc()))
}
