//! `bierd bench`.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, bail};
use indicatif::{ProgressBar, ProgressStyle};
use serde::Serialize;

use super::output;
use bierd_machine::cpus;
use bierd_tools::bench::{self, Bench, IsisReport, JoinReport, Latency, Sample, Scenario};

#[derive(clap::Args)]
pub struct Args {
    /// Only the scenarios whose names contain one of these, such as "plain" or "ecmp-128"
    #[arg(value_name = "NAME")]
    only: Vec<String>,
    /// The length of one measurement
    #[arg(long, default_value_t = 200, value_parser = clap::value_parser!(u64).range(10..=600_000))]
    milliseconds: u64,
    /// Measurements of each scenario, interleaved with the others'; the median is reported
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u16).range(1..))]
    rounds: u16,
    /// The worker's CPU [default: the last]
    #[arg(long)]
    cpu: Option<usize>,
    /// Print JSON in place of the table
    #[arg(long)]
    json: bool,
    /// Measure nothing, and write each scenario's configuration and capture here
    #[arg(long, value_name = "DIR")]
    export: Option<PathBuf>,
    /// Measure changes of routes and flows under traffic, sustained for --milliseconds
    #[arg(long, conflicts_with_all = ["only", "export", "rounds"])]
    changes: bool,
    /// Measure the time from a changed LSP to the worker, in networks of so many routers
    /// [default: 1000,10000]
    #[arg(
        long,
        value_name = "ROUTERS",
        num_args = 0..=1,
        value_delimiter = ',',
        default_missing_value = "1000,10000",
        value_parser = clap::value_parser!(u16).range(100..=60_000),
        conflicts_with_all = ["only", "export", "rounds", "changes"]
    )]
    isis: Vec<u16>,
    /// Measure an ingress with so many flows, each joined by 10 of 1,000 routers, and then 10,000
    /// joins and leaves a second for --milliseconds [default: 100000]
    #[arg(
        long,
        value_name = "FLOWS",
        num_args = 0..=1,
        default_missing_value = "100000",
        value_parser = clap::value_parser!(u32).range(1000..=200_000),
        conflicts_with_all = ["only", "export", "rounds", "changes", "isis"]
    )]
    joins: Option<u32>,
}

#[derive(Serialize)]
struct Outcome {
    name: String,
    frame_bytes: usize,
    fan_out: usize,
    packets_per_second: f64,
    /// The packets of all rounds, including their warm-ups.
    packets: u64,
    /// The cost of a copy in this scenario, divided by its cost in `baseline`.
    relative_cost: Option<f64>,
    baseline: Option<String>,
}

pub fn run(args: &Args) -> Result<()> {
    if args.changes {
        return run_changes(args);
    }
    if !args.isis.is_empty() {
        return run_isis(args);
    }
    if let Some(flows) = args.joins {
        return run_joins(args, flows);
    }
    let scenarios = select(&args.only)?;
    if let Some(folder) = &args.export {
        std::fs::create_dir_all(folder)?;
        return scenarios
            .iter()
            .try_for_each(|scenario| output::print(bench::export(scenario, folder)?.display()));
    }
    let samples = measure(args, &scenarios)?;
    let samples_of =
        |wanted: Scenario| Some(&samples[scenarios.iter().position(|&it| it == wanted)?]);
    let outcome = |(scenario, samples): (&Scenario, &Vec<Sample>)| {
        let baseline =
            scenario.baseline().and_then(|baseline| Some((baseline, samples_of(baseline)?)));
        let relative_cost = |(baseline, its_samples): (Scenario, &Vec<Sample>)| {
            // Compare round by round, so that a slow spell of the machine hits both alike.
            let ratios = its_samples
                .iter()
                .zip(samples)
                .map(|(its, ours)| its.packets_per_second / ours.packets_per_second);
            median(ratios) * baseline.fan_out as f64 / scenario.fan_out as f64
        };
        Outcome {
            name: scenario.name(),
            frame_bytes: scenario.frame_len,
            fan_out: scenario.fan_out,
            packets_per_second: median(samples.iter().map(|sample| sample.packets_per_second)),
            packets: samples.iter().map(|sample| sample.all_packets).sum(),
            relative_cost: baseline.map(relative_cost),
            baseline: baseline.map(|(baseline, _)| baseline.name()),
        }
    };
    let outcomes: Vec<_> = scenarios.iter().zip(&samples).map(outcome).collect();
    output::print(if args.json {
        serde_json::to_string_pretty(&outcomes)?
    } else {
        table(&outcomes)
    })
}

/// The scenarios that `only` names. A whole name selects just that scenario, although `plain-128-1`
/// is also part of `plain-128-16`.
fn select(only: &[String]) -> Result<Vec<Scenario>> {
    let all = Scenario::all();
    let names: Vec<_> = all.iter().map(Scenario::name).collect();
    let picks = |part: &String, name: &String| {
        if names.contains(part) { name == part } else { name.contains(part) }
    };
    if let Some(part) = only.iter().find(|part| !names.iter().any(|name| picks(part, name))) {
        bail!("no scenario has {part:?} in its name; there are {}", names.join(", "));
    }
    Ok(all
        .into_iter()
        .filter(|it| only.is_empty() || only.iter().any(|part| picks(part, &it.name())))
        .collect())
}

fn start(args: &Args) -> Result<Bench> {
    let worker = cpus::for_workers(args.cpu.as_slice())?;
    cpus::confine_thread(&cpus::for_control(&worker)?)?;
    Bench::new(worker[0])
}

fn run_changes(args: &Args) -> Result<()> {
    let report = start(args)?.measure_changes(Duration::from_millis(args.milliseconds))?;
    let latency = |it: &Latency| {
        format!("median {} µs, 99% within {} µs", it.median_microseconds, it.p99_microseconds)
    };
    let [halfway, at_end] = report.resident_bytes.map(|bytes| bytes as f64 / 1e6);
    let rows = [
        ("in place", format!("{} BFR-ids, {} flows", report.bfr_ids, report.flows)),
        ("one route", latency(&report.route)),
        ("one flow's receivers", latency(&report.flow)),
        (
            "sustained",
            format!(
                "{:.0} changes/s, {:.1} at a time",
                report.changes_per_second, report.mean_batch
            ),
        ),
        ("traffic", traffic(report.packets_per_second, report.lost_copies)),
        ("memory", format!("{halfway:.1} MB halfway, {at_end:.1} MB at the end")),
    ];
    print_report(args, &report, rows)
}

fn run_joins(args: &Args, flows: u32) -> Result<()> {
    let report = start(args)?.measure_joins(flows, Duration::from_millis(args.milliseconds))?;
    let JoinReport { flows, joins, routers, changes_per_second, lost_changes, .. } = report;
    let [when_full, at_end] = report.resident_bytes.map(|bytes| bytes as f64 / 1e6);
    let rows = [
        ("in place", format!("{flows} flows, {joins} joins from {routers} routers")),
        ("filled in", format!("{:.1} s", report.seconds_to_fill)),
        ("sustained", format!("{changes_per_second:.0} joins and leaves/s, {lost_changes} lost")),
        ("traffic", traffic(report.packets_per_second, report.lost_copies)),
        ("memory", format!("{when_full:.1} MB when filled, {at_end:.1} MB at the end")),
    ];
    print_report(args, &report, rows)
}

fn traffic(packets_per_second: f64, lost_copies: i64) -> String {
    format!("{:.2} Mpps in, {lost_copies} copies lost", packets_per_second / 1e6)
}

fn print_report(
    args: &Args,
    report: &impl Serialize,
    rows: impl IntoIterator<Item = (&'static str, String)>,
) -> Result<()> {
    output::print(if args.json {
        serde_json::to_string_pretty(report)?
    } else {
        output::table(
            ["WHAT", "RESULT"],
            rows.into_iter().map(|(what, result)| [what.into(), result]),
        )
    })
}

fn run_isis(args: &Args) -> Result<()> {
    let (mut bench, time) = (start(args)?, Duration::from_millis(args.milliseconds));
    let reports = args.isis.iter().map(|&routers| bench.measure_isis(routers, time));
    let reports = reports.collect::<Result<Vec<_>>>()?;
    let milliseconds = |microseconds: u128| format!("{:.1} ms", microseconds as f64 / 1e3);
    let row = |it: &IsisReport| {
        [
            it.routers.to_string(),
            it.links.to_string(),
            it.prefixes.to_string(),
            format!("{} BFR-ids, {} prefixes", it.moved_bfr_ids, it.moved_prefixes),
            milliseconds(it.latency.median_microseconds),
            milliseconds(it.latency.p99_microseconds),
            milliseconds(it.repair_latency.p99_microseconds),
            it.protected_bfr_ids.to_string(),
            format!("{:.0} MB", it.resident_bytes as f64 / 1e6),
        ]
    };
    output::print(if args.json {
        serde_json::to_string_pretty(&reports)?
    } else {
        output::table(
            [
                "ROUTERS",
                "LINKS",
                "PREFIXES",
                "AN LSP MOVES",
                "MEDIAN",
                "99% WITHIN",
                "REPAIRS WITHIN",
                "PROTECTED",
                "MEMORY",
            ],
            reports.iter().map(row),
        )
    })
}

fn measure(args: &Args, scenarios: &[Scenario]) -> Result<Vec<Vec<Sample>>> {
    let mut bench = start(args)?;
    let progress = ProgressBar::new(scenarios.len() as u64 * u64::from(args.rounds));
    progress.set_style(ProgressStyle::with_template("{bar:40} {eta:>3} left  {msg}")?);
    let mut samples = vec![Vec::new(); scenarios.len()];
    for _ in 0..args.rounds {
        for (scenario, samples) in scenarios.iter().zip(&mut samples) {
            progress.set_message(scenario.name());
            samples.push(bench.measure(scenario, Duration::from_millis(args.milliseconds))?);
            progress.inc(1);
        }
    }
    progress.finish_and_clear();
    Ok(samples)
}

fn median(values: impl Iterator<Item = f64>) -> f64 {
    let mut values: Vec<_> = values.collect();
    values.sort_by(f64::total_cmp);
    values[(values.len() - 1) / 2].midpoint(values[values.len() / 2])
}

fn table(outcomes: &[Outcome]) -> String {
    let row = |outcome: &Outcome| {
        let (rate, fan_out) = (outcome.packets_per_second, outcome.fan_out as f64);
        [
            outcome.name.clone(),
            format!("{:.2}", rate / 1e6),
            format!("{:.1}", rate * fan_out / 1e6),
            format!("{:.1}", 1e9 / rate),
            format!("{:.1}", 1e9 / rate / fan_out),
            outcome.relative_cost.map_or("-".into(), |cost| format!("{cost:.2}")),
            outcome.baseline.clone().unwrap_or_default(),
        ]
    };
    output::table(
        ["SCENARIO", "MPPS IN", "MPPS OUT", "NS/PACKET", "NS/COPY", "TIMES", "THAT OF"],
        outcomes.iter().map(row),
    )
}
