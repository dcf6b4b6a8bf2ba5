//! `bierd show`.

use std::io::{IsTerminal, stdout};
use std::time::{Duration, Instant};

use anyhow::Result;

use super::output;
use bierd_management::client::Daemon;
use bierd_management::protocol::Request;
use bierd_management::show::{Counters, Extent, Format, Rates, Topic};

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    what: What,
    /// Print JSON, with nothing left out
    #[arg(long, global = true)]
    json: bool,
    /// Do not shorten long tables and sets, or leave out counters that are zero
    #[arg(long, global = true)]
    all: bool,
    #[command(flatten)]
    daemon: Daemon,
}

#[derive(clap::Subcommand)]
enum What {
    #[command(flatten)]
    Topic(Topic),
    /// Packets, bits and drops a second, live
    Rates {
        /// Stop after so many readings [default: never on a terminal, else 1]
        #[arg(short = 'n', long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
        count: Option<u64>,
        /// The time between readings: seconds, or with a unit, as in 500ms
        #[arg(long, value_name = "TIME", default_value = "1", value_parser = duration)]
        interval: Duration,
    },
}

pub fn run(args: &Args) -> Result<()> {
    match &args.what {
        What::Rates { count, interval } => watch_rates(args, *count, *interval),
        What::Topic(topic) if args.json => {
            output::print_json(&topic.clone().show(&args.daemon, Format::Json)?)
        }
        What::Topic(topic) => {
            let extent = if args.all { Extent::WHOLE } else { Extent::BRIEF };
            output::print(topic.clone().show(&args.daemon, Format::Text(extent))?)
        }
    }
}

fn watch_rates(args: &Args, count: Option<u64>, interval: Duration) -> Result<()> {
    const CLEAR_SCREEN: &str = "\x1b[H\x1b[J";
    let is_live = count.is_none() && stdout().is_terminal();
    let read = || {
        let counters: Counters = args.daemon.ask(&Request::Show { topic: Topic::Counters })?;
        anyhow::Ok((counters, Instant::now()))
    };
    let mut before = read()?;
    for reading in 0..count.unwrap_or(if is_live { u64::MAX } else { 1 }) {
        std::thread::sleep(interval);
        let after = read()?;
        let rates = Rates::between(&before.0, &after.0, after.1 - before.1);
        before = after;
        if args.json {
            output::print_json(&serde_json::to_string(&rates)?)?;
        } else if is_live {
            output::print(format!("{CLEAR_SCREEN}every {interval:?}; Ctrl-C stops\n\n{rates}"))?;
        } else {
            output::print(format!("{}{rates}", if reading == 0 { "" } else { "\n" }))?;
        }
    }
    Ok(())
}

/// Parses seconds, or a time with its unit.
pub fn duration(text: &str) -> Result<Duration, &'static str> {
    const ALLOWED: std::ops::RangeInclusive<Duration> =
        Duration::from_millis(1)..=Duration::from_secs(365 * 24 * 3600);
    let seconds = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    let time = seconds.or_else(|| humantime::parse_duration(text).ok());
    time.filter(|time| ALLOWED.contains(time))
        .ok_or("write a time from 1ms to a year, such as 2, 0.5, 500ms or 10m")
}
