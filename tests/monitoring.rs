//! The metrics, and what is in `contrib/` for Prometheus, Grafana and Wireshark.

use std::collections::BTreeSet;
use std::io::Write;
use std::process::Command;

use serde_json::Value;

use crate::support::frames::{BIER, Bier, IPV6, MPLS, ethernet, hex, multicast, octets, udp};
use crate::support::isis_chain::Chain;
use crate::support::transit::{self, SILENT, WEST, WEST_NEIGHBOR, arriving, packet};
use crate::support::{
    Daemon, Process, Scratch, bierd, free_address, pcap, require, run, wait_until,
};

const CONTRIB: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../contrib");
const DASHBOARD: &str = include_str!("../contrib/grafana/bierd.json");

/// A daemon that has every metric, and the neighbour that it needs for that.
fn daemons() -> (Daemon, Daemon, Chain) {
    let (chain, folder) = (Chain::new(), Scratch::new());
    let stream = [multicast(WEST_NEIGHBOR, &udp("203.0.113.9", "232.1.1.1", 5000, &[0; 32]))];
    let config = format!(
        "{}[[interface]]\nname = 'lan'\nrole = 'edge'\naddress = ['203.0.113.1/24']\n\
         device = 'net_pcap0,rx_pcap={},tx_pcap=/dev/null'\n\
         [[igmp.interfaces.interface]]\ninterface-name = 'lan'\n\
         static-group = [{{ group-addr = '232.1.1.2', source-addr = '10.0.2.9' }}]\n\
         [overlay]\nchannel = [{{ group = '232.1.1.2', sub-domain-id = 0 }}]\n\
         ingress = [{{ interface = 'lan', group = '232.1.1.1', sub-domain-id = 0, bfr-ids = [2] }}]\n",
        chain.config(1),
        folder.write("stream.pcap", pcap::encode(&stream))
    );
    let (daemon, neighbor) = (Daemon::start(&config), chain.start(2));
    daemon.reload(&config).succeeds();
    daemon.wait_for_metric("bierd_bfr_ids{state=unprotected}", 1);
    daemon.wait_for_metrics("the flows", |it| {
        ["bierd_flow_packets_total", "bierd_channel_silent"]
            .iter()
            .all(|name| it.text.contains(name))
    });
    (daemon, neighbor, chain)
}

fn metric_names(text: &str) -> BTreeSet<&str> {
    let words = text.split(|c: char| !c.is_ascii_alphanumeric() && c != '_');
    words.filter(|word| word.starts_with("bierd_")).collect()
}

#[test]
fn the_manual_lists_every_metric_and_nothing_uses_one_that_is_not_there() {
    let scrape = daemons().0.metrics();
    let served = metric_names(&scrape.text);
    let manual = include_str!("../docs/metrics.md");
    let rows: String = manual.lines().filter(|line| line.starts_with("| `bierd_")).collect();
    assert_eq!(metric_names(&rows), served);
    for user in [manual, DASHBOARD, include_str!("../contrib/prometheus/alerts.yml")] {
        assert_eq!(metric_names(user).difference(&served).next(), None);
    }
}

#[test]
fn the_alerts_pass_their_tests() {
    if require(&["promtool"]) {
        let tests = format!("{CONTRIB}/prometheus/alerts.test.yml");
        run(Command::new("promtool").args(["test", "rules", &tests])).succeeds();
    }
}

#[test]
fn prometheus_has_data_for_every_query_of_the_dashboard() {
    if !require(&["prometheus", "promtool"]) {
        return;
    }
    let ((daemon, _neighbor, _chain), folder, address) =
        (daemons(), Scratch::new(), free_address());
    let settings = format!(
        "global: {{ scrape_interval: 500ms }}\nrule_files: ['{CONTRIB}/prometheus/alerts.yml']\n\
         scrape_configs: [{{ job_name: bierd, static_configs: [targets: ['{}']] }}]\n",
        daemon.metrics_address()
    );
    let _prometheus = Process::spawn(Command::new("prometheus").args([
        format!("--config.file={}", folder.write("prometheus.yml", settings)),
        format!("--storage.tsdb.path={}", folder.path("data")),
        format!("--web.listen-address={address}"),
    ]));
    let has_data = |query: &str| {
        let mut promtool = Command::new("promtool");
        promtool.args(["query", "instant", &format!("http://{address}"), query]);
        run(promtool.env("no_proxy", "*")).stdout.contains("=>")
    };
    wait_until("two scrapes", || has_data("rate(bierd_build_info[5m])"));

    let dashboard: Value = serde_json::from_str(DASHBOARD).unwrap();
    let panels = dashboard["panels"].as_array().unwrap();
    let targets: Vec<_> =
        panels.iter().filter_map(|it| it["targets"].as_array()).flatten().collect();
    assert_eq!(targets.len(), DASHBOARD.matches("\"expr\"").count());
    for query in targets.iter().map(|target| target["expr"].as_str().unwrap()) {
        let instance = daemon.metrics_address().to_string();
        let query = query.replace("$instance", &instance).replace("$__rate_interval", "5m");
        // On a busy machine a scrape can time out, and its series are then stale until the next.
        wait_until(&query, || has_data(&query));
    }
}

#[test]
fn names_stay_text_in_metrics_tables_and_logs() {
    if !require(&["promtool"]) {
        return;
    }
    let name = "a\"b\\c\nforged 1\r\x1b[2J\u{9b}\u{ffff}";
    let in_toml = r#"= "a\"b\\c\nforged 1\r\u001b[2J\u009b\uffff""#;
    let mut daemon = Daemon::start(&transit::config(SILENT).replace("= \"east\"", in_toml));
    daemon.ask(&["drain", name]).succeeds();

    let scrape = daemon.metrics().text;
    let label = r#"interface="a\"b\\c\nforged 1\\u{d}\\u{1b}[2J\\u{9b}\\u{ffff}""#;
    assert!(scrape.contains(&format!("bierd_interface_up{{{label}}} 1")), "{scrape}");
    let mut lint = Process::spawn(Command::new("promtool").args(["check", "metrics"]));
    lint.stdin().write_all(scrape.as_bytes()).unwrap();
    lint.wait().succeeds();

    let json = daemon.ask(&["show", "interfaces", "--json"]);
    assert_eq!(json.json()["interfaces"][1]["name"], name);
    assert!(json.stdout.is_ascii(), "{json:?}");
    let topics = ["interfaces", "neighbors", "bift", "counters", "workers", "events", "rates"];
    let mut texts = topics.map(|topic| daemon.ask(&["show", topic]).succeeds().stdout).to_vec();
    // An error that quotes it.
    let twice = format!("{}[[interface]]\nname {in_toml}\n", daemon.folder().read("bierd.toml"));
    daemon.folder().write("bierd.toml", twice.replace("\\u009b\\uffff", "\u{9b}\u{ffff}"));
    texts.push(daemon.ask(&["reload"]).exits(1).stderr);
    texts.push(bierd(["check", &daemon.config_path()]).exits(1).stderr);
    texts.push(daemon.stop().stderr);
    for text in texts {
        assert!(text.contains(r"c\nforged 1\r\u{1b}[2J"), "{text}");
        assert!(
            !text.contains("\nforged") && !text.contains(['\r', '\x1b', '\u{9b}', '\u{ffff}']),
            "{text}"
        );
    }
}

/// The fields of each frame, as the dissector gives them.
fn dissect(frames: &[Vec<u8>], options: &[&str], fields: &str) -> Vec<String> {
    let folder = Scratch::new();
    let mut tshark = Command::new("tshark");
    tshark.env("HOME", folder.root()).args(["-r", &folder.write("in.pcap", pcap::encode(frames))]);
    tshark.arg(format!("-Xlua_script:{CONTRIB}/wireshark/bier.lua")).args(options);
    tshark.args(["-Tfields", "-Eseparator=|"]).args(fields.split(' ').map(|it| format!("-e{it}")));
    run(&mut tshark).succeeds().stdout.lines().map(Into::into).collect()
}

#[test]
fn tshark_decodes_the_three_encapsulations() {
    if !require(&["tshark"]) {
        return;
    }
    let sent = Bier { entropy: 77, ..packet(&[1, 2, 3, 70, 256]) };
    let wrap =
        |ether_type, parts: &[&[u8]]| ethernet(WEST, WEST_NEIGHBOR, ether_type, &parts.concat());
    let (over_mpls, over_ethernet) = (arriving(&sent), sent.frame(WEST, WEST_NEIGHBOR, BIER));
    let addresses = [octets("2001:db8::1"), octets("2001:db8::2")].concat();
    let ipv6 = [0x60, 0, 0, 0, 0, over_ethernet.len() as u8 - 14, 253, 1];
    let tunnel = Bier { proto: 1, payload: over_mpls[14..].into(), ..Bier::new(7, 4096, &[4096]) };
    let frames = [
        wrap(MPLS, &[&hex("03e810ff"), &over_mpls[14..]]),
        wrap(IPV6, &[&ipv6, &addresses, &over_ethernet[14..]]),
        over_mpls,
        over_ethernet.clone(),
        tunnel.frame(WEST, WEST_NEIGHBOR, BIER),
        wrap(MPLS, &[&hex("03e811ff"), &udp("192.0.2.1", "192.0.2.2", 5000, &[0; 32])]),
        over_ethernet[..40].into(),
    ];
    let fields = "bier.transport_label bier.bift_id bier.entropy bier.bits ip.dst mpls.label _ws.expert.message";
    let decoded = "1000|77|1-3,70,256|232.1.1.1||";
    assert_eq!(
        dissect(&frames, &[], fields),
        [
            format!("16001|{decoded}"),
            format!("|{decoded}"),
            format!("|{decoded}"),
            format!("|{decoded}"),
            "|7,1000|0,77|4096,1-3,70,256|232.1.1.1||".into(),
            "||||192.0.2.2|16001|".into(),
            "|1000|77||||The header is cut short".into(),
        ]
    );

    let payload = udp("2001:db8::9", "ff3e::1", 5000, &[0; 32]);
    let mut of_vpp = arriving(&Bier { proto: 5, payload, ..sent });
    of_vpp[19] -= 0x10;
    let options = ["-obier.vpp:TRUE", "-Ybier.bit == 70"];
    assert_eq!(dissect(&[of_vpp], &options, "bier.bsl ipv6.dst"), ["256|ff3e::1"]);
}
