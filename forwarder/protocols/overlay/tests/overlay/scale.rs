//! Many flows and many routers: memory, bursts and limits.

use std::ops::Range;

use bierd_overlay::{Event, Ignored, MAX_INGRESS_FLOWS, MAX_JOINS_OF_A_ROUTER};

use crate::lab::*;

/// Has router `from` join these flows at router 1.
fn join(lab: &mut Lab, from: u16, flows: Range<u32>) {
    let (entries, now) = (Vec::from_iter(flows.map(|it| (numbered(it), true))), lab.instant());
    for entries in entries.chunks(250) {
        lab.router(1).overlay.receive(&message(from, 210, entries), now).unwrap();
    }
}

#[test]
fn a_million_joins_are_small_and_expire_a_batch_at_a_time() {
    let mut lab = Lab::new("");
    let heap = allocation_counter::measure(|| {
        for router in 0..1000 {
            let first = router % 100 * 1000;
            join(&mut lab, router as u16 + 2, first..first + 1000);
        }
    });
    let totals = lab.routers[&1].overlay.totals();
    assert_eq!((totals.ingress_flows, totals.joins), (100_000, 1_000_000));
    assert!(heap.bytes_max < 50_000_000, "{}", heap.bytes_max);

    lab.now += 210_000;
    let (now, overlay) = (lab.instant(), &mut lab.router(1).overlay);
    assert_eq!(overlay.take_changes().len(), 100_000);
    overlay.tick(now, &Routes::default());
    assert_eq!(overlay.take_changes().len(), 256);
    lab.run(0);
    assert_eq!(lab.routers[&1].overlay.totals().joins, 0);
}

#[test]
fn a_router_that_joins_too_much_leaves_room_for_others() {
    let (mut lab, most) = (Lab::new(""), MAX_JOINS_OF_A_ROUTER as u32);
    join(&mut lab, 5, 0..most + 10);
    join(&mut lab, 5, 0..10);
    assert_eq!([Ignored::RouterLimit, Ignored::Limit].map(|it| lab.ignored(1, it)), [10, 0]);
    join(&mut lab, 6, most..MAX_INGRESS_FLOWS as u32);
    join(&mut lab, 7, MAX_INGRESS_FLOWS as u32 - 2..MAX_INGRESS_FLOWS as u32 + 3);
    assert_eq!([Ignored::RouterLimit, Ignored::Limit].map(|it| lab.ignored(1, it)), [10, 3]);
    assert_eq!(lab.routers[&1].overlay.totals().joins, MAX_INGRESS_FLOWS + 2);
}

#[test]
fn thousands_of_flows_share_messages_that_are_spread_out() {
    let mut lab = Lab::new(&channel("232.0.0.0/8", &[1], ""));
    (0..5000).for_each(|number| lab.want("lan", numbered(number), true));
    lab.run(1000);
    assert_eq!(lab.routers[&1].joins.len(), 5000);
    let most_at_once = |lab: &Lab| lab.sent.chunk_by(|a, b| a.at == b.at).map(<[_]>::len).max();
    assert_eq!(most_at_once(&lab), Some(32));

    lab.sent.clear();
    lab.run(11_000);
    let entries: usize = lab.sent.iter().map(|it| it.message.entries.len()).sum();
    assert!(entries >= 15_000 && entries / lab.sent.len() >= 50 && most_at_once(&lab) <= Some(5));
    let events = &lab.routers[&EGRESS].events;
    assert_eq!((events.len(), &events[20]), (21, &Event::Suppressed(4980)));

    let overlay = &lab.routers[&EGRESS].overlay;
    let rest = overlay.egress_flows(Some(numbered(4997)), lab.instant()).map(|it| it.flow);
    assert_eq!(Vec::from_iter(rest), [4998, 4999].map(numbered));
}
