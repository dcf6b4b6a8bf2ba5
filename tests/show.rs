//! `bierd show`, and the socket that it asks by.

use std::os::unix::fs::PermissionsExt;

use serde_json::json;

use crate::support::transit::{self, SILENT, VETH};
use crate::support::{Daemon, Namespace, bierd, require, wait_until};

const TOPICS: [&str; 12] = [
    "interfaces",
    "neighbors",
    "bift",
    "te",
    "routes",
    "isis",
    "lsdb",
    "groups",
    "flows",
    "counters",
    "workers",
    "events",
];

/// The lines of `bierd show ARGUMENTS`, with single spaces.
#[track_caller]
pub fn lines(daemon: &Daemon, arguments: &[&str]) -> Vec<String> {
    let shown = daemon.ask(&[&["show"], arguments].concat()).succeeds().stdout;
    shown.lines().map(|line| line.split_whitespace().collect::<Vec<_>>().join(" ")).collect()
}

#[track_caller]
pub fn assert_shows(daemon: &Daemon, topic: &str, line: &str) {
    let lines = lines(daemon, &[topic]);
    assert!(lines.iter().any(|it| it == line), "no {line:?} in:\n{}", lines.join("\n"));
}

#[track_caller]
pub fn wait_for_line(daemon: &Daemon, topic: &str, line: &str) {
    wait_until(line, || lines(daemon, &[topic]).iter().any(|it| it == line));
}

#[test]
fn an_empty_router_answers_on_every_topic() {
    let daemon = Daemon::start("");
    for topic in TOPICS {
        assert!(!lines(&daemon, &[topic]).concat().is_empty(), "{topic}");
        assert!(daemon.ask(&["show", topic, "--json"]).succeeds().json().is_object(), "{topic}");
    }
    assert_eq!(daemon.ask(&["show", "bift", "--json"]).json(), json!({ "tables": [] }));
    for topic in ["isis", "lsdb"] {
        daemon.ask(&["show", topic]).succeeds().prints("has no [isis]");
        assert_eq!(daemon.ask(&["show", topic, "--json"]).json()["enabled"], false);
    }
    daemon.ask(&["show", "rates", "--interval", "10ms"]).succeeds().prints("dropped/s");
    daemon.ask(&["trace", "--timeout", "10ms"]).succeeds().says("0 packets traced");
}

#[test]
fn bift_shows_the_choice_that_the_forwarder_makes() {
    // Nobody answers on a null port: 192.0.2.2 stays unresolved, and BFD keeps 192.0.2.3 down.
    let daemon = Daemon::start(
        "interface = [{ name = 'a', device = 'net_null0,no-rx=1', address = ['192.0.2.1/24'] }]\n\
         neighbor = [\n\
           { address = '192.0.2.2', interface = 'a' },\n\
           { address = '192.0.2.3', interface = 'a', mac = '2:0:0:0:0:3', bfd.interval-ms = 1000 },\n\
           { address = '192.0.2.4', interface = 'a', mac = '2:0:0:0:0:4' },\n\
         ]\n\
         [[bier.sub-domain]]\nsub-domain-id = 0\naddress-family = 'ipv4'\nbsl = 64\n\
         route = [\n\
           { bfr-nbr = '192.0.2.2', bfr-ids = '1-2', out-bift-id-base = 20 },\n\
           { bfr-nbr = '192.0.2.3', bfr-ids = '3-5', out-bift-id-base = 30 },\n\
           { bfr-nbr = '192.0.2.4', bfr-ids = '6', backup-bfr-ids = '1-4', out-bift-id-base = 40 },\n\
         ]\n",
    );
    assert_shows(&daemon, "bift", "on a backup: 3-4");
    // An unresolved primary is not down, so its backup does not take over.
    assert_shows(&daemon, "bift", "unreachable: 1-2,5");
    assert_eq!(
        lines(&daemon, &["routes"]),
        [
            "sub-domain 0, BSL 64: transit; 0 protected, 3 unprotected, 3 unreachable",
            "BFR-IDS ORIGIN NEXT HOPS BACKUPS PROTECTION",
            "1-2 static 192.0.2.2 on a 192.0.2.4 on a unreachable",
            "3-4 static 192.0.2.3 on a 192.0.2.4 on a (in use) unprotected: 192.0.2.3 is down",
            "5 static 192.0.2.3 on a unreachable",
            "6 static 192.0.2.4 on a unprotected: one path",
            "1-2 unreachable: 192.0.2.2 is unresolved",
            "5 unreachable: 192.0.2.3 is down",
            "6 unprotected: the file gives it no backup and no repair on another link",
        ]
    );
}

#[test]
fn the_socket_is_for_its_owner_and_group_alone() {
    let daemon = Daemon::start("");
    assert_eq!(std::fs::metadata(daemon.socket()).unwrap().permissions().mode() & 0o777, 0o660);
}

#[test]
fn mistakes_are_explained() {
    bierd(["show", "bift", "--socket", "/nonexistent/bierd.sock"]).exits(1).says("is it running");
    bierd(["show", "bfit"]).exits(2).says("bift");
    for interval in ["0", "nan", "soon", "1e300"] {
        bierd(["show", "rates", "--interval", interval]).exits(2).says("such as 2");
    }
}

#[test]
fn a_drained_neighbor_shows_why_and_what_is_on_its_backup() {
    let daemon = Daemon::start(&(transit::config(SILENT) + "backup-bfr-ids = \"1-2\"\n"));
    assert_eq!(
        lines(&daemon, &["bift"]),
        [
            "sub-domain 0, BSL 256, SI 0: transit, received as mpls 1000, 0 packets",
            "NEIGHBOUR INTERFACE STATE SENT AS BFR-IDS BACKUP FOR",
            "192.0.2.6 east up mpls 2000 1-4 -",
            "192.0.2.10 south up mpls 3000 5-8 1-2",
        ]
    );
    assert_shows(&daemon, "routes", "1-2 static 192.0.2.6 on east 192.0.2.10 on south protected");
    let count = |state| daemon.metrics().sum(&format!("bierd_bfr_ids{{state={state}}}"));
    assert_eq!(["protected", "unprotected", "unreachable"].map(count), [2, 6, 0]);
    daemon.ask(&["drain", "192.0.2.6"]).succeeds();
    assert_shows(&daemon, "bift", "on a backup: 1-2");
    assert_shows(
        &daemon,
        "neighbors",
        "192.0.2.6 east standby (drained) 02:00:00:00:02:02 static - 0",
    );
    let events = daemon.ask(&["show", "events", "--json"]).json();
    assert_eq!(events["events"][0]["kind"], "out_of_service");
    assert_eq!(
        daemon.ask(&["show", "bift", "--bfr-id", "3", "--json"]).json()["tables"][0]["entries"],
        json!([{
            "neighbor": "192.0.2.6", "interfaces": ["east"], "state": "standby",
            "encapsulation": "mpls", "bift_id": 2000,
            "bits": "3", "bfr_ids": "3", "backup_bfr_ids": "",
        }])
    );
}

#[test]
fn failed_positions_and_silent_neighbors_stand_out() {
    let example = include_str!("../config/examples/te-protection.toml");
    let devices = ["0000:3b:00.0", "0000:3b:00.1", "0000:5e:00.0"].into_iter().zip(SILENT);
    let daemon = Daemon::start(&devices.fold(example.to_owned(), |it, (a, b)| it.replace(a, b)));
    assert_shows(&daemon, "te", "2 send (p2p) 192.0.2.2 to-b down mpls 3001 add 3-4");
    assert_shows(&daemon, "te", "with 6: reset 6, add 3,7");
    assert_shows(&daemon, "te", "failed, with a backup: 2");
    assert_shows(&daemon, "neighbors", "192.0.2.2 to-b down (BFD) - down 0");
    assert_shows(&daemon, "neighbors", "192.0.2.6 to-c unresolved (no ARP reply) - - 0");
}

#[test]
fn every_bfr_id_there_is_fits_on_a_screen() {
    let every_other = |first| (first..=65535).step_by(2).collect::<Vec<u32>>();
    let config = transit::config(SILENT)
        .replace("\"1-4\"", &format!("{:?}", every_other(1)))
        .replace("\"5-8\"", &format!("{:?}", every_other(2)))
        .replace("in-bift-id.in", "max-si = 255\nin-bift-id.in");
    let daemon = Daemon::start(&config);
    let brief = lines(&daemon, &["bift"]);
    assert_eq!(brief.len(), 4);
    assert_eq!(
        brief[2],
        "192.0.2.6 east up mpls 2000-2255 1,3,5,7,9,11,13,15,17,19,21,23,… (32768 in all) -"
    );
    assert!(lines(&daemon, &["bift", "--all"]).concat().contains("65531,65533,65535"));
    assert_eq!(
        lines(&daemon, &["bift", "--bfr-id", "65534"])[2..],
        ["192.0.2.10 south up mpls 3255 65534 -"]
    );
    assert!(lines(&daemon, &["counters"]).len() < 20);
    let routes = lines(&daemon, &["routes"]);
    assert_eq!(routes.len(), 5);
    assert!(routes[0].ends_with("0 protected, 65535 unprotected, 0 unreachable"), "{routes:?}");
    assert_eq!(
        lines(&daemon, &["routes", "--bfr-id", "65534"])[2],
        "65534 static 192.0.2.10 on south unprotected: one path"
    );
    daemon.wait_for_metric("bierd_unprotected_bfr_ids{reason=no_backup_configured}", 65535);
}

#[test]
fn counters_follow_the_traffic_and_states_the_carrier() {
    if !require(&["namespaces"]) {
        return;
    }
    let namespace = Namespace::new();
    let [west, ..] = VETH.map(|name| namespace.wire_to(name));
    let config = transit::config(VETH) + "[protection]\nhold-ms = 60000\nmax-hold-ms = 60000\n";
    let daemon = Daemon::start_in(&namespace, &config);
    let frame = transit::arriving(&transit::packet(&[1, 9]));
    (0..3).for_each(|_| west.send(&frame));
    daemon.wait_for_metric("bierd_neighbor_packets_total{interface=east}", 3);
    let bytes = 3 * frame.len();
    for line in [&format!("192.0.2.6 east 3 {bytes}"), "bier 0 256 0 3", "no_route 3"] {
        assert_shows(&daemon, "counters", line);
    }

    let east = &daemon.ask(&["show", "counters", "--json"]).json()["interfaces"][1];
    assert!(east["name"] == "east" && east["tx_bytes"].as_u64().unwrap() >= bytes as u64, "{east}");

    namespace.ip("link set dev east-far down");
    daemon.wait_for_metric("bierd_interface_up{interface=east}", 0);
    assert_shows(
        &daemon,
        "interfaces",
        "east down (no carrier) core 1500 02:00:00:00:01:02 192.0.2.5/30 east",
    );
    assert_shows(&daemon, "bift", "unreachable: 1-4");
    namespace.ip("link set dev east-far up");
    wait_until("the hold time", || {
        lines(&daemon, &["neighbors"])[1].contains("standby (held for ")
    });
}
