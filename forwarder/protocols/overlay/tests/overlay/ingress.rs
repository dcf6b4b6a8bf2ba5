//! Joins at the ingress: their lifetimes, the rules that take them, and the reports that follow.

use std::time::Duration;

use bier::Kind;
use bier::counters::DropReason;
use bierd_overlay::wire::{FOREVER, Writer};
use bierd_overlay::{Ignored, Receiver};

use crate::lab::*;

fn rule(interface: &str, group: &str, more: &str) -> String {
    format!(
        "[[overlay.ingress]]\ninterface = '{interface}'\ngroup = '{group}'\nsub-domain-id = 0\n{more}\n"
    )
}

const JOINED: &str = "joined = true";
const REPORT: &str = "joined = true\nreport = true";

fn with_rules(rules: &[String]) -> Lab {
    let mut lab = Lab::new("");
    lab.reload(1, &rules.concat());
    lab
}

/// Returns whether the join is held.
fn ask(lab: &mut Lab, flow: &str, is_join: bool) -> bool {
    lab.give(&message(7, 210, &[(sg(flow), is_join)])).unwrap();
    lab.bits(1, sg(flow)) == "7"
}

fn reports(lab: &Lab) -> Vec<String> {
    lab.routers[&1].reports.iter().map(|(interface, flow)| format!("{interface} {flow}")).collect()
}

#[test]
fn each_router_s_join_lasts_for_its_latest_holdtime() {
    let mut lab = Lab::new("");
    for (from, holdtime) in [(5, 3), (6, 210), (6, 10), (700, 3), (700, 90), (9, FOREVER), (8, 0)] {
        lab.give(&message(from, holdtime, &[(news(), true)])).unwrap();
    }
    let flow = lab.routers[&1].overlay.ingress_flows(None, lab.instant()).next().unwrap();
    let receiver =
        |bfr_id, time: Option<u64>| Receiver { bfr_id, expires_in: time.map(Duration::from_secs) };
    assert_eq!(flow.receivers[1..3], [receiver(6, Some(10)), receiver(9, None)]);
    for (time, bits) in [(2999, "5-6,9,700"), (1, "6,9,700"), (7000, "9,700"), (1 << 30, "9")] {
        lab.run(time);
        assert_eq!(lab.bits(1, news()), bits);
    }
    assert_eq!(lab.routers[&1].overlay.next_deadline(), None);
    lab.give(&message(9, 0, &[(news(), true)])).unwrap();
    let totals = lab.routers[&1].overlay.totals();
    assert_eq!((lab.bits(1, news()), totals.joins, totals.ingress_flows), (String::new(), 0, 0));
}

#[test]
fn a_prune_acts_at_once_and_only_on_its_own_join() {
    let (mut lab, any, named) = (Lab::new(""), sg("*,239.1.1.1"), sg("203.0.113.9,239.1.1.1"));
    for from in [5, 6] {
        lab.give(&message(from, 210, &[(any, true), (named, true)])).unwrap();
    }
    lab.give(&message(5, 210, &[(named, false)])).unwrap();
    let changes = lab.routers[&1].changes;
    lab.give(&message(4, 210, &[(named, false)])).unwrap();
    assert_eq!([any, named].map(|flow| lab.bits(1, flow)), ["5-6", "6"]);
    assert_eq!(lab.routers[&1].changes, changes);
}

#[test]
fn a_message_must_be_for_us_and_name_another_router() {
    let (mut lab, join) = (Lab::new(""), (news(), true));
    let for_another = in_bier(7, &Writer::new(None, prefix(2), 210, join).finish());
    let [mut other_sub_domain, mut te] = [(); 2].map(|()| message(7, 210, &[join]));
    (other_sub_domain.table.sub_domain, te.table.kind) = (1, Kind::Te);
    for packet in [for_another, other_sub_domain, te] {
        assert_eq!(lab.give(&packet), Err(DropReason::NotForUs));
    }
    for from in [0, 1] {
        assert_eq!(lab.give(&message(from, 210, &[join])), Err(DropReason::BadPayload));
    }
    assert_eq!([Ignored::NotForUs, Ignored::BadBfirId].map(|it| lab.ignored(1, it)), [3, 2]);
    assert_eq!((lab.joined(), lab.routers[&1].events.len()), (vec![], 2));
}

#[test]
fn a_join_needs_a_joined_rule_that_could_match() {
    let mut lab = with_rules(&[
        rule("feed", "239.1.0.0/16", JOINED),
        rule("feed", "239.1.1.0/24", "bfr-ids = '9'"),
        rule("feed", "239.1.2.0/24", "source = '203.0.113.9'\nbfr-ids = '9'"),
        rule("feed", "239.2.0.0/16", "source = '203.0.113.0/24'\njoined = true"),
        rule("lan", "239.3.0.0/16", JOINED),
        "[[igmp.interfaces.interface]]\ninterface-name = 'lan'\n".into(),
    ]);
    for (flow, is_held) in [
        ("203.0.113.9,239.1.0.1", true),
        ("203.0.113.9,239.9.0.1", false),
        ("203.0.113.9,239.1.1.1", false),
        ("*,239.1.1.1", false),
        ("203.0.113.9,239.1.2.1", false),
        ("*,239.1.2.1", true),
        ("203.0.113.9,239.2.0.1", true),
        ("203.0.114.9,239.2.0.1", false),
        ("*,239.2.0.1", true),
        ("203.0.113.9,239.3.0.1", false),
        ("198.18.1.9,239.3.0.1", true),
    ] {
        assert_eq!(ask(&mut lab, flow, true), is_held, "{flow}");
    }
    assert_eq!((lab.ignored(1, Ignored::NoRule), reports(&lab)), (6, vec![]));
    lab.reload(1, &rule("feed", "239.2.0.0/16", JOINED));
    assert_eq!((lab.routers[&1].joins.len(), lab.routers[&1].overlay.totals().joins), (2, 2));
}

#[test]
fn reports_follow_the_joins_and_the_rules() {
    let one_source = rule("lan", "239.1.0.0/16", &format!("{REPORT}\nsource = '203.0.113.9'"));
    let mut lab = with_rules(&[rule("feed", "239.0.0.0/8", REPORT), one_source.clone()]);
    ask(&mut lab, "*,239.1.1.1", true);
    assert_eq!(reports(&lab), ["1 (*,239.1.1.1)", "2 (203.0.113.9,239.1.1.1)"]);
    ask(&mut lab, "203.0.113.9,239.1.1.1", true);
    ask(&mut lab, "*,239.1.1.1", false);
    assert_eq!(reports(&lab), ["1 (203.0.113.9,239.1.1.1)", "2 (203.0.113.9,239.1.1.1)"]);
    lab.reload(
        1,
        &(rule("feed", "239.0.0.0/8", JOINED) + &one_source + &rule("lan2", "239.1.1.1", REPORT)),
    );
    assert_eq!(reports(&lab), ["2 (203.0.113.9,239.1.1.1)", "3 (203.0.113.9,239.1.1.1)"]);
    lab.run(211_000);
    assert!(reports(&lab).is_empty());
}

#[test]
fn a_rule_for_one_group_reports_on_behalf_of_its_bfr_ids() {
    let mut lab = with_rules(&[rule("feed", "239.1.1.1", &format!("{REPORT}\nbfr-ids = '9'"))]);
    lab.collect(1);
    ask(&mut lab, "*,239.1.1.1", true);
    ask(&mut lab, "*,239.1.1.1", false);
    assert_eq!(reports(&lab), ["1 (*,239.1.1.1)"]);
    lab.reload(1, "");
    assert!(reports(&lab).is_empty());
}
