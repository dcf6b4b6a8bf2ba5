//! The planner, through its public interface.

#![expect(clippy::unwrap_used, reason = "a test fails by panicking")]

mod by_hand;
mod directory;
mod faults;
mod imports;
mod isis;
mod joins;
mod limits;
mod mistakes;
mod mtus;
mod names;
mod pictures;
mod random;
mod reloads;
mod repairs;
mod savings;
mod scale;
mod sites;
mod zoo;

use bierd_config::{Config, Report, Source};
use bierd_planner::{Domain, Plan, Topology, Verdict};

const EUROPE: &str = include_str!("../../examples/europe.toml");

fn topology(text: &str) -> Result<Topology, Report> {
    Topology::parse(Source::new("topology.toml", text))
}

fn try_plan(text: &str) -> Result<Plan, Report> {
    bierd_planner::plan(&topology(text)?, None, &|| {})
}

fn plan(text: &str) -> Plan {
    try_plan(text).map_err(|report| report.to_string()).unwrap()
}

/// Each file as the daemon reads it. None may draw a warning.
fn configs(plan: &Plan) -> Vec<Config> {
    let load = |file: &bierd_planner::PlannedFile| {
        let loaded = bierd_config::parse(&Source::new(&file.name, &file.text));
        let loaded = loaded.map_err(|report| report.to_string()).unwrap();
        assert!(loaded.warnings.is_empty(), "{}", loaded.warnings);
        loaded.config
    };
    plan.files.iter().map(load).collect()
}

fn verify(plan: &Plan) -> Verdict {
    bierd_planner::verify(&mut Domain::of(plan).unwrap(), &|| {})
}

/// Routers `r0`, `r1` and so on, with links as (one, other, metric).
fn network(routers: usize, links: impl IntoIterator<Item = (usize, usize, u64)>) -> String {
    let routers = (0..routers).map(|it| format!("[[router]]\nname = \"r{it}\"\n"));
    let link =
        |(a, b, metric)| format!("[[link]]\nbetween = [\"r{a}\", \"r{b}\"]\nmetric = {metric}\n");
    routers.chain(links.into_iter().map(link)).collect()
}

fn flow(group: &str, from: usize, to: impl IntoIterator<Item = usize>, te: bool) -> String {
    let to: Vec<_> = to.into_iter().map(|it| format!("r{it}")).collect();
    format!("[[flow]]\ngroup = \"{group}\"\nfrom = \"r{from}\"\nto = {to:?}\nte = {te}\n")
}

#[test]
fn the_examples_are_fully_protected() {
    for text in [EUROPE, include_str!("../../examples/servers.toml")] {
        let plan = plan(text);
        assert_eq!(configs(&plan).len(), plan.files.len());
        let verdict = verify(&plan);
        assert!(
            plan.unprotected.is_empty() && verdict.faults.is_empty() && verdict.gaps.is_empty()
        );
    }
}

#[test]
fn a_real_device_keeps_its_mac_and_its_neighbour_asks_for_it() {
    let configs = configs(&plan(include_str!("../../examples/servers.toml")));
    let [studio, north, _] = &configs[..] else { unreachable!() };
    assert_eq!(studio.ports[1].device, bierd_config::Device::Pci("0000:3b:00.0".into()));
    assert_eq!((studio.ports[1].mac, studio.links[0].mac), (None, None));
    assert_eq!(studio.neighbors[0].address.to_string(), "192.0.2.2");
    assert!(studio.links.iter().all(|link| link.bfd.is_some()));
    assert!(north.interfaces.iter().any(|it| it.vlan == Some(102) && it.mtu == 9000));
}

#[test]
fn too_many_ports_warn_until_vlans_share_one() {
    let star = network(41, (1..41).map(|leaf| (0, leaf, 1))) + &flow("232.1.1.1", 1, 2..41, false);
    assert!(plan(&star).warnings.to_string().contains("`r0` needs 41 ports"));
    let tagged =
        star.split("metric = 1").zip(1..).map(|(part, vlan)| format!("vlan = {vlan}{part}"));
    let plan = plan(tagged.collect::<String>().trim_start_matches("vlan = 1"));
    assert!(plan.warnings.is_empty());
    assert_eq!(configs(&plan)[0].ports.len(), 2);
    assert!(verify(&plan).faults.is_empty());
}
