//! Streams through four routers, while the link from A to B fails or is drained.

use crate::support::diamond::{BACKUP, Diamond, FLOWS, NODE};
use crate::support::stream::{Streams, duplicates};
use crate::support::{Signal, require};

/// Slow enough for a loaded machine.
const BFD: Option<(u32, u8)> = Some((100, 8));
const RATE: u32 = 200;

fn copies_to(diamond: &Diamond, interface: &str) -> u64 {
    diamond.routers[0]
        .metrics()
        .sum(&format!("bierd_neighbor_packets_total{{interface={interface}}}"))
}

/// Checks that the flows arrive whole, and that A sends none of them on this interface.
#[track_caller]
fn assert_avoids(diamond: &Diamond, streams: &Streams, interface: &str) {
    streams.wait_for_arrivals(&FLOWS);
    let before = copies_to(diamond, interface);
    streams.assert_whole(&FLOWS, streams.position());
    assert_eq!(copies_to(diamond, interface), before);
}

/// After a failure, each flow goes round by C, and then returns with no loss and no duplicate.
fn survives(diamond: &Diamond, fail: impl Fn(bool)) {
    let streams = diamond.stream(RATE);
    assert_avoids(diamond, &streams, "to-c");
    fail(true);
    diamond.routers[0].wait_for_metric("bierd_neighbor_up{interface=to-b}", 0);
    assert_avoids(diamond, &streams, "to-b");

    let on_backup = streams.position();
    fail(false);
    diamond.wait_for_primary();
    assert_avoids(diamond, &streams, "to-c");
    streams.assert_whole(&FLOWS, on_backup);
    for flow in FLOWS {
        assert_eq!(duplicates(&streams.fates(flow, 0..on_backup)), 0, "flow {flow}");
    }
    let metrics = diamond.routers[0].metrics();
    assert!(metrics.sum("bierd_frr_packets_total{kind=bier}") > 0);
    assert!(metrics.sum("bierd_frr_packets_total{kind=te}") > 0);
}

#[test]
fn every_protection_survives_a_link_that_is_set_down() {
    if require(&["namespaces"]) {
        let diamond = Diamond::start(None);
        survives(&diamond, |down| {
            diamond.namespaces[1].ip(if down { "link set to-a down" } else { "link set to-a up" });
        });
    }
}

#[test]
fn bfd_finds_a_silent_link_and_then_a_dead_router() {
    if !require(&["namespaces", "nft"]) {
        return;
    }
    let diamond = Diamond::start(BFD);
    survives(&diamond, |silent| diamond.silence(silent));
    let a = &diamond.routers[0];
    a.wait_for_log("BFD with 10.0.2.2 on \"to-b\" is down");
    a.wait_for_log("neighbour 10.0.2.2 on \"to-b\" is down: BFD is down");
    let events = |kind| a.metrics().sum(&format!("bierd_events_total{{kind={kind}}}"));
    assert_eq!(["bfd_down", "bfd_up", "interface_down"].map(events), [1, 2, 0]);

    let streams = diamond.stream(RATE);
    diamond.routers[1].signal(Signal::KILL);
    a.wait_for_metric("bierd_bfd_up", 0);
    streams.wait_for_arrivals(&[BACKUP, NODE]);
    streams.assert_whole(&[BACKUP, NODE], streams.position());
}

#[test]
fn draining_and_undraining_lose_nothing() {
    if !require(&["namespaces"]) {
        return;
    }
    let diamond = Diamond::start(None);
    let (a, streams) = (&diamond.routers[0], diamond.stream(RATE));
    for (target, name) in [("to-b", "interface \"to-b\""), ("10.0.2.2", "neighbour 10.0.2.2")] {
        a.ask(&["drain", target]).succeeds().prints("out of service");
        a.wait_for_log(&format!("{name} is out of service: by command"));
        a.ask(&["reload"]).succeeds();
        assert_avoids(&diamond, &streams, "to-b");
        a.ask(&["undrain", target]).succeeds().prints("in service");
        assert_avoids(&diamond, &streams, "to-c");
    }
    // With nowhere else to go, traffic stays on a drained link.
    a.ask(&["drain", "--strict", "to-c"]).exits(1).says("BIER-TE position 3 (sub-domain 1");
    a.ask(&["drain", "--strict", "--all"]).exits(1).says("what 10.0.2.2 sends, since no BFD");
    a.ask(&["drain", "to-c"]).succeeds();
    a.ask(&["drain", "to-b"]).succeeds().says("BFR-id 4 (sub-domain 0").says("BIER-TE position 2");
    streams.assert_whole(&FLOWS, 0);
    assert_eq!(a.metrics().sum("bierd_events_total{kind=out_of_service}"), 4);
    a.ask(&["drain", "to-z"]).exits(1).says("neither an interface nor a neighbour");
}
