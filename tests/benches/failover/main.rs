//! Outage and duplicates when the link from A to B fails, BFD under load, and outages in a ring.
//!
//! As root: `cargo bench -p bierd --bench failover [near|far|silent|load|ring|ring-isis]...`

#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod ring;
#[path = "../../support/mod.rs"]
mod support;

use std::process::ExitCode;
use std::thread::sleep;
use std::time::{Duration, Instant};

use support::diamond::{Diamond, FLOWS};
use support::stream::{Fate, duplicates};

const FAILURES: usize = 20;
/// Packets a second, for each of the four flows.
const RATE: u32 = 5000;
const BFD: Option<(u32, u8)> = Some((10, 3));
const NAMES: [&str; 4] = ["BIER backup", "TE rewriting", "TE node protection", "TE tunnel"];
/// A packet that waits in the failed link's queue, and is overtaken by this much, counts as lost.
const TOO_LATE: Duration = Duration::from_millis(50);
const PAUSE: Duration = Duration::from_millis(100);

/// Prints its figures, and says whether they meet the target.
type Scenario = fn() -> bool;

fn main() -> ExitCode {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    // `cargo test --all-targets` runs this too, without the flag.
    if !arguments.iter().any(|argument| argument == "--bench") {
        return ExitCode::SUCCESS;
    }
    if !support::require(&["namespaces", "nft"]) {
        return ExitCode::FAILURE;
    }
    let scenarios: [(&str, Scenario); 6] = [
        ("near", || measure("link set down at A", None, 5, |it, down| set(it, 0, "to-b", down))),
        ("far", || measure("link set down at B", None, 5, |it, down| set(it, 1, "to-a", down))),
        ("silent", || measure("silent failure, BFD 10 ms x 3", BFD, 50, Diamond::silence)),
        ("load", bfd_under_load),
        ("ring", || ring::measure("static")),
        ("ring-isis", || ring::measure("isis")),
    ];
    let chosen: Vec<_> = arguments.iter().filter(|it| !it.starts_with('-')).collect();
    if let Some(unknown) = chosen.iter().find(|&&it| scenarios.iter().all(|(name, _)| name != it)) {
        eprintln!("error: {unknown:?} is none of near, far, silent, load, ring and ring-isis");
        return ExitCode::from(2);
    }
    let wanted = |name: &str| chosen.is_empty() || chosen.iter().any(|&it| it == name);
    let missed = scenarios.iter().filter(|(name, run)| wanted(name) && !run()).count();
    if missed == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}

fn set(diamond: &Diamond, router: usize, interface: &str, down: bool) {
    let state = if down { "down" } else { "up" };
    diamond.namespaces[router].ip(&format!("link set dev {interface} {state}"));
}

/// True if each flow meets the target for its median, with no duplicate.
fn measure(title: &str, bfd: Option<(u32, u8)>, target_ms: u64, fail: fn(&Diamond, bool)) -> bool {
    let diamond = Diamond::start(bfd);
    let streams = diamond.stream(RATE);
    let cycle = |_| {
        let first = streams.position();
        fail(&diamond, true);
        // A scrape would compete with the failover.
        sleep(PAUSE);
        diamond.routers[0].wait_for_metric("bierd_neighbor_up{interface=to-b}", 0);
        streams.wait_for_arrivals(&FLOWS);
        fail(&diamond, false);
        diamond.wait_for_primary();
        sleep(PAUSE);
        first..streams.position()
    };
    let cycles: Vec<_> = (0..FAILURES).map(cycle).collect();
    streams.wait_for_arrivals(&FLOWS);

    println!("\n{title}: {FAILURES} failures, {RATE} packets/s a flow, target {target_ms} ms");
    println!("{:<20}{:>11}{:>11}{:>7}{:>12}", "", "median ms", "worst ms", "lost", "duplicates");
    let report = |&&flow: &&usize| {
        let fates: Vec<_> = cycles.iter().map(|it| streams.fates(flow, it.clone())).collect();
        let mut outages: Vec<_> = fates.iter().map(|fates| outage(fates)).collect();
        outages.sort();
        let (median, all) = (outages[FAILURES / 2], fates.concat());
        println!(
            "{:<20}{:>11.1}{:>11.1}{:>7}{:>12}",
            NAMES[flow],
            median.as_secs_f64() * 1e3,
            outages[FAILURES - 1].as_secs_f64() * 1e3,
            losses(&all).into_iter().filter(|&lost| lost).count(),
            duplicates(&all)
        );
        median >= Duration::from_millis(target_ms) || duplicates(&all) > 0
    };
    FLOWS.iter().filter(report).count() == 0
}

/// For each packet, whether it never came, or came long after those behind it.
fn losses(fates: &[Fate]) -> Vec<bool> {
    let mut earliest_behind = Instant::now();
    let is_lost = |fate: &Fate| {
        let Some(arrived) = fate.arrived else { return true };
        earliest_behind = earliest_behind.min(arrived);
        arrived - earliest_behind > TOO_LATE
    };
    let mut losses: Vec<_> = fates.iter().rev().map(is_lost).collect();
    losses.reverse();
    losses
}

/// The time from sending each lost packet to sending the next, in all.
fn outage(fates: &[Fate]) -> Duration {
    let lost = fates.windows(2).zip(losses(fates)).filter(|&(_, lost)| lost);
    lost.map(|(pair, _)| pair[1].sent - pair[0].sent).sum()
}

/// True if the session never goes down.
fn bfd_under_load() -> bool {
    const TIME: Duration = Duration::from_secs(15);
    let mut diamond = Diamond::start(BFD);
    diamond.saturate_a();
    let [a, b] = [&diamond.routers[0], &diamond.routers[1]];
    let losses = || [a, b].map(|it| it.metrics().sum("bierd_events_total{kind=bfd_down}"));
    let (before, start, mut rounds) = (losses(), Instant::now(), 0);
    while start.elapsed() < TIME {
        a.ask(&["reload"]).succeeds();
        a.metrics();
        rounds += 1;
    }
    let flaps = losses().iter().sum::<u64>() - before.iter().sum::<u64>();
    println!(
        "\nBFD 10 ms x 3, worker saturated, {rounds} reloads and scrapes in {TIME:?}: {flaps} flaps"
    );
    flaps == 0
}
