//! A LAN with two routers, and one with a host that floods.

use std::time::Duration;

use super::{assert_steady, start, watch};
use crate::support::frames::igmp_report;
use crate::support::iptv::{FLOWS, STREET, Underlay, channels, joined_rules, listens};
use crate::support::{Signal, wait_until};

/// Routers 3 and 4 serve the street, with a BFD session between addresses that start with `subnet`.
fn assert_a_peer_takes_over(subnet: &str, flows: &[usize], end: Signal) {
    let Some((network, _source, _turn)) = start(Underlay::Static) else { return };
    let with_peer = |peer| {
        let (igmp, mld) =
            (format!("peers = ['192.0.2.{peer}']"), format!("peers = ['fe80::ff:fe00:{peer}']"));
        let bfd = format!(
            "[[neighbor]]\naddress = '{subnet}{peer}'\ninterface = 'lan'\n\
             bfd = {{ interval-ms = 100, multiplier = 20 }}\n"
        );
        channels(&[1], "") + &listens(&igmp, &mld) + &bfd
    };
    let [_ingress, querier, other] =
        network.start([(1, &joined_rules("")), (3, &with_peer(4)), (4, &with_peer(3))]);
    let host = network.host(STREET, 101);
    let viewers = watch(&host, &Vec::from_iter(flows.iter().map(|&flow| FLOWS[flow])));
    wait_until("BFD", || other.log().contains("the peer hears us"));
    // Without BFD, the querier would time out after four minutes.
    querier.signal(end);
    wait_until("BFD to go down", || other.log().contains("on \"lan\" is down"));
    assert_steady(&viewers);
}

#[test]
fn one_ipv4_session_tells_both_igmp_and_mld_that_a_peer_has_died() {
    assert_a_peer_takes_over("192.0.2.", &[0, 1, 2, 3], Signal::KILL);
}

#[test]
fn a_link_local_session_tells_mld_that_a_peer_has_stopped() {
    assert_a_peer_takes_over("fe80::ff:fe00:", &[1, 3], Signal::TERM);
}

#[test]
fn a_flood_of_joins_meets_a_limit_and_disturbs_no_other_interface() {
    let Some((network, _source, _turn)) = start(Underlay::Static) else { return };
    let flooder = network.routers.wire_to("3-hotel");
    let hotel = "[[interface]]\nname = 'hotel'\ndevice = '3-hotel'\nrole = 'edge'\n\
                 address = ['10.9.0.1/24']\n\
                 [[igmp.interfaces.interface]]\ninterface-name = 'hotel'\nmax-groups = 500\n";
    let egress = channels(&[1], "") + &listens("", "") + hotel;
    let [_ingress, mut egress] = network.start([(1, &joined_rules("")), (3, &egress)]);
    let report = |high: u8| {
        let joins = (0..100).map(|low| (true, vec![232, 128, high, low], vec![203, 0, 113, 9]));
        igmp_report(flooder.mac(), "10.9.0.2", joins)
    };
    let (reports, host) = (Vec::from_iter((0..40).map(report)), network.host(STREET, 101));
    let is_policed = || {
        reports.iter().cycle().take(1000).for_each(|report| flooder.send(report));
        egress.metrics().sum("bierd_punts_total{reason=membership_report,result=policed}") > 0
    };
    wait_until("the flood to be policed", is_policed);
    std::thread::scope(|scope| {
        let viewers = scope.spawn(|| watch(&host, &FLOWS));
        while !viewers.is_finished() {
            reports.iter().for_each(|report| flooder.send(report));
            std::thread::sleep(Duration::from_millis(20));
        }
    });
    egress.wait_for_log("max-groups is reached");
    egress.stop();
}
