//! The folders of `tests/cases`. Each has a `config.toml`, and a `case.toml` with the frames that go
//! in, those that must come out in any order, the drops, and what is down.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use serde::Deserialize;

use crate::support::frames::hex;
use crate::support::{Metrics, Scratch, bierd, pcap};

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Case {
    about: String,
    down: Vec<String>,
    drops: BTreeMap<String, u64>,
    r#in: Vec<Frame>,
    out: Vec<Frame>,
}

#[derive(Deserialize)]
struct Frame {
    interface: String,
    frame: String,
}

#[test]
fn each_case_replays_as_written() {
    let cases = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../tests/cases");
    let folders: Vec<_> = cases.read_dir().unwrap().map(|entry| entry.unwrap().path()).collect();
    assert!(!folders.is_empty());
    folders.iter().for_each(|folder| check(folder));
}

fn check(folder: &Path) {
    let case: Case =
        toml::from_str(&std::fs::read_to_string(folder.join("case.toml")).unwrap()).unwrap();
    let scratch = Scratch::new();
    let config = folder.join("config.toml").display().to_string();
    let mut arguments = vec!["replay".into(), config, format!("--out={}", scratch.path("out"))];
    for name in case.r#in.iter().map(|frame| &frame.interface).collect::<BTreeSet<_>>() {
        let frames = case.r#in.iter().filter(|frame| frame.interface == *name);
        let frames: Vec<_> = frames.map(|frame| hex(&frame.frame)).collect();
        arguments.push(format!("--in={name}={}", scratch.write(name, pcap::encode(&frames))));
    }
    arguments.extend(case.down.iter().map(|name| format!("--down={name}")));
    bierd(arguments).succeeds();

    let context = format!("{}: {}", folder.display(), case.about);
    let mut wanted: Vec<_> =
        case.out.into_iter().map(|frame| (frame.interface, hex(&frame.frame))).collect();
    wanted.sort();
    assert_eq!(sent(&scratch.root().join("out")), wanted, "{context}");
    let metrics = Metrics::parse(&scratch.read("out/metrics.prom"));
    let drops = case.drops.iter().map(|(reason, &count)| (reason.as_str(), count));
    assert_eq!(metrics.drops(), drops.collect(), "{context}");
}

/// Each frame of each capture in `folder`, with its interface, sorted.
fn sent(folder: &Path) -> Vec<(String, Vec<u8>)> {
    let mut frames = Vec::new();
    for file in folder.read_dir().unwrap().flatten() {
        if let Some(name) = file.file_name().to_string_lossy().strip_suffix(".pcap") {
            frames.extend(pcap::read(file.path()).into_iter().map(|it| (name.to_owned(), it)));
        }
    }
    frames.sort();
    frames
}
