//! Faults planted in sound files.

use bierd_planner::FaultKind::{BlackHole, Duplicate, Loop, MismatchedBiftId, SharedBfrId};
use bierd_planner::{Failure, FaultKind, Plan};

use crate::{EUROPE, flow, network, plan, verify};

#[derive(Debug, PartialEq)]
pub enum When {
    Always,
    LinkDown,
    RouterDown,
}
use When::{Always, LinkDown, RouterDown};

pub fn edit(plan: &mut Plan, router: &str, old: &str, new: &str) {
    let file = plan.files.iter_mut().find(|file| file.name == router).unwrap();
    assert!(file.text.contains(old), "no `{old}` in {}", file.text);
    file.text = file.text.replacen(old, new, 1);
}

#[track_caller]
pub fn assert_finds(plan: &Plan, kind: FaultKind, when: When, words: &str) {
    let faults = verify(plan).faults;
    let when_of = |failure| match failure {
        None => Always,
        Some(Failure::Link(_)) => LinkDown,
        Some(Failure::Router(_)) => RouterDown,
    };
    let is_it = |it: &bierd_planner::Fault| {
        it.kind == kind && when_of(it.failure) == when && it.text.contains(words)
    };
    assert!(faults.iter().any(is_it), "no {kind} {when:?} with `{words}` in {faults:#?}");
}

#[track_caller]
fn planted(router: &str, old: &str, new: &str) -> Plan {
    let mut plan = plan(EUROPE);
    edit(&mut plan, router, old, new);
    plan
}

#[test]
fn mismatched_bift_ids() {
    let plan = planted("fra", "in-bift-id-base = 1000", "in-bift-id-base = 1500");
    assert_finds(&plan, MismatchedBiftId, Always, "to fra as mpls 1000, which has no such table");
    assert_finds(&plan, BlackHole, Always, "fra drops it (unknown_bift_id)");
    let plan = planted("dub", "out-bift-id-base = 1000", "out-bift-id-base = 2000");
    assert_finds(&plan, MismatchedBiftId, Always, "takes it for BIER-TE");
    let plan = planted("mil", "value = 2001 }]", "value = 2000 }]");
    assert_finds(
        &plan,
        MismatchedBiftId,
        Always,
        "mil sends BIER-TE sub-domain 1, length 64, set 1",
    );
}

#[test]
fn a_route_that_points_back_loops() {
    let mut plan = planted("lon", "bfr-ids = \"3,5-7\"", "bfr-ids = \"3,5-6\"");
    edit(&mut plan, "lon", "\nbfr-ids = \"1\"", "\nbfr-ids = \"1,7\"");
    assert_finds(&plan, Loop, Always, "dub → lon");
}

#[test]
fn black_holes() {
    let cases = [
        (
            "dub",
            "mac = \"02:b1:00:00:01:02\"",
            "mac = \"02:b1:00:00:01:09\"",
            "lon drops it (not_for_us)",
        ),
        ("lon", "mtu = 1600", "mtu = 1600\ndialect = \"vpp\"", "(bsl_mismatch)"),
        ("vie", "group = \"232.1.1.1\"", "group = \"232.9.9.9\"", "vie drops it (no_receiver)"),
        ("dub", "bfr-ids = \"5-9\"", "bfr-ids = \"5-9\"\nttl = 2", "(ttl_expired)"),
        ("dub", "bfr-ids = \"5-9\"", "bfr-ids = \"5-10\"", "BFR-id 10, which no router has"),
        ("dub", "bfr-ids = \"5-9\"", "bfr-ids = \"5-8\"", "receivers of mad"),
        ("lon", "bits = [6, 7, ", "bits = [6, ", "receivers of vie"),
    ];
    for (router, old, new, words) in cases {
        assert_finds(&planted(router, old, new), BlackHole, Always, words);
    }
}

#[test]
fn a_missing_route() {
    let mut plan = planted("lon", "bfr-ids = \"3,5-7\"", "bfr-ids = \"3,5-6\"");
    edit(&mut plan, "lon", "backup-bfr-ids = \"3,5-7,9\"", "backup-bfr-ids = \"3,5-6,9\"");
    assert_finds(&plan, BlackHole, Always, "lon drops it (no_route)");
    assert_eq!(verify(&plan).warnings, ["lon has no route to BFR-id 7 in sub-domain 0"]);
}

#[test]
fn a_missing_file() {
    let mut plan = plan(EUROPE);
    plan.files.retain(|file| file.name != "ams");
    assert_finds(&plan, BlackHole, Always, "which no file has");
}

#[test]
fn one_bfr_id_twice() {
    assert_finds(&planted("vie", "bfr-id = 7", "bfr-id = 6"), SharedBfrId, Always, "ber and vie");
}

#[test]
fn a_tree_that_meets_itself_duplicates() {
    // Position 24 is the link from ber to vie.
    assert_finds(
        &planted("lon", "bits = [6, 7, 9, ", "bits = [24, 6, 7, 9, "),
        Duplicate,
        Always,
        "vie 2 times",
    );
}

#[test]
fn a_backup_that_is_not_loop_free() {
    let ring = network(6, (0..6).map(|it| (it, (it + 1) % 6, 1)));
    let mut plan = plan(&ring.replace("[[router]]", "[[router]]\ntunnel-end = false"));
    assert!(verify(&plan).faults.is_empty(), "an admitted gap is no fault");
    edit(&mut plan, "r0", "bfr-ids = \"4-6\"", "bfr-ids = \"4-6\"\nbackup-bfr-ids = \"2\"");
    assert_finds(&plan, Loop, LinkDown, "r0");
}

#[test]
fn a_detour_that_no_flow_needs_yet_ends_short() {
    let plan = planted("dub", "addbitmask.bits = [2, 11, 14]", "addbitmask.bits = [2, 11]");
    assert_finds(&plan, BlackHole, LinkDown, "BIER-TE position 10 of dub");
}

/// From r0 by r1 to r2, and by r3 round r1. The links have positions 5 to 9.
fn kite() -> Plan {
    let links = [(0, 1, 1), (1, 2, 1), (0, 3, 2), (3, 2, 2), (3, 1, 2)];
    plan(&(network(4, links) + &flow("232.1.1.1", 0, [1, 2], true)))
}

#[test]
fn a_downstream_row_that_resets_nothing_duplicates() {
    let mut plan = kite();
    edit(&mut plan, "r0", ", resetbitmask.bits = [6] }", " }");
    assert_finds(&plan, Duplicate, LinkDown, "r2 2 times");
}

#[test]
fn a_downstream_row_that_crosses_the_failed_router() {
    let mut plan = kite();
    edit(&mut plan, "r0", "addbitmask.bits = [3, 7, 8]", "addbitmask.bits = [3, 6, 7, 9]");
    assert_finds(&plan, BlackHole, RouterDown, "receivers of r2");
}
