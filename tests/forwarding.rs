//! Frames through `bierd run`, on veth pairs and on memif.

use std::collections::BTreeMap;

use crate::support::frames::{self, Bier};
use crate::support::transit::{self, Rig, SILENT, VETH};
use crate::support::{Daemon, Process, Scratch, Testpmd, Wire};
use crate::support::{cpus, hog_cpus, pcap, require, wait_until};

const FLOWS: u32 = 16;
/// Frames in flight: fewer than any queue holds.
const WINDOW: u32 = 256;

fn by_flow(frames: impl Iterator<Item = Vec<u8>>) -> BTreeMap<u32, Vec<Vec<u8>>> {
    let mut flows = BTreeMap::<_, Vec<_>>::new();
    frames.for_each(|it| flows.entry(Bier::parse(&it).unwrap().entropy).or_default().push(it));
    flows
}

/// Sends many flows, and checks that each leaves by both interfaces whole and in order.
fn assert_flows_keep_their_order(rig: &mut Rig) {
    const COUNT: u32 = 20 * WINDOW;
    for first in (0..COUNT).step_by(WINDOW as usize) {
        let packet = |n| Bier { entropy: n % FLOWS, ..transit::numbered(n, &[2, 7]) };
        let packets: Vec<_> = (first..first + WINDOW).map(packet).collect();
        packets.iter().for_each(|packet| rig.west.send(&transit::arriving(packet)));
        let received = |wire: &Wire| by_flow(packets.iter().map(|_| wire.receive_bier()));
        assert!(received(&rig.east) == by_flow(packets.iter().map(transit::east_copy)));
        assert!(received(&rig.south) == by_flow(packets.iter().map(transit::south_copy)));
    }
    rig.daemon.wait_for_metric("bierd_rx_packets_total", COUNT.into());
    rig.daemon.wait_for_metric("bierd_neighbor_packets_total", (2 * COUNT).into());
    rig.daemon.wait_for_metric("bierd_buffers_in_use", 0);
    assert_eq!(rig.daemon.metrics().drops(), [].into());
    rig.daemon.stop();
}

fn with_two_workers(config: &str) -> String {
    format!("dataplane.workers = {:?}\n{config}", &cpus()[..2])
}

#[test]
fn one_worker_keeps_each_flow_in_order() {
    if require(&["namespaces"]) {
        assert_flows_keep_their_order(&mut Rig::start(&transit::config(VETH)));
    }
}

#[test]
fn two_workers_share_ports_that_have_one_queue() {
    if require(&["namespaces", "two CPUs"]) {
        assert_flows_keep_their_order(&mut Rig::start(&with_two_workers(&transit::config(VETH))));
    }
}

#[test]
fn two_workers_have_a_queue_each() {
    if require(&["namespaces", "two CPUs"]) {
        let devices = VETH.map(|name| format!("net_af_packet_{name},iface={name},qpairs=2"));
        let config = transit::config(devices.each_ref().map(String::as_str));
        assert_flows_keep_their_order(&mut Rig::start(&with_two_workers(&config)));
    }
}

#[test]
fn spread_flows_keep_their_order() {
    if require(&["namespaces", "two CPUs"]) {
        let config = transit::config(VETH).replacen("mac =", "spread = true\nmac =", 1);
        assert_flows_keep_their_order(&mut Rig::start(&with_two_workers(&config)));
    }
}

#[test]
fn link_state_comes_from_the_carrier() {
    if !require(&["namespaces"]) {
        return;
    }
    let rig = Rig::start(&transit::config(VETH));
    rig.namespace.ip("link set east-far down");
    rig.daemon.wait_for_metric("bierd_interface_up{interface=east}", 0);
    rig.daemon.wait_for_metric("bierd_neighbor_up{interface=east}", 0);
    let packet = transit::packet(&[1, 5]);
    rig.west.send(&transit::arriving(&packet));
    assert_eq!(rig.south.receive_bier(), transit::south_copy(&packet));
    rig.daemon.wait_for_metric("bierd_drops_total{reason=neighbor_down}", 1);
    rig.namespace.ip("link set east-far up");
    rig.daemon.wait_for_metric("bierd_neighbor_up{interface=east}", 1);
    rig.assert_forwards();
}

#[test]
fn testpmd_is_the_other_end_over_memif() {
    if !require(&["dpdk-testpmd"]) {
        return;
    }
    let (_turn, folder) = (hog_cpus(), Scratch::new());
    let sized = |n: u32| {
        let payload = vec![n as u8; 40 + 45 * n as usize];
        Bier { payload, ..transit::packet(&[1, 5]) }
    };
    let packets: Vec<_> = (0..200).map(sized).collect();
    let frames: Vec<_> = packets.iter().map(transit::arriving).collect();
    let (input, output) = (folder.write("in", pcap::encode(&frames)), folder.path("out"));
    let memif = |id, role| format!("net_memif{id},id={id},role={role},socket={}", folder.path("m"));
    let config = transit::config([&memif(0, "server"), &memif(1, "server"), SILENT[2]]);
    // Without addresses, nothing is announced.
    let mut daemon = Daemon::start(&config.replace("address = [", "mtu = 9216\n# ["));
    assert_eq!(daemon.metrics().sum("bierd_interface_up"), 1);

    let mut testpmd = Testpmd::open(&[
        &format!("net_pcap0,rx_pcap={input}"),
        &memif(0, "client"),
        &memif(1, "client"),
        &format!("net_pcap1,tx_pcap={output}"),
    ]);
    daemon.wait_for_metric("bierd_interface_up", 3);
    testpmd.start();
    let copies: Vec<_> = packets.iter().map(transit::east_copy).collect();
    daemon.wait_for_metric("bierd_tx_packets_total{interface=east}", 200);
    assert!(pcap::read_when_it_holds(&output, &copies) == copies);

    drop(testpmd);
    daemon.wait_for_metric("bierd_interface_up", 1);
    daemon.stop();
}

#[test]
fn vlans_are_told_apart_and_tagged() {
    if !require(&["namespaces", "tcpdump"]) {
        return;
    }
    let vlans = "[[interface]]\nname = 'west.100'\nparent = 'west'\nvlan = 100\n\
                 [[interface]]\nname = 'east.4094'\nparent = 'east'\nvlan = 4094\n";
    let config = transit::config(VETH).replace("interface = \"east\"", "interface = 'east.4094'");
    let rig = Rig::start(&(config + vlans));
    // Unlike a `Wire`, it puts back the tag that the kernel takes off.
    let (mut tcpdump, output) = (rig.namespace.command("tcpdump"), rig.daemon.folder().path("out"));
    tcpdump.args(["--immediate-mode", "-Zroot", "-c2", "-i", "east-far", "-w", &output]);
    let mut tcpdump = Process::spawn(tcpdump.arg("ether dst 02:00:00:00:02:02"));
    wait_until("tcpdump to listen", || tcpdump.stderr().contains("listening on"));

    let packet = transit::packet(&[1, 5]);
    // A full frame is 4 bytes longer with its tag.
    let full = Bier { payload: vec![7; 1500 - 44], ..packet.clone() };
    const PRIORITY_5: u16 = 5 << 13;
    for (packet, tag) in [(&packet, 101), (&packet, PRIORITY_5 | 100), (&full, 100)] {
        rig.west.send(&frames::tagged(&transit::arriving(packet), tag));
    }
    tcpdump.wait().succeeds();
    let copies = [&packet, &full].map(|it| frames::tagged(&transit::east_copy(it), 4094));
    assert_eq!(pcap::read(output), copies);
    assert_eq!(rig.south.receive_bier(), transit::south_copy(&packet));
    rig.daemon.wait_for_metric("bierd_tx_packets_total{interface=east.4094}", 2);
    let metrics = rig.daemon.metrics();
    assert_eq!((metrics.received("west.100"), metrics.drops()), (2, [("not_for_us", 1)].into()));
}

#[test]
fn a_vpp_neighbour_gets_one_hint_which_cures_it() {
    if !require(&["namespaces"]) {
        return;
    }
    const HINT: &str = "dialect = \"vpp\"";
    let rig = Rig::start(&transit::config(VETH));
    let packet = transit::packet(&[1]);
    let mut from_vpp = transit::arriving(&packet);
    from_vpp[19] -= 0x10;
    let started = std::time::Instant::now();
    for sent in 1..=30 {
        rig.west.send(&from_vpp);
        rig.daemon.wait_for_metric("bierd_drops_total{reason=bsl_mismatch}", sent);
        rig.daemon.wait_for_log(HINT);
    }
    let hints = rig.daemon.log().matches(HINT).count() as u64;
    assert!(hints <= 1 + started.elapsed().as_secs() / 10, "{}", rig.daemon.log());

    let cured = transit::config(VETH).replacen("mac =", &format!("{HINT}\nmac ="), 1);
    rig.daemon.reload(&cured).succeeds();
    rig.west.send(&from_vpp);
    assert_eq!(rig.east.receive_bier(), transit::east_copy(&packet));
}
