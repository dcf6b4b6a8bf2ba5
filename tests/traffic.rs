//! `bierd traffic`, against `bierd run` over memif and against damaged captures.

use std::process::Command;

use serde_json::{Value, json};

use crate::support::frames::Bier;
use crate::support::{BIERD, Daemon, Outcome, Process, Scratch, Signal};
use crate::support::{bierd, hog_cpus, pcap, transit, wait_until};

/// To BFR-id 1 in the east and 5 in the south.
const TO_BOTH: &str = "--bift-id 1000 --bits 1,5 --to 02:00:00:00:01:01";

/// The transit router, with a memif for each interface.
struct Rig {
    daemon: Daemon,
    sockets: Scratch,
}

impl Rig {
    fn start(edit: impl FnOnce(String) -> String) -> Self {
        let sockets = Scratch::new();
        let devices = [0, 1, 2].map(|id| memif(&sockets, id, "server"));
        let config = edit(transit::config(devices.each_ref().map(String::as_str)));
        Self { daemon: Daemon::start(&config), sockets }
    }

    /// Sends into the west, and receives in the east and the south.
    fn run(&self, options: &str) -> Outcome {
        let [west, east, south] = [0, 1, 2].map(|id| memif(&self.sockets, id, "client"));
        let _turn = hog_cpus();
        traffic(&format!("--tx {west} --rx {east} --rx {south} --wait 20 {options}"))
    }

    /// So few packets that no ring can overflow, however the processes are scheduled.
    fn count(&self, options: &str) -> Value {
        self.run(&format!("--count 400 --rate 20k --json {options}")).succeeds().json()
    }
}

fn memif(sockets: &Scratch, id: usize, role: &str) -> String {
    format!("net_memif{id},id={id},role={role},socket={}", sockets.path("memif"))
}

fn traffic(options: &str) -> Outcome {
    bierd(["traffic"].into_iter().chain(options.split_whitespace()))
}

/// For each port: its branches, packets, losses, duplicates and reordered packets.
fn counts(report: &Value) -> Vec<[u64; 5]> {
    let keys = ["branches", "packets", "lost", "duplicates", "reordered"];
    let ports = report["received"].as_array().unwrap().iter();
    ports.map(|port| keys.map(|key| port[key].as_u64().unwrap())).collect()
}

fn route(neighbor: &str, bfr_ids: &str, label: u32) -> String {
    format!(
        "[[bier.sub-domain.route]]\nbfr-nbr = '{neighbor}'\nbfr-ids = '{bfr_ids}'\n\
         out-bift-id-base = {label}\n"
    )
}

#[test]
fn copies_for_two_neighbors_on_one_port_are_no_duplicates() {
    let second =
        "[[neighbor]]\naddress = '192.0.2.99'\ninterface = 'east'\nmac = '02:00:00:00:02:09'";
    let mut rig = Rig::start(|config| config + &route("192.0.2.99", "9", 4000) + second);
    let report =
        rig.count("--bift-id 1000 --bits 1,5,9 --to 02:00:00:00:01:01 --flows 7 --linger 20");
    assert_eq!(counts(&report), [[2, 800, 0, 0, 0], [1, 400, 0, 0, 0]]);
    let latency = &report["received"][0]["latency_microseconds"];
    let latency = ["min", "p50", "p99", "p99_9", "max"].map(|key| latency[key].as_f64().unwrap());
    assert!(latency[0] > 0.0 && latency.is_sorted(), "{latency:?}");
    let sent = 400 + report["warm_up_packets"].as_u64().unwrap();
    assert_eq!(rig.daemon.metrics().received("west"), sent);
    rig.daemon.stop();
}

#[test]
fn flows_that_the_router_drops_are_lost() {
    let rule = "[[overlay.ingress]]\ninterface = 'west'\ngroup = '232.0.0.0/30'\n\
                sub-domain-id = 0\nbfr-ids = '1,5'\n";
    let rig = Rig::start(|config| {
        let edge = config.replace("name = \"west\"", "name = \"west\"\nrole = \"edge\"");
        edge.replace("sub-domain-id = 0", "sub-domain-id = 0\nbfr-id = 20") + rule
    });
    // The rule takes three of the four groups.
    let report = rig.count("--group 232.0.0.1 --flows 4 --size 60 --ecmp --linger 3");
    assert_eq!(counts(&report), [[1, 300, 100, 0, 0]; 2]);
}

#[test]
fn two_te_positions_for_one_neighbor_make_duplicates() {
    let item = |(position, neighbor)| {
        format!(
            "[[bier-te.te-fwd.subdomain.bsl.si.fwd-items]]\nte-bp = {position}\n\
             fwd-next-hop = [{{ next-hop = '{neighbor}', fwd-type = 'connected', \
             te-out-bift-id.te-out-bift-id = [{{ value = 5001 }}] }}]\n"
        )
    };
    let table = "[[bier-te.te-fwd.subdomain]]\nsubdomain-id = 1\n\
                 [[bier-te.te-fwd.subdomain.bsl]]\nfwd-bsl = 64\n\
                 [[bier-te.te-fwd.subdomain.bsl.si]]\nsi = 0\n\
                 te-bift-id = { encap-type = 'Ethernet', value = 5000 }\n";
    let items = [(1, "192.0.2.6"), (2, "192.0.2.6"), (3, "192.0.2.10")].map(item).concat();
    let rig = Rig::start(|config| config + table + &items);
    let header = "--bift-id 5000 --bsl 64 --bits 1-3 --encapsulation ethernet";
    let report = rig.count(&format!("{header} --to 02:00:00:00:01:01 --linger 20"));
    assert_eq!(counts(&report), [[1, 800, 0, 400, 0], [1, 400, 0, 0, 0]]);
}

#[test]
fn with_ecmp_a_flow_need_reach_only_one_port() {
    let rig = Rig::start(|config| config.replace("\"5-8\"", "\"1-8\""));
    let options = "--bift-id 1000 --bits 1 --to 02:00:00:00:01:01 --flows 50";
    let report = rig.count(&format!("{options} --ecmp --cpus {} --linger 20", cpus()));
    let [[1, east, 0, 0, 0], [1, south, 0, 0, 0]] = counts(&report)[..] else { panic!("{report}") };
    assert_eq!(east + south, 400);
}

/// One to send and one to receive, though they may be the same.
fn cpus() -> String {
    let cpus = crate::support::cpus();
    format!("{},{}", cpus[0], cpus[cpus.len() - 1])
}

#[test]
fn a_search_stops_at_its_ceiling_when_nothing_is_lost() {
    let rig = Rig::start(|config| config);
    let outcome = rig.run(&format!("{TO_BOTH} --search --rate 5k --count 400 --linger 20 --json"));
    let search = outcome.succeeds().says("0 lost").json();
    assert_eq!(search["limited_by"], "offer");
    assert_eq!(counts(&search["trials"][0]), [[1, 400, 0, 0, 0]; 2]);
    let found = search["lossless_packets_per_second"].as_f64().unwrap();
    assert!(found > 0.0 && found < 5050.0, "{found}");
}

#[test]
fn a_sink_alone_finds_what_was_done_to_a_capture() {
    let folder = Scratch::new();
    let [sent, damaged] = ["sent.pcap", "damaged.pcap"].map(|name| folder.path(name));
    traffic(&format!("--tx net_pcap0,tx_pcap={sent} {TO_BOTH} --count 100 --rate max --flows 2"))
        .succeeds()
        .prints("Sent 100 packets of 128 bytes");
    let mut frames = pcap::read(&sent);
    let packet = Bier::parse(&frames[1]).unwrap();
    assert_eq!((packet.bift_id, packet.entropy, packet.bits), (1000, 1, vec![1, 5]));

    frames.swap(10, 12);
    // These two are of different flows, so their order does not matter.
    frames.swap(20, 21);
    frames.drain(40..43);
    frames.extend([frames[5].clone(), frames[90].clone(), vec![0; 60]]);
    folder.write("damaged.pcap", pcap::encode(&frames));
    let sink = format!("--rx net_pcap0,rx_pcap={damaged} --seconds 1.5 --json");
    let report = traffic(&sink).succeeds().json();
    assert_eq!(counts(&report), [[1, 99, 3, 2, 1]]);
    assert_eq!(report["received"][0]["other_frames"], json!(1));
}

#[test]
fn it_shows_rates_until_it_is_interrupted_and_then_reports() {
    let _turn = hog_cpus();
    let options = ["traffic", "--tx", "net_ring0", "--rx", "net_ring0", "--seconds", "25"];
    let mut process = Process::spawn(Command::new(BIERD).args(options));
    wait_until("a line of rates", || process.stderr().contains("pps"));
    process.signal(Signal::INT);
    process.wait().succeeds().prints("DUPLICATES").prints("LATENCY");
}

#[test]
fn mistakes_are_named() {
    let null = "--tx net_null0";
    traffic("").exits(2).says("--tx");
    traffic(&format!("{null} --rate 0")).exits(2).says("above 0");
    traffic(&format!("{null} --bift-id 1000 --bits 1")).exits(2).says("--to");
    traffic(&format!("{null} {TO_BOTH} --size 100")).exits(1).says("at least 104");
    traffic(&format!("{null} {}", TO_BOTH.replace("1,5", "257"))).exits(1).says("from 1 to 256");
    traffic(&format!("{null} --group 239.255.255.255 --flows 2")).exits(1).says("multicast");
    traffic("--tx a/b").exits(1).says("a/b");
    let unconnected = memif(&Scratch::new(), 0, "server");
    traffic(&format!("--tx {unconnected} --wait 0")).exits(1).says("net_memif0 has no link");
}
