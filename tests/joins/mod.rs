//! Linux hosts that join and leave flows, across a domain of daemons.

mod lans;
mod replay;
mod standby;

use std::sync::MutexGuard;

use crate::support::iptv::{
    FLOWS, Flow, Network, STREET, Source, Underlay, Viewer, channels, joined_rules, listens,
};
use crate::support::{Daemon, Namespace, Signal, hog_cpus, require, wait_until};

/// A network whose source sends, unless the test cannot run here.
fn start(underlay: Underlay) -> Option<(Network, Source, MutexGuard<'static, ()>)> {
    require(&["namespaces", "bridge", "python3"]).then(|| {
        let (turn, network) = (hog_cpus(), Network::new(underlay));
        let source = network.source(200);
        (network, source, turn)
    })
}

#[track_caller]
fn watch(host: &Namespace, flows: &[Flow]) -> Vec<Viewer> {
    let viewers: Vec<_> = flows.iter().map(|&flow| Viewer::join(host, flow)).collect();
    assert_steady(&viewers);
    viewers
}

#[track_caller]
fn assert_steady(viewers: &[Viewer]) {
    for viewer in viewers {
        viewer.assert_steady();
    }
}

/// Waits until a head-end sends this many of the four flows into the domain.
#[track_caller]
fn wait_until_sends(head_end: &Daemon, flows: u64) {
    const ROUNDS: u64 = 40;
    wait_until(&format!("the head-end to send {flows} flows"), || {
        let before = head_end.metrics();
        let enough = before.received("lan") + 4 * ROUNDS;
        let after = head_end.wait_for_metrics("the source", |it| it.received("lan") >= enough);
        let (received, sent) = (
            after.received("lan") - before.received("lan"),
            after.sent("to2") - before.sent("to2"),
        );
        (4 * sent + received / 2) / received == flows
    });
}

#[test]
fn hosts_of_every_version_get_what_they_join_until_they_leave() {
    let Some((network, _source, _turn)) = start(Underlay::Static) else { return };
    let egress = channels(&[1], "") + &listens("", "");
    let [mut ingress, mut egress] = network.start([(1, &joined_rules("")), (3, &egress)]);
    wait_until_sends(&ingress, 0);
    assert!(ingress.metrics().dropped("no_receiver") > 0);

    let (new, old) = (network.host(STREET, 101), network.host(STREET, 102));
    old.sysctl("net/ipv4/conf/eth0/force_igmp_version", "2");
    old.sysctl("net/ipv6/conf/eth0/force_mld_version", "1");
    let first = watch(&new, &FLOWS);
    let second = watch(&old, &FLOWS[2..]);
    drop(first);
    wait_until_sends(&ingress, 2);
    assert_steady(&second);
    drop(second);
    wait_until_sends(&ingress, 0);
    egress.stop();
    ingress.stop();
}

#[test]
fn joins_outlast_a_reload_and_a_crash_of_either_end_but_not_a_stop() {
    let Some((network, _source, _turn)) = start(Underlay::Static) else { return };
    let rest = [joined_rules(""), channels(&[1], "") + &listens("", "")];
    let [mut ingress, mut egress] = network.start([(1, &rest[0]), (3, &rest[1])]);
    let host = network.host(STREET, 101);
    let viewers = watch(&host, &FLOWS);

    // An interface in front gives each of the others a new index.
    let vlan = "[[interface]]\nname = 'first'\nparent = 'lan'\nvlan = 7\n";
    for (router, id, rest) in [(&ingress, 1, &rest[0]), (&egress, 3, &rest[1])] {
        let before = ingress.metrics().dropped("no_receiver");
        router.reload(&(vlan.to_owned() + &network.config(id, rest))).succeeds();
        assert_steady(&viewers);
        assert_eq!(ingress.metrics().dropped("no_receiver"), before);
    }
    for router in [&mut ingress, &mut egress] {
        router.signal(Signal::KILL);
        router.restart();
        assert_steady(&viewers);
    }
    egress.stop();
    wait_until_sends(&ingress, 0);
}

#[test]
fn a_viewer_behind_the_ingress_needs_no_other_router() {
    let Some((network, _source, _turn)) = start(Underlay::Static) else { return };
    let host = Namespace::with_ipv6();
    network.routers.veth("1-office", &host, "eth0");
    host.ip("address add 10.9.0.2/24 dev eth0");
    host.ip("route add default dev eth0");
    let office = "[[interface]]\nname = 'office'\ndevice = '1-office'\nrole = 'edge'\n\
                  address = ['10.9.0.1/24', '2001:db8:9::1/64']\n";
    let listens = listens("", "").replace("'lan'", "'office'");
    let [ingress] =
        network.start([(1, &(joined_rules("") + &channels(&[1], "") + office + &listens))]);
    let _viewers = watch(&host, &FLOWS);
    wait_until_sends(&ingress, 0);
}

#[test]
fn a_head_end_asks_its_own_lan_for_the_stream_and_is_found_there() {
    let Some((network, source, _turn)) = start(Underlay::Static) else { return };
    let egress = channels(&[1], "") + &listens("immediate-leave = true", "immediate-leave = true");
    let [mut ingress, _egress] = network.start([(1, &joined_rules("report = true")), (3, &egress)]);
    // With a querier, the bridge sends a port only what has been reported there.
    for setting in ["mcast_query_response_interval 50", "mcast_querier 1"] {
        network.switches.ip(&format!("link set studio type bridge {setting}"));
    }
    wait_until("the bridge to stop flooding", || {
        let before = ingress.metrics().dropped("no_receiver");
        std::thread::sleep(std::time::Duration::from_millis(200));
        ingress.metrics().dropped("no_receiver") == before
    });

    wait_until("a solicited-node group", || network.snooped(1).contains("ff02::1:ff00:1 "));
    source.host.udp("[::]:0").send_to(b"who is there", "[2001:db8:1::1]:9").unwrap();
    let is_found = || source.host.ip("neighbour show 2001:db8:1::1").contains("02:00:00:00:00:01");
    wait_until("neighbour discovery", is_found);

    let host = network.host(STREET, 101);
    let mut viewers = watch(&host, &FLOWS);
    let is_reported = |flow: &Flow| network.snooped(1).contains(&format!("grp {} ", flow.group));
    assert!(FLOWS.iter().all(is_reported));
    viewers.truncate(2);
    wait_until("two leaves", || !FLOWS[2..].iter().any(is_reported));
    ingress.stop();
    wait_until("the leaves of a stop", || !FLOWS.iter().any(is_reported));
}
