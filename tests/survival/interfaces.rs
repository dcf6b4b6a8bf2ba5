//! Linux interfaces that vanish, block, or are taken.

use std::io::Write;
use std::net::TcpStream;

use crate::support::fork::{self, Fork};
use crate::support::frames::{ARP, arp_request, ether_type, mac};
use crate::support::{Launch, Signal, cpus, require, run, transit, wait_until};

/// `east` has the address of its device, and two workers share its one queue.
fn following_the_device(device: &str) -> String {
    let workers = &cpus()[..cpus().len().min(2)];
    fork::config(device).replace("mac = \"02:00:00:00:01:02\"", "spread = true")
        + &format!("[dataplane]\nworkers = {workers:?}\n")
}

/// Deletes `east`, and makes it again with this address.
fn replace_east(fork: &mut Fork, address: &str) {
    fork.namespace.ip("link delete east");
    fork.wait_for_east("down");
    fork.assert_leaves_by(&fork.south);
    fork.namespace.ip(&format!("link add east address {address} up type veth peer east-far"));
    fork.namespace.ip("link set east-far up");
    fork.east = fork.namespace.wire("east-far");
    fork.wait_for_east("up");

    fork.assert_leaves_by(&fork.east);
    fork.east.send(&arp_request(transit::EAST_NEIGHBOR, "192.0.2.6", "192.0.2.5"));
    let is_reply = |frame: &[u8]| ether_type(frame) == ARP && frame[21] == 2;
    assert_eq!(fork.east.receive_matching(is_reply)[6..12], mac(address));
    fork.west.send(&transit::arriving(&transit::packet(&[1])));
    assert_eq!(fork.east.receive_bier()[6..12], mac(address));
}

#[test]
fn an_interface_vanishes_and_returns_with_another_address_while_the_others_forward() {
    if !require(&["namespaces"]) {
        return;
    }
    let mut fork = Fork::start(&following_the_device("east"));
    let (source, sink) = (fork.namespace.wire("west-far"), fork.namespace.wire("south-far"));
    let packet = transit::packet(&[5]);
    std::thread::scope(|scope| {
        let changes = scope.spawn(|| {
            for address in ["02:00:00:00:09:01", "02:00:00:00:09:02"] {
                replace_east(&mut fork, address);
            }
        });
        while !changes.is_finished() {
            source.send(&transit::arriving(&packet));
            sink.receive_matching(|frame| frame == transit::south_copy(&packet));
            std::thread::sleep(std::time::Duration::from_millis(1));
        }
    });
    assert_eq!(fork.daemon.metrics().drops(), [].into());
    fork.daemon.stop().says("\"east\" has lost its device").says("\"east\" is open again");
}

#[test]
fn an_af_xdp_interface_vanishes_and_returns() {
    if require(&["namespaces"]) {
        let mut fork = Fork::start(&following_the_device("net_af_xdp0,iface=east"));
        replace_east(&mut fork, "02:00:00:00:09:01");
    }
}

#[test]
fn an_interface_that_returns_at_once_under_its_old_index_is_opened_again() {
    if !require(&["namespaces"]) {
        return;
    }
    let fork = Fork::start(&fork::config("east"));
    let elsewhere = crate::support::Namespace::new();
    fork.namespace.ip(&format!("link set east netns {}", elsewhere.name()));
    elsewhere.ip(&format!("link set east netns {} up", fork.namespace.name()));
    fork.daemon.wait_for_log("\"east\" is open again");
    fork.wait_for_east("up");
    fork.assert_leaves_by(&fork.east);
}

#[test]
fn closing_a_port_leaves_the_flags_of_a_namesake_alone() {
    if !require(&["namespaces"]) {
        return;
    }
    let fork = Fork::start(&fork::config("east"));
    fork.daemon.signal(Signal::STOP);
    fork.namespace.ip("link delete east");
    fork.namespace.ip("link add east promisc on type veth peer east-far");
    fork.daemon.signal(Signal::CONT);
    fork.daemon.wait_for_log("has lost its device");
    assert!(fork.namespace.ip("link show east").contains("PROMISC"));
}

#[test]
fn a_blocked_port_holds_up_no_other() {
    if !require(&["namespaces", "tc"]) {
        return;
    }
    let fork = Fork::start(&fork::config("net_af_packet0,iface=east,qdisc_bypass=0"));
    let one_byte_a_second = "qdisc add dev east root tbf rate 8bit burst 1600 limit 100mb";
    run(fork.namespace.command("tc").args(one_byte_a_second.split(' '))).succeeds();
    let packet = transit::packet(&[1, 5]);
    wait_until("east to overflow", || {
        (0..500).for_each(|_| fork.west.send(&transit::arriving(&packet)));
        (0..500).for_each(|_| assert_eq!(fork.south.receive_bier(), transit::south_copy(&packet)));
        fork.daemon.metrics().dropped("tx_full") > 1000
    });
    fork.daemon.wait_for_metrics("every copy to be counted", |metrics| {
        let sent = |name| metrics.sum(&format!("bierd_neighbor_packets_total{{interface={name}}}"));
        sent("east") + metrics.dropped("tx_full") >= sent("south")
    });
}

#[test]
fn frames_that_linux_loses_for_a_stopped_worker_are_counted() {
    if !require(&["namespaces"]) {
        return;
    }
    let fork = Fork::start(&fork::config("east"));
    let frame = transit::arriving(&transit::packet(&[]));
    fork.daemon.signal(Signal::STOP);
    (0..10_000).for_each(|_| fork.west.send(&frame));
    fork.daemon.signal(Signal::CONT);
    let metrics = fork.daemon.wait_for_metrics("every frame to be counted", |metrics| {
        metrics.received("west") + metrics.sum("bierd_rx_missed_total") == 10_000
    });
    assert!(metrics.sum("bierd_rx_missed_total") > 0);
}

#[test]
fn an_interface_serves_one_daemon_and_is_free_after_a_kill() {
    if !require(&["namespaces"]) {
        return;
    }
    for device in ["east", "net_af_xdp0,iface=east"] {
        let mut fork = Fork::start(&fork::config(device));
        let second = format!("[[interface]]\nname = 'mine'\ndevice = '{device}'");
        (Launch::new(&second).inside(&fork.namespace).spawn().process.wait().exits(1))
            .says("interface \"mine\"")
            .says(&format!("another bierd (process {}) already uses", fork.daemon.process.pid()));
        fork.assert_leaves_by(&fork.east);

        fork.daemon.signal(Signal::KILL);
        fork.daemon.restart();
        fork.assert_leaves_by(&fork.east);
        fork.east.send(&arp_request(transit::EAST_NEIGHBOR, "192.0.2.6", "192.0.2.5"));
        fork.daemon.wait_for_metrics("a frame from east", |metrics| metrics.received("east") > 0);
    }
}

#[test]
fn one_file_cannot_use_an_interface_twice() {
    if require(&["namespaces"]) {
        let namespace = crate::support::Namespace::new();
        let _wires = transit::VETH.map(|name| namespace.wire_to(name));
        let config = fork::config("net_af_packet0,iface=west");
        let mut daemon = Launch::new(&config).inside(&namespace).spawn();
        daemon.process.wait().exits(1).says("another `[[interface]]` of this file already uses");
    }
}

#[test]
fn slow_scrapers_hold_up_nothing() {
    if !require(&["namespaces"]) {
        return;
    }
    let mut fork = Fork::start(&fork::config("east"));
    fork.namespace.sysctl("net/ipv4/tcp_rmem", "4096 4096 4096");
    fork.namespace.sysctl("net/ipv4/tcp_wmem", "4096 4096 4096");
    let address = fork.daemon.metrics_address();
    // Some never finish their request, and the others never read their answers.
    let requests = ["GET /metr".into(), "GET /metrics HTTP/1.1\r\nHost: a\r\n\r\n".repeat(20)];
    let stall = |request: &String| {
        let mut stream = TcpStream::connect(address).unwrap();
        stream.write_all(request.as_bytes()).unwrap();
        stream
    };
    let _stalled: Vec<_> =
        fork.namespace.enter(|| requests.iter().cycle().take(100).map(stall).collect());

    fork.namespace.ip("link set east down");
    fork.wait_for_east("down");
    fork.assert_leaves_by(&fork.south);
    fork.daemon.ask(&["reload"]).succeeds();
    fork.daemon.stop();
}
