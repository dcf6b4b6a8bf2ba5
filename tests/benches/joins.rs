//! The time that a viewer waits for a channel, and the gap when a hot standby takes over.
//!
//! As root: `cargo bench -p bierd --bench joins`

#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

#[path = "../support/mod.rs"]
mod support;

use std::process::ExitCode;
use std::thread::sleep;
use std::time::{Duration, Instant};

use support::frames::{IPV4, ether_type, igmp_report, octets};
use support::iptv::{
    FLOWS, HEAD_ENDS, Network, STREET, Underlay, Viewer, channels, joined_rules, listens,
};

/// Packets a second, for each of the four flows.
const RATE: u32 = 2000;
/// Long enough for the repeats of a prune to end, and for idle workers to take their longest sleep.
const PAUSE: Duration = Duration::from_millis(1100);
const SILENCE_MS: u64 = 50;

fn main() -> ExitCode {
    // `cargo test --all-targets` runs this too, without the flag.
    if !std::env::args().any(|argument| argument == "--bench") {
        return ExitCode::SUCCESS;
    }
    if !support::require(&["namespaces"]) {
        return ExitCode::FAILURE;
    }
    println!("{RATE} packets/s a flow");
    println!("{:<34}{:>7}{:>11}{:>10}{:>11}", "", "times", "median ms", "worst ms", "target ms");
    let joins = report("from a report to the first packet", join_times(), 5);
    let (gaps, duplicates) = hot_standby_gaps();
    let standby = report(&format!("hot standby, silence-ms = {SILENCE_MS}"), gaps, SILENCE_MS + 10);
    println!("duplicates during those takeovers: {duplicates}");
    if joins && standby && duplicates == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}

/// Prints a row, and says whether its median meets the target.
fn report(title: &str, mut times: Vec<Duration>, target_ms: u64) -> bool {
    times.sort();
    let count = times.len();
    let [median, worst] = [count / 2, count - 1].map(|index| times[index].as_secs_f64() * 1e3);
    println!("{title:<34}{count:>7}{median:>11.1}{worst:>10.1}{target_ms:>11}");
    median < target_ms as f64
}

/// Linux delays a socket's report by a few milliseconds, so these are sent as raw frames.
fn join_times() -> Vec<Duration> {
    let network = Network::new(Underlay::Static);
    let egress = channels(&[1], "") + &listens("immediate-leave = true", "");
    let _routers = network.start([(1, &joined_rules("")), (3, &egress)]);
    let (_source, host) = (network.source(RATE), network.host(STREET, 101));
    let (wire, group) = (host.wire("eth0"), octets(FLOWS[0].group));
    let report = |is_join| {
        let record = (is_join, group.clone(), octets(FLOWS[0].source.unwrap()));
        igmp_report(wire.mac(), "192.0.2.101", [record])
    };
    let is_data =
        |frame: &[u8]| ether_type(frame) == IPV4 && frame[23] == 17 && frame[30..34] == group;
    let join = |_| {
        sleep(PAUSE);
        wire.drain();
        sleep(PAUSE / 100);
        assert!(!wire.drain().iter().any(|frame| is_data(frame)), "the flow was never left");
        let (frame, start) = (report(true), Instant::now());
        wire.send(&frame);
        wire.receive_matching(is_data);
        let time = start.elapsed();
        wire.send(&report(false));
        time
    };
    (0..41).map(join).collect()
}

/// The longest wait for a datagram around each failure of the first head-end, and the duplicates.
fn hot_standby_gaps() -> (Vec<Duration>, usize) {
    let network = Network::new(Underlay::Static);
    let keys = format!("standby = 'hot'\nsilence-ms = {SILENCE_MS}");
    let (rules, egress) = (joined_rules(""), channels(&HEAD_ENDS, &keys) + &listens("", ""));
    let _routers = network.start([(1, &rules), (5, &rules), (3, &egress)]);
    let (_source, host) = (network.source(RATE), network.host(STREET, 101));
    let (viewer, mut duplicates) = (Viewer::join(&host, FLOWS[0]), 0);
    let fail = |_| {
        // The flow comes from the first head-end once the second has been silent.
        for is_cut in [true, false] {
            network.cut(5, is_cut);
            sleep(PAUSE / 2);
        }
        viewer.skip();
        let arrivals: Vec<_> = std::thread::scope(|scope| {
            let arrival = |_| (viewer.receive(), Instant::now());
            let arrivals = scope.spawn(move || (0..RATE / 2).map(arrival).collect());
            sleep(PAUSE / 10);
            network.cut(1, true);
            arrivals.join().unwrap()
        });
        network.cut(1, false);
        duplicates += arrivals.windows(2).filter(|pair| pair[1].0 <= pair[0].0).count();
        arrivals.windows(2).map(|pair| pair[1].1 - pair[0].1).max().unwrap()
    };
    ((0..21).map(fail).collect(), duplicates)
}
