//! One router, and hosts that join and leave.

use bierd_membership::{HostStatus, IgnoredJoin};

use crate::lab::*;

#[test]
fn a_join_lasts_for_the_group_membership_interval() {
    both(|f| {
        let (mut lab, host, g, s) =
            (Lab::new(f, |_| {}), on_lan(f, 100), group(f, 1), source(f, 1));
        lab.give(record(host, ALLOW, g, &[s]));
        lab.run(secs(100));
        // The lightweight protocol excludes no source.
        lab.give(record(host, IS_EX, g, &[s]));
        assert_eq!(lab.wants(), [any(g), from(s, g)]);
        lab.assert_ends_in(from(s, g), secs(170));
        lab.assert_ends_in(any(g), secs(100));
        assert_eq!((lab.status().groups, lab.status().sources), (0, 0));
    });
}

#[test]
fn a_leave_is_queried_twice_and_ends_unanswered() {
    both(|f| {
        let (mut lab, host, g) = (Lab::new(f, |_| {}), on_lan(f, 100), group(f, 1));
        lab.give(record(host, TO_EX, g, &[]));
        lab.give(record(host, TO_IN, g, &[]));
        lab.run(ms(300));
        lab.give(record(host, TO_IN, g, &[]));
        lab.assert_ends_in(any(g), ms(1700));
        assert_eq!(lab.said(0), vec![Said::Specific(g, vec![], false); 2]);
    });
}

#[test]
fn sources_that_were_answered_for_stay_and_are_queried_with_the_s_flag() {
    both(|f| {
        let (mut lab, host, g) = (Lab::new(f, |_| {}), on_lan(f, 100), group(f, 1));
        let [a, b, c, unknown] = [1, 2, 3, 4].map(|n| source(f, n));
        lab.give(record(host, ALLOW, g, &[a, b, c]));
        lab.give(record(host, BLOCK, g, &[a, b, unknown]));
        lab.give(record(on_lan(f, 101), IS_IN, g, &[a]));
        lab.assert_ends_in(from(b, g), secs(2));
        assert_eq!(lab.wants(), [from(a, g), from(c, g)]);
        let expected = [(vec![a, b], false), (vec![a], true), (vec![b], false)];
        assert_eq!(lab.said(0), expected.map(|(sources, s)| Said::Specific(g, sources, s)));

        lab.give(record(host, TO_IN, g, &[c]));
        assert_eq!(lab.said(0), [Said::Specific(g, vec![a], false)]);
        lab.assert_ends_in(from(a, g), secs(2));
    });
}

#[test]
fn immediate_leave_does_not_wait_for_its_query() {
    both(|f| {
        let mut lab = Lab::new(f, |it| it.immediate_leave = true);
        let (host, g, s) = (on_lan(f, 100), group(f, 1), source(f, 1));
        lab.give(record(host, ALLOW, g, &[s]));
        lab.give(record(host, BLOCK, g, &[s]));
        assert_eq!((lab.wants(), lab.said(0)), (vec![], vec![Said::Specific(g, vec![s], false)]));
        lab.give(older_report(host, g));
        lab.give(older_leave(host, g));
        assert_eq!(lab.wants(), []);
    });
}

#[test]
fn the_last_tracked_host_ends_a_join_at_once() {
    both(|f| {
        let mut lab = Lab::new(f, |it| it.explicit_tracking = true);
        let ([one, two], g, s) = ([100, 101].map(|n| on_lan(f, n)), group(f, 1), source(f, 1));
        lab.give(record(one, ALLOW, g, &[s]));
        lab.give(record(two, ALLOW, g, &[s]));
        lab.give(record(one, BLOCK, g, &[s]));
        assert_eq!((lab.wants(), lab.said(0)), (vec![from(s, g)], vec![]));
        let status = lab.nodes[0].membership.groups("lan", None, lab.now).next().unwrap();
        assert_eq!(status.joins[0].hosts, [HostStatus { address: two, expires_in: secs(270) }]);
        lab.give(record(two, TO_IN, g, &[]));
        assert_eq!(lab.wants(), []);

        // The host that stays has vanished, so the join ends when that host does.
        lab.give(record(one, TO_EX, g, &[]));
        lab.run(secs(200));
        lab.give(record(two, TO_EX, g, &[]));
        lab.give(record(two, TO_IN, g, &[]));
        lab.assert_ends_in(any(g), secs(70));
    });
}

#[test]
fn tracking_waits_for_the_hosts_that_it_cannot_know() {
    let (host, g) = (on_lan(V4, 100), group(V4, 1));
    let unknown = [
        (true, record(ip("0.0.0.0"), TO_EX, g, &[])),
        (true, older_report(on_lan(V4, 101), g)),
        (false, record(on_lan(V4, 101), TO_EX, g, &[])),
    ];
    for (was_tracking, report) in unknown {
        let mut lab = Lab::new(V4, |it| it.explicit_tracking = was_tracking);
        lab.give(report);
        lab.set(|it| it.explicit_tracking = true);
        lab.give(record(host, TO_EX, g, &[]));
        lab.give(record(host, TO_IN, g, &[]));
        lab.assert_ends_in(any(g), secs(2));
    }
}

#[test]
fn an_older_host_suspends_blocks() {
    both(|f| {
        let (mut lab, host, g, s) =
            (Lab::new(f, |_| {}), on_lan(f, 100), group(f, 1), source(f, 1));
        lab.give(older_report(on_lan(f, 101), g));
        lab.give(record(host, ALLOW, g, &[s]));
        lab.give(record(host, BLOCK, g, &[s]));
        let status = lab.nodes[0].membership.groups("lan", None, lab.now).next().unwrap();
        assert_eq!((status.version, lab.said(0)), (if f == V4 { 2 } else { 1 }, vec![]));
        lab.give(older_leave(on_lan(f, 101), g));
        lab.assert_ends_in(any(g), secs(2));
        lab.give(record(host, BLOCK, g, &[s]));
        lab.assert_ends_in(from(s, g), secs(2));
    });
}

#[test]
fn a_host_of_igmpv1_suspends_leaves_until_it_times_out() {
    let (mut lab, host, g) = (Lab::new(V4, |_| {}), on_lan(V4, 100), group(V4, 1));
    lab.give(igmp1_report(on_lan(V4, 101), g));
    lab.give(older_leave(host, g));
    lab.give(record(host, TO_IN, g, &[]));
    lab.run(secs(260));
    lab.give(older_leave(host, g));
    lab.assert_ends_in(any(g), secs(2));
}

#[test]
fn an_older_router_sends_older_queries() {
    for (f, version, specific) in [(V4, 1, 0), (V4, 2, 2), (V6, 1, 2)] {
        let (mut lab, host, g) =
            (Lab::new(f, |it| it.version = version), on_lan(f, 100), group(f, 1));
        lab.give(older_report(host, g));
        lab.give(older_leave(host, g));
        lab.run(secs(32));
        let mut expected = vec![Said::OlderQuery(Some(g)); specific];
        expected.push(Said::OlderQuery(None));
        assert_eq!((lab.said(0), lab.wants().is_empty()), (expected, specific > 0));
    }
}

#[test]
fn any_source_in_the_ssm_range_needs_a_channel_with_one_source() {
    for (f, range, g) in [(V4, "232.0.0.0/8", ip("232.1.1.1")), (V6, "ff3e::/32", ip("ff3e::1"))] {
        let (mut lab, host, s) = (Lab::new(f, |_| {}), on_lan(f, 100), source(f, 1));
        lab.give(record(host, ALLOW, g, &[s]));
        lab.give(older_report(host, g));
        lab.give(record(host, TO_EX, g, &[]));
        lab.give(older_leave(host, g));
        assert_eq!((lab.wants(), lab.said(0)), (vec![from(s, g)], vec![]));
        assert_eq!(lab.status().statistics.ignored_joins(IgnoredJoin::NoChannel), 2);

        let mut mapped = channel(range);
        mapped.source = Some(s.into());
        lab.reload(0, |it| it.control.channels = [mapped].into_iter().collect());
        lab.give(older_report(host, g));
        lab.give(record(host, BLOCK, g, &[s]));
        lab.assert_ends_in(from(s, g), secs(2));
        assert_eq!(lab.wants(), [any(g)]);
    }
}

#[test]
fn link_local_groups_and_impossible_addresses_are_ignored_silently() {
    for (f, groups, sources) in [
        (V4, ["224.0.0.251", "10.1.1.1", "0.0.0.0"], ["0.0.0.0", "239.1.1.1", "255.255.255.255"]),
        (V6, ["ff02::fb", "ff31::1", "2001:db8::1"], ["::", "ff0e::1", "::1"]),
    ] {
        let (mut lab, host) = (Lab::new(f, |_| {}), on_lan(f, 100));
        lab.give(report(host, &groups.map(|it| (TO_EX, ip(it), vec![]))));
        lab.give(record(host, ALLOW, group(f, 1), &sources.map(ip)));
        assert_eq!((lab.wants(), lab.status().last_ignored), (vec![], None));
    }
}
