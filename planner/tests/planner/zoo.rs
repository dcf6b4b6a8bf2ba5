//! The real networks of the Internet Topology Zoo, which are not part of this project.

use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::Command;

use bierd_planner::{Domain, Effort, Link, Share, Topology};
use tempfile::TempDir;

/// Larger networks are planned, but take too long to load and verify in a test.
const MOST_ROUTERS_VERIFIED: usize = 20;

fn graphs_under(folder: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let paths = paths.flat_map(|path| if path.is_dir() { graphs_under(&path) } else { vec![path] });
    paths.filter(|path| path.extension().is_some_and(|it| it == "graphml")).collect()
}

/// The GraphML files, sorted, and the folder that they may have been unpacked into.
fn zoo() -> Option<(Vec<PathBuf>, TempDir)> {
    let Some(mut zoo) = std::env::var_os("BIERD_ZOO").map(PathBuf::from) else {
        // Unlike `eprintln!`, this is shown though the test passes.
        let need = "$BIERD_ZOO, a folder or a tar archive of GraphML files";
        return writeln!(std::io::stderr(), "SKIPPED zoo: it needs {need}").ok().and(None);
    };
    let unpacked = tempfile::tempdir().unwrap();
    if zoo.is_file() {
        let tar = Command::new("tar").arg("-xf").arg(&zoo).arg("-C").arg(unpacked.path()).status();
        assert!(tar.unwrap().success());
        zoo = unpacked.path().to_owned();
    }
    let mut paths = graphs_under(&zoo);
    assert!(!paths.is_empty(), "{} has no GraphML file", zoo.display());
    paths.sort();
    Some((paths, unpacked))
}

#[test]
fn every_network_is_read_whole_and_planned_within_the_limits() {
    let Some((paths, _unpacked)) = zoo() else { return };
    for path in paths {
        let (name, text) = (path.display(), fs::read_to_string(&path).unwrap());
        let topology = Topology::load(&path).unwrap_or_else(|report| unreachable!("{report}"));
        // Another parser counts what is in the file.
        let document = roxmltree::Document::parse(&text).unwrap();
        let all = |tag| document.descendants().filter(move |it| it.tag_name().name() == tag);
        let links = all("edge").filter(|it| it.attribute("source") != it.attribute("target"));
        let counts = (topology.routers.len(), topology.links.len());
        assert_eq!(counts, (all("node").count(), links.count()), "{name}");

        let plan = bierd_planner::plan_with(&topology, None, Effort::Limited, &|| {}).unwrap();
        assert_eq!(plan.files.len(), counts.0, "{name}");
        if counts.0 <= MOST_ROUTERS_VERIFIED {
            assert!(crate::verify(&plan).faults.is_empty(), "{name}");
        }
    }
}

/// The length of each link in kilometres, along a great circle. A link with an end that has no
/// position gets the mean of the others.
fn set_metrics_by_distance(topology: &mut Topology) {
    let length = |link: &Link| {
        let [one, other] = link.between.map(|it| topology.routers[it].position);
        let [[x1, y1], [x2, y2]] = [one?, other?].map(|it| it.map(f64::to_radians));
        let cosine = y1.sin() * y2.sin() + y1.cos() * y2.cos() * (x1 - x2).cos();
        Some(6371.0 * cosine.clamp(-1.0, 1.0).acos())
    };
    let lengths = Vec::from_iter(topology.links.iter().map(length));
    let known = lengths.iter().flatten();
    let mean = known.clone().sum::<f64>() / known.count().max(1) as f64;
    for (link, length) in topology.links.iter_mut().zip(lengths) {
        link.metric = (length.unwrap_or(mean).round() as u32).max(1);
    }
}

/// Plans and verifies every `step`th network of up to `most_routers`, with both kinds of metric.
fn check_coverage(step: usize, most_routers: usize) {
    let Some((paths, _unpacked)) = zoo() else { return };
    let topologies = paths.iter().map(|path| (path, Topology::load(path).unwrap()));
    let topologies = topologies.filter(|(_, it)| it.routers.len() <= most_routers).step_by(step);
    let topologies = Vec::from_iter(topologies);
    for (metrics, least_percent) in [("equal metrics", 100), ("metrics by distance", 98)] {
        let [mut links, mut routers] = [Share::default(); 2];
        for (path, mut topology) in topologies.iter().cloned() {
            match least_percent {
                100 => topology.links.iter_mut().for_each(|link| link.metric = 1),
                _ => set_metrics_by_distance(&mut topology),
            }
            let plan = bierd_planner::plan_with(&topology, None, Effort::Limited, &|| {}).unwrap();
            let mut domain = Domain::of(&plan).unwrap();
            let verdict = bierd_planner::verify(&mut domain, &|| {});
            assert!(verdict.faults.is_empty(), "{}: {:#?}", path.display(), verdict.faults);
            let coverage = verdict.coverage(&domain).unwrap();
            links += coverage.links;
            routers += coverage.routers;
        }
        println!("{} networks, {metrics}: links {links}, routers {routers}", topologies.len());
        assert!(100 * links.covered >= least_percent * links.total, "{metrics}: {links}");
    }
}

#[test]
fn a_sample_survives_its_cuts() {
    check_coverage(6, 50);
}

#[test]
#[ignore = "it takes minutes, even in a release build"]
fn the_whole_zoo_survives_its_cuts() {
    check_coverage(1, usize::MAX);
}
