//! What `show groups`, `show flows` and the metrics tell of viewers and their channels.

use serde_json::{Value, json};

use crate::show::{assert_shows, lines, wait_for_line};
use crate::support::transit::{self, SILENT};
use crate::support::viewers::{CONFIG, HOSTILE, HOSTILE_SHOWN, SOURCE, Viewers};
use crate::support::{Daemon, require, wait_for, wait_until};

fn start(viewers: &Viewers, config: &str) -> Daemon {
    let daemon = Daemon::start_in(&viewers.namespace, config);
    daemon.wait_for_metric("bierd_forwarder{interface=lan}", 2);
    daemon.wait_for_metric("bierd_interface_up", 3);
    daemon
}

/// These fields of each flow that `filter` selects.
fn flows(daemon: &Daemon, filter: &[&str], fields: &[&str]) -> Value {
    let view = daemon.ask(&[&["show", "flows", "--json"], filter].concat()).succeeds().json();
    let select = |flow: &Value| Value::from_iter(fields.iter().map(|&it| flow[it].clone()));
    view["flows"].as_array().unwrap().iter().map(select).collect()
}

/// Repeats a packet until one has left, since a join takes a moment to reach the workers.
fn deliver(viewers: &Viewers, daemon: &Daemon, group: &str) {
    let series = format!(r#"flow_packets_total{{direction="egress",group="{group}""#);
    wait_until("a delivery", || {
        viewers.send(group);
        daemon.metrics().text.contains(&series)
    });
}

#[test]
fn groups_show_their_querier_their_limits_and_what_was_ignored() {
    if !require(&["namespaces"]) {
        return;
    }
    let viewers = Viewers::new();
    let mut daemon = start(&viewers, CONFIG);
    for group in ["232.9.9.9", "232.1.1.1", "232.1.1.2", "232.1.1.3", "232.1.1.4"] {
        viewers.join(group);
    }
    let row = "lan IGMPv3 this router yes 3 of 3 3 of 16384 max_groups 1, no_channel 1";
    wait_for_line(&daemon, "groups", row);
    assert_shows(
        &daemon,
        "groups",
        "lan last ignored (203.0.113.9,232.1.1.4): max-groups is reached",
    );
    daemon.ask(&["show", "groups"]).prints(HOSTILE_SHOWN).prints("static");
    let metrics = daemon.metrics();
    assert_eq!(metrics.sum("bierd_host_joins_ignored_total{interface=lan,reason=max_groups}"), 1);
    assert_eq!(metrics.sum("bierd_groups{protocol=igmp}"), 3);
    assert_eq!(metrics.sum("bierd_groups_limit{protocol=igmp}"), 3);

    let groups = |filter: &[&str]| {
        daemon.ask(&[&["show", "groups", "--json"], filter].concat()).json()["groups"].take()
    };
    let join = groups(&["--group", "232.1.1.2"])[0].take();
    assert_eq!([&join["name"], &join["source"], &join["hosts"][0]], [HOSTILE, SOURCE, "10.0.0.9"]);
    let count = |filter| groups(filter).as_array().unwrap().len();
    let filters: [&[_]; 4] =
        [&[], &["--group", "232.1.1.2/31"], &["--source", "::/0"], &["--interface", "studio"]];
    assert_eq!(filters.map(count), [4, 2, 1, 0]);
    daemon.ask(&["show", "groups", "--interface", "wan"]).exits(1).says("no interface \"wan\"");
    daemon.ask(&["show", "flows", "--group", "news"]).exits(2).says("an address or a prefix");

    daemon.reload(&CONFIG.replace("max-groups = 3", "peers = ['10.0.0.2']")).succeeds();
    wait_until("the peer to take over", || {
        viewers.query();
        daemon.metrics().sum("bierd_forwarder{protocol=igmp}") == 0
    });
    assert_eq!(daemon.metrics().sum("bierd_querier{protocol=igmp}"), 0);
    let table = lines(&daemon, &["groups"]);
    assert!(table[1].starts_with("lan IGMPv3 10.0.0.2 no: a peer is the querier"), "{table:?}");
    daemon.stop();
}

#[test]
fn flows_show_their_receivers_their_traffic_and_why_they_are_silent() {
    if !require(&["namespaces"]) {
        return;
    }
    let viewers = Viewers::new();
    let config = CONFIG.replace("ingress = [\n    { i", "ingress = [\n{ interface = 'studio', group = '239.1.0.0/16', sub-domain-id = 0, joined = true, bfr-ids = [7] },\n{ i");
    let mut daemon = start(&viewers, &config);
    let fixed = ["--group", "239.9.9.9"];
    let fields = ["source", "receivers", "joined", "packets", "bytes"];
    assert_eq!(flows(&daemon, &fixed, &fields), json!([[null, "2-4,70", false, null, null]]));
    (0..3).for_each(|_| viewers.send("239.9.9.9"));
    let counted = json!([[SOURCE, "2-4,70", false, 3, 384]]);
    wait_until("three packets", || flows(&daemon, &fixed, &fields) == counted);
    let series =
        r#"bierd_flow_bytes_total{direction="ingress",group="239.9.9.9",source="203.0.113.9"}"#;
    assert_eq!(daemon.metrics().series[series], 384.0);

    viewers.join("232.1.1.1");
    let fields = ["direction", "name", "interfaces", "receivers", "state", "pps"];
    let seen = wait_for("a rate", || {
        std::thread::scope(|scope| {
            let show = scope.spawn(|| flows(&daemon, &["--group", "232.1.1.1"], &fields));
            while !show.is_finished() {
                viewers.send("232.1.1.1");
                std::thread::sleep(std::time::Duration::from_millis(20));
            }
            let mut seen = show.join().unwrap();
            let is_moving =
                |flow: &mut Value| flow[5].take().as_f64() > Some(0.0) && flow[4] == "flowing";
            let both = seen.as_array_mut().unwrap();
            (both.len() == 2 && both.iter_mut().all(is_moving)).then_some(seen)
        })
    });
    assert_eq!(seen[0], json!(["ingress", "News", ["studio"], "1", "flowing", null]));
    assert_eq!(seen[1], json!(["egress", "News", ["lan"], null, "flowing", null]));
    viewers.leave("232.1.1.1");
    wait_until("the leave", || flows(&daemon, &["--group", "232.1.1.1"], &[]) == json!([]));

    // A join for any source has a row of its own, and one for each source that sends.
    viewers.join_any_source("239.1.1.1");
    deliver(&viewers, &daemon, "239.1.1.1");
    assert_eq!(
        flows(&daemon, &["--group", "239.1.1.1"], &["source", "receivers", "interfaces"]),
        json!([
            [null, "1,7", ["studio"]],
            [SOURCE, "1,7", ["studio"]],
            [null, null, ["lan"]],
            [SOURCE, null, ["lan"]]
        ])
    );

    viewers.join("232.1.1.2");
    let silent = format!(
        "{SOURCE} 232.1.1.2 {HOSTILE_SHOWN} lan 2 3 (asked) - - - silent: no ingress sends it"
    );
    wait_for_line(&daemon, "flows", &silent);
    let unrouted =
        "2001:db8:9::9 ff3e::1 lan - - - silent: no BIER router advertises a route to the source";
    assert_shows(&daemon, "flows", unrouted);
    assert_eq!(
        flows(&daemon, &["--interface", "lan", "--group", "232.0.0.0/8"], &["name"]),
        json!([[HOSTILE]])
    );
    let series =
        r#"bierd_channel_silent{group="232.1.1.2",name="<a\"b>\n\\u{1b}[2J",source="203.0.113.9"}"#;
    assert_eq!(daemon.metrics().series[series], 1.0);
    let texts = [&["flows"][..], &["flows", "--json"], &["groups", "--json"], &["events"]]
        .map(|view| lines(&daemon, view).concat());
    assert!(!(texts.concat() + &daemon.stop().stderr).contains('\x1b'));
}

#[test]
fn long_lists_are_whole_and_the_metrics_stay_bounded() {
    const FLOWS: usize = 1500;
    let join = |n: usize| {
        format!("{{ group-addr = '232.1.{}.{}', source-addr = '{SOURCE}' }},", n / 256, n % 256)
    };
    let config = CONFIG
        .replace("device = \"studio\"", "device = 'net_null1,no-rx=1'")
        .replace("device = \"lan\"", "device = 'net_null2,no-rx=1'")
        .replace("silence-ms = 5000", "silence-ms = 1000")
        .replace(
            "max-groups = 3",
            &format!("static-group = [{}]", String::from_iter((0..FLOWS).map(join))),
        );
    let mut daemon = Daemon::start(&format!("{config}[management]\ncounted-flows = 10\n"));
    // The IPv6 flow is silent too.
    daemon.wait_for_metric("bierd_unlisted_silent_flows", FLOWS as u64 + 1 - 10);
    assert_eq!(daemon.metrics().sum("bierd_channel_silent"), 10);

    let groups = daemon.ask(&["show", "groups", "--json"]).json();
    assert_eq!(groups["groups"].as_array().unwrap().len(), FLOWS + 1);
    daemon.ask(&["show", "groups"]).prints("… and 1401 more joins; see --all");
    let listed = flows(&daemon, &["--interface", "lan", "--group", "232.0.0.0/8"], &["group"]);
    assert!((0..FLOWS).all(|n| listed[n][0] == format!("232.1.{}.{}", n / 256, n % 256)));
    // The idle rule for 239.9.9.9 yields its place to silent flows.
    let table = lines(&daemon, &["flows"]);
    assert_eq!(table.iter().filter(|row| row.contains(" silent: ")).count(), 100);
    assert_eq!(table.last().unwrap(), "… and 2901 more flows; see --all");
    daemon.stop();
}

#[test]
fn a_router_without_receivers_says_so() {
    let mut daemon = Daemon::start(&transit::config(SILENT));
    daemon.ask(&["show", "groups"]).succeeds().prints("no groups");
    daemon.ask(&["show", "flows"]).succeeds().prints("no flows");
    let metrics = daemon.metrics().text;
    assert!(!["bierd_join", "bierd_pim", "bierd_wanted"].iter().any(|it| metrics.contains(it)));
    daemon.stop();
}
