//! `bierd run`: starting, serving and stopping.

use crate::support::{Daemon, Namespace, require, transit};

#[test]
fn frames_cross_veth_pairs_and_the_stop_is_clean() {
    if !require(&["namespaces"]) {
        return;
    }
    let namespace = Namespace::new();
    let [west, east, south] = transit::VETH.map(|name| namespace.wire_to(name));
    let mut daemon = Daemon::start_in(&namespace, &transit::config(transit::VETH));
    let packet = transit::packet(&[1, 3, 6]);
    west.send(&transit::arriving(&packet));
    assert_eq!(east.receive_bier(), transit::east_copy(&packet));
    assert_eq!(south.receive_bier(), transit::south_copy(&packet));
    daemon.wait_for_metric("bierd_neighbor_packets_total{neighbor=192.0.2.6}", 1);
    daemon.stop();
}

#[test]
fn virtual_devices_need_no_privilege() {
    let mut daemon = Daemon::start(&transit::config(transit::SILENT));
    daemon.wait_for_metric("bierd_interface_up", 3);
    daemon.stop();
}
