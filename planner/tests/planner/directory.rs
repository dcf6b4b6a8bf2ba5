//! Planning again.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

use bierd_planner::{Directory, Domain, Error, Written};

use crate::{EUROPE, network, topology};

fn write(text: &str, path: &Path) -> Result<Written, Error> {
    let directory = Directory::open(path)?;
    directory.write(&bierd_planner::plan(&topology(text)?, Some(&directory), &|| {})?)
}

fn contents(path: &Path) -> BTreeMap<String, String> {
    let read = |entry: fs::DirEntry| {
        (entry.file_name().into_string().unwrap(), fs::read_to_string(entry.path()).unwrap())
    };
    fs::read_dir(path).unwrap().map(|entry| read(entry.unwrap())).collect()
}

/// A router's BFR-id, its addresses, and each bit position with where it leads.
fn given_out(path: &Path, router: &str) -> BTreeSet<String> {
    let config = bierd_config::load(&path.join(format!("{router}.toml"))).unwrap().config;
    let positions = config.te_tables[0].positions.iter().map(|it| {
        format!(
            "{} {:?}",
            it.position,
            it.hops.first().map(|it| config.neighbors[it.hop.neighbor].address)
        )
    });
    let addresses = config.own_addresses().map(|it| it.to_string());
    positions.chain(addresses).chain([format!("{:?}", config.sub_domains[0].bfr_id)]).collect()
}

fn without(router: &str) -> String {
    EUROPE
        .lines()
        .filter(|line| !line.contains(&format!("\"{router}\"")))
        .collect::<Vec<_>>()
        .join("\n")
}

#[test]
fn ids_bits_and_addresses_stay_when_routers_come_and_go() {
    let folder = tempfile::tempdir().unwrap();
    let (path, routers) = (folder.path(), ["dub", "ber", "vie"]);
    write(EUROPE, path).unwrap();
    let before = routers.map(|it| given_out(path, it));
    assert_eq!(write(EUROPE, path).unwrap().changed, 0);

    let changed = without("par")
        .replace("router = [", "router = [{ name = \"osl\" }, { name = \"bru\" },")
        .replace(
            "link = [",
            "link = [{ between = [\"osl\", \"ber\"] }, { between = [\"bru\", \"dub\"] },",
        )
        .replace("[\"dub\", \"lon\"]", "[\"lon\", \"dub\"]");
    assert_eq!(write(&changed, path).unwrap().removed, [path.join("par.toml")]);
    for (router, before) in routers.iter().zip(before) {
        assert!(given_out(path, router).is_superset(&before), "{router}");
    }
    assert!(bierd_planner::verify(&mut Domain::load(path).unwrap(), &|| {}).faults.is_empty());
}

#[test]
fn an_mtu_that_grows_unasked_draws_a_warning() {
    let folder = tempfile::tempdir().unwrap();
    let [chain, ring] = [5, 6].map(|links| network(6, (0..links).map(|it| (it, (it + 1) % 6, 1))));
    let warnings = |text: &str| {
        let directory = Directory::open(folder.path()).unwrap();
        let plan = bierd_planner::plan(&topology(text).unwrap(), Some(&directory), &|| {});
        plan.unwrap().warnings.to_string()
    };
    write(&chain, folder.path()).unwrap();
    assert!(warnings(&ring).contains("the MTU grows from 1600 to 1700"));
    assert_eq!(warnings(&format!("mtu = 9000\n{ring}")), "");
    write(&ring, folder.path()).unwrap();
    assert_eq!([&ring, &chain].map(|it| warnings(it)), ["", ""]);
}

#[test]
fn an_id_in_the_topology_wins_over_a_remembered_one() {
    let folder = tempfile::tempdir().unwrap();
    write(EUROPE, folder.path()).unwrap();
    write(&EUROPE.replace("name = \"mad\"", "name = \"mad\", bfr-id = 1"), folder.path()).unwrap();
    for (router, id) in [("mad", 1), ("dub", 9), ("lon", 2)] {
        assert!(given_out(folder.path(), router).contains(&format!("Some({id})")));
    }
}

#[test]
fn a_foreign_file_in_the_way_stops_everything() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("vie.toml"), "# mine").unwrap();
    let error = write(EUROPE, folder.path()).unwrap_err().to_string();
    assert!(error.contains("vie.toml is in the way"), "{error}");
    assert_eq!(contents(folder.path()), [("vie.toml".into(), "# mine".into())].into());
}

#[test]
fn other_files_copies_and_edits_are_never_lost() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path();
    fs::write(path.join("topology.toml"), EUROPE).unwrap();
    write(EUROPE, path).unwrap();
    assert_eq!(Domain::load(path).unwrap().names().len(), 9, "the topology is no router");
    let planned = contents(path);
    let edited = ["par", "dub"].map(|it| planned[&format!("{it}.toml")].clone() + "# mine\n");
    fs::write(path.join("par.toml"), &edited[0]).unwrap();
    fs::write(path.join("dub.toml"), &edited[1]).unwrap();
    fs::write(path.join("dub.toml.edited"), "older").unwrap();
    fs::copy(path.join("lon.toml"), path.join("lon-copy.toml")).unwrap();

    assert_eq!(write(&without("par"), path).unwrap().set_aside.len(), 2);
    let now = contents(path);
    assert_eq!([&now["par.toml.edited"], &now["dub.toml.edited-2"]], edited.each_ref());
    assert_eq!((&*now["dub.toml.edited"], &*now["topology.toml"]), ("older", EUROPE));
    assert_eq!(now["lon-copy.toml"], planned["lon.toml"]);
    assert!(!now.contains_key("par.toml") && !now["dub.toml"].contains("mine"));
}
