//! Several routers on one LAN.

use bierd_membership::{EventKind, Forwarding};

use crate::lab::*;

/// A host that watches one group, and routers that are each other's peers. The host is last.
fn peers(f: Family, ids: &[u8]) -> Lab {
    let mut lab = Lab::empty(f);
    for &id in ids {
        lab.add_router(id, |it| it.peers = ids.iter().map(|&id| on_lan(f, id.into())).collect());
    }
    let host = lab.add_host(100);
    lab.act(host, |it, now| it.report(0, any(group(f, 1)), true, now));
    lab
}

#[test]
fn queries_start_four_times_as_often() {
    both(|f| {
        let mut lab = Lab::empty(f);
        let start = lab.now;
        lab.add_router(10, |it| (it.robustness_variable, it.query_interval) = (3, secs(100)));
        lab.run(secs(250));
        let times = Vec::from_iter(lab.sent.iter().map(|it| (it.0 - start).as_secs()));
        assert_eq!((times, lab.said(0)), (vec![0, 25, 50, 150, 250], vec![Said::General; 5]));
    });
}

#[test]
fn a_lower_address_queries_with_its_own_timers_until_it_times_out() {
    both(|f| {
        let (mut lab, other, g) = (Lab::new(f, |_| {}), on_lan(f, 5), group(f, 1));
        // 0x89 is 200 seconds.
        lab.give(query(other, None, &[], 3, 0x89));
        lab.give(record(on_lan(f, 100), TO_EX, g, &[]));
        lab.give(record(on_lan(f, 100), TO_IN, g, &[]));
        lab.give(general_query(on_lan(f, 7)));
        lab.run(secs(605) - ms(1));
        assert_eq!((lab.status().querier, lab.said(0)), (other, vec![]));
        lab.run(ms(1));
        assert_eq!((lab.status().query_interval, lab.said(0)), (secs(125), vec![Said::General]));
        lab.assert_ends_in(any(g), secs(15));
        assert_eq!(lab.nodes[0].events, [Some(other), None].map(EventKind::Querier));
    });
}

#[test]
fn a_query_from_0_0_0_0_wins_nothing_and_is_not_answered() {
    let mut lab = Lab::new(V4, |_| {});
    lab.give(general_query(ip("0.0.0.0")));
    assert_eq!((lab.status().querier, lab.said(0)), (on_lan(V4, 10), vec![]));
}

#[test]
fn only_the_querier_lowers_our_timers_and_only_without_the_s_flag() {
    both(|f| {
        let (mut lab, querier, g, s) =
            (Lab::new(f, |_| {}), on_lan(f, 5), group(f, 1), source(f, 1));
        lab.give(report(on_lan(f, 100), &[(IS_EX, g, vec![]), (IS_IN, g, vec![s])]));
        lab.give(query(querier, Some(g), &[], 8 | 2, 125));
        lab.give(query(on_lan(f, 6), Some(g), &[], 2, 125));
        lab.give(query(querier, Some(g), &[s], 3, 125));
        lab.assert_ends_in(from(s, g), secs(3));
        lab.give(older_query(querier, Some(g)));
        lab.assert_ends_in(any(g), secs(2));
    });
}

#[test]
fn of_three_peers_the_lowest_that_lives_forwards() {
    both(|f| {
        let mut lab = peers(f, &[1, 2, 3]);
        assert_eq!(lab.forwarders(), [0]);
        lab.run(secs(600));
        assert_eq!(lab.forwarders(), [0]);
        lab.nodes[0].is_connected = false;
        let status = lab.nodes[1].membership.status(lab.now).remove(0);
        assert_eq!(status.forwarding, Forwarding::Standby(on_lan(f, 1)));
        lab.run(status.querier_expires_in.unwrap() - ms(1));
        assert_eq!(lab.forwarders(), [0]);
        lab.run(ms(1));
        assert_eq!(lab.forwarders(), [0, 1]);
        lab.run(secs(600));
        assert_eq!(lab.forwarders(), [1]);
    });
}

#[test]
fn a_peer_takes_over_when_bfd_fails_and_yields_when_the_other_returns() {
    both(|f| {
        let mut lab = peers(f, &[1, 2]);
        lab.run(secs(50));
        lab.nodes[0].is_connected = false;
        lab.act(0, |it, now| it.shut_down(now));
        lab.act(1, |it, now| it.set_peer_down(0, on_lan(f, 9), now));
        assert!(lab.forwarders().is_empty());
        lab.act(1, |it, now| it.set_peer_down(0, on_lan(f, 1), now));
        assert_eq!(lab.forwarders(), [1]);
        lab.run(secs(50));
        lab.reload(0, |it| it.is_connected = true);
        lab.run(secs(1));
        assert_eq!(lab.forwarders(), [0]);
    });
}

#[test]
fn peers_that_were_cut_off_elect_as_soon_as_bfd_is_up_at_either() {
    both(|f| {
        for first in [0, 1] {
            let mut lab = peers(f, &[1, 2]);
            lab.run(secs(50));
            lab.nodes[0].is_connected = false;
            lab.act(1, |it, now| it.set_peer_down(0, on_lan(f, 1), now));
            lab.act(2, |it, now| it.report(0, any(group(f, 2)), true, now));
            lab.run(secs(20));
            lab.nodes[0].is_connected = true;
            assert_eq!(lab.forwarders(), [0, 1]);
            lab.act(first, |it, now| it.set_peer_up(0, now));
            assert_eq!(lab.forwarders(), [0]);
            lab.act(1 - first, |it, now| it.set_peer_up(0, now));
            lab.run(secs(1));
            assert_eq!((lab.forwarders(), lab.wants().len()), (vec![0], 2));
        }
        let mut alone = Lab::new(f, |_| {});
        alone.act(0, |it, now| it.set_peer_up(0, now));
        assert_eq!(alone.said(0), []);
    });
}

#[test]
fn a_false_alarm_of_bfd_lasts_one_exchange() {
    let mut lab = peers(V4, &[1, 2]);
    lab.act(1, |it, now| it.set_peer_down(0, on_lan(V4, 1), now));
    assert_eq!(lab.forwarders(), [0]);
    let changes = [Forwarding::Active, Forwarding::Standby(on_lan(V4, 1))];
    assert!(changes.iter().all(|&it| lab.nodes[1].events.contains(&EventKind::Forwarding(it))));
}

#[test]
fn an_mld_peer_is_known_by_its_mac_address_too() {
    let mut lab = Lab::new(V6, |it| it.peers = vec![ip("fe80::1")]);
    lab.give(general_query(ip("fe80::1")));
    assert_eq!(lab.status().forwarding, Forwarding::Standby(ip("fe80::1")));
    lab.act(0, |it, now| it.set_peer_down(0, ip("fe80::ff:fe00:aaaa"), now));
    assert_eq!(lab.status().forwarding, Forwarding::Active);
}

#[test]
fn a_querier_that_is_no_peer_stops_nobody() {
    both(|f| {
        let mut lab = peers(f, &[2, 3]);
        lab.give(query(on_lan(f, 1), None, &[], 2, 10));
        assert_eq!(lab.forwarders(), [0, 1]);
        lab.run(secs(25));
        assert_eq!(lab.forwarders(), [0]);
    });
}

#[test]
fn forged_queries_cause_few_answers_and_events_and_none_is_left_unanswered() {
    let mut lab = Lab::new(V4, |_| {});
    for n in 0..2500 {
        lab.give(general_query(on_lan(V4, 1000 + n)));
        lab.run(ms(1));
    }
    assert_eq!(lab.said(0).len(), 4 + 2);
    lab.run(secs(5));
    assert_eq!(lab.said(0), [Said::General]);

    for n in (1..=250).rev() {
        lab.give(older_query(ip(&format!("9.0.0.{n}")), None));
    }
    assert_eq!((lab.status().querier, lab.nodes[0].events.len()), (ip("9.0.0.1"), 8 + 1));
    assert_eq!(lab.status().forwarding, Forwarding::Active);
}

#[test]
fn a_peer_that_has_heard_no_report_takes_over_within_a_second() {
    both(|f| {
        let mut lab = peers(f, &[1, 2]);
        lab.nodes[1].is_connected = false;
        lab.act(2, |it, now| it.report(0, any(group(f, 2)), true, now));
        lab.run(secs(50));
        (lab.nodes[0].is_connected, lab.nodes[1].is_connected) = (false, true);
        lab.act(1, |it, now| it.set_peer_down(0, on_lan(f, 1), now));
        assert_eq!(lab.nodes[1].wants.len(), 1);
        lab.run(secs(1));
        assert_eq!(lab.nodes[1].wants.len(), 2);
    });
}
