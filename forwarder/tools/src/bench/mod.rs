//! The forwarding benchmark: the real router on one core, between a looping capture and null ports.

mod changes;
mod configuration;
mod frames;
mod isis;
mod joins;
mod ring_port;
mod scenario;

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use bier::counters::CounterKey;
use bierd_config::Source;
use bierd_config::yang::Candidate;
use serde::Serialize;

pub use self::changes::ChangeReport;
pub use self::isis::IsisReport;
pub use self::joins::JoinReport;
pub use self::scenario::Scenario;
use crate::capture::Writer;
use bierd_control::Router;
use bierd_dataplane::{Environment, Generation};

const WARM_UP: Duration = Duration::from_millis(50);
const BUFFERS: u32 = 8191;

/// The result of one run of a scenario.
#[derive(Clone, Copy)]
pub struct Sample {
    pub packets_per_second: f64,
    /// The packets that were received, including the warm-up's.
    pub all_packets: u64,
}

#[derive(Serialize)]
pub struct Latency {
    pub median_microseconds: u128,
    pub p99_microseconds: u128,
}

impl Latency {
    /// `times` is not empty.
    fn of(mut times: Vec<Duration>) -> Self {
        times.sort_unstable();
        let percentile = |percent: usize| times[times.len() * percent / 100].as_micros();
        Self { median_microseconds: percentile(50), p99_microseconds: percentile(99) }
    }
}

pub struct Bench {
    environment: Environment,
    folder: tempfile::TempDir,
    cpu: usize,
}

impl Bench {
    pub fn new(cpu: usize) -> Result<Self> {
        Ok(Self {
            environment: Environment::without_hardware(1500, BUFFERS)?,
            folder: tempfile::tempdir()?,
            cpu,
        })
    }

    pub fn measure(&mut self, scenario: &Scenario, time: Duration) -> Result<Sample> {
        let router = self.start(scenario)?;
        let generation = router.generation();
        let received = || total(&generation, |key| matches!(key, CounterKey::RxPackets(_)));

        std::thread::sleep(WARM_UP);
        let (before, start) = (received(), Instant::now());
        std::thread::sleep(time);
        let packets_per_second = (received() - before) as f64 / start.elapsed().as_secs_f64();
        drop(router);

        let (all_packets, copies) = (
            received(),
            total(&generation, |key| matches!(key, CounterKey::TxPackets(_, Some(_)))),
        );
        ensure!(
            all_packets > 0 && copies == all_packets * scenario.fan_out as u64,
            "{}: {all_packets} packets made {copies} copies, so the rate means nothing",
            scenario.name()
        );
        Ok(Sample { packets_per_second, all_packets })
    }

    fn start(&self, scenario: &Scenario) -> Result<Router> {
        let source = Source::read(&export(scenario, self.folder.path())?)?;
        let Candidate { datastore, config, .. } = Candidate::parse(source)?;
        Router::start(&self.environment.context, datastore, config, &[self.cpu])
    }
}

/// The sum of the counters that pass `is_wanted`, over all threads.
fn total(generation: &Generation, is_wanted: fn(&CounterKey) -> bool) -> u64 {
    let slots = generation.tables.counter_slots().iter().filter(|(_, key)| is_wanted(key));
    slots.flat_map(|(slot, _)| generation.counters.iter().map(move |it| it.get(slot))).sum()
}

fn resident_memory() -> Result<u64> {
    let statm = std::fs::read_to_string("/proc/self/statm")?;
    let pages = statm.split(' ').nth(1).and_then(|pages| pages.parse::<u64>().ok());
    Ok(pages.context("cannot read /proc/self/statm")? * rustix::param::page_size() as u64)
}

/// Writes `NAME.pcap` and `NAME.toml`, which `bierd run` takes too, and returns the latter's path.
pub fn export(scenario: &Scenario, folder: &Path) -> Result<PathBuf> {
    let path = std::path::absolute(folder)?.join(scenario.name());
    let (capture, configuration) = (path.with_extension("pcap"), path.with_extension("toml"));
    let mut writer = Writer::create(&capture)?;
    frames::of(scenario).try_for_each(|frame| writer.write(Duration::ZERO, &frame))?;
    writer.finish()?;
    std::fs::write(&configuration, configuration::of(scenario, &capture))
        .with_context(|| format!("cannot write {}", configuration.display()))?;
    Ok(configuration)
}
