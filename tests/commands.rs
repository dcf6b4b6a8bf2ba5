//! Exit statuses and messages, and `bierd check`.

use std::process::Command;

use crate::support::{BIERD, Scratch, bierd, transit};

#[test]
fn wrong_usage_exits_2() {
    let mistakes: [&[&str]; 7] = [
        &[],
        &["forward"],
        &["check"],
        &["run"],
        &["reload", "--sockets"],
        &["replay", "a.toml", "--out", "out"],
        &["replay", "a.toml", "--in", "west", "--out", "out"],
    ];
    for arguments in mistakes {
        assert_eq!(bierd(arguments).exits(2).says("--help").stdout, "");
    }
}

#[test]
fn help_and_version_are_results() {
    bierd(["--help"]).succeeds().prints("replay");
    bierd(["--version"]).succeeds().prints(env!("CARGO_PKG_VERSION"));
}

#[test]
fn check_summarises_the_tables_without_touching_a_device() {
    let scratch = Scratch::new();
    let absent = ["0000:ff:1f.7", "absent0", "net_absent0"];
    let outcome = bierd(["check", &scratch.write("a.toml", transit::config(absent))])
        .succeeds()
        .prints("3 interfaces, 2 neighbours");
    let row: Vec<_> = outcome.stdout.lines().last().unwrap().split_whitespace().collect();
    assert_eq!(row, ["bier", "0", "256", "0", "mpls", "1000", "8", "0", "2"]);
    assert_eq!(outcome.stderr, "");
    bierd(["check", &scratch.write("b.toml", include_str!("../config/examples/isis.toml"))])
        .prints("level 2, 3 interfaces; sub-domains that it fills: 0");
}

#[test]
fn every_command_locates_every_mistake() {
    let scratch = Scratch::new();
    let config = transit::config(transit::SILENT)
        .replace("interface = \"east\"", "interface = \"eats\"")
        .replace("out-bift-id-base = 3000", "out-bift-id-base = 0");
    let line = |text| config.lines().position(|line| line.contains(text)).unwrap() + 1;
    let (path, out) = (scratch.write("a.toml", &config), scratch.path("out"));
    let replay = ["replay", &path, "--in", "west=none", "--out", &out];
    for arguments in [&["check", &path][..], &["run", &path], &replay] {
        let outcome = bierd(arguments)
            .exits(1)
            .says(&format!("a.toml:{}:13", line("eats")))
            .says("interface = \"eats\"")
            .says(&format!("a.toml:{}:20", line("base = 0")));
        assert_eq!(outcome.stdout, "");
    }
}

#[test]
fn an_unknown_key_gets_a_suggestion() {
    let scratch = Scratch::new();
    let path = scratch.write("a.toml", "[dataplane]\nwrokers = [1]\n");
    bierd(["check", &path]).exits(1).says("a.toml:2:1").says("`workers`");
}

#[test]
fn a_file_that_cannot_be_read_is_named() {
    let scratch = Scratch::new();
    let binary = scratch.write("binary.toml", [0xd4, 0xc3, 0xb2, 0xa1, 0, 0]);
    for path in [scratch.path("absent.toml"), scratch.path(""), binary] {
        bierd(["check", &path]).exits(1).says(&path);
    }
}

#[test]
fn an_edge_mtu_that_the_core_cannot_carry_is_only_a_warning() {
    let scratch = Scratch::new();
    let narrow = include_str!("../config/examples/edge.toml").replace("mtu = 1600", "mtu = 1500");
    let path = scratch.write("a.toml", narrow);
    bierd(["check", &path]).succeeds().prints("is valid").says("warning").says("1544");
}

#[test]
fn the_summary_counts_channels_and_repairs() {
    let scratch = Scratch::new();
    let viewer = scratch.write("viewer.toml", include_str!("../config/examples/iptv-edge.toml"));
    bierd(["check", &viewer]).succeeds().prints("0 egress rules, 1 channel\n");

    let ring = r#"
        interface = [
            { name = "east", device = "eth1", mtu = 1600 },
            { name = "west", device = "eth2", mtu = 1600 },
        ]
        neighbor = [
            { address = "192.0.2.2", interface = "east", mac = "02:00:00:00:00:02" },
            { address = "192.0.2.6", interface = "west", mac = "02:00:00:00:00:06" },
        ]
        [[bier.sub-domain]]
        sub-domain-id = 0
        address-family = "ipv4"
        bsl = 64
        encapsulation = [{ bsl = 64, max-si = 1, in-bift-id.in-bift-id-base = 1000 }]
        route = [{ bfr-nbr = "192.0.2.2", bfr-ids = "2-70", out-bift-id-base = 1000 }]
        [[bier.sub-domain.repair]]
        bfr-nbr = "192.0.2.6"
        bfr-ids = "60-70"
        out-bift-id-base = 1000
        tunnel.bfr-id = 80
    "#;
    bierd(["check", &scratch.write("ring.toml", ring)])
        .succeeds()
        .prints("0 egress rules, 1 repair tunnel\n")
        .prints("mpls 1000-1001       69         11           2");
}

#[test]
fn reload_says_when_no_daemon_listens() {
    let scratch = Scratch::new();
    let socket = scratch.path("absent.sock");
    bierd(["reload", "--socket", &socket]).exits(1).says(&socket).says("is it running");
}

#[test]
fn a_closed_pipe_is_no_failure() {
    let scratch = Scratch::new();
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let mut check = Command::new(BIERD);
    check
        .args(["check", &scratch.write("a.toml", transit::config(transit::SILENT))])
        .stdout(writer);
    let output = check.output().unwrap();
    assert_eq!((output.status.code(), output.stderr), (Some(0), vec![]));
}
