//! Any history ends with the ingress routers' bits equal to the wants.

use std::collections::{BTreeMap, BTreeSet};

use bierd_config::{IdSet, SourceGroup};
use fastrand::Rng;

use crate::lab::*;

/// Router 1 is an ingress too.
const VIEWERS: [u16; 3] = [1, 70, EGRESS];

fn channels(rng: &mut Rng) -> String {
    let one = |group| {
        let mut ingress = [1, 2, 3];
        rng.shuffle(&mut ingress);
        let standby = if rng.bool() { "standby = 'hot'\nsilence-ms = 900" } else { "" };
        let source =
            if group == "239.0.0.0/8" && rng.bool() { "source = '203.0.113.9'" } else { "" };
        channel(group, &ingress[..rng.usize(..=3)], &format!("{standby}\n{source}"))
    };
    ["232.0.0.0/8", "239.0.0.0/8", "ff00::/8"].map(one).concat() + RULE
}

/// Nothing is sent in the end, so each flow is asked of all its ingress routers.
fn expected(
    lab: &Lab,
    wants: &BTreeSet<(u16, &str, SourceGroup)>,
) -> BTreeMap<(u16, SourceGroup), BTreeSet<u16>> {
    let mut bits = BTreeMap::<_, BTreeSet<_>>::new();
    for &(viewer, _, join) in wants {
        let source = bierd_config::Source::new("lab.toml", &lab.routers[&viewer].file);
        let loaded = bierd_config::parse(&source).unwrap();
        let Some((channel, flow)) = loaded.control().channels.serve(join) else { continue };
        let named = Vec::from_iter(channel.ingress.iter().map(|it| it.bfr_id));
        for &ingress in if named.is_empty() { &lab.routes.advertising } else { &named } {
            bits.entry((ingress, flow)).or_default().insert(viewer);
        }
    }
    bits
}

#[test]
fn any_history_ends_with_the_bits_that_are_wanted() {
    let joins =
        ["203.0.113.9,239.1.1.1", "*,239.1.1.1", "2001:db8::9,ff3e::1", "*,ff0e::1"].map(sg);
    let (joins, mut held) = ([&joins[..], &[news()]].concat(), 0);
    for seed in 0..40 {
        let (rng, mut lab, mut wants) = (&mut Rng::with_seed(seed), Lab::new(""), BTreeSet::new());
        VIEWERS.into_iter().for_each(|id| lab.start(id, &file(id, &channels(rng))));
        for _ in 0..100 {
            let (viewer, ingress) = (VIEWERS[rng.usize(..3)], rng.u16(1..=3));
            match rng.u8(..20) {
                0 => lab.load(viewer, &file(viewer, &channels(rng))),
                1 => {
                    let id = if rng.bool() { viewer } else { ingress };
                    wants.retain(|it: &(u16, _, _)| it.0 != id);
                    lab.restart(id);
                }
                2 => lab.reroute(|routes| routes.advertising = vec![ingress]),
                3 => lab.reroute(|it| {
                    _ = it.unreachable.remove(&ingress) || it.unreachable.insert(ingress)
                }),
                4 => lab.loss = [0.0, 0.5, 1.0][rng.usize(..3)],
                5 | 6 => lab.sending = (1..=3).filter(|_| rng.bool()).collect(),
                7 => lab.load(2, &file(2, if rng.bool() { RULE } else { "" })),
                8 => lab.stall(rng.u64(..3000)),
                _ => {
                    let want = (viewer, ["lan", "lan2"][rng.usize(..2)], joins[rng.usize(..5)]);
                    let is_wanted = wants.insert(want) || !wants.remove(&want);
                    lab.want_at(viewer, want.1, want.2, is_wanted);
                }
            }
            let longest = [1, 300, 4000][rng.usize(..3)];
            lab.run(rng.u64(..longest));
        }
        let times = Vec::from_iter(lab.delivered.iter().map(|it| it.0));
        assert!(!gaps(&times).contains(&0), "seed {seed}: a duplicate");

        (lab.loss, lab.sending) = (0.0, Vec::new());
        lab.reroute(|routes| routes.unreachable.clear());
        lab.reload(2, RULE);
        lab.run(215_000);
        let mut found = BTreeMap::new();
        for (&id, router) in &lab.routers {
            found.extend(
                router.joins.iter().map(|(&flow, bits)| ((id, flow), bits.iter().collect())),
            );
            let totals = router.overlay.totals();
            assert_eq!(totals.joins, router.joins.values().map(IdSet::len).sum::<usize>());
            assert_eq!(router.members.len(), totals.egress_flows.iter().sum::<usize>());
        }
        assert_eq!(found, expected(&lab, &wants), "seed {seed}");
        held += found.len();
    }
    assert!(held > 200, "{held}");
}
