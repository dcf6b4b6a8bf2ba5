//! What `show groups`, the metrics and the state of `ietf-igmp-mld` are made from.

use std::fmt;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use bierd_config::SourceGroup;

use crate::Family;

/// An interface that `[igmp]` or `[mld]` lists. One that both list has two.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct InterfaceStatus {
    /// The interface's name.
    pub interface: Arc<str>,
    /// IPv4 for IGMP, IPv6 for MLD.
    pub family: Family,
    /// The configured version.
    pub version: u8,
    /// The source of our queries.
    pub address: IpAddr,
    /// The querier, which is `address` if we are it.
    pub querier: IpAddr,
    /// When another querier times out. `None`: we are the querier.
    pub querier_expires_in: Option<Duration>,
    /// Whether joined flows leave here.
    pub forwarding: Forwarding,
    /// The robustness variable in use: the querier's.
    pub robustness_variable: u8,
    /// The query interval in use: the querier's.
    pub query_interval: Duration,
    /// The groups that hosts have joined.
    pub groups: usize,
    /// The sources that hosts have joined.
    pub sources: usize,
    /// The (S,G) and (*,G) that hosts have joined.
    pub entries: usize,
    /// The limit on `groups`.
    pub max_groups: u32,
    /// The limit on `sources`.
    pub max_group_sources: u32,
    /// The latest join that was ignored.
    pub last_ignored: Option<(SourceGroup, IgnoredJoin)>,
    /// The time since `statistics` were zero.
    pub up_time: Duration,
    /// Its counters.
    pub statistics: Statistics,
}

/// Whether we forward joined flows to a LAN.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Forwarding {
    /// We do.
    Active,
    /// This peer is the querier, and forwards in our place.
    Standby(IpAddr),
    /// The interface has no carrier.
    NoCarrier,
}

/// The counters of one protocol on one interface.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Statistics {
    /// The valid messages that have arrived.
    pub received: Messages,
    /// The messages that we have sent, as a router and as a host.
    pub sent: Messages,
    /// The messages that were refused.
    pub errors: Errors,
    /// The hosts' joins that explicit tracking had no room for. They are served all the same.
    pub untracked_joins: u64,
    pub(crate) ignored_joins: [u64; IgnoredJoin::ALL.len()],
}

/// Messages by type. Only the older versions have a message for leaving.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Messages {
    /// Queries of all kinds.
    pub queries: u64,
    /// Reports of all versions.
    pub reports: u64,
    /// IGMPv2's Leave and MLDv1's Done.
    pub leaves: u64,
}

/// Refused messages by cause.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Errors {
    /// Shorter than their headers or counts say.
    pub too_short: u64,
    /// With a wrong checksum.
    pub checksum: u64,
    /// With a TTL or hop limit other than 1.
    pub ttl: u64,
    /// Without the Router Alert option.
    pub router_alert: u64,
    /// From an address that is not valid on the link.
    pub source: u64,
    /// Fragments, unknown types, and wrong groups or destinations.
    pub malformed: u64,
}

/// Why a host's join was ignored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum IgnoredJoin {
    /// No channel serves it.
    NoChannel,
    /// The interface has `max-groups` groups.
    MaxGroups,
    /// The interface has `max-group-sources` sources.
    MaxGroupSources,
}

/// A group on one interface.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct GroupStatus {
    /// The interface's name.
    pub interface: Arc<str>,
    /// The group.
    pub group: IpAddr,
    /// The oldest version that a member speaks, and at most the interface's.
    pub version: u8,
    /// Never empty. (*,G) comes first, and makes the filter mode EXCLUDE.
    pub joins: Vec<JoinStatus>,
}

/// One (S,G) or (*,G) on one interface.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct JoinStatus {
    /// `None`: any source.
    pub source: Option<IpAddr>,
    /// Whether it is a `static-group`.
    pub is_static: bool,
    /// The time since it was joined.
    pub up_time: Duration,
    /// When it ends unless a host reports it. `None`: it is static.
    pub expires_in: Option<Duration>,
    /// The host that reported it last. `None`: it is static, and no host wants it.
    pub last_reporter: Option<IpAddr>,
    /// The hosts that explicit tracking knows to want it.
    pub hosts: Vec<HostStatus>,
}

/// A tracked host's join.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct HostStatus {
    /// The host.
    pub address: IpAddr,
    /// When it is forgotten unless it reports again.
    pub expires_in: Duration,
}

impl GroupStatus {
    /// Whether any source is wanted.
    pub fn is_exclude_mode(&self) -> bool {
        self.joins.first().is_some_and(|join| join.source.is_none())
    }

    /// The age of its oldest join.
    pub fn up_time(&self) -> Duration {
        self.joins.iter().map(|join| join.up_time).max().unwrap_or_default()
    }

    /// When its last join ends. `None`: one is static.
    pub fn expires_in(&self) -> Option<Duration> {
        self.joins.iter().try_fold(Duration::ZERO, |last, join| Some(last.max(join.expires_in?)))
    }

    /// The last reporter of the join that ends last.
    pub fn last_reporter(&self) -> Option<IpAddr> {
        let reported = self.joins.iter().filter(|join| join.last_reporter.is_some());
        reported.max_by_key(|join| join.expires_in)?.last_reporter
    }
}

impl Statistics {
    /// How many joins were ignored for this reason. Each repetition of a join counts.
    pub fn ignored_joins(&self, reason: IgnoredJoin) -> u64 {
        self.ignored_joins[reason as usize]
    }
}

impl Messages {
    /// Those of all types.
    pub fn total(&self) -> u64 {
        self.queries + self.reports + self.leaves
    }
}

impl Errors {
    /// Each cause's name in the metrics, and its count.
    pub fn by_name(&self) -> [(&'static str, u64); 6] {
        [
            ("too_short", self.too_short),
            ("checksum", self.checksum),
            ("ttl", self.ttl),
            ("router_alert", self.router_alert),
            ("source", self.source),
            ("malformed", self.malformed),
        ]
    }

    /// Those of all causes.
    pub fn total(&self) -> u64 {
        self.by_name().iter().map(|(_, count)| count).sum()
    }
}

impl IgnoredJoin {
    /// Every reason.
    pub const ALL: [Self; 3] = [Self::NoChannel, Self::MaxGroups, Self::MaxGroupSources];

    /// Its name in the metrics.
    pub fn name(self) -> &'static str {
        match self {
            Self::NoChannel => "no_channel",
            Self::MaxGroups => "max_groups",
            Self::MaxGroupSources => "max_group_sources",
        }
    }
}

impl fmt::Display for IgnoredJoin {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(match self {
            Self::NoChannel => "no overlay.channel serves it",
            Self::MaxGroups => "max-groups is reached",
            Self::MaxGroupSources => "max-group-sources is reached",
        })
    }
}

impl fmt::Display for Forwarding {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Active => out.write_str("forwarding"),
            Self::Standby(peer) => write!(out, "not forwarding: the peer {peer} is the querier"),
            Self::NoCarrier => out.write_str("not forwarding: no carrier"),
        }
    }
}
