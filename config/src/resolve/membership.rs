//! `[igmp]` and `[mld]`.

use std::net::IpAddr;
use std::time::Duration;

use super::Resolver;
use super::overlay::is_link_local;
use crate::document::Node;
use crate::report::brief;
use crate::{Interface, InterfaceIndex, Membership, MembershipInterface, SourceGroup};

/// What tells IGMP and MLD apart.
pub(super) struct Protocol {
    /// Its table in the file.
    pub key: &'static str,
    pub name: &'static str,
    pub is_ipv4: bool,
    family: &'static str,
    groups: &'static str,
    /// The version in which hosts name sources.
    latest: u8,
}

pub(super) const IGMP: Protocol = Protocol {
    key: "igmp",
    name: "IGMP",
    is_ipv4: true,
    family: "IPv4",
    groups: "224.0.0.0/4",
    latest: 3,
};
pub(super) const MLD: Protocol = Protocol {
    key: "mld",
    name: "MLD",
    is_ipv4: false,
    family: "IPv6",
    groups: "ff00::/8",
    latest: 2,
};

/// An entry of `interface`, and the table that it inherits from.
#[derive(Clone, Copy)]
struct Settings<'a> {
    entry: &'a Node,
    common: &'a Node,
}

impl<'a> Settings<'a> {
    fn get(self, key: &str) -> &'a Node {
        self.entry[key].or(&self.common[key])
    }

    fn seconds(self, key: &str) -> Option<Duration> {
        self.get(key).number().map(Duration::from_secs)
    }
}

impl<'a> Resolver<'a> {
    pub(super) fn resolve_membership(&mut self) {
        self.control.igmp = self.membership(&IGMP);
        self.control.mld = self.membership(&MLD);
    }

    /// What is not enabled is checked all the same, so that it can be switched on.
    fn membership(&mut self, protocol: &'static Protocol) -> Membership {
        let table = &self.root[protocol.key];
        let common = &table["interfaces"];
        let is_enabled = !table["global"]["enabled"].is_false();
        let mut membership = Membership::default();
        for entry in common["interface"].entries() {
            let Some(interface) = self.membership_interface(protocol, Settings { entry, common })
            else {
                continue;
            };
            if is_enabled && !entry["enabled"].is_false() {
                membership.interfaces.push(interface);
                self.origins.membership.push(entry);
            }
        }
        let is_unused = table.is_present() && common["interface"].is_blank();
        if is_unused && is_enabled && !self.findings.has_errors() {
            let Protocol { key, name, .. } = protocol;
            self.findings
                .warning(table, format!("{name} has no interface on which to hear hosts"))
                .help(format!("add an [[{key}.interfaces.interface]] for each LAN with receivers"));
        }
        membership
    }

    fn membership_interface(
        &mut self,
        protocol: &Protocol,
        settings: Settings<'a>,
    ) -> Option<MembershipInterface> {
        let Settings { entry, common } = settings;
        let version = settings.get("version").number().unwrap_or(protocol.latest);
        self.check_version(protocol, entry, version);
        let static_groups = (entry["static-group"].entries())
            .filter_map(|group| self.static_group(protocol, group))
            .collect();
        let index = self.interface_named(&entry["interface-name"])?;
        if let Some(name) = self.core_interface(Some(index)) {
            let message = format!("{} cannot run on the core interface `{name}`", protocol.name);
            self.findings
                .error(&entry["interface-name"], message)
                .help("give the interface `role = \"edge\"`");
        }
        let default = MembershipInterface::new(index, version);
        let (query_interval, query_max_response_time) = self.query_timers(settings, &default);
        let router_alert = settings.get("require-router-alert");
        // IGMPv1 is older than the Router Alert option.
        let is_igmpv1 = protocol.is_ipv4 && version == 1;
        Some(MembershipInterface {
            query_interval,
            query_max_response_time,
            last_member_query_interval: (settings.seconds("last-member-query-interval"))
                .unwrap_or(default.last_member_query_interval),
            robustness_variable: (settings.get("robustness-variable").number())
                .unwrap_or(default.robustness_variable),
            require_router_alert: router_alert.is_true() || !router_alert.is_false() && !is_igmpv1,
            verify_source_subnet: entry["verify-source-subnet"].is_true(),
            immediate_leave: entry["immediate-leave"].is_true(),
            explicit_tracking: entry["explicit-tracking"].is_true(),
            max_groups: (entry["max-groups"].or(&common["max-groups-per-interface"]).number())
                .unwrap_or(default.max_groups),
            max_group_sources: (entry["max-group-sources"].number())
                .unwrap_or(default.max_group_sources),
            static_groups,
            peers: entry["peers"]
                .entries()
                .filter_map(|it| self.peer(protocol, index, it))
                .collect(),
            ..default
        })
    }

    /// The `must` statements of `ietf-igmp-mld`: keys that an older version has no use for.
    fn check_version(&mut self, protocol: &Protocol, entry: &Node, version: u8) {
        let needs = [
            ("last-member-query-interval", if protocol.is_ipv4 { 2 } else { 1 }),
            ("max-group-sources", protocol.latest),
            ("explicit-tracking", protocol.latest),
            ("lite-exclude-filter", protocol.latest),
        ];
        for (key, needed) in needs {
            if version < needed && !entry[key].is_blank() {
                self.findings
                    .error(&entry[key], format!("{}v{version} has no `{key}`", protocol.name))
                    .help(format!("remove it, or write `version = {}`", protocol.latest));
            }
        }
    }

    /// The query interval, and the response time, which is shorter (RFC 3376, section 8.3).
    fn query_timers(
        &mut self,
        settings: Settings,
        default: &MembershipInterface,
    ) -> (Duration, Duration) {
        let keys = ["query-interval", "query-max-response-time"];
        let [interval_at, response_at] = keys.map(|key| settings.get(key));
        let interval = settings.seconds(keys[0]).unwrap_or(default.query_interval);
        let response = settings.seconds(keys[1]).unwrap_or(default.query_max_response_time);
        if response < interval || interval_at.is_invalid() || response_at.is_invalid() {
            return (interval, response);
        }
        let (at, half) = (settings.entry[keys[0]].or(response_at).or(interval_at), interval / 2);
        // Many interfaces may inherit one mistake.
        if self.reported.insert(at.place) {
            let message = format!(
                "`query-max-response-time`, {}, is not less than `query-interval`, {}",
                response.as_secs(),
                interval.as_secs()
            );
            if response_at.is_present() {
                self.findings.error(at, message).help("hosts must answer before the next query: shorten the first, or lengthen the second");
            } else {
                self.findings.warning(at, message).help(format!(
                    "hosts get {half:?} in its place; write a `query-max-response-time` to choose"
                ));
            }
        }
        (interval, half)
    }

    fn static_group(&mut self, protocol: &Protocol, entry: &Node) -> Option<SourceGroup> {
        let (group_at, source_at) = (&entry["group-addr"], &entry["source-addr"]);
        let source = self.unicast_address(protocol, source_at);
        let group = group_at.address()?;
        if !group.is_multicast() || group.is_ipv4() != protocol.is_ipv4 {
            self.findings
                .error(group_at, format!("{group} is not an {} group", protocol.family))
                .help(format!("{}'s groups lie in {}", protocol.name, protocol.groups));
        } else if is_link_local(group.into()) {
            self.findings
                .error(group_at, format!("{group} is link-local, and is never forwarded"))
                .help("use a group of a wider scope, such as 232.1.1.1 or ff3e::1");
        }
        Some(SourceGroup { group, source })
    }

    fn unicast_address(&mut self, protocol: &Protocol, node: &Node) -> Option<IpAddr> {
        let address = node.address()?;
        let is_valid = is_unicast(address) && address.is_ipv4() == protocol.is_ipv4;
        if !is_valid {
            self.findings
                .error(node, format!("{address} is not a unicast {} address", protocol.family))
                .help(match node.name() {
                    "peers" => "write the address that the other router's queries come from",
                    _ => "write the sender's address, or \"*\" for any",
                });
        }
        is_valid.then_some(address)
    }

    fn peer(&mut self, protocol: &Protocol, index: InterfaceIndex, node: &Node) -> Option<IpAddr> {
        let peer = self.unicast_address(protocol, node)?;
        let Interface { name, addresses, port, .. } = self.config.interfaces.get(index)?;
        let mac = self.config.ports.get(*port).and_then(|port| port.mac);
        if addresses.iter().any(|ours| ours.addr() == peer)
            || mac.is_some_and(|mac| mac.link_local() == peer)
        {
            self.findings
                .warning(node, format!("the peer {peer} is this router, and is ignored"))
                .help("list only the other routers on this LAN");
            return None;
        }
        match peer {
            IpAddr::V6(peer) if !peer.is_unicast_link_local() => {
                self.findings
                    .warning(node, format!("no MLD query comes from {peer}"))
                    .help("write the peer's link-local address, in fe80::/10");
            }
            IpAddr::V4(_) if !addresses.iter().any(|subnet| subnet.contains(&peer)) => {
                self.findings
                    .warning(node, format!("the peer {peer} is in no subnet of `{}`", brief(name)))
                    .help(
                        "write the peer's address on this LAN, and check the interface's `address`",
                    );
            }
            _ => {}
        }
        Some(peer)
    }
}

pub(super) fn is_unicast(address: IpAddr) -> bool {
    let is_broadcast = matches!(address, IpAddr::V4(address) if address.is_broadcast());
    !(address.is_multicast() || address.is_unspecified() || is_broadcast)
}
