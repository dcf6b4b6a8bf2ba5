//! Two head-ends for one source.

use super::{assert_steady, start, wait_until_sends, watch};
use crate::support::iptv::{FLOWS, HEAD_ENDS, STREET, Underlay, channels, joined_rules, listens};

#[test]
fn a_cold_standby_is_asked_when_the_first_head_end_falls_silent() {
    let Some((network, _source, _turn)) = start(Underlay::Static) else { return };
    let (rules, egress) = (joined_rules(""), channels(&HEAD_ENDS, "") + &listens("", ""));
    let [_first, second, egress] = network.start([(1, &rules), (5, &rules), (3, &egress)]);
    let host = network.host(STREET, 101);
    let viewers = watch(&host, &FLOWS);
    network.cut(1, true);
    wait_until_sends(&second, 4);
    assert_steady(&viewers);
    // A worker makes the switch, and the overlay sees it only when it next looks at the flow.
    egress.wait_for_log("now comes from BFR-id 5");
    egress.ask(&["show", "events"]).succeeds().prints("BFR-id 5");

    network.routers.ip("link set 2-to3 down");
    egress.wait_for_log("every ingress is unreachable");
    network.routers.ip("link set 2-to3 up");
    assert_steady(&viewers);
}

#[test]
fn a_hot_standby_sends_too_and_the_viewers_get_one_copy() {
    let Some((network, _source, _turn)) = start(Underlay::Static) else { return };
    let egress = channels(&HEAD_ENDS, "standby = 'hot'\nsilence-ms = 500") + &listens("", "");
    let rules = joined_rules("");
    let [first, second, egress] = network.start([(1, &rules), (5, &rules), (3, &egress)]);
    let host = network.host(STREET, 101);
    let viewers = watch(&host, &FLOWS);
    wait_until_sends(&first, 4);
    wait_until_sends(&second, 4);
    assert_steady(&viewers);
    assert!(egress.metrics().dropped("standby_ingress") > 0);
    for head_end in HEAD_ENDS {
        network.cut(head_end, true);
        assert_steady(&viewers);
        network.cut(head_end, false);
    }
    assert_steady(&viewers);
}

#[test]
fn isis_finds_the_nearest_head_end_and_then_the_other() {
    let Some((network, _source, _turn)) = start(Underlay::Isis) else { return };
    // Only a change of the routes can move the flows in time.
    let egress = channels(&[], "silence-ms = 60000") + &listens("", "");
    let rules = joined_rules("");
    let [near, _egress] = network.start([(1, &rules), (3, &egress)]);
    let host = network.host(STREET, 101);
    let viewers = watch(&host, &FLOWS[..2]);
    let [far] = network.start([(5, &rules)]);
    far.wait_for_log("IS-IS has filled the tables");
    wait_until_sends(&near, 2);
    wait_until_sends(&far, 0);
    network.routers.ip("link set 1-to2 down");
    wait_until_sends(&far, 2);
    assert_steady(&viewers);
}
