//! Hosts that ask for too much, and routers with many interfaces.

use bierd_membership::{IgnoredJoin, limits};

use crate::lab::*;

fn flood(lab: &mut Lab, kind: u8, groups: u32) {
    let records = Vec::from_iter((0..groups).map(|n| (kind, group(V4, n), vec![])));
    records.chunks(180).for_each(|records| lab.give(report(on_lan(V4, 100), records)));
}

#[test]
fn joins_beyond_the_limits_are_counted_and_logged_once() {
    let (mut lab, host) = (Lab::new(V4, |it| it.max_group_sources = 2), on_lan(V4, 100));
    flood(&mut lab, TO_EX, 20_000);
    lab.give(record(host, ALLOW, group(V4, 1), &[1, 2, 3].map(|n| source(V4, n))));
    let status = lab.status();
    assert_eq!((status.groups, status.sources, lab.wants().len()), (4096, 2, 4098));
    let ignored = IgnoredJoin::ALL.map(|reason| status.statistics.ignored_joins(reason));
    assert_eq!((ignored, lab.nodes[0].events.len()), ([0, 20_000 - 4096, 1], 2));
    lab.run(secs(200));
    lab.give(record(host, IS_EX, group(V4, 1), &[]));
    lab.run(secs(200));
    assert_eq!(lab.wants(), [any(group(V4, 1))]);
}

#[test]
fn a_flood_of_leaves_is_queried_at_a_pace_and_ends_no_other_hosts_join() {
    let (mut lab, watched) = (Lab::new(V4, |_| {}), group(V4, 3999));
    let viewer = lab.add_host(200);
    lab.act(viewer, |it, now| it.report(0, any(watched), true, now));
    lab.run(secs(1));
    flood(&mut lab, TO_EX, 4000);
    lab.sent.clear();
    (0..3).for_each(|_| flood(&mut lab, TO_IN, 4000));
    lab.run(secs(1));
    assert_eq!(lab.said(0).len(), 64 + 1000);
    for _ in 0..1000 {
        lab.run(ms(10));
        assert!(lab.nodes[0].wants.contains(&any(watched)));
    }
    assert_eq!(lab.wants(), [any(watched)]);
}

#[test]
fn a_join_overtakes_a_leave_whose_query_waits() {
    let mut lab = Lab::new(V4, |_| {});
    [TO_EX, TO_IN, TO_EX].into_iter().for_each(|kind| flood(&mut lab, kind, 200));
    lab.run(secs(10));
    assert_eq!(lab.wants().len(), 200);
}

#[test]
fn a_query_for_many_sources_is_split() {
    both(|f| {
        let (mut lab, host, g) = (Lab::new(f, |_| {}), on_lan(f, 100), group(f, 1));
        lab.give(record(host, ALLOW, g, &Vec::from_iter((0..400).map(|n| source(f, n)))));
        lab.give(record(host, TO_IN, g, &[]));
        let counts = lab.said(0).into_iter().map(|said| match said {
            Said::Specific(_, sources, false) => sources.len(),
            other => panic!("{other:?}"),
        });
        let expected: &[_] = if f == V4 { &[366, 34] } else { &[89, 89, 89, 89, 44] };
        assert_eq!(Vec::from_iter(counts), expected);
    });
}

#[test]
fn a_host_that_tracking_has_no_room_for_is_served_and_waited_for() {
    let (mut lab, g) = (Lab::new(V4, |it| it.explicit_tracking = true), group(V4, 1));
    let (first, s) = (on_lan(V4, 100), source(V4, 999));
    lab.give(record(first, ALLOW, g, &[s]));
    let sources = Vec::from_iter((0..256).map(|n| source(V4, n)));
    for host in 0..limits::TRACKED_JOINS as u32 / 256 {
        lab.give(record(on_lan(V4, 1000 + host), ALLOW, g, &sources));
    }
    lab.give(record(on_lan(V4, 101), ALLOW, g, &[s]));
    assert_eq!(lab.status().statistics.untracked_joins, 2);
    lab.give(record(first, BLOCK, g, &[s]));
    lab.assert_ends_in(from(s, g), secs(2));
}

#[test]
fn many_interfaces_do_not_report_in_one_burst() {
    let mut lab = Lab::empty(V6);
    lab.add_host(10);
    lab.reload(0, |it| {
        let mut interface = it.config.interfaces.remove(0);
        interface.addresses = vec!["2001:db8::1/64".parse().unwrap()];
        for n in 0..1000 {
            interface.name = format!("lan.{n}");
            it.config.interfaces.push(interface.clone());
        }
    });
    assert_eq!(lab.said(0).len(), 128);
    lab.run(secs(2));
    assert_eq!(lab.said(0).len(), 2000 - 128);
}
