//! From wants to joins, with one ingress.

use std::time::Duration;

use bierd_overlay::{Event, FlowState, Ignored, NoIngress};

use crate::lab::*;

fn watching() -> Lab {
    let mut lab = Lab::new(&channel("232.0.0.0/8", &[1], ""));
    lab.sending = vec![1];
    lab.want("lan", news(), true);
    lab
}

fn interfaces(lab: &Lab, flow: &str) -> String {
    let members = lab.routers[&EGRESS].members.get(&sg(flow));
    members.map(|it| it.interfaces.join(" ")).unwrap_or_default()
}

#[test]
fn a_change_goes_three_times_and_a_join_every_minute() {
    let mut lab = watching();
    lab.run(250_000);
    let joins = lab.times(1, true);
    assert_eq!(joins[..3], [1000, 1200, 1600]);
    assert!((58_000..=61_000).contains(&gaps(&joins)[2]));
    assert_eq!(gaps(&joins)[3..], [60_000; 3]);
    assert_eq!((lab.bits(1, news()), lab.sent[0].message.holdtime), ("300".into(), 210));
    assert_eq!([1, EGRESS].map(|id| lab.routers[&id].changes), [1, 1], "a refresh is no change");
    assert!(lab.routers[&EGRESS].ticks < 400, "once a second, and once a round");
    assert_eq!(lab.routers[&EGRESS].events, []);

    lab.want("lan", news(), false);
    lab.run(1);
    assert!(lab.joined().is_empty() && lab.routers[&EGRESS].members.is_empty());
    lab.run(1000);
    assert_eq!(gaps(&lab.times(1, false)), [200, 400]);
    assert!(lab.routers.values().all(|it| it.overlay.next_deadline().is_none()));
}

#[test]
fn repeats_carry_the_current_state() {
    let mut lab = watching();
    lab.run(100);
    lab.want("lan", news(), false);
    lab.run(2000);
    assert_eq!((lab.times(1, true), lab.times(1, false)), (vec![1000], vec![1100, 1300, 1700]));
}

#[test]
fn a_silent_flow_is_asked_for_again_whatever_its_silence() {
    for silence in [10, 1000, 60_000] {
        let mut lab = Lab::new(&channel("232.0.0.0/8", &[1], &format!("silence-ms = {silence}")));
        (lab.sending, lab.loss) = (vec![1], 1.0);
        lab.want("lan", news(), true);
        lab.run(30_000);
        let joins = lab.times(1, true);
        assert!(joins.len() > 8 && gaps(&joins).iter().all(|&gap| gap < 5000), "{joins:?}");
        lab.loss = 0.0;
        lab.run(5000);
        assert_eq!(lab.status().state, FlowState::Receiving);
        lab.restart(1);
        lab.run(5000);
        assert_eq!(lab.joined(), [1]);
    }
}

#[test]
fn silence_shows_in_status_totals_and_events() {
    let mut lab = Lab::new(&channel("232.0.0.0/8", &[1], "name = \"News\\n24\""));
    lab.sending = vec![1];
    let states = |lab: &Lab| lab.routers[&EGRESS].overlay.totals().egress_flows;
    lab.want("lan", news(), true);
    lab.run(0);
    assert_eq!(states(&lab), [1, 0, 0, 0]);
    lab.run(2000);
    assert_eq!(states(&lab), [0, 1, 0, 0]);
    lab.sending.clear();
    lab.run(60_000);
    assert_eq!(
        (states(&lab), lab.status().silent_for),
        ([0, 0, 1, 0], Some(Duration::from_secs(60)))
    );
    lab.sending = vec![1];
    lab.want("lan", numbered(0xff_0000), true);
    lab.run(2000);
    let [first] = &lab.routers[&EGRESS].overlay.wanted_flows(1)[..] else { panic!() };
    assert_eq!((first.flow, first.is_silent), (numbered(0xff_0000), true));
    let lines = Vec::from_iter(lab.routers[&EGRESS].events.iter().map(Event::to_string));
    assert_eq!(lines[0], r#"flow (203.0.113.9,232.1.1.1) of channel "News\n24" is silent"#);
    assert!(lines.len() == 3 && lines.iter().any(|it| it.ends_with("no longer silent")));
}

#[test]
fn joins_with_and_without_a_source_share_a_flow_and_follow_reloads() {
    let mut lab = Lab::new(&channel("239.0.0.0/8", &[1], "source = '203.0.113.9'"));
    let (any, named) = ("*,239.1.1.1", "203.0.113.9,239.1.1.1");
    for (interface, join) in [("lan", any), ("lan", named), ("lan2", any)] {
        lab.want(interface, sg(join), true);
    }
    lab.run(5);
    assert_eq!([any, named].map(|it| interfaces(&lab, it)), ["", "lan lan2"]);

    lab.reload(EGRESS, &channel("239.0.0.0/8", &[2], ""));
    assert_eq!([any, named].map(|it| interfaces(&lab, it)), ["lan lan2", "lan"]);
    assert_eq!([1, 2].map(|id| lab.routers[&id].joins.len()), [0, 2]);

    lab.reload(EGRESS, &channel("239.0.0.0/8", &[2], "source = '203.0.113.9'"));
    lab.want("lan", sg(any), false);
    lab.run(5);
    assert_eq!([any, named].map(|it| interfaces(&lab, it)), ["", "lan lan2"]);
    lab.reload(EGRESS, "");
    assert!(lab.routers.values().all(|it| it.joins.is_empty() && it.members.is_empty()));
}

#[test]
fn a_reload_that_changes_nothing_sends_nothing() {
    let mut lab = watching();
    lab.run(2000);
    lab.reload(EGRESS, &channel("232.0.0.0/8", &[1], "name = 'News'"));
    lab.reload(1, RULE);
    lab.run(2000);
    assert_eq!((lab.sent.len(), lab.routers[&EGRESS].changes, lab.routers[&1].changes), (3, 1, 1));
    assert_eq!(lab.status().channel.name.as_deref(), Some("News"));
}

#[test]
fn a_new_bfr_id_of_ours_takes_the_old_one_s_place() {
    let mut lab = watching();
    lab.run(2000);
    lab.load(EGRESS, &file(77, &channel("232.0.0.0/8", &[1], "")));
    lab.run(1000);
    assert_eq!(lab.bits(1, news()), "77");
}

#[test]
fn a_local_source_is_not_asked_for() {
    let (mut lab, flow) = (Lab::new(&channel("232.0.0.0/8", &[1], "")), "198.18.1.7,232.1.1.1");
    lab.want("lan", sg(flow), true);
    lab.run(5000);
    assert!(lab.sent.is_empty());
    lab.want("lan2", sg(flow), true);
    lab.run(5);
    assert_eq!((interfaces(&lab, flow), lab.bits(1, sg(flow))), ("lan2".into(), "300".into()));
}

#[test]
fn a_viewer_behind_the_ingress_needs_no_packet() {
    for ingress in [&[EGRESS][..], &[]] {
        let (channel, flow) = (channel("232.0.0.0/8", ingress, ""), sg("198.18.0.7,232.1.1.1"));
        let mut lab = Lab::new(&channel);
        lab.want("lan", flow, true);
        lab.run(5);
        assert_eq!(lab.ignored(EGRESS, Ignored::NoRule), 1);
        lab.reload(EGRESS, &(channel + RULE));
        assert_eq!(lab.bits(EGRESS, flow), "300");
        lab.run(300_000);
        assert_eq!(lab.bits(EGRESS, flow), "300");
        lab.want("lan", flow, false);
        lab.run(0);
        assert!(lab.bits(EGRESS, flow).is_empty() && lab.sent.is_empty());
    }
}

#[test]
fn a_source_that_moves_is_followed() {
    let mut lab = Lab::new(&channel("232.0.0.0/8", &[], ""));
    lab.sending = vec![1, 2];
    lab.want("lan", news(), true);
    lab.run(100);
    assert_eq!(lab.status().no_ingress, Some(NoIngress::NoRoute));
    assert_eq!(lab.routers[&EGRESS].events, [Event::NoIngress(news(), None, NoIngress::NoRoute)]);
    for id in [1, 2] {
        lab.reroute(|routes| routes.advertising = vec![id]);
        lab.run(10);
        assert_eq!((lab.joined(), lab.delivered.last()), (vec![id], Some(&(lab.now, id))));
    }
    lab.reroute(|routes| _ = routes.unreachable.insert(2));
    lab.run(0);
    assert_eq!(lab.status().no_ingress, Some(NoIngress::Unreachable));
}

#[test]
fn a_router_that_stops_prunes_all_at_once() {
    let mut lab = Lab::new(&channel("232.0.0.0/8", &[1], ""));
    (0..3000).for_each(|number| lab.want("lan", numbered(number), true));
    lab.run(100);
    assert_eq!(lab.routers[&1].joins.len(), 3000);
    let now = lab.instant();
    lab.router(EGRESS).overlay.shut_down(now);
    lab.collect(EGRESS);
    lab.routers.remove(&EGRESS);
    lab.run(1);
    assert!(lab.routers[&1].joins.is_empty());
}
