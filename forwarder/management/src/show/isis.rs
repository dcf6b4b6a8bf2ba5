//! `bierd show isis`.

use std::net::IpAddr;
use std::time::Duration;

use bierd_config::Level;
use bierd_host::BfdState;
use bierd_isis::{AdjacencyState, InterfaceCounters, InterfaceStatus, NeighborStatus};
use serde::{Deserialize, Serialize};

use super::neighbors::Bfd;
use super::values::{age, short_name};
use super::{Extent, NO_ISIS, View, paragraphs};
use crate::lsp::area_address;
use bierd_control::{IsisStatus, Status, rfc3339};
use bierd_text::{Tone, counted, list, printable, sparse_table};

#[derive(Default, Serialize, Deserialize)]
pub struct Isis {
    enabled: bool,
    instance: Option<Instance>,
    interfaces: Vec<Interface>,
    adjacencies: Vec<Adjacency>,
}

#[derive(Serialize, Deserialize)]
struct Instance {
    system_id: String,
    hostname: Option<String>,
    level: u8,
    area_addresses: Vec<String>,
    /// Whether LSPs and SNPs are authenticated.
    authenticated: bool,
    /// Why the overload bit is set, if it is.
    overload: Option<String>,
    lsps: usize,
    database_bytes: usize,
    spf: Option<Spf>,
}

#[derive(Serialize, Deserialize)]
struct Spf {
    runs: u64,
    last_run: String,
    last_duration_us: u64,
}

#[derive(Serialize, Deserialize)]
struct Interface {
    name: String,
    up: bool,
    /// `point-to-point`, `broadcast` or `passive`.
    #[serde(rename = "type")]
    kind: String,
    metric: u32,
    /// The LAN's id, which starts with the system id of its DIS.
    lan_id: Option<String>,
    is_dis: bool,
    dis_hostname: Option<String>,
    pdus_received: u64,
    pdus_sent: u64,
    malformed: u64,
    unauthenticated: u64,
    rejected: u64,
    adjacency_changes: u64,
    last_refusal: Option<Refusal>,
}

#[derive(Serialize, Deserialize)]
struct Refusal {
    seconds_ago: u64,
    from: String,
    reason: String,
}

#[derive(Serialize, Deserialize)]
struct Adjacency {
    interface: String,
    system_id: String,
    hostname: Option<String>,
    state: String,
    seconds_in_state: u64,
    /// What is left of the holding time, in seconds.
    holding_time: u64,
    mac: String,
    addresses: Vec<IpAddr>,
    area_addresses: Vec<String>,
    topologies: Vec<u16>,
    priority: Option<u8>,
    bfd: Option<Bfd>,
}

impl Isis {
    pub fn of(status: &Status) -> Self {
        let Some(isis) = &status.isis else { return Self::default() };
        let adjacencies = isis.interfaces.iter().flat_map(|interface| {
            interface
                .neighbors
                .iter()
                .map(|neighbor| Adjacency::of(status, &interface.name, neighbor))
        });
        Self {
            enabled: true,
            instance: Some(Instance::of(status, isis)),
            interfaces: isis.interfaces.iter().map(|it| Interface::of(isis, it)).collect(),
            adjacencies: adjacencies.collect(),
        }
    }
}

impl Instance {
    fn of(status: &Status, isis: &IsisStatus) -> Self {
        Self {
            system_id: isis.config.system_id.to_string(),
            hostname: isis.config.hostname.clone(),
            level: if isis.config.level == Level::One { 1 } else { 2 },
            area_addresses: isis.config.area_addresses.iter().map(|it| area_address(it)).collect(),
            authenticated: isis.config.authentication.is_some(),
            overload: isis.overload.map(|why| why.to_string()),
            lsps: isis.database.lsps,
            database_bytes: isis.database.bytes,
            spf: status.routing.as_ref().map(|it| Spf {
                runs: it.runs,
                last_run: rfc3339(it.finished),
                last_duration_us: it.duration.as_micros() as u64,
            }),
        }
    }

    fn render(&self) -> String {
        let name = self.hostname.as_deref().map(|it| format!(" {}", short_name(it)));
        let title = Tone::Heading.paint(format!("{}{}", self.system_id, name.unwrap_or_default()));
        let authenticated = if self.authenticated { ", authenticated" } else { "" };
        let areas = list(&self.area_addresses);
        let mut lines = vec![format!("{title}: level {}, area {areas}{authenticated}", self.level)];
        lines.extend(
            self.overload.iter().map(|why| Tone::Warning.paint(format!("overload: {why}"))),
        );
        let lsps = counted(self.lsps as u64, "LSP");
        lines.push(format!("database: {lsps} in {} bytes", self.database_bytes));
        lines.extend(self.spf.iter().map(|Spf { runs, last_run, last_duration_us }| {
            let time = Duration::from_micros(*last_duration_us);
            format!("SPF: {}; the latest took {time:?}, at {last_run}", counted(*runs, "run"))
        }));
        lines.join("\n")
    }
}

/// An interface's refused PDUs: the malformed, the unauthenticated and the rejected ones.
pub fn refusals(counters: &InterfaceCounters) -> [u64; 3] {
    [
        counters.malformed,
        counters.authentication_type_fails + counters.authentication_fails,
        counters.adjacency_rejects
            + counters.id_len_mismatch
            + counters.max_area_addresses_mismatch,
    ]
}

impl Interface {
    fn of(isis: &IsisStatus, it: &InterfaceStatus) -> Self {
        let [pdus_received, pdus_sent] = [it.counters.received, it.counters.sent]
            .map(|pdus| pdus.iih + pdus.lsp + pdus.csnp + pdus.psnp);
        let [malformed, unauthenticated, rejected] = refusals(&it.counters);
        let dis =
            it.neighbors.iter().find(|nbr| Some(nbr.system_id) == it.lan.map(|lan| lan.system));
        let dis_hostname = if it.is_dis {
            isis.config.hostname.as_deref()
        } else {
            dis.and_then(|it| it.hostname.as_deref())
        };
        let kind = match (it.passive, it.point_to_point) {
            (true, _) => "passive",
            (_, true) => "point-to-point",
            _ => "broadcast",
        };
        Self {
            name: it.name.to_string(),
            up: it.up,
            kind: kind.into(),
            metric: it.metric,
            lan_id: it.lan.map(|lan| lan.to_string()),
            is_dis: it.is_dis,
            dis_hostname: dis_hostname.map(String::from),
            pdus_received,
            pdus_sent,
            malformed,
            unauthenticated,
            rejected,
            adjacency_changes: it.counters.adjacency_changes,
            last_refusal: it.last_refusal.map(|(time, from, why)| Refusal {
                seconds_ago: time.elapsed().as_secs(),
                from: from.to_string(),
                reason: why.to_string(),
            }),
        }
    }

    fn row(&self) -> (Tone, [String; 10]) {
        let dis = self.dis_hostname.as_deref().map(short_name).or(self.lan_id.clone());
        let cells = [
            self.name.clone(),
            if self.up { "up" } else { "down" }.into(),
            self.kind.clone(),
            self.metric.to_string(),
            if self.is_dis { "this router".into() } else { dis.unwrap_or_default() },
            self.pdus_received.to_string(),
            self.pdus_sent.to_string(),
            self.malformed.to_string(),
            self.unauthenticated.to_string(),
            self.rejected.to_string(),
        ];
        (if self.up { Tone::Plain } else { Tone::Bad }, cells)
    }

    fn refusal(&self) -> Option<String> {
        let Refusal { seconds_ago, from, reason } = self.last_refusal.as_ref()?;
        let (name, ago) = (printable(&self.name), age(*seconds_ago));
        Some(Tone::Warning.paint(format!("{name} refused a PDU from {from} {ago} ago: {reason}")))
    }
}

impl Adjacency {
    fn of(status: &Status, interface: &str, it: &NeighborStatus) -> Self {
        let ipv4 = it.ipv4.iter().map(|&address| IpAddr::from(address));
        let addresses = Vec::from_iter(ipv4.chain(it.ipv6.iter().map(|&address| address.into())));
        let config = status.config();
        let sessions = config.links.iter().zip(&status.links.bfd).filter_map(|(link, &session)| {
            session.filter(|_| {
                config.interfaces[link.interface].name == interface
                    && (link.mac == Some(it.mac)
                        || addresses.contains(&config.neighbors[link.neighbor].address))
            })
        });
        // There is a session for each address family, and a peer may answer only one.
        let bfd = sessions.max_by_key(|session| session.state == BfdState::Up);
        Self {
            interface: interface.into(),
            system_id: it.system_id.to_string(),
            hostname: it.hostname.as_deref().map(String::from),
            state: it.state.to_string(),
            seconds_in_state: it.since.elapsed().as_secs(),
            holding_time: it.hold_timer.as_secs(),
            mac: it.mac.to_string(),
            addresses,
            area_addresses: it.area_addresses.iter().map(|area| area_address(area)).collect(),
            topologies: it.mt_ids.clone(),
            priority: it.priority,
            bfd: bfd.map(Bfd::of),
        }
    }

    fn row(&self) -> (Tone, [String; 8]) {
        let cells = [
            self.interface.clone(),
            self.system_id.clone(),
            list(self.hostname.as_deref().map(short_name)),
            self.state.clone(),
            age(self.seconds_in_state),
            format!("{}s", self.holding_time),
            list(self.addresses.first()),
            list(self.bfd.as_ref().map(Bfd::summary)),
        ];
        (
            if self.state == AdjacencyState::Up.to_string() { Tone::Plain } else { Tone::Warning },
            cells,
        )
    }
}

impl View for Isis {
    fn render(&self, _: Extent) -> String {
        let Some(instance) = &self.instance else { return NO_ISIS.into() };
        let mut blocks = vec![instance.render()];
        if !self.interfaces.is_empty() {
            let headings = [
                "INTERFACE",
                "STATE",
                "TYPE",
                "METRIC",
                "DIS",
                "PDUS IN",
                "OUT",
                "MALFORMED",
                "UNAUTHENTICATED",
                "REJECTED",
            ];
            let table = sparse_table(headings, self.interfaces.iter().map(Interface::row));
            let refusals = self.interfaces.iter().filter_map(Interface::refusal);
            blocks.push(Vec::from_iter([table].into_iter().chain(refusals)).join("\n"));
        }
        let headings = ["INTERFACE", "SYSTEM ID", "NAME", "STATE", "FOR", "HOLD", "ADDRESS", "BFD"];
        let adjacencies = (!self.adjacencies.is_empty())
            .then(|| sparse_table(headings, self.adjacencies.iter().map(Adjacency::row)));
        blocks.push(paragraphs(adjacencies, "no adjacencies"));
        blocks.join("\n\n")
    }
}
