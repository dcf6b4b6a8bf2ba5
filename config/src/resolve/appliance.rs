//! The settings that refer to nothing else.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::choose;
use crate::document::{Node, Scalar};
use crate::report::Findings;
use crate::{Config, Dataplane, Hugepages, Idle, Management, Protection, Restconf, VectorLimit};

/// A router with its settings, and no interfaces or tables yet.
pub(super) fn settings(root: &Node, folder: &Path, findings: &mut Findings) -> Config {
    Config {
        dataplane: dataplane(&root["dataplane"]),
        management: management(&root["management"], folder, findings),
        protection: protection(&root["protection"], findings),
        local_labels: root["mpls"]["local-labels"].entries().filter_map(Node::number).collect(),
        ipv6_next_header: next_header(&root["ipv6"]["next-header"], findings),
        ports: Vec::new(),
        interfaces: Vec::new(),
        neighbors: Vec::new(),
        links: Vec::new(),
        ingress: Vec::new(),
        egress: Vec::new(),
        sub_domains: Vec::new(),
        te_tables: Vec::new(),
    }
}

fn dataplane(table: &Node) -> Dataplane {
    let hugepages = [("required", Hugepages::Required), ("off", Hugepages::Off)];
    let vectors = [("avx2", VectorLimit::Avx2), ("portable", VectorLimit::Portable)];
    Dataplane {
        workers: table["workers"].entries().filter_map(Node::number).collect(),
        hugepages: choose(&table["hugepages"], &hugepages).unwrap_or_default(),
        idle: choose(&table["idle"], &[("poll", Idle::Poll)]).unwrap_or_default(),
        eal_args: table["eal-args"].entries().filter_map(Node::text).map(String::from).collect(),
        ecmp_seed: table["ecmp-seed"].number(),
        buffers: table["buffers"].number(),
        vector: choose(&table["vector"], &vectors).unwrap_or_default(),
    }
}

fn management(table: &Node, folder: &Path, findings: &mut Findings) -> Management {
    let metrics = listener(&table["metrics"], 9580);
    let entry = &table["restconf"];
    let restconf = entry.is_present().then(|| restconf(entry, folder, findings));
    if restconf.as_ref().is_some_and(|restconf| restconf.listen == metrics && metrics.port() != 0) {
        findings
            .error(entry["listen"].or(entry), format!("the metrics already listen on {metrics}"))
            .help("give RESTCONF another port");
    }
    Management { metrics, socket: path(&table["socket"], folder, findings), restconf }
}

fn restconf(table: &Node, folder: &Path, findings: &mut Findings) -> Restconf {
    let mut file = |key, default| {
        if !table[key].is_present() {
            let message = format!("RESTCONF has no `{key}`, so it uses {default}");
            findings.warning(table, message).help(format!("add `{key} = \"{default}\"`"));
        }
        path(&table[key], folder, findings).unwrap_or_else(|| folder.join(default))
    };
    Restconf {
        listen: listener(&table["listen"], 8443),
        certificate: file("certificate", "server.pem"),
        key: file("key", "server.key"),
        client_ca: file("client-ca", "ca.pem"),
    }
}

fn listener(node: &Node, default_port: u16) -> SocketAddr {
    match node.scalar() {
        Some(Scalar::Socket(address)) => *address,
        _ => (Ipv4Addr::LOCALHOST, default_port).into(),
    }
}

fn path(node: &Node, folder: &Path, findings: &mut Findings) -> Option<PathBuf> {
    let text = node.text()?;
    if text.is_empty() {
        findings
            .error(node, format!("`{}` is empty", node.name()))
            .help("write the path of a file");
    }
    Some(folder.join(text))
}

fn protection(table: &Node, findings: &mut Findings) -> Protection {
    let (hold, max_hold) = (table["hold-ms"].number(), table["max-hold-ms"].number());
    if let Some((hold, _)) = hold.zip(max_hold).filter(|(hold, max_hold)| max_hold < hold) {
        findings
            .error(&table["max-hold-ms"], "`max-hold-ms` is less than `hold-ms`")
            .help(format!("write {hold} or more"));
    }
    let hold = hold.unwrap_or(max_hold.unwrap_or(u64::MAX).min(1000));
    let max_hold = max_hold.unwrap_or(hold.max(8000));
    Protection { hold: Duration::from_millis(hold), max_hold: Duration::from_millis(max_hold) }
}

fn next_header(node: &Node, findings: &mut Findings) -> u8 {
    let number = node.number().unwrap_or(253);
    let taken = [(0, "hop-by-hop options"), (17, "UDP, which carries BFD"), (58, "ICMPv6")];
    if let Some((_, protocol)) = taken.iter().find(|(value, _)| *value == number) {
        findings
            .warning(node, format!("next header {number} already means {protocol}"))
            .help("253 and 254 are free for experiments");
    }
    number
}
