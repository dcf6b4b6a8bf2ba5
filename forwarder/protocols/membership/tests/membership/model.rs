//! Hosts that join and leave at random, and a router that must want what they do.

use std::collections::BTreeSet;

use crate::lab::*;

fn run(seed: u64) {
    let mut random = fastrand::Rng::with_seed(seed);
    let f = if random.bool() { V4 } else { V6 };
    let mut lab = Lab::new(f, |it| {
        (it.query_interval, it.query_max_response_time) = (secs(20), secs(2));
        it.explicit_tracking = random.bool();
    });
    let hosts = [100, 101, 102].map(|id| lab.add_host(id));
    let mut model = hosts.map(|_| BTreeSet::new());
    for step in 0..150 {
        let host = random.usize(..hosts.len());
        let mut join = any(group(f, random.u32(..2)));
        join.source = Some(random.u32(..4)).filter(|&n| n > 0).map(|n| source(f, n));
        let on = !model[host].remove(&join) && model[host].insert(join);
        lab.act(hosts[host], |it, now| it.report(0, join, on, now));
        if random.u8(..20) == 0 {
            lab.set(|it| it.explicit_tracking ^= true);
        }
        let pause = [0, 0, 100, 900, 5000, 50_000][random.usize(..6)];
        lab.run(ms(pause));

        let (wants, joined) = (&lab.nodes[0].wants, BTreeSet::from_iter(model.iter().flatten()));
        for join in &joined {
            let is_served = wants.contains(join) || wants.contains(&any(join.group));
            assert!(is_served, "seed {seed}, step {step}: {join} is lost");
        }
        // A source that a host leaves while it takes all is not reported, and so may linger.
        for want in wants.iter().filter(|it| pause >= 5000 && !joined.contains(it)) {
            let may_linger = want.source.is_some() && joined.contains(&any(want.group));
            assert!(may_linger, "seed {seed}, step {step}: {want} stays");
        }
        let (status, groups) = (lab.status(), BTreeSet::from_iter(wants.iter().map(|it| it.group)));
        let sources = wants.iter().filter(|it| it.source.is_some()).count();
        assert_eq!((status.groups, status.sources), (groups.len(), sources), "seed {seed}");
    }
}

#[test]
fn the_router_never_loses_a_join_and_soon_ends_those_that_all_have_left() {
    (0..40).for_each(run);
}
