//! Reloads, carrier, static groups and status.

use bierd_membership::{Forwarding, GroupStatus, JoinStatus};

use crate::lab::*;

/// Hosts have joined groups 3, 2 and 1, a second apart.
fn watched(f: Family) -> Lab {
    let mut lab = Lab::new(f, |_| {});
    for n in [3, 2, 1] {
        lab.give(record(on_lan(f, 100), TO_EX, group(f, n), &[]));
        lab.run(secs(1));
    }
    lab
}

#[test]
fn a_reload_keeps_memberships_by_the_interfaces_name() {
    let mut lab = watched(V4);
    lab.reload(0, |it| {
        let mut other = it.config.interfaces[0].clone();
        other.name = "other".into();
        it.config.interfaces.insert(0, other);
        it.protocol(V4)[0].interface = 1;
    });
    assert_eq!((lab.wants().len(), lab.said(0)), (3, vec![]));
    lab.reload(0, |it| it.config.interfaces[1].name = "renamed".into());
    assert_eq!((lab.wants(), lab.said(0)), (vec![], vec![Said::General]));
}

#[test]
fn a_reload_applies_limits_and_channels_and_queries_at_once() {
    let mut lab = watched(V4);
    lab.set(|it| it.max_groups = 2);
    assert_eq!(lab.wants(), [2, 3].map(|n| any(group(V4, n))));
    assert_eq!(lab.said(0), [Said::General]);
    lab.reload(0, |it| it.control.channels = [channel("239.0.0.2/32")].into_iter().collect());
    assert_eq!((lab.wants(), lab.said(0)), (vec![any(group(V4, 2))], vec![Said::General]));
    assert_eq!(lab.status().groups, 1);
    lab.reload(0, |it| it.protocol(V4).clear());
    assert_eq!((lab.wants(), lab.nodes[0].membership.next_deadline()), (vec![], None));
}

#[test]
fn a_reload_applies_peers() {
    let mut lab = watched(V4);
    lab.give(general_query(on_lan(V4, 1)));
    lab.set(|it| it.peers = vec![on_lan(V4, 1)]);
    assert_eq!(lab.wants(), []);
    lab.set(|it| it.peers.clear());
    assert_eq!(lab.wants().len(), 3);
}

#[test]
fn nothing_is_sent_or_wanted_without_carrier() {
    both(|f| {
        let mut lab = watched(f);
        lab.act(0, |it, now| it.set_carrier(0, false, now));
        lab.set(|it| it.max_groups = 9);
        lab.run(secs(200));
        assert_eq!((lab.wants(), lab.said(0)), (vec![], vec![]));
        assert_eq!(lab.status().forwarding, Forwarding::NoCarrier);
        (0..2).for_each(|_| lab.act(0, |it, now| it.set_carrier(0, true, now)));
        assert_eq!((lab.wants().len(), lab.said(0)), (3, vec![Said::General]));
    });
}

#[test]
fn a_static_group_outlasts_hosts_and_takes_no_room() {
    both(|f| {
        let (host, g) = (on_lan(f, 100), group(f, 1));
        let mut lab = Lab::new(f, |it| (it.static_groups, it.max_groups) = (vec![any(g)], 1));
        lab.give(record(host, TO_EX, g, &[]));
        lab.give(record(host, TO_IN, g, &[]));
        lab.run(secs(1000));
        lab.give(record(host, TO_EX, group(f, 2), &[]));
        assert_eq!(lab.wants(), [any(g), any(group(f, 2))]);
        lab.set(|it| it.static_groups.clear());
        assert_eq!(lab.wants(), [any(group(f, 2))]);
    });
}

#[test]
fn groups_are_listed_in_pages_with_the_static_ones() {
    let (mut lab, g, s) = (watched(V4), group(V4, 2), source(V4, 1));
    lab.set(|it| it.static_groups = vec![from(s, g), any(group(V4, 9))]);
    let after = |n| lab.nodes[0].membership.groups("lan", Some(group(V4, n)), lab.now);
    assert_eq!(Vec::from_iter(after(2).map(|it| it.group)), [3, 9].map(|n| group(V4, n)));
    let learned = JoinStatus {
        source: None,
        is_static: false,
        up_time: secs(2),
        expires_in: Some(secs(268)),
        last_reporter: Some(on_lan(V4, 100)),
        hosts: vec![],
    };
    let fixed = JoinStatus {
        source: Some(s),
        is_static: true,
        up_time: secs(0),
        expires_in: None,
        last_reporter: None,
        hosts: vec![],
    };
    let joins = vec![learned, fixed];
    assert_eq!(
        after(1).next(),
        Some(GroupStatus { interface: "lan".into(), group: g, version: 3, joins })
    );
}

#[test]
fn frames_that_wait_follow_their_interface_through_a_reload() {
    let mut lab = Lab::new(V4, |_| {});
    let (now, it) = (lab.now, &mut lab.nodes[0]);
    it.membership.report(0, any(group(V4, 1)), true, now);
    it.membership.tick(now);
    it.config.interfaces.push(it.config.interfaces[0].clone());
    it.config.interfaces[0].name = "other".into();
    it.membership.configure(&it.config, &it.control, &[it.mac], now);
    assert_eq!(Vec::from_iter(it.membership.take_frames().map(|it| it.interface)), [1]);
    it.membership.shut_down(now);
    it.membership.configure(&it.config, &it.control, &[it.mac], now);
    assert_eq!(it.membership.take_frames().count(), 0);
}
