//! The habits of DPDK's driver for Linux interfaces must not show.

use std::io::Write;

use crate::support::transit::{self, VETH};
use crate::support::{Launch, Namespace, require};

#[test]
fn frames_on_other_interfaces_are_not_heard_while_a_port_opens() {
    if !require(&["namespaces"]) {
        return;
    }
    let namespace = Namespace::new();
    let [west, east, _south] = VETH.map(|name| namespace.wire_to(name));
    let (elsewhere, stray) =
        (namespace.wire_to("other"), transit::arriving(&transit::packet(&[2])));
    let launch = Launch::new(&transit::config(VETH)).inside(&namespace);
    let daemon = std::thread::scope(|scope| {
        let starting = scope.spawn(|| launch.start());
        while !starting.is_finished() {
            elsewhere.send(&stray);
            std::thread::sleep(std::time::Duration::from_micros(200));
        }
        starting.join().unwrap()
    });
    let packet = transit::packet(&[1]);
    west.send(&transit::arriving(&packet));
    assert_eq!(east.receive_bier(), transit::east_copy(&packet));
    daemon.wait_for_metric("bierd_rx_packets_total", 1);
}

/// DPDK puts each packet socket in the kernel's fanout group number `pid ^ ifindex`, and a group
/// serves one interface.
#[test]
fn daemons_share_a_namespace_whatever_their_process_ids() {
    if !require(&["namespaces"]) {
        return;
    }
    const FIRST_INDEX: u32 = 0x1_0000;
    let namespace = Namespace::new();
    let launch = |device| {
        Launch::new(&format!("[[interface]]\nname = 'a'\ndevice = '{device}'")).inside(&namespace)
    };
    let add = |name, index| {
        namespace.ip(&format!("link add {name} index {index} up type veth peer {name}-far"));
        namespace.ip(&format!("link set {name}-far up"));
    };
    add("one", FIRST_INDEX);
    let first = launch("one").start();
    let mut second = launch("two").through(&["sh", "-c", "read -r _; exec \"$@\"", "sh"]).spawn();
    add("two", 2 * FIRST_INDEX + ((first.process.pid() ^ second.process.pid()) & 0xffff));
    writeln!(second.process.stdin()).unwrap();
    second.wait_until_ready();
}
