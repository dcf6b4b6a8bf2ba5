//! The command line: one file for each command.

mod bench;
mod capture;
mod check;
mod doctor;
mod draw;
mod export;
mod import;
mod lab;
mod manual;
mod output;
mod plan;
mod reload;
mod replay;
mod run;
mod service;
mod show;
mod trace;
mod traffic;
mod verify;

use std::path::Path;
use std::process::ExitCode;

use anyhow::Result;
use bierd_config::{Config, Loaded, Source};
use clap::{Parser, Subcommand};

use crate::logging;

/// A BIER and BIER-TE multicast router on DPDK
#[derive(Parser)]
#[command(name = "bierd", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Log details, DPDK's own messages among them
    #[arg(short, long, global = true)]
    verbose: bool,
}

#[derive(Subcommand)]
enum Command {
    /// Forward until SIGINT or SIGTERM; SIGHUP reloads the file
    Run(run::Args),
    /// Validate a configuration, and summarise its tables
    Check(check::Args),
    /// Write a configuration as YANG data, in JSON or XML
    Export(export::Args),
    /// Write YANG data, in JSON or XML, as a configuration
    Import(import::Args),
    /// Check this host, and say how to mend what is wrong
    Doctor(doctor::Args),
    /// Run captures through a configuration, with no device and no privilege
    Replay(replay::Args),
    /// Make the running daemon load its file again, and wait for the result
    Reload(reload::Args),
    /// Show the running daemon's state, tables, counters, events or rates
    Show(show::Args),
    /// Explain what the running daemon does with the next packets
    Trace(trace::Args),
    /// Write the next frames that the running daemon receives and sends to pcapng
    Capture(capture::Args),
    /// Move traffic off an interface, a neighbour or the whole router, for maintenance
    Drain(service::DrainArgs),
    /// Put a drained interface, neighbour or router back in service
    Undrain(service::Args),
    /// Write every router's configuration from a topology
    Plan(plan::Args),
    /// Look for loops, duplicates and black holes in a domain, also with each link and router down
    Verify(verify::Args),
    /// Draw a domain as SVG, with a flow's tree and its detour round a failure
    Draw(draw::Args),
    /// Run a topology in network namespaces
    Lab(lab::Args),
    /// Measure the forwarding rate of one core
    Bench(bench::Args),
    /// Send test traffic, and count what comes back
    Traffic(Box<traffic::Args>),
    /// Print completions for a shell
    Completions(manual::CompletionsArgs),
    /// Write the man pages
    Man(manual::ManArgs),
}

pub fn main() -> ExitCode {
    let Cli { command, verbose } = Cli::parse();
    if !matches!(command, Command::Run(_)) {
        logging::for_command(verbose);
    }
    output::exit_code(match command {
        Command::Run(args) => run::run(args, verbose),
        Command::Check(args) => check::run(&args),
        Command::Export(args) => export::run(&args),
        Command::Import(args) => import::run(&args),
        Command::Doctor(args) => doctor::run(&args),
        Command::Replay(args) => replay::run(args),
        Command::Reload(args) => reload::run(&args),
        Command::Show(args) => show::run(&args),
        Command::Trace(args) => trace::run(args),
        Command::Capture(args) => capture::run(args),
        Command::Drain(args) => service::drain(args),
        Command::Undrain(args) => service::undrain(args),
        Command::Plan(args) => plan::run(&args),
        Command::Verify(args) => verify::run(&args),
        Command::Draw(args) => draw::run(args),
        Command::Lab(args) => lab::run(args),
        Command::Bench(args) => bench::run(&args),
        Command::Traffic(args) => traffic::run(&args),
        Command::Completions(args) => manual::completions(&args),
        Command::Man(args) => manual::man(&args),
    })
}

/// Reads a configuration, and shows its warnings.
fn read(path: &Path) -> Result<(Source, Loaded)> {
    let source = Source::read(path)?;
    let loaded = bierd_config::parse(&source)?;
    output::report(&loaded.warnings);
    if loaded.config.interfaces.is_empty() {
        output::remark(&format!("warning: {} has no interface", path.display()));
    }
    Ok((source, loaded))
}

/// Reads a configuration as [`read`] does, and keeps only the resolved `Config`.
fn load(path: &Path) -> Result<(Source, Config)> {
    read(path).map(|(source, loaded)| (source, loaded.config))
}
