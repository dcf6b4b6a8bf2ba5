//! The state of `ietf-igmp-mld` (RFC 8652). Keys come first.

pub mod notification;

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::time::{Duration, SystemTime};

use bier::wire::ip::Family;
use bierd_config::yang::{Datastore, Path};
use bierd_membership::{
    Forwarding, GroupStatus, InterfaceStatus, JoinStatus, Messages, Statistics,
};
use serde_json::{Value, json};

use super::selection::{Selection, decoded};
use super::{Error, Result};
use crate::multicast::{groups, protocol};
use crate::size::Size;
use bierd_control::{Router, Status, rfc3339};

const INSTANCE: &str = "main";

/// The entry of `control-plane-protocol`, if the protocol is configured and the request can see it.
pub fn state(
    router: &Router,
    status: &Status,
    datastore: &Datastore,
    selection: &Selection,
    family: Family,
) -> Result<Option<Value>> {
    let member = format!("ietf-igmp-mld:{}", protocol(family));
    let path =
        ["ietf-routing:routing", "control-plane-protocols", "control-plane-protocol", &member];
    if !selection.overlaps(path) {
        return Ok(None);
    }
    let [routing, protocols, list, _] = path;
    let container = format!("{routing}/{protocols}/{list}={member},{INSTANCE}/{member}");
    let Some(settings) = datastore.get(&Path::parse(&container)?)? else { return Ok(None) };

    let all = status.multicast.iter().flat_map(|it| &it.membership);
    let running = Vec::from_iter(all.filter(|it| it.family == family));
    let wants_groups =
        selection.overlaps(path.into_iter().chain(["interfaces", "interface", "group"]));
    let mut size = Size::default();
    let mut interfaces = Vec::new();
    // An interface that is disabled has mandatory state too.
    let configured = settings["interfaces"]["interface"].as_array().into_iter().flatten();
    for name in configured.filter_map(|it| it["interface-name"].as_str()) {
        let interface = running.iter().find(|it| *it.interface == *name);
        let is_up = interface.is_some_and(|it| it.forwarding != Forwarding::NoCarrier);
        let mut entry = json!({
            "interface-name": name,
            "oper-status": if is_up { "up" } else { "down" },
            "querier": interface.map_or(unspecified(family), |it| it.querier),
        });
        let is_wanted = selection.key_of("interface").is_none_or(|key| decoded(key) == name);
        if let Some(it) = interface.filter(|_| wants_groups && is_wanted) {
            entry["group"] = group_list(router, it, selection, &mut size)?;
        }
        interfaces.push(entry);
    }
    size.require("a path that names one `interface` or one `group`").map_err(Error::unavailable)?;
    let mut entry = json!({ "type": member, "name": INSTANCE });
    entry[&member]["global"] = global(&running);
    entry[&member]["interfaces"]["interface"] = interfaces.into();
    Ok(Some(entry))
}

fn unspecified(family: Family) -> IpAddr {
    if family == Family::V4 { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() }
}

fn global(interfaces: &[&InterfaceStatus]) -> Value {
    let sum = |count: &dyn Fn(&Statistics) -> u64| {
        interfaces.iter().map(|it| count(&it.statistics)).sum::<u64>().to_string()
    };
    let messages = |of: fn(&Statistics) -> Messages| {
        json!({
            "total": sum(&|it| of(it).total()),
            "query": sum(&|it| of(it).queries),
            "report": sum(&|it| of(it).reports),
            "leave": sum(&|it| of(it).leaves),
        })
    };
    let youngest = interfaces.iter().map(|it| it.up_time).min();
    json!({
        "entries-count": interfaces.iter().map(|it| it.entries).sum::<usize>(),
        "groups-count": interfaces.iter().map(|it| it.groups).sum::<usize>(),
        "statistics": {
            "discontinuity-time": youngest.and_then(|it| SystemTime::now().checked_sub(it)).map(rfc3339),
            "error": {
                "total": sum(&|it| it.errors.total()),
                "checksum": sum(&|it| it.errors.checksum),
                "too-short": sum(&|it| it.errors.too_short),
            },
            "received": messages(|it| it.received),
            "sent": messages(|it| it.sent),
        },
    })
}

/// Once `size` is exceeded the groups are only measured, so the result is then incomplete.
fn group_list(
    router: &Router,
    interface: &InterfaceStatus,
    selection: &Selection,
    size: &mut Size,
) -> Result<Value> {
    let only = selection.key_of("group").and_then(|key| decoded(key).parse::<IpAddr>().ok());
    let mut entries = Vec::new();
    for it in groups(router, &interface.interface) {
        let it = it.map_err(Error::unavailable)?;
        if it.group.is_ipv4() == (interface.family == Family::V4)
            && only.is_none_or(|only| only == it.group)
        {
            size.add_values(1 + it.joins.iter().map(|join| 1 + join.hosts.len()).sum::<usize>());
            entries.extend((!size.is_exceeded()).then(|| group(&it)));
        }
    }
    Ok(entries.into())
}

fn group(group: &GroupStatus) -> Value {
    json!({
        "group-address": group.group,
        "expire": seconds(group.expires_in()),
        "filter-mode": if group.is_exclude_mode() { "exclude" } else { "include" },
        "up-time": seconds(Some(group.up_time())),
        "last-reporter": group.last_reporter(),
        "source": Value::from_iter(group.joins.iter().filter_map(source)),
    })
}

fn source(join: &JoinStatus) -> Option<Value> {
    let hosts = (join.hosts.iter())
        .map(|host| json!({ "host-address": host.address, "host-filter-mode": "include" }));
    Some(json!({
        "source-address": join.source?,
        "expire": seconds(join.expires_in),
        "up-time": seconds(Some(join.up_time)),
        "host-count": (!join.hosts.is_empty()).then_some(join.hosts.len()),
        "last-reporter": join.last_reporter,
        "host": Value::from_iter(hosts),
    }))
}

/// The module has no word for never, so that is the largest number.
fn seconds(time: Option<Duration>) -> u32 {
    time.and_then(|it| it.as_secs().try_into().ok()).unwrap_or(u32::MAX)
}
