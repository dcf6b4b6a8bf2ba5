//! The readers of TOML, GraphML and GML topologies: what plans also loads, verifies and draws.

use bierd_config::Source;
use bierd_planner::{Domain, Effort, Scene, Topology};

/// Larger topologies are only read, which keeps the fuzzer quick.
const MOST_PARTS_PLANNED: usize = 32;

const GML: &str = r#"Creator "x" graph [ directed 1 # a comment
  node [ id 0 label "Z&#252;rich" lon 8.5 lat 47.4 ] node [ id 1 graphics [ x 1 y 2 ] ]
  node [ id 2 pos 3 pos 4 ] edge [ source 0 target 1 weight 2.6 ] edge [ source 1 target 2 ] ]"#;

const SITES: &str = r#"config.management.metrics = "0.0.0.0:9580"
config.interface = [{ name = "tv", mtu = 1400 }]
router = [
    { name = "a", lan = [{ vlan = 7, name = "tv" }, "eth2", { address = ["2001:db8::1/64"] }] },
    { name = "b", lan = false, config.dataplane.workers = [1] },
    { name = "c", lan = { device = "eth1", vlan = 9, address = "192.0.2.1/24" } },
    { name = "d", lan.address = "192.0.2.2/24" },
]
link = [{ between = ["a", "b"] }, { between = ["b", "c"], vlan = 8 }, { between = ["b", "d"] }]
flow = [
    { group = "239.1.1.0/30", from = ["c", "d"], to = "*", standby = "hot", silence-ms = 70 },
    { group = "ff3e::/112", source = "2001:db8::9", from = "a", to = "joined", name = "TV" },
]"#;

/// Gives the input to every reader, and returns the number of pictures that it gave.
pub fn check(input: &[u8]) -> usize {
    ["a", "a.gml", "a.graphml"].into_iter().filter_map(|name| picture(name, input)).count()
}

fn picture(name: &str, input: &[u8]) -> Option<String> {
    let source = Source::decode(name, input.to_vec()).ok()?;
    // A fuzzer must not read the machine's files.
    let names_key_file = |root: &dyn std::fmt::Debug| format!("{root:?}").contains("key-file");
    if source.toml().is_ok_and(|root| root.contains_key("graph") || names_key_file(&root)) {
        return None;
    }
    let topology = Topology::parse(source).inspect_err(explains).ok()?;
    if topology.routers.len() + topology.links.len() + topology.flows.len() > MOST_PARTS_PLANNED {
        return None;
    }
    let plan = bierd_planner::plan_with(&topology, None, Effort::Limited, &|| {});
    let plan = plan.inspect_err(explains).ok()?;
    let mut domain = Domain::of(&plan).unwrap_or_else(|error| panic!("{error}"));
    assert_eq!(domain.names().len(), topology.routers.len());
    bierd_planner::verify(&mut domain, &|| {});
    let svg = bierd_planner::draw(&mut domain, &Scene::default()).unwrap();
    roxmltree::Document::parse(&svg).unwrap();
    Some(svg)
}

fn explains(report: &bierd_config::Report) {
    let text = report.to_string();
    assert!(text.contains("error") && !text.contains('\x1b'), "{text:?}");
}

/// An example of each format.
pub fn seeds() -> Vec<Vec<u8>> {
    let texts = [
        include_str!("../../planner/examples/europe.toml"),
        include_str!("../../planner/examples/servers.toml"),
        include_str!("../../tests/released/backbone.graphml"),
        GML,
        include_str!("../../planner/examples/iptv.toml"),
        SITES,
        concat!("underlay = 'isis'\n", include_str!("../../planner/examples/servers.toml")),
    ];
    texts.map(Vec::from).into()
}

#[test]
fn each_seed_is_drawn() {
    seeds().iter().for_each(|seed| assert_ne!(check(seed), 0));
}
