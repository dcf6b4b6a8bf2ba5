//! Seeded topologies, against the definitions and against the forwarding core.

use std::collections::BTreeSet;

use bierd_config::{Bsl, Config, IdSet, Source};
use bierd_planner::{Domain, Failure, Plan};
use fastrand::Rng;

use crate::{configs, flow, network, plan, verify};

const FAR: u64 = u64::MAX / 4;

type Links = Vec<(usize, usize, u64)>;

/// Connected, with leaves, chains and parallel links.
fn links(rng: &mut Rng, routers: usize) -> Links {
    let widest = *rng.choice(&[1, 3, 100]).unwrap();
    // These sizes are mostly chains, and fit 64 bit positions only as rings.
    let is_sparse = (37..=42).contains(&routers);
    let mut links = Links::new();
    for router in 1..routers {
        let parent = if is_sparse || rng.bool() { router - 1 } else { rng.usize(..router) };
        links.push((parent, router, rng.u64(1..=widest)));
    }
    for _ in 0..rng.usize(1..=if is_sparse { 3 } else { routers }) {
        links.push((rng.usize(..routers), rng.usize(..routers), rng.u64(1..=widest)));
    }
    links.retain(|(one, other, _)| one != other);
    links
}

fn flows(rng: &mut Rng, routers: usize, te: bool) -> String {
    let one = |group| {
        let from = rng.usize(..routers);
        let most = rng.usize(1..routers);
        flow(group, from, rng.choose_multiple((0..routers).filter(|&it| it != from), most), te)
    };
    if te { ["232.2.0.1", "ff3e::2"] } else { ["232.1.0.1", "ff3e::1"] }.map(one).concat()
}

/// Floyd and Warshall's algorithm.
fn distances(routers: usize, links: &[(usize, usize, u64)]) -> Vec<Vec<u64>> {
    let mut all = vec![vec![FAR; routers]; routers];
    (0..routers).for_each(|it| all[it][it] = 0);
    for &(a, b, metric) in links {
        (all[a][b], all[b][a]) = (all[a][b].min(metric), all[b][a].min(metric));
    }
    for via in 0..routers {
        for (a, b) in (0..routers).flat_map(|a| (0..routers).map(move |b| (a, b))) {
            all[a][b] = all[a][b].min(all[a][via] + all[via][b]);
        }
    }
    all
}

/// The links of `config`, by their order, that serve a BFR-id as primaries and as backups.
fn servers(config: &Config, id: u16) -> [BTreeSet<usize>; 2] {
    [false, true].map(|backup| {
        let serves = |route: &&bierd_config::Route| {
            let (si, bit) = route.bsl.locate(id).unwrap();
            route.si == si && if backup { &route.backup_bits } else { &route.bits }.contains(bit)
        };
        config.sub_domains[0].routes.iter().filter(serves).map(|it| it.hop.neighbor).collect()
    })
}

fn check_routes(plan: &Plan, links: &Links) {
    let far = distances(plan.files.len(), links);
    for (router, config) in configs(plan).iter().enumerate() {
        let own = links.iter().filter(|(a, b, _)| [a, b].contains(&&router));
        let loaded = bierd_config::parse(&Source::new("", &plan.files[router].text)).unwrap();
        let tunnelled = loaded.control().repairs.iter().map(|it| it.bits.bfr_ids(it.bsl, it.si));
        let tunnelled: IdSet = tunnelled.flat_map(|ids| Vec::from_iter(ids.ranges())).collect();
        let arcs: Vec<_> = own.map(|&(a, b, metric)| (a + b - router, metric)).collect();
        for (target, file) in plan.files.iter().enumerate().filter(|(it, _)| *it != router) {
            let (direct, all) = (far[router][target], 0..arcs.len());
            let shortest = all.clone().filter(|&it| arcs[it].1 + far[arcs[it].0][target] == direct);
            let is_loop_free =
                |&it: &usize| far[arcs[it].0][target] < far[arcs[it].0][router] + direct;
            let [primaries, backups] = servers(config, file.bfr_id);
            assert_eq!(primaries, shortest.collect());
            assert!(backups.iter().all(is_loop_free) && backups.is_disjoint(&primaries));
            let is_tunnelled = tunnelled.contains(file.bfr_id);
            assert!(!is_tunnelled || backups.is_empty());
            assert!(
                is_tunnelled
                    || primaries.len() + backups.len() > 1
                    || all.filter(is_loop_free).count() == 1
            );
        }
    }
}

#[test]
fn bier_takes_every_shortest_path_and_loses_only_what_the_plan_lists() {
    for (routers, seed) in (5..25).chain([70, 200]).zip(0..) {
        let rng = &mut Rng::with_seed(seed);
        let encapsulation = ["mpls", "ethernet", "ipv6"][routers % 3];
        let links = links(rng, routers);
        let settings = format!("bsl = 64\nencapsulation-type = \"{encapsulation}\"\n");
        let plan =
            plan(&(settings + &network(routers, links.clone()) + &flows(rng, routers, false)));
        check_routes(&plan, &links);
        let verdict = verify(&plan);
        assert!(verdict.faults.is_empty(), "seed {seed}: {:#?}", verdict.faults);
        assert_eq!(verdict.warnings, [""; 0]);
        let link_gaps = verdict.gaps.iter().filter(|it| matches!(it.failure, Failure::Link(_)));
        let directions: usize = link_gaps.map(|gap| gap.text.matches(" loses ").count()).sum();
        assert_eq!(directions, plan.unprotected.len(), "seed {seed}");
    }
}

/// The plan at the shortest length that fits, so that positions are often short.
fn tightest(text: &str) -> Plan {
    Bsl::ALL.iter().find_map(|bsl| crate::try_plan(&format!("bsl = {bsl}\n{text}")).ok()).unwrap()
}

#[test]
fn bier_te_survives_every_link_that_is_not_the_only_way() {
    let mut seen =
        [("dnr-flag", 0), ("encapsulate = false", 0), ("downstream", 0), ("leaf-bfer", 0)];
    for (routers, seed) in (5..25).chain(37..=42).chain([200]).zip(100..) {
        let rng = &mut Rng::with_seed(seed);
        let encapsulation = ["mpls", "ethernet", "ipv6"][routers % 3];
        let backup = if routers % 4 == 1 { "rewrite" } else { "tunnel" };
        let settings =
            format!("encapsulation-type = \"{encapsulation}\"\nte-backup = \"{backup}\"\n");
        let links = links(rng, routers);
        let plan =
            tightest(&(settings + &network(routers, links.clone()) + &flows(rng, routers, true)));
        let verdict = verify(&plan);
        assert!(verdict.faults.is_empty(), "seed {seed}: {:#?}", verdict.faults);
        for (router, config) in configs(&plan).iter().enumerate() {
            let own = (0..links.len()).filter(|&it| [links[it].0, links[it].1].contains(&router));
            for (neighbor, link) in own.enumerate() {
                let mut positions = config.te_tables[0].positions.iter();
                let position =
                    positions.find(|it| it.hops.iter().any(|it| it.hop.neighbor == neighbor));
                assert_eq!(
                    position.unwrap().frr.is_empty(),
                    is_bridge(&links, link),
                    "seed {seed}"
                );
            }
        }
        for (word, times) in &mut seen {
            *times += usize::from(plan.files.iter().any(|file| file.text.contains(*word)));
        }
    }
    assert!(seen.iter().all(|(_, times)| *times > 0), "{seen:?}");
}

fn is_bridge(links: &Links, link: usize) -> bool {
    let (mut reached, mut due) = (BTreeSet::from([links[link].0]), vec![links[link].0]);
    while let Some(router) = due.pop() {
        let others = links.iter().enumerate().filter(|(index, _)| *index != link);
        let touching = others.filter(|(_, (a, b, _))| [a, b].contains(&&router));
        due.extend(touching.map(|(_, (a, b, _))| a + b - router).filter(|&it| reached.insert(it)));
    }
    !reached.contains(&links[link].1)
}

#[test]
fn a_thousand_routers_are_planned_alike_each_time() {
    let rng = &mut Rng::with_seed(1000);
    let text = network(1000, links(rng, 1000)) + &flows(rng, 1000, false);
    let (first, second) = (plan(&text), plan(&text));
    assert!(first.summary.contains("4 sets of 256 bits"), "{}", first.summary);
    assert!(first.files.iter().zip(&second.files).all(|(one, other)| one.text == other.text));
    assert_eq!(Domain::of(&first).unwrap().names().len(), 1000);
}
