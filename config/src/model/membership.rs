//! IGMP and MLD (RFC 8652).

use std::net::IpAddr;
use std::time::Duration;

use super::{InterfaceIndex, SourceGroup};

/// `[igmp]` or `[mld]`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Membership {
    /// The interfaces on which it is enabled.
    pub interfaces: Vec<MembershipInterface>,
}

/// An edge interface on which we are an IGMP or MLD router.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct MembershipInterface {
    /// The interface.
    pub interface: InterfaceIndex,
    /// 1 to 3 for IGMP, 1 or 2 for MLD.
    pub version: u8,
    /// The time between general queries.
    pub query_interval: Duration,
    /// The time in which hosts answer a general query; less than `query_interval`.
    pub query_max_response_time: Duration,
    /// The time between the queries that follow a leave.
    pub last_member_query_interval: Duration,
    /// One more than the number of lost messages that do no harm.
    pub robustness_variable: u8,
    /// Whether a message without the Router Alert option is ignored.
    pub require_router_alert: bool,
    /// Whether a report from outside the interface's subnets is ignored.
    pub verify_source_subnet: bool,
    /// Whether a leave acts at once, without waiting for answers to the query that follows it.
    pub immediate_leave: bool,
    /// Whether each host is remembered, so that the last one's leave acts at once.
    pub explicit_tracking: bool,
    /// The most groups that hosts may join.
    pub max_groups: u32,
    /// The most sources that hosts may join, over all groups.
    pub max_group_sources: u32,
    /// The flows that leave here whether or not a host wants them.
    pub static_groups: Vec<SourceGroup>,
    /// The other routers that can serve this LAN.
    pub peers: Vec<IpAddr>,
}

impl MembershipInterface {
    /// With every default.
    pub fn new(interface: InterfaceIndex, version: u8) -> Self {
        Self {
            interface,
            version,
            query_interval: Duration::from_secs(125),
            query_max_response_time: Duration::from_secs(10),
            last_member_query_interval: Duration::from_secs(1),
            robustness_variable: 2,
            require_router_alert: true,
            verify_source_subnet: false,
            immediate_leave: false,
            explicit_tracking: false,
            max_groups: 4096,
            max_group_sources: 16_384,
            static_groups: Vec::new(),
            peers: Vec::new(),
        }
    }
}
