//! Which messages are refused, and which oddities are not.

use bier::counters::DropReason;

use crate::lab::*;

fn join(f: Family) -> Draft {
    record(on_lan(f, 100), TO_EX, group(f, 1), &[])
}

#[track_caller]
fn assert_refused(f: Family, frame: &[u8], cause: &str) {
    let mut lab = Lab::new(f, |it| it.verify_source_subnet = true);
    assert!(lab.offer(frame).is_err());
    let status = lab.status();
    let counted = status.statistics.errors.by_name().into_iter().filter(|it| it.1 > 0);
    assert_eq!(Vec::from_iter(counted), [(cause, 1)]);
    assert_eq!((status.entries, status.querier), (0, status.address));
}

#[track_caller]
fn assert_joins(f: Family, frame: &[u8]) {
    let mut lab = Lab::new(f, |it| it.verify_source_subnet = true);
    assert_eq!((lab.offer(frame), lab.wants()), (Ok(()), vec![any(group(f, 1))]));
}

#[test]
fn invalid_messages_are_counted_and_change_nothing() {
    both(|f| {
        let refused = |draft: Draft, cause| assert_refused(f, &draft.frame(), cause);
        let (lower, g, s) = (on_lan(f, 1), group(f, 1), source(f, 1));
        for draft in [join(f), general_query(lower), older_report(lower, g)] {
            refused(draft.clone().with(|it| it.ttl = 2), "ttl");
            refused(draft.clone().with(|it| it.options.clear()), "router_alert");
            refused(draft.clone().with(|it| it.source = g), "source");
            refused(draft.clone().with(|it| it.destination = s), "malformed");
            refused(draft.clone().with(|it| it.body[0] = 0x13), "malformed");
            refused(draft.clone().with(|it| it.body.truncate(it.body.len() - 1)), "too_short");
            let mut frame = draft.frame();
            (14..frame.len()).for_each(|len| assert_refused(f, &frame[..len], "too_short"));
            *frame.last_mut().unwrap() ^= 1;
            assert_refused(f, &frame, "checksum");
        }
        refused(join(f).with(|it| it.source = s), "source");
        refused(join(f).with(|it| it.body[7] = 2), "too_short");
        refused(join(f).with(|it| it.body[9] = 1), "too_short");
        refused(
            older_report(lower, g).with(|it| it.body = older_report(lower, s).body),
            "malformed",
        );
        refused(general_query(lower).with(|it| it.destination = g), "malformed");
        refused(query(lower, None, &[s], 2, 125), "malformed");
    });
}

#[test]
fn ipv4_has_its_own_rules() {
    let mut frame = join(V4).frame();
    frame[20] = 0x20;
    assert_refused(V4, &frame, "checksum");
    bier::wire::checksum::seal_ipv4(&mut frame[14..38]);
    assert_refused(V4, &frame, "malformed");
    let with_options = |options: &[u8]| join(V4).with(|it| it.options = options.into()).frame();
    assert_joins(V4, &with_options(&[1, 68, 3, 0, 148, 4, 0, 0]));
    assert_refused(V4, &with_options(&[68, 0, 0, 0, 148, 4, 0, 0]), "malformed");
    assert_refused(V4, &with_options(&[0, 0, 0, 0, 148, 4, 0, 0]), "router_alert");
    assert_joins(V4, &join(V4).with(|it| it.source = ip("0.0.0.0")).frame());
}

#[test]
fn ipv6_has_its_own_rules() {
    let with_headers = |headers: &[u8]| join(V6).with(|it| it.options = headers.into()).frame();
    assert_joins(V6, &with_headers(&[60, 0, 0, 0, 5, 2, 0, 0, 58, 0, 1, 4, 0, 0, 0, 0]));
    assert_refused(V6, &with_headers(&[58, 0, 5, 2, 0, 1, 1, 0]), "router_alert");
    assert_refused(V6, &with_headers(&[58, 0, 5, 2, 0, 0, 0x80, 0]), "malformed");
    assert_refused(
        V6,
        &with_headers(&[44, 0, 5, 2, 0, 0, 1, 0, 58, 0, 0, 8, 0, 0, 0, 1]),
        "malformed",
    );
    assert_refused(V6, &join(V6).with(|it| it.source = ip("::")).frame(), "source");
    assert_refused(V6, &general_query(ip("::")).frame(), "source");
    assert_refused(V6, &general_query(ip("2001:db8::1")).frame(), "source");
    Lab::new(V6, |_| {}).give(record(ip("::"), TO_EX, ip("ff02::1:ff00:1"), &[]));
}

#[test]
fn auxiliary_data_unknown_records_and_trailing_bytes_are_skipped() {
    both(|f| {
        let unknown = [7, 1, 0, 0].into_iter().chain(vec![0xef; if f == V4 { 8 } else { 20 }]);
        let odd = join(f).with(|it| {
            it.body[7] = 2;
            it.body.splice(8..8, unknown);
            it.body.extend([1, 2, 3]);
        });
        assert_joins(f, &[odd.frame(), vec![0xff; 9]].concat());
        assert_joins(f, &join(f).with(|it| it.destination = on_lan(f, 10)).frame());

        // Ethernet's padding does not make a query newer.
        let mut lab = Lab::new(f, |_| {});
        lab.offer(&[older_query(on_lan(f, 1), None).frame(), vec![3; 20]].concat()).unwrap();
        assert_eq!(lab.status().query_interval, secs(125));
    });
}

#[test]
fn the_rules_on_router_alert_and_subnets_can_be_relaxed() {
    let mut lab = Lab::new(V4, |it| it.require_router_alert = false);
    lab.give(join(V4).with(|it| (it.source, it.options) = (source(V4, 1), vec![])));
    assert_eq!(lab.wants().len(), 1);
}

#[test]
fn frames_for_others_are_dropped() {
    let (mut lab, mut frame) = (Lab::new(V4, |_| {}), join(V4).frame());
    assert_eq!(lab.act(0, |it, now| it.receive(7, &frame, now)), Err(DropReason::NotForUs));
    assert_eq!(lab.offer(&join(V6).frame()), Err(DropReason::MembershipMessage));
    frame[0] = 2;
    assert_eq!(lab.offer(&frame), Err(DropReason::NotForUs));
}
