//! What a topology's author is told.

use crate::{EUROPE, flow, network, plan, try_plan, verify};

const FIRST_LINK: &str = "metric = 10 }";

#[test]
fn each_mistake_is_located_and_explained() {
    let ends = |text: &str| format!("ends = {{ {text} }} }}");
    let cases = [
        ("bsl = 64", "bls = 64".into(), "did you mean `bsl`?"),
        ("bsl = 64", "bsl = 100".into(), "write 64, 128"),
        ("bsl = 64", "bsl = ".into(), "invalid TOML"),
        ("bsl = 64", "encapsulation-type = \"gre\"".into(), "`mpls`, `ethernet` or `ipv6`"),
        ("name = \"mad\"", "name = \"../mad\"".into(), "cannot be the name of a router"),
        ("name = \"mad\"", "name = \"mil\"".into(), "duplicate router `mil`"),
        ("name = \"mad\"", "name = \"mad\", bfr-id = 0".into(), "from 1 to 65535"),
        ("name = \"mad\"", "name = \"mad\", bfr-id = 16385".into(), "beyond set 255"),
        ("position = [", "bfr-id = 4, position = [".into(), "duplicate `bfr-id`: `dub` has 4"),
        ("[\"dub\", \"lon\"]", "[\"dub\", \"lno\"]".into(), "did you mean `lon`?"),
        ("[\"dub\", \"lon\"]", "[\"dub\", \"dub\"]".into(), "to itself"),
        ("[\"dub\", \"lon\"]", "[\"dub\"]".into(), "a link has two ends"),
        (FIRST_LINK, "metric = 0 }".into(), "0 is out of range"),
        (FIRST_LINK, "metric = \"10\" }".into(), "wrong type: string"),
        (FIRST_LINK, ends("dbu.device = \"eth1\""), "did you mean `dub`?"),
        (FIRST_LINK, ends("lon.device = \"a/b\""), "is not a device"),
        (FIRST_LINK, ends("lon.device = \"eth1\""), "`lon` uses this device twice"),
        (FIRST_LINK, ends("lon.address = \"192.0.2.1/30\""), "only one end"),
        (
            FIRST_LINK,
            ends("lon.address = \"192.0.2.1/30\", ams.address = \"192.0.2.5/30\""),
            "different subnets",
        ),
        ("232.1.1.1", "10.1.1.1".into(), "not a routable multicast group"),
        ("232.1.1.1", "224.0.0.5".into(), "not a routable multicast group"),
        ("from = \"dub\"", String::new(), "`from` is missing"),
        ("te = true", "source = \"2001:db8::1\"".into(), "of the group's family"),
        ("to = [\"ber\", \"vie\", \"mad\"]", "to = [\"lon\"]".into(), "no receivers"),
        ("\"232.1.1.2\"\nfrom = \"lon\"", "\"232.1.1.1\"\nfrom = \"dub\"".into(), "duplicate flow"),
    ];
    for (old, new, words) in cases {
        let error = try_plan(&EUROPE.replace(old, &new)).unwrap_err().to_string();
        assert!(error.contains(words) && error.contains("--> topology.toml:"), "{words}: {error}");
    }
}

#[test]
fn all_mistakes_come_in_one_report() {
    let text = EUROPE.replace("bsl = 64", "bsl = 1").replace("te = true", "te = 1");
    assert_eq!(try_plan(&text).unwrap_err().errors().count(), 2);
}

#[test]
fn an_empty_topology_is_refused_and_a_lone_router_is_not() {
    assert!(try_plan("").unwrap_err().to_string().contains("has no routers"));
    assert!(verify(&plan(&network(1, []))).faults.is_empty());
}

#[test]
fn islands_warn_unless_a_flow_must_cross() {
    let islands = network(4, [(0, 1, 1), (2, 3, 1)]);
    let plan = plan(&(islands.clone() + &flow("232.1.1.1", 0, [1], true)));
    assert!(plan.warnings.to_string().contains("no path leads from `r0` to r2, r3"));
    assert!(verify(&plan).faults.is_empty());
    for te in [false, true] {
        assert!(try_plan(&(islands.clone() + &flow("232.1.1.1", 0, [1, 3], te))).is_err());
    }
}

#[test]
fn a_long_line_gets_the_ttl_that_it_needs_or_an_error() {
    let line = network(257, (1..257).map(|it| (it - 1, it, 1)));
    let error = try_plan(&(line.clone() + &flow("232.1.1.1", 0, [256], false))).unwrap_err();
    assert!(error.to_string().contains("256 hops"));
    let plan = plan(&(line + &flow("232.1.1.1", 0, [255], false)));
    assert_eq!(crate::configs(&plan)[0].ingress[0].ttl, 255);
}
