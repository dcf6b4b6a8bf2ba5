//! Replays captures through the real worker, with a pair of DPDK rings in place of each device.

mod capture_clock;
mod merge;
mod stepped_router;

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, bail};
use bierd_config::{Config, ControlConfig, InterfaceIndex};

use self::merge::Merger;
use self::stepped_router::SteppedRouter;
use crate::capture::Writer;
use bierd_control::{Status, Target};
use bierd_dataplane::tap::Filter;
use bierd_management::metrics;
use bierd_management::trace::Explanation;

/// A capture, and where its frames arrive.
pub struct Input {
    pub interface: InterfaceIndex,
    pub path: PathBuf,
}

/// Which frames to explain, and a callback that gets each one's number and explanation.
pub struct Trace<'a> {
    pub filter: Filter,
    pub report: &'a mut dyn FnMut(u64, &Explanation),
}

/// Replays the inputs, and writes a capture for each port and the metrics to the folder `out`.
pub fn run(
    config: Config,
    control: Arc<ControlConfig>,
    inputs: &[Input],
    down: Vec<Target>,
    out: &Path,
    mut trace: Option<Trace<'_>>,
) -> Result<Status> {
    let mut merger = Merger::open(&config, inputs)?;
    let mut writers = create_outputs(&config, inputs, out)?;
    let mut router = SteppedRouter::new(config, &control, down)?;
    if let Some(trace) = &trace {
        router.listen(trace.filter.clone())?;
    }
    let mut number = 0;
    // The output before a damaged frame is still written.
    let outcome = loop {
        match merger.next() {
            Ok(Some((port, frame))) => {
                router.forward(port, &frame, &mut |port, time, sent| {
                    writers[port].write(time, sent)
                })?;
                number += 1;
                if let (Some(trace), Some(explanation)) = (&mut trace, router.explanation()?) {
                    (trace.report)(number, &explanation.captured_at(frame.time));
                }
            }
            end => break end,
        }
    };
    merger.warn();
    writers.into_iter().try_for_each(Writer::finish)?;
    let status = router.finish();
    let path = out.join("metrics.prom");
    std::fs::write(&path, metrics::render(&status)?)
        .with_context(|| format!("cannot write {}", path.display()))?;
    outcome.map(|_| status)
}

fn create_outputs(config: &Config, inputs: &[Input], out: &Path) -> Result<Vec<Writer>> {
    let path = |port: &bierd_config::Port| {
        out.join(format!("{}.pcap", config.interfaces[port.interface].name))
    };
    let paths: Vec<_> = config.ports.iter().map(path).collect();
    let identity = |path: &Path| path.metadata().ok().map(|file| (file.dev(), file.ino()));
    let is_input = |path: &&PathBuf| {
        identity(path)
            .is_some_and(|it| inputs.iter().any(|input| identity(&input.path) == Some(it)))
    };
    if let Some(path) = paths.iter().find(is_input) {
        bail!(
            "{} is an input, and would be overwritten; give --out another folder",
            path.display()
        );
    }
    std::fs::create_dir_all(out)
        .with_context(|| format!("cannot make the folder {}", out.display()))?;
    paths.iter().map(|path| Writer::create(path)).collect()
}
