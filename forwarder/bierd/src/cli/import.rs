//! `bierd import`.

use std::path::{Path, PathBuf};

use anyhow::Result;
use bierd_config::{Source, yang};

use super::output;

#[derive(clap::Args)]
pub struct Args {
    /// YANG data in JSON or XML; `-` is standard input
    file: PathBuf,
}

pub fn run(args: &Args) -> Result<()> {
    let source = if [Path::new("-"), Path::new("/dev/stdin")].contains(&args.file.as_path()) {
        Source::read_from("standard input", std::io::stdin())?
    } else {
        Source::read(&args.file)?
    };
    let imported = yang::import(&source)?;
    output::report(&imported.warnings);
    output::print(imported.toml.trim())
}
