//! What we report as a host.

use std::collections::{BTreeMap, BTreeSet};

use bier::counters::DropReason;
use bierd_config::SourceGroup;

use crate::lab::*;

fn alone(f: Family) -> Lab {
    let mut lab = Lab::empty(f);
    lab.add_host(10);
    lab
}

/// What the first node says in the two seconds after a change.
fn after(lab: &mut Lab, flow: SourceGroup, on: bool) -> Vec<Said> {
    lab.act(0, |it, now| it.report(0, flow, on, now));
    lab.run(secs(2));
    lab.said(0)
}

/// What it says within the time that a query gives.
fn answer(lab: &mut Lab, query: Draft) -> Vec<Said> {
    lab.give(query);
    assert_eq!(lab.said(0), []);
    lab.run(secs(1));
    lab.said(0)
}

fn one(kind: u8, group: std::net::IpAddr, sources: &[std::net::IpAddr]) -> Said {
    Said::Report(vec![(kind, group, sources.into())])
}

#[test]
fn each_change_of_state_is_reported_twice() {
    both(|f| {
        let (mut lab, g, [a, b]) = (alone(f), group(f, 1), [1, 2].map(|n| source(f, n)));
        assert_eq!(after(&mut lab, from(a, g), true), vec![one(ALLOW, g, &[a]); 2]);
        assert_eq!(after(&mut lab, from(a, g), true), []);
        assert_eq!(after(&mut lab, any(g), true), vec![one(TO_EX, g, &[]); 2]);
        assert_eq!(after(&mut lab, from(b, g), true), []);
        assert_eq!(after(&mut lab, any(g), false), vec![one(TO_IN, g, &[a, b]); 2]);
        lab.act(0, |it, now| it.report(0, from(a, g), false, now));
        let expected = [BLOCK, ALLOW, ALLOW].map(|kind| one(kind, g, &[a]));
        assert_eq!(after(&mut lab, from(a, g), true), expected);
        lab.act(0, |it, now| it.shut_down(now));
        assert_eq!(lab.said(0), [one(BLOCK, g, &[a, b])]);
    });
}

#[test]
fn each_kind_of_query_is_answered() {
    both(|f| {
        let (mut lab, router) = (alone(f), on_lan(f, 1));
        let ([g, h, other], [a, b]) =
            ([1, 2, 3].map(|n| group(f, n)), [1, 2].map(|n| source(f, n)));
        [from(a, g), any(h), from(a, h)].into_iter().for_each(|it| drop(after(&mut lab, it, true)));
        let all = Said::Report(vec![(IS_IN, g, vec![a]), (IS_EX, h, vec![])]);
        assert_eq!(answer(&mut lab, general_query(router)), [all]);
        let mut ask = |g, sources: &[_]| answer(&mut lab, query(router, Some(g), sources, 2, 125));
        assert_eq!(ask(g, &[]), [one(IS_IN, g, &[a])]);
        assert_eq!(ask(h, &[]), [one(IS_EX, h, &[])]);
        assert_eq!(ask(g, &[a, b]), [one(IS_IN, g, &[a])]);
        assert_eq!(ask(h, &[b]), [one(IS_IN, h, &[b])]);
        assert_eq!(ask(g, &[b]), []);
        assert_eq!(ask(other, &[]), []);
    });
}

#[test]
fn an_older_querier_hears_its_own_version_until_it_times_out() {
    both(|f| {
        let (mut lab, g, [a, b]) = (alone(f), group(f, 1), [1, 2].map(|n| source(f, n)));
        [from(a, g), from(b, g)].into_iter().for_each(|it| drop(after(&mut lab, it, true)));
        for asked in [None, Some(g)] {
            assert_eq!(answer(&mut lab, older_query(on_lan(f, 1), asked)), [Said::OlderReport(g)]);
        }
        assert!(!after(&mut lab, from(a, g), false).contains(&Said::Leave(g)));
        assert_eq!(after(&mut lab, from(b, g), false), vec![Said::Leave(g); 2]);
        lab.run(secs(245));
        assert_eq!(after(&mut lab, any(g), true), vec![one(TO_EX, g, &[]); 2]);
    });
    let (mut lab, g) = (alone(V4), group(V4, 1));
    lab.give(older_query(on_lan(V4, 1), None).with(|it| it.body[1] = 0));
    assert_eq!(after(&mut lab, any(g), true), vec![Said::Igmp1Report(g); 2]);
    assert_eq!(after(&mut lab, any(g), false), []);
}

#[test]
fn our_own_reports_are_no_joins_but_answer_our_own_queries() {
    both(|f| {
        let (mut lab, g) = (Lab::new(f, |_| {}), group(f, 1));
        lab.act(0, |it, now| it.report(0, any(g), true, now));
        let looped = lab.sent[0].2.clone();
        assert_eq!(lab.offer(&looped), Err(DropReason::OwnFrame));
        lab.run(secs(45));
        assert_eq!((lab.wants(), lab.said(0).pop()), (vec![], Some(one(IS_EX, g, &[]))));
        assert_eq!(lab.status().statistics.sent.reports, 3);
    });
}

#[test]
fn solicited_node_groups_follow_the_addresses_and_the_carrier() {
    let mut lab = alone(V6);
    let [link_local, first, second] = ["a", "1", "2"].map(|it| ip(&format!("ff02::1:ff00:{it}")));
    let all = |kind, global| Said::Report(vec![(kind, global, vec![]), (kind, link_local, vec![])]);
    let set = |lab: &mut Lab, address: &str| {
        lab.reload(0, |it| it.config.interfaces[0].addresses = vec![address.parse().unwrap()]);
        lab.run(secs(2));
        lab.said(0)
    };
    assert_eq!(set(&mut lab, "2001:db8::1/64"), vec![all(TO_EX, first); 2]);
    assert_eq!(set(&mut lab, "2001:db8::1/64"), []);
    let change = Said::Report(vec![(TO_IN, first, vec![]), (TO_EX, second, vec![])]);
    assert_eq!(set(&mut lab, "2001:db8::2/64"), vec![change; 2]);
    assert_eq!(answer(&mut lab, general_query(on_lan(V6, 1))), [all(IS_EX, second)]);
    [false, true].into_iter().for_each(|up| lab.act(0, |it, now| it.set_carrier(0, up, now)));
    assert_eq!(lab.said(0), [all(TO_EX, second)]);
}

#[test]
fn many_flows_are_packed_paced_and_answered_for_in_time() {
    const FLOWS: u32 = 100_000;
    let mut lab = alone(V4);
    // Returns the number of frames.
    let check = |lab: &mut Lab| {
        let mut bursts = BTreeMap::<_, usize>::new();
        for (time, _, frame) in &lab.sent {
            assert!(frame.len() <= 1514);
            *bursts.entry(*time).or_default() += 1;
        }
        assert_eq!(bursts.values().max(), Some(&32));
        let (said, mut groups) = (lab.said(0), BTreeSet::new());
        for message in &said {
            let Said::Report(records) = message else { panic!("{message:?}") };
            groups.extend(records.iter().map(|it| it.1));
        }
        assert_eq!(groups.len(), FLOWS as usize);
        said.len()
    };
    let s = source(V4, 1);
    lab.act(0, |it, now| (0..FLOWS).for_each(|n| it.report(0, from(s, group(V4, n)), true, now)));
    lab.run(secs(5));
    // A frame holds 122 records.
    assert!(check(&mut lab) < 2000);
    lab.give(general_query(on_lan(V4, 1)));
    lab.run(secs(1));
    assert_eq!(check(&mut lab), 820);
}

#[test]
fn a_group_with_more_sources_than_a_frame_holds_reaches_a_tracking_router_whole() {
    both(|f| {
        let (mut lab, g) = (Lab::new(f, |it| it.explicit_tracking = true), group(f, 1));
        let (host, flows) =
            (lab.add_host(100), Vec::from_iter((0..800).map(|n| from(source(f, n), g))));
        lab.act(host, |it, now| it.report(0, any(g), true, now));
        lab.act(host, |it, now| flows.iter().for_each(|&flow| it.report(0, flow, true, now)));
        lab.run(secs(2));
        lab.act(host, |it, now| it.report(0, any(g), false, now));
        lab.run(secs(5));
        assert_eq!(lab.wants(), flows);
        assert!(lab.sent.iter().all(|it| it.2.len() <= 1514));
    });
}
