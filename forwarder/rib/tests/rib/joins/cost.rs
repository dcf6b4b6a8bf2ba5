//! What joined flows take of memory, and what one join costs.

use std::net::Ipv4Addr;

use fastrand::Rng;

use super::*;

fn flow(group: u32, source: Option<u32>) -> SourceGroup {
    let address = |base: u32, number: u32| Ipv4Addr::from_bits(base + number).into();
    SourceGroup {
        group: address(0xe800_0000, group),
        source: source.map(|it| address(0x0a00_0001, it)),
    }
}

/// The bytes that `flows` take at their peak, each with ten receivers out of 1,000.
fn peak_bytes(bsl: usize, flows: u32) -> u64 {
    let (rng, file) = (&mut Rng::with_seed(1), file(bsl, &joined_rule("lan", "232.0.0.0/8", "")));
    let mut rib = rib(&file, Vec::new());
    let change = |number| joins(flow(number, Some(0)), (0..10).map(|_| rng.u16(2..=1000)));
    let changes = (0..flows).map(change);
    allocation_counter::measure(|| rib.apply(Protocol::Overlay, changes.collect()).unwrap())
        .bytes_max
}

#[test]
fn a_flow_takes_under_1300_bytes_at_any_length() {
    for bsl in [64, 256, 512, 4096] {
        let bytes = peak_bytes(bsl, 5000) / 5000;
        assert!(bytes < 1300, "{bytes} at BSL {bsl}");
    }
}

#[test]
fn a_join_allocates_little_among_many_rules_and_many_sources_of_its_group() {
    let rule = |n| {
        joined_rule(
            "lan",
            "232.0.0.0/8",
            &format!("source = '10.0.{n}.0/24'\nbfr-ids = [{}]", n + 2),
        )
    };
    let mut changes = Vec::new();
    for flow in (0..10_000).map(|source| flow(1, Some(source))) {
        changes.extend([joins(flow, [2]), Change::Members(flow, Some(members(&["tv"], 0, 9)))]);
    }
    let mut rib = rib(&file(256, &String::from_iter((0..250).map(rule))), changes);
    for flow in [flow(1, Some(7)), flow(1, None)] {
        for change in [joins(flow, [3, 300]), Change::Members(flow, Some(members(&["lan"], 0, 9)))]
        {
            let apply = || rib.apply(Protocol::Overlay, vec![change]).unwrap();
            let bytes = allocation_counter::measure(apply).bytes_total;
            assert!(bytes < 60_000, "{bytes} for {flow}");
        }
    }
}
