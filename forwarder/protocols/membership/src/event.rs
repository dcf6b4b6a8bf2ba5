//! What the owner logs. The kinds that other hosts can cause at will are rate-limited.

use std::fmt;
use std::net::IpAddr;
use std::sync::Arc;

use bierd_config::SourceGroup;

use crate::{Family, Forwarding, IgnoredJoin};

/// Something that happened on an interface. It displays as a whole line.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Event {
    /// The interface's name.
    pub interface: Arc<str>,
    /// IPv4 for IGMP, IPv6 for MLD.
    pub family: Family,
    /// What happened.
    pub kind: EventKind,
}

/// What can happen on an interface.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum EventKind {
    /// Another router has become the querier, or with `None` we have again.
    Querier(Option<IpAddr>),
    /// We have stopped or started to forward.
    Forwarding(Forwarding),
    /// A host's join was ignored.
    JoinIgnored {
        /// What it asked for.
        join: SourceGroup,
        /// The host.
        host: IpAddr,
        /// Why it was ignored.
        reason: IgnoredJoin,
    },
    /// Another router queries in a version that is not ours (section 7.3.1).
    OtherVersion {
        /// That router.
        router: IpAddr,
        /// Its version.
        version: u8,
    },
}

impl Event {
    /// Whether an operator may have to act.
    pub fn is_warning(&self) -> bool {
        match self.kind {
            EventKind::Querier(_) | EventKind::Forwarding(_) => false,
            EventKind::JoinIgnored { reason, .. } => reason != IgnoredJoin::NoChannel,
            EventKind::OtherVersion { .. } => true,
        }
    }
}

impl fmt::Display for Event {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let protocol = if self.family == Family::V4 { "IGMP" } else { "MLD" };
        write!(out, "{protocol} on {}: {}", self.interface, self.kind)
    }
}

impl fmt::Display for EventKind {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Querier(Some(querier)) => write!(out, "the querier is {querier}"),
            Self::Querier(None) => out.write_str("this router is the querier"),
            Self::Forwarding(forwarding) => forwarding.fmt(out),
            Self::JoinIgnored { join, host, reason } => {
                write!(out, "the join of {join} by {host} is ignored: {reason}")
            }
            Self::OtherVersion { router, version } => {
                write!(out, "{router} queries in version {version}: give all routers the oldest")
            }
        }
    }
}
