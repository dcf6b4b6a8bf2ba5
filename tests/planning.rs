//! `bierd plan`, `verify` and `draw`.

use std::collections::BTreeMap;

use bierd_config::Config;

use crate::support::{Scratch, bierd, frames, pcap};

pub const EUROPE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../planner/examples/europe.toml");

/// With the plan in `plan`.
fn planned() -> Scratch {
    let scratch = Scratch::new();
    bierd(["plan", EUROPE, "--out", &scratch.path("plan")]).succeeds().prints("9 configurations");
    scratch
}

fn routers(scratch: &Scratch) -> BTreeMap<String, Config> {
    let paths = std::fs::read_dir(scratch.path("plan")).unwrap().map(|entry| entry.unwrap().path());
    let load = |path: std::path::PathBuf| {
        let name = path.file_name()?.to_str()?.strip_suffix(".toml")?.to_owned();
        Some((name, bierd_config::load(&path).unwrap().config))
    };
    paths.filter_map(load).collect()
}

#[test]
fn every_planned_file_passes_check_without_a_warning() {
    let scratch = planned();
    let routers = routers(&scratch);
    assert_eq!(routers.len(), 9);
    for name in routers.keys() {
        assert_eq!(
            bierd(["check", &scratch.path(&format!("plan/{name}.toml"))]).succeeds().stderr,
            ""
        );
    }
}

/// Passes each router's captures on to the next, and returns who delivered how many frames.
fn replay_domain(
    scratch: &Scratch,
    from: &str,
    group: &str,
    cut: [&str; 2],
) -> Vec<(String, usize)> {
    let routers = routers(scratch);
    let packet = frames::udp("192.0.2.9", group, 5004, b"planned");
    let first = frames::multicast(frames::mac("02:00:00:00:00:09"), &packet);
    let mut due = vec![(from.to_owned(), "lan".to_owned(), vec![first])];
    let mut delivered = BTreeMap::new();
    while let Some((name, interface, input)) = due.pop() {
        let run = Scratch::new();
        let input = format!("--in={interface}={}", run.write("in.pcap", pcap::encode(&input)));
        let down = cut.iter().find(|&&it| it != name).filter(|_| cut.contains(&name.as_str()));
        let config = scratch.path(&format!("plan/{name}.toml"));
        let arguments = ["replay".into(), config, input, format!("--out={}", run.path("out"))];
        bierd(arguments.into_iter().chain(down.map(|peer| format!("--down=to-{peer}")))).succeeds();
        for interface in &routers[&name].interfaces {
            let sent = pcap::read(run.path(&format!("out/{}.pcap", interface.name)));
            match interface.name.strip_prefix("to-") {
                _ if sent.is_empty() => {}
                Some(peer) => due.push((peer.to_owned(), format!("to-{name}"), sent)),
                None => *delivered.entry(name.clone()).or_default() += sent.len(),
            }
        }
    }
    delivered.into_iter().collect()
}

#[test]
fn replayed_router_by_router_each_receiver_gets_one_copy_round_a_failed_link() {
    let scratch = planned();
    let once = |names: &[&str]| names.iter().map(|&it| (it.to_owned(), 1)).collect::<Vec<_>>();
    let by_bier = replay_domain(&scratch, "dub", "232.1.1.1", ["ams", "fra"]);
    assert_eq!(by_bier, once(&["ber", "fra", "mad", "mil", "vie"]));
    assert_eq!(
        replay_domain(&scratch, "lon", "232.1.1.2", ["lon", "ams"]),
        once(&["ber", "mad", "vie"])
    );
}

#[test]
fn a_cut_ring_is_repaired_by_tunnels_which_a_trace_explains() {
    let (scratch, names) = (Scratch::new(), ["a", "b", "c", "d", "e"]);
    let entries = names.iter().zip(names.iter().cycle().skip(1)).map(|(name, next)| {
        format!("[[router]]\nname = '{name}'\n[[link]]\nbetween = ['{name}', '{next}']\n")
    });
    let flow = "[[flow]]\ngroup = '232.1.1.1'\nfrom = 'a'\nto = ['b', 'c']\n";
    let topology = scratch.write("ring.toml", String::from_iter(entries) + flow);
    bierd(["plan", &topology, "--out", &scratch.path("plan")]).succeeds();
    bierd(["verify", &scratch.path("plan")]).succeeds().prints("Protected links: 5 of 5 (100%)");
    let delivered = replay_domain(&scratch, "a", "232.1.1.1", ["a", "b"]);
    assert_eq!(delivered, [("b".into(), 1), ("c".into(), 1)]);

    let packet = frames::udp("192.0.2.9", "232.1.1.1", 5004, b"traced");
    let frame = frames::multicast(frames::mac("02:00:00:00:00:09"), &packet);
    let input = format!("--in=lan={}", scratch.write("in.pcap", pcap::encode(&[frame])));
    let (config, out) = (scratch.path("plan/a.toml"), scratch.path("out"));
    bierd(["replay", &config, &input, "--out", &out, "--down=to-b", "--trace"])
        .succeeds()
        .prints("a tunnel to BFR-id 4, then to 2 carries bits 2 as 1000");
}

#[test]
fn a_mistake_in_the_topology_is_shown_and_nothing_is_written() {
    let scratch = Scratch::new();
    let topology = scratch.write("net.toml", "[[router]]\nnmae = \"ams\"\n");
    let outcome = bierd(["plan", &topology, "--out", &scratch.path("plan")]);
    outcome.exits(1).says("net.toml:2:1").says("did you mean `name`?");
    assert!(!scratch.root().join("plan").exists());
    bierd(["plan", &topology]).exits(2);
    bierd(["plan", EUROPE, "--out", &topology]).exits(1).says("net.toml");
}

#[test]
fn what_stays_unprotected_is_listed_and_is_no_fault() {
    let scratch = Scratch::new();
    let topology = scratch
        .write("net.gml", "graph [ node [ id 1 ] node [ id 2 ] edge [ source 1 target 2 ] ]");
    bierd(["plan", &topology, "--out", &scratch.path("plan")])
        .succeeds()
        .prints("1 → 2: BIER to 2");
    assert!(scratch.read("plan/unprotected.txt").contains("2 → 1: BIER to 1"));
    bierd(["verify", &scratch.path("plan")]).succeeds().prints("link 1 – 2: 1 loses 2; 2 loses 1");
}

#[test]
fn verify_exits_1_on_a_fault_an_invalid_file_or_no_file() {
    let scratch = planned();
    let (plan, sound) = (scratch.path("plan"), scratch.read("plan/fra.toml"));
    bierd(["verify", &plan]).succeeds().prints("No faults.");
    scratch
        .write("plan/fra.toml", sound.replace("in-bift-id-base = 1000", "in-bift-id-base = 1001"));
    bierd(["verify", &plan]).exits(1).prints("mismatched BIFT-id: ams sends").says("faults");
    scratch.write("plan/fra.toml", sound.replace("bfr-prefix", "bfr-perfix"));
    bierd(["verify", &plan]).exits(1).says("fra.toml:");
    bierd(["verify", &scratch.path("")]).exits(1).says("has no configuration");
}

#[test]
fn a_plan_and_its_topology_give_the_same_picture() {
    let scratch = planned();
    let scene = ["--flow", "232.1.1.2", "--fail", "ams"];
    let svg = bierd(["draw", EUROPE].into_iter().chain(scene)).succeeds();
    let svg = svg.prints("232.1.1.2 from lon, with router ams down");
    let to_file = ["draw", &scratch.path("plan"), "--out", &scratch.path("plan.svg")];
    bierd(to_file.into_iter().chain(scene)).succeeds();
    assert_eq!(scratch.read("plan.svg"), svg.stdout);
    bierd(["draw", EUROPE, "--fail", "ams", "far"]).exits(1).says("did you mean");
}

#[test]
fn a_domain_beyond_the_limits_is_refused_unless_they_are_lifted() {
    // Each router's array of labels takes 4 MB.
    let router =
        "[[bier.sub-domain]]\nsub-domain-id = 0\naddress-family = 'ipv4'\nencapsulation = [
        { bsl = 64, in-bift-id.in-bift-id-base = 16 },
        { bsl = 128, in-bift-id.in-bift-id-base = 1048575 },
    ]\n[[interface]]\nname = 'a'\ndevice = 'a'";
    let scratch = Scratch::new();
    for number in 0..100 {
        scratch.write(&format!("{number}.toml"), router);
    }
    for command in ["verify", "draw"] {
        bierd([command, &scratch.path("")]).exits(1).says("400 MB").says("--unlimited");
    }
    bierd(["verify", &scratch.path(""), "--unlimited"]).succeeds().prints("100 routers");

    let nodes: String = (0..8192).map(|id| format!("node [ id {id} ]")).collect();
    let topology = scratch.write("wide.gml", format!("graph [ {nodes} ]"));
    bierd(["plan", &topology, "--out", &scratch.path("plan")]).exits(1).says("400 MB");
    assert!(!scratch.root().join("plan").exists());
}

#[test]
fn names_cannot_control_the_terminal() {
    let scratch = Scratch::new();
    let gml =
        "graph [ node [ id 1 label \"a\u{202e}\" ] node [ id 2 ] edge [ source 1 target 2 ] ]";
    let plan = scratch.path("plan");
    let planned = bierd(["plan", &scratch.write("net.gml", gml), "--out", &plan]).succeeds();
    std::fs::rename(format!("{plan}/2.toml"), format!("{plan}/\x1b[2J.toml")).unwrap();
    let mut outcomes = vec![
        planned.prints("a\\u{202e} → 2"),
        bierd(["verify", &plan]).succeeds().prints("\\u{1b}[2J loses a\\u{202e}"),
        bierd(["draw", &plan, "--fail", "\x1b]0;title"]).exits(1).says("there is no router"),
    ];
    scratch.write("plan/\x1b[2J.toml", "bogus = 1");
    outcomes.push(bierd(["verify", &plan]).exits(1).says("[2J.toml"));
    for outcome in outcomes {
        assert!(!(outcome.stdout + &outcome.stderr).contains(['\x1b', '\u{202e}']));
    }
}
