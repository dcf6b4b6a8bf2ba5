//! One router, whose links are set down and up.

use crate::support::fork::{self, Fork};
use crate::support::frames::Bier;
use crate::support::{Signal, hog_cpus, require, transit, wait_until};

fn fails_over_and_back(device: &str) {
    let mut fork = Fork::start(&fork::config(device));
    fork.assert_leaves_by(&fork.east);
    for end in ["east", "east-far"] {
        fork.namespace.ip(&format!("link set dev {end} down"));
        fork.wait_for_east("down");
        assert_eq!(fork.daemon.metrics().sum("bierd_interface_up{interface=east}"), 0);
        fork.assert_leaves_by(&fork.south);

        fork.namespace.ip(&format!("link set dev {end} up"));
        fork.wait_for_east("up");
        wait_until("Linux to send", || fork.namespace.ip("link show east").contains("state UP"));
        fork.assert_leaves_by(&fork.east);
    }
    let metrics = fork.daemon.metrics();
    assert_eq!(metrics.sum("bierd_frr_packets_total{kind=bier}"), 2);
    assert_eq!(metrics.drops(), [].into());
    for kind in ["interface_down", "neighbor_down", "interface_up", "neighbor_up"] {
        assert_eq!(fork.events(kind), 2, "{kind}");
    }
    fork.daemon.signal(Signal::TERM);
    (fork.daemon.process.wait().succeeds())
        .says("interface \"east\" is down: carrier lost")
        .says("neighbour 192.0.2.6 on \"east\" is down: no carrier")
        .says("interface \"east\" is up: carrier found")
        .says("neighbour 192.0.2.6 on \"east\" is up");
}

#[test]
fn af_packet_follows_either_end_of_its_link() {
    if require(&["namespaces"]) {
        fails_over_and_back("east");
    }
}

#[test]
fn af_xdp_follows_either_end_of_its_link() {
    if require(&["namespaces"]) {
        fails_over_and_back("net_af_xdp0,iface=east");
    }
}

#[test]
fn equal_cost_survivors_come_before_backups() {
    if !require(&["namespaces"]) {
        return;
    }
    let backup = "[[neighbor]]\naddress = '192.0.2.2'\ninterface = 'west'\nmac = '2:0:0:0:2:1'\n\
        [[bier.sub-domain.route]]\nbfr-nbr = '192.0.2.2'\nbackup-bfr-ids = '1'\nout-bift-id-base = 4000";
    let fork = Fork::start(
        &(fork::config("east").replace("backup-bfr-ids = \"1-4\"", "").replace("5-8", "1")
            + backup),
    );
    for entropy in 0..64 {
        fork.west.send(&transit::arriving(&Bier { entropy, ..transit::packet(&[1]) }));
    }
    fork.daemon.wait_for_metric("bierd_neighbor_packets_total", 64);
    let is_bier = |frame: &Vec<u8>| Bier::parse(frame).is_some();
    assert!(fork.east.drain().iter().any(is_bier) && fork.south.drain().iter().any(is_bier));

    fork.namespace.ip("link set dev east-far down");
    fork.wait_for_east("down");
    (0..32).for_each(|_| fork.assert_leaves_by(&fork.south));
    assert_eq!(fork.daemon.metrics().sum("bierd_frr_packets_total"), 0);

    fork.namespace.ip("link set dev south-far down");
    fork.daemon.wait_for_metric("bierd_neighbor_up", 1);
    fork.assert_leaves_by(&fork.west);
}

#[test]
fn a_link_on_hold_carries_only_what_has_no_other_way() {
    if !require(&["namespaces"]) {
        return;
    }
    let config = fork::config("east").replace("hold-ms = 0", "hold-ms = 600000");
    let fork = Fork::start(&config);
    fork.namespace.ip("link set dev east-far down");
    fork.wait_for_east("down");
    fork.namespace.ip("link set dev east-far up");
    fork.wait_for_east("standby");
    fork.daemon.reload(&config).succeeds();
    fork.assert_leaves_by(&fork.south);

    fork.namespace.ip("link set dev south-far down");
    fork.daemon.wait_for_metric("bierd_neighbor_up", 1);
    fork.assert_leaves_by(&fork.east);
}

#[test]
fn the_hold_time_doubles_while_a_link_flaps_and_then_ends() {
    if !require(&["namespaces"]) {
        return;
    }
    let timers = "hold-ms = 20\nmax-hold-ms = 60000";
    let fork = Fork::start(&fork::config("east").replace("hold-ms = 0", timers));
    for hold in [20, 40, 80, 160] {
        fork.namespace.ip("link set dev east down");
        fork.wait_for_east("down");
        let recovery = std::time::Instant::now();
        fork.namespace.ip("link set dev east up");
        fork.wait_for_east("up");
        assert!(recovery.elapsed().as_millis() >= hold);
        fork.daemon.wait_for_log(&format!("is standby: recovered, and held for {hold}ms"));
    }
    assert_eq!(fork.events("neighbor_standby"), 4);
    fork.assert_leaves_by(&fork.east);
}

#[test]
fn a_failure_overtakes_a_large_reload() {
    if !require(&["namespaces"]) {
        return;
    }
    let _turn = hog_cpus();
    let config = fork::config("east").replace("in-bift-id.in", "max-si = 255\nin-bift-id.in");
    let fork = Fork::start(&config);
    let entry = |id| {
        format!(
            "[[bier.bift]]\nbfr-id = {id}\nbirt-bitstringlength = [{{ bsl = 256, bfr-nbr = \
             [{{ bfr-nbr = '192.0.2.10', out-bift-id.out-bift-id = {} }}] }}]\n",
            3000 + (id - 1) / 256
        )
    };
    let large = config + &(9..30_000).map(entry).collect::<String>();
    fork.daemon.write_config(&large);
    let bytes_read = || -> usize {
        let io = std::fs::read_to_string(format!("/proc/{}/io", fork.daemon.process.pid()));
        io.unwrap().split_whitespace().nth(1).unwrap().parse().unwrap()
    };
    let before = bytes_read();
    fork.daemon.signal(Signal::HUP);
    wait_until("the file to be read", || bytes_read() >= before + large.len());

    fork.namespace.ip("link set dev east down");
    fork.wait_for_east("down");
    fork.assert_leaves_by(&fork.south);
    assert_eq!(fork.events("reloaded"), 0, "the failure waited for the reload");
    fork.daemon.wait_for_metric("bierd_config_reloads_total{result=ok}", 1);
    fork.assert_leaves_by(&fork.south);
}
