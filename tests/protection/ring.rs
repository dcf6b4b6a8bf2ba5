//! A stream on a ring, where only a tunnel gets past a failure.

use crate::support::ring::Ring;
use crate::support::stream::{Streams, duplicates};
use crate::support::{hog_cpus, require, wait_until};

/// Slow enough for a loaded machine.
const BFD: (u32, u8) = (100, 10);

/// Waits until router 1 no longer sends to `bfr_id` by router 2, and the stream then arrives whole.
#[track_caller]
fn assert_goes_round(ring: &Ring, streams: &Streams, bfr_id: &str) {
    wait_until("another way", || {
        let routes = ring.ask(1, &["show", "routes", "--bfr-id", bfr_id, "--json"]).json();
        let route = &routes["tables"][0]["routes"][0];
        route["on_backup"] == true || route["next_hops"][0]["interfaces"][0] == "to-r5"
    });
    streams.wait_for_arrivals(&[0]);
    streams.assert_whole(&[0], streams.position());
}

fn survives_failures_and_a_drain(underlay: &str) {
    if !require(&["namespaces", "nft"]) {
        return;
    }
    let _turn = hog_cpus();
    let ring = Ring::start(5, underlay, BFD);
    ring.ask(1, &["show", "routes", "--bfr-id=2"]).prints("on to-r5 by tunnel to 4");
    let streams = ring.stream(3, 200);

    ring.silence(1, true);
    assert_goes_round(&ring, &streams, "3");
    ring.silence(1, false);
    ring.wait_until_protected();

    ring.ask(2, &["drain", "--all", "--strict"]).succeeds().prints("this router is out of service");
    assert_goes_round(&ring, &streams, "3");
    ring.ask(2, &["undrain", "--all"]).succeeds().prints("this router is in service");
    ring.wait_until_protected();

    ring.cut(1, true);
    assert_goes_round(&ring, &streams, "2");
    let refusal = ring.ask(1, &["drain", "--strict", "to-r5"]).exits(1);
    refusal.says("is not drained").says("BFR-ids 2-5 (sub-domain 0");
    assert!(!ring.ask(1, &["show", "events"]).stdout.contains("out of service"));
    assert_eq!(duplicates(&streams.fates(0, 0..streams.position())), 0);
    // The stream's receiver would take these datagrams for its own.
    drop(streams);
    ring.lab(&["send", "--count=10"]).succeeds();
}

#[test]
fn with_static_routes() {
    survives_failures_and_a_drain("static");
}

#[test]
fn with_isis() {
    survives_failures_and_a_drain("isis");
}
