//! `scripts/demo` tells the truth, and ends by itself.

use std::process::Command;

use crate::support::{BIERD, hog_cpus, run};

#[test]
fn the_demo_runs_to_its_end() {
    let _turn = hog_cpus();
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/../../scripts/demo");
    run(Command::new(script).env("BIERD", BIERD).env("PAUSE", "0"))
        .succeeds()
        .prints("frames in: 1, out: 2; dropped: 1 no_route")
        .prints("the configuration is reloaded")
        .prints("out of service")
        .prints("every buffer returned");
}
