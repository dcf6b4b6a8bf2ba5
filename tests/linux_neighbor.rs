//! ARP, neighbour discovery and ping, with Linux at the other end.

use crate::support::{Daemon, Namespace, Outcome, require, run};

const CONFIG: &str = r#"
[[interface]]
name = "link"
device = "to-linux"
address = ["192.0.2.1/24", "2001:db8::1/64"]

[[neighbor]]
address = "192.0.2.2"
interface = "link"

[[neighbor]]
address = "2001:db8::2"
interface = "link"
"#;

fn start(config: &str) -> (Daemon, Namespace) {
    let (router, linux) = (Namespace::new(), Namespace::with_ipv6());
    router.veth("to-linux", &linux, "eth0");
    (Daemon::start_in(&router, config), linux)
}

fn add_addresses(linux: &Namespace) {
    linux.ip("address add 192.0.2.2/24 dev eth0");
    linux.ip("address add 2001:db8::2/64 dev eth0 nodad");
}

fn ping(linux: &Namespace, address: &str, size: &str) -> Outcome {
    run(linux.command("ping").args(["-n", "-c3", "-i0.01", "-w20", "-s", size, address]))
}

#[test]
fn neighbours_are_resolved_once_they_answer() {
    if !require(&["namespaces"]) {
        return;
    }
    let (daemon, linux) = start(CONFIG);
    assert_eq!(daemon.metrics().sum("bierd_neighbor_up"), 0);
    add_addresses(&linux);
    daemon.wait_for_metric("bierd_neighbor_up", 2);
    daemon.reload(CONFIG).succeeds();
    assert_eq!(daemon.metrics().sum("bierd_neighbor_up"), 2);
}

#[test]
fn linux_resolves_and_pings_our_addresses() {
    if !require(&["namespaces", "ping"]) {
        return;
    }
    // With no neighbours, it is Linux that has to ask.
    let (interface, _) = CONFIG.split_once("[[neighbor]]").unwrap();
    let (mut daemon, linux) = start(&format!("{interface}mac = '02:00:00:00:01:01'"));
    add_addresses(&linux);
    let link_local = "fe80::ff:fe00:101%eth0";
    for (address, size) in [("192.0.2.1", "1472"), ("2001:db8::1", "1452"), (link_local, "17")] {
        let replies = ping(&linux, address, size).succeeds().stdout;
        assert!(!["DUP", "wrong", "BAD"].iter().any(|flaw| replies.contains(flaw)), "{replies}");
    }
    let known = linux.ip("neighbor show");
    assert!(known.contains("192.0.2.1 dev eth0 lladdr 02:00:00:00:01:01"), "{known}");
    assert!(known.contains("2001:db8::1 dev eth0 lladdr 02:00:00:00:01:01 router"), "{known}");
    daemon.stop();
}
