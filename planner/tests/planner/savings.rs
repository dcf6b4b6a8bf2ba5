//! BIER-TE with few bit positions (RFC 9262, section 5.1).

use bierd_planner::{Domain, Failure, Scene};

use crate::{EUROPE, configs, flow, network, plan, try_plan, verify};

fn circle(first: usize, length: usize) -> impl Iterator<Item = (usize, usize, u64)> {
    (0..length).map(move |it| (first + it, first + (it + 1) % length, 1))
}

#[test]
fn without_a_te_flow_there_is_no_te_table() {
    let configs = configs(&plan(&EUROPE.replace("te = true", "te = false")));
    assert!(configs.iter().all(|config| config.te_tables.is_empty()));
}

#[test]
fn a_link_has_one_position_and_the_leaves_share_one() {
    let star = network(31, (1..31).map(|leaf| (0, leaf, 1)));
    let plan = plan(&format!("bsl = 64\n{star}{}", flow("232.1.1.1", 1, [2, 30], true)));
    // Thirty links, the hub, the leaf that sends, and the other leaves.
    assert!(plan.summary.contains("33 of 64"), "{}", plan.summary);
    assert!(verify(&plan).faults.is_empty());
}

#[test]
fn rings_fit_with_dnr_and_survive_each_link() {
    let two_rings = circle(0, 22).chain(circle(22, 22)).chain([(3, 30, 1), (15, 41, 1)]);
    for ring in [network(44, circle(0, 44)), network(44, two_rings)] {
        for from in [0, 20] {
            let to = (0..44).filter(|it| it % 3 == 2 && *it != from);
            let plan = plan(&format!("bsl = 64\n{ring}{}", flow("232.1.1.1", from, to, true)));
            let tables = configs(&plan).into_iter().map(|mut config| config.te_tables.remove(0));
            let positions = tables.flat_map(|table| table.positions);
            let links: Vec<_> = positions.filter(|it| !it.hops.is_empty()).collect();
            assert!(
                links.iter().any(|it| it.hops[0].dnr) && links.iter().all(|it| !it.frr.is_empty())
            );
            let verdict = verify(&plan);
            assert!(verdict.faults.is_empty(), "{:#?}", verdict.faults);
        }
    }
}

#[test]
fn a_tree_survives_the_routers_on_it() {
    let mut domain = Domain::of(&plan(EUROPE)).unwrap();
    for transit in ["ams", "fra"] {
        let failure = domain.failure(transit, None).unwrap();
        assert!(matches!(failure, Failure::Router(_)));
        let scene = Scene { group: "232.1.1.2".parse().ok(), from: None, failure: Some(failure) };
        let svg = bierd_planner::draw(&mut domain, &scene).unwrap();
        assert_eq!(svg.matches("class=\"number served\"").count(), 3);
    }
}

#[test]
fn a_domain_that_does_not_fit_is_told_what_would() {
    let mesh = network(16, (0..16).flat_map(|a| (0..a).map(move |b| (a, b, 1))));
    let text = mesh + &flow("232.1.1.1", 0, [1], true);
    let error = try_plan(&format!("bsl = 64\n{text}")).unwrap_err().to_string();
    for part in ["needs 136 bit positions", "topology.toml:1:7", "`bsl = 256` would fit"] {
        assert!(error.contains(part), "{error}");
    }
    assert!(try_plan(&format!("bsl = 128\n{text}")).is_err());
    assert!(try_plan(&format!("bsl = 256\n{text}")).is_ok());
}
