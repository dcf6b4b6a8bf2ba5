//! The crate as its users see it.

#![expect(clippy::unwrap_used, clippy::panic, reason = "a test's helpers fail the test")]

mod comments;
mod cost;
mod datastore;
mod diagnostics;
mod edits;
mod files;
mod imports;
mod isis;
mod joins;
mod limits;
mod meaning;
mod repairs;
mod resources;
mod robustness;
mod secrets;
mod values;
mod yang;

use std::path::{Path, PathBuf};

use bierd_config::{Loaded, Report, Source};

const TRANSIT: &str = include_str!("../../examples/transit.toml");
const EDGE: &str = include_str!("../../examples/edge.toml");
const ISIS: &str = include_str!("../../examples/isis.toml");
const VIEWERS: &str = include_str!("../../examples/iptv-edge.toml");
const HEAD_END: &str = include_str!("../../examples/iptv-head-end.toml");
const TE: &str = include_str!("../../examples/te-protection.toml");
const EVERY_KEY: &str = include_str!("../../examples/every-key.toml");

fn source(text: &str) -> Source {
    Source::new("test.toml", text)
}

fn valid(text: &str) -> Loaded {
    bierd_config::parse(&source(text)).unwrap_or_else(|report| panic!("{report}"))
}

/// The errors and the warnings.
fn report(text: &str) -> Report {
    bierd_config::parse(&source(text)).map_or_else(|errors| errors, |loaded| loaded.warnings)
}

/// `text` with the first `old` replaced, which must be there.
fn changed(text: &str, old: &str, new: &str) -> String {
    assert!(text.contains(old), "no {old:?}");
    text.replacen(old, new, 1)
}

fn files_in(folder: &Path, extension: &str) -> Vec<PathBuf> {
    let paths = folder.read_dir().unwrap().map(|entry| entry.unwrap().path());
    let paths: Vec<_> =
        paths.filter(|path| path.extension().is_some_and(|it| it == extension)).collect();
    assert!(!paths.is_empty(), "no .{extension} in {}", folder.display());
    paths
}

fn examples() -> Vec<PathBuf> {
    files_in(&Path::new(env!("CARGO_MANIFEST_DIR")).join("examples"), "toml")
}
