//! Domains whose underlay is IS-IS.

use std::time::Duration;

use bierd_config::Source;
use bierd_planner::{Domain, FaultKind, Plan, Scene, Verdict};

use crate::{EUROPE, configs, flow, network, plan, try_plan, verify};

const ISIS: &str = "underlay = \"isis\"\n";

/// A ring of four, in which r0 sends to r2 by way of r1.
fn ring(settings: &str) -> Plan {
    let links = [(0, 1, 1), (1, 2, 1), (2, 3, 5), (3, 0, 5)];
    plan(&format!("{ISIS}{settings}\n{}{}", network(4, links), flow("232.1.1.1", 0, [2], false)))
}

/// The verdict after each (router, old, new) has changed a file.
fn verify_changed(mut plan: Plan, changes: &[(usize, &str, &str)]) -> Verdict {
    for &(router, old, new) in changes {
        assert!(plan.files[router].text.contains(old), "no {old}");
        plan.files[router].text = plan.files[router].text.replace(old, new);
    }
    verify(&plan)
}

fn has_gap(verdict: &Verdict, text: &str) -> bool {
    verdict.gaps.iter().any(|gap| gap.text.contains(text))
}

#[test]
fn plain_bier_needs_no_neighbour_and_no_route() {
    for encapsulation in ["mpls", "ethernet", "ipv6"] {
        let plan = ring(&format!("encapsulation-type = '{encapsulation}'\nbfd.interval-ms = 20"));
        for config in configs(&plan) {
            assert!(config.neighbors.is_empty() && config.sub_domains[0].routes.is_empty());
        }
        let loaded = bierd_config::parse(&Source::new("r0.toml", &plan.files[0].text)).unwrap();
        let isis = loaded.control().isis.clone().unwrap();
        let [lan, near, far] = &isis.interfaces[..] else { unreachable!() };
        assert!(lan.passive && near.point_to_point && loaded.control().learns(0));
        assert_eq!((near.metric, far.metric), (1, 5));
        assert_eq!(near.bfd.unwrap().interval, Duration::from_millis(20));
        let verdict = verify(&plan);
        assert!(verdict.faults.is_empty() && verdict.warnings.is_empty(), "{verdict:?}");
        assert_eq!(verdict.links, 4);
    }
}

#[test]
fn bier_te_keeps_its_neighbours_and_the_picture_is_that_of_static_routes() {
    let plans = [plan(EUROPE), plan(&format!("{ISIS}{EUROPE}"))];
    assert!(configs(&plans[1]).iter().all(|it| !it.neighbors.is_empty()));
    let verdict = verify(&plans[1]);
    assert!(verdict.faults.is_empty() && verdict.warnings.is_empty(), "{verdict:?}");
    assert_eq!(verdict.links, 16);
    assert_eq!(plans[0].unprotected, plans[1].unprotected);
    let [fixed, learned] = plans.map(|plan| {
        bierd_planner::draw(&mut Domain::of(&plan).unwrap(), &Scene::default()).unwrap()
    });
    assert_eq!(fixed, learned);
}

#[test]
fn verify_loses_packets_at_just_the_links_that_plan_calls_unprotected() {
    for seed in 0..20 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let tree: Vec<_> = (1..8).map(|it| (rng.usize(..it), it, rng.u64(1..3))).collect();
        let more: Vec<_> = (1..8).map(|it| (rng.usize(..it), it, rng.u64(1..3))).collect();
        let plan = plan(&format!("{ISIS}{}", network(8, tree.into_iter().chain(more))));
        let (verdict, domain) = (verify(&plan), Domain::of(&plan).unwrap());
        assert!(verdict.faults.is_empty() && verdict.warnings.is_empty(), "{seed}: {verdict:?}");
        let links =
            verdict.gaps.iter().filter(|it| domain.describe(it.failure).starts_with("link"));
        let losses: usize = links.map(|gap| gap.text.matches(" loses ").count()).sum();
        assert_eq!(losses, plan.unprotected.len(), "{seed}");
    }
}

#[test]
fn what_keeps_routers_apart_is_named() {
    let key = "hostname = \"r2\"\nauthentication = { key = 'secret', crypto-algorithm = 'md5' }";
    for (old, new, reason) in [
        ("hostname = \"r2\"", key, "`authentication` differs"),
        ("hostname = \"r2\"", "level-type = 'level-1'", "levels differ"),
        ("hostname = \"r2\"", "system-id = '0100.0000.0001'", "r0 has its system id"),
        ("mtu = 1700", "mtu = 9000", "`mtu` differs"),
        ("bfr-id = 3", "bfr-id = 3\nmt-id = 3", "share no topology"),
        ("point-to-point", "broadcast", "`interface-type` differs"),
        ("address = [\"10.128", "# ", "has no subnet"),
    ] {
        let verdict = verify_changed(ring(""), &[(2, old, new)]);
        assert!(verdict.warnings.concat().contains(reason), "{verdict:?}");
        assert_eq!(verdict.faults[0].kind, FaultKind::BlackHole, "{reason}");
    }
}

#[test]
fn overload_labels_and_configured_routes_count() {
    assert!(verify(&ring("")).gaps.is_empty());
    let overloaded = verify_changed(ring(""), &[(1, "[isis]", "[isis]\noverload.status = true")]);
    assert!(overloaded.faults.is_empty() && has_gap(&overloaded, "r0 loses r2, r3"));

    assert!(verify_changed(ring(""), &[(1, "base = 1000", "base = 7000")]).faults.is_empty());
    let in_the_way = verify_changed(ring(""), &[(1, "\"IS-IS\"", "\"BGP\"")]);
    assert_eq!(in_the_way.faults[0].kind, FaultKind::BlackHole);

    let route = "[[neighbor]]\naddress = '10.128.0.6'\ninterface = 'to-r1'\n\
        [[bier.sub-domain.route]]\nbfr-nbr = '10.128.0.6'\nbfr-ids = 3\nout-bift-id-base = 99\n# What";
    let replaced = verify_changed(ring(""), &[(0, "# What", route)]);
    assert!(replaced.faults.iter().any(|it| it.kind == FaultKind::BlackHole), "{replaced:?}");
}

#[test]
fn what_isis_cannot_carry_is_refused_or_adapted() {
    let costly = |metric| try_plan(&format!("{ISIS}{}", network(2, [(0, 1, metric)])));
    assert!(costly(0xff_ffff).unwrap_err().to_string().contains("at most 16777214"));
    assert!(verify(&costly(0xff_fffe).unwrap()).warnings.is_empty());
    assert!(try_plan("underlay = 'ospf'").unwrap_err().to_string().contains("isis"));

    let narrow = network(2, [(0, 1, 1)]).replace("r0", "zürich 'a'");
    let plan = plan(&format!("underlay = 'IS-IS'\nmtu = 1280\n{narrow}"));
    assert_eq!(configs(&plan).len(), 2);
}
