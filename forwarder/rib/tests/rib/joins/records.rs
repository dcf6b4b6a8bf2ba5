//! What a packet leaves behind in its flow's counters and `Upstream`.

use bier::FlowDirection::{Egress, Ingress};
use bier::counters::DropReason;
use bier::{CountedFlow, FlowCount, FlowTotals, Heard, simulator};

use super::*;

#[test]
fn a_packet_counts_once_in_each_direction_unless_it_is_dropped() {
    for (group, prefix) in [("232.1.1.1", "232.0.0.0/8"), ("ff3e::1", "ff3e::/16")] {
        let datagram = Datagram::to(group);
        let text = joined_rule("lan", prefix, "")
            + &ingress("tv", prefix, "sub-domain-id = 0\nbfr-ids = '2-100'");
        let wanted = Change::Members(flow_of(&datagram), Some(members(&["tv", "tv.7"], 0, 9)));
        let (mut router, mut totals) =
            (router(&rib(&file(64, &text), vec![wanted])), FlowTotals::default());
        router.set_flow_counters(totals.renew(1, 8).remove(0));
        let mut send = |now, port, frame: Vec<u8>| {
            router.set_time(now);
            router.receive(port, &[frame, vec![0; 40]].concat()).sent.len()
        };
        let expired = Datagram { ttl: 1, ..datagram.clone() };
        assert_eq!([1, 2].map(|now| send(now, 2, datagram.frame(None))), [2, 2]);
        assert_eq!(send(3, CORE, from_core(64, (0, 9), &datagram)), 2);
        assert_eq!(send(4, CORE, from_core(64, (0, 8), &datagram)), 0);
        assert_eq!(send(5, CORE, from_core(64, (0, 9), &expired)), 0);
        assert_eq!(send(6, 1, datagram.frame(None)) + send(7, 2, expired.frame(None)), 0);

        let counted = |direction, packets, last_packet| {
            let flow = CountedFlow { direction, group: datagram.group, source: datagram.source };
            (
                flow,
                FlowCount { packets, bytes: packets * datagram.bytes().len() as u64, last_packet },
            )
        };
        assert_eq!(totals.read().flows, [counted(Ingress, 2, 2), counted(Egress, 1, 3)].into());
    }
}

#[test]
fn only_a_workers_deliverable_packet_is_a_sign_of_life() {
    let (datagram, members) = (Datagram::to("232.1.1.1"), members(&["tv"], 0, 9));
    let upstream = Arc::clone(&members.upstream);
    let wanted = Change::Members(flow_of(&datagram), Some(members));
    let mut router = router(&rib(&file(64, ""), vec![wanted]));
    router.set_time(5);
    let frame = from_core(64, (0, 9), &datagram);

    let (tables, adjacencies) = router.snapshot();
    assert_eq!(
        simulator::run(tables, adjacencies, &tables.new_counters(), CORE, &frame).sent.len(),
        1
    );
    let expired = from_core(64, (0, 9), &Datagram { ttl: 1, ..datagram.clone() });
    assert!(router.receive(CORE, &expired).drops().eq([DropReason::PayloadTtlExpired]));
    let payload = [&frames::label(77, 0, true, 9)[..], &datagram.bytes()].concat();
    let labelled =
        Packet { proto: 2, bfir_id: 9, payload, ..Packet::new(in_label(0), 64, [OWN_ID]) };
    let labelled = [&frame[..14], &labelled.bytes()].concat();
    assert!(router.receive(CORE, &labelled).drops().eq([DropReason::NoReceiver]));
    assert_eq!(upstream.delivered(), None);

    router.receive(CORE, &frame);
    assert_eq!(upstream.delivered(), Some(Heard { bfir_id: 9, at: 5 }));
}
