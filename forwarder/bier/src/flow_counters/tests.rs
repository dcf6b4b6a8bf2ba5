use std::net::Ipv4Addr;
use std::sync::atomic::{AtomicBool, Ordering};

use super::*;
use crate::flow_key::{FlowKey, HashedFlow};
use crate::hash;

/// A packet of flow `number`, which has as many bytes as its number.
fn count(counters: &FlowCounters, number: u32, now: Milliseconds) {
    let key = FlowKey { group: (0xe800_0000 + number).into(), source: number.into() };
    let flow = HashedFlow { key, hash: key.hash(*hash::SECRET) };
    FlowMeter { now, counters }.count(FlowDirection::Egress, flow, number as usize);
}

/// The packets of each flow by its number, and the uncounted ones.
fn read(totals: &mut FlowTotals) -> (BTreeMap<u32, u64>, u64) {
    let FlowCounts { flows, uncounted } = totals.read();
    let packets = |(flow, count): (&CountedFlow, &FlowCount)| {
        let IpAddr::V4(source) = flow.source else { panic!("{flow:?}") };
        assert_eq!(flow.group, Ipv4Addr::from_bits(0xe800_0000 + source.to_bits()));
        (source.to_bits(), count.packets)
    };
    (flows.iter().map(packets).collect(), uncounted[FlowDirection::Egress as usize])
}

fn each(numbers: std::ops::Range<u32>, packets: u64) -> BTreeMap<u32, u64> {
    numbers.map(|number| (number, packets)).collect()
}

#[test]
fn exactly_the_first_flows_up_to_the_limit_are_counted() {
    for limit in [0, 1, 1000] {
        let mut totals = FlowTotals::default();
        let tables = totals.renew(1, limit as usize);
        (0..3).for_each(|now| (0..1500).for_each(|number| count(&tables[0], number, now)));
        assert_eq!(read(&mut totals), (each(0..limit, 3), 3 * u64::from(1500 - limit)));
    }
}

#[test]
fn a_scan_gives_way_once_it_is_idle_and_a_live_flow_never_does() {
    let mut totals = FlowTotals::default();
    let tables = totals.renew(1, 100);
    for round in 0..20 {
        let (now, first) = (u64::from(round) * IDLE, 1000 * (round + 1));
        count(&tables[0], 7, now);
        (first..first + 500).for_each(|number| count(&tables[0], number, now));
        let mut expected = each(first..first + 99, 1);
        expected.insert(7, u64::from(round) + 1);
        assert_eq!(read(&mut totals), (expected, 401 * (u64::from(round) + 1)));
    }
}

#[test]
fn a_total_stays_when_one_worker_gives_the_flow_up_and_when_the_tables_are_replaced() {
    let mut totals = FlowTotals::default();
    let old = totals.renew(2, 2);
    [1, 1, 2].into_iter().for_each(|number| count(&old[0], number, 0));
    count(&old[1], 1, IDLE);
    assert_eq!(read(&mut totals), ([(1, 3), (2, 1)].into(), 0));
    count(&old[0], 3, IDLE);
    assert_eq!(read(&mut totals), ([(1, 3), (3, 1)].into(), 0));

    let new = totals.renew(2, 5);
    count(&old[1], 1, IDLE);
    count(&new[0], 1, IDLE + 1);
    let weak = std::sync::Arc::downgrade(&old[1]);
    drop(old);
    assert_eq!(read(&mut totals), ([(1, 5), (3, 1)].into(), 0));
    assert_eq!(weak.strong_count(), 0);

    let smaller = totals.renew(2, 1);
    count(&smaller[1], 3, IDLE + 1);
    assert_eq!(read(&mut totals), ([(3, 2)].into(), 0));
}

#[test]
fn workers_with_different_flows_share_the_limit_and_the_list_is_steady() {
    let mut totals = FlowTotals::default();
    let tables = totals.renew(2, 10);
    (0..10).for_each(|number| count(&tables[0], number, 0));
    assert_eq!(read(&mut totals), (each(0..10, 1), 0));
    for now in 1..4 {
        (10..20).for_each(|number| count(&tables[1], number, now));
        assert_eq!(read(&mut totals), (each(0..10, 1), 10 * now));
    }
}

#[test]
fn a_reader_never_sees_parts_of_two_flows() {
    let (counters, is_done) = (FlowCounters::new(2), AtomicBool::new(false));
    std::thread::scope(|scope| {
        scope.spawn(|| {
            (1..200_000).for_each(|number| count(&counters, number, u64::from(number) * IDLE));
            is_done.store(true, Ordering::Release);
        });
        let mut is_last = false;
        while !std::mem::replace(&mut is_last, is_done.load(Ordering::Acquire)) {
            for table::Reading { flow, count, .. } in counters.read().flatten() {
                let number = count.bytes as u32;
                assert_eq!(flow.source, Ipv4Addr::from_bits(number));
                assert_eq!(flow.group, Ipv4Addr::from_bits(0xe800_0000 + number));
                assert_eq!((count.packets, count.last_packet), (1, count.bytes * IDLE));
            }
        }
    });
    assert_eq!((counters.read().flatten().count(), counters.uncounted()), (2, [0; 2]));
}
