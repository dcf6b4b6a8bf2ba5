//! A watchdog for the threads that forward and reroute.

use std::sync::Mutex;
use std::time::Duration;

use anyhow::{Result, bail, ensure};
use bierd_dataplane::{ControlThread, Counter};

use super::{Router, lock};

/// The number of samples without a round that make a stall. Counting samples, and not time, ignores
/// a pause of the whole process or machine.
const STALLED_AFTER: u32 = 15;
/// The samples that one job may last. Its time grows with the network.
const LONGEST_JOB: u32 = 150;

#[derive(Default)]
pub struct Watchdog {
    /// For each worker and then each control thread: its rounds, and the samples since they last
    /// changed.
    rounds: Mutex<Vec<(u64, u32)>>,
}

/// The progress of a thread that sleeps until it has a job.
#[derive(Default)]
pub struct Jobs {
    /// Counts the starts and the ends of the jobs, and so is odd during one.
    steps: Counter,
    /// The count at the last sample, and the samples since it changed.
    seen: Mutex<(u64, u32)>,
}

impl Jobs {
    /// Runs a job under the watchdog. Waiting for the RIB is no job, since a reload may hold that.
    pub fn watch<T>(&self, job: impl FnOnce() -> T) -> T {
        self.steps.add(1);
        let result = job();
        self.steps.add(1);
        result
    }

    fn has_stalled(&self) -> bool {
        let (steps, samples) = *lock(&self.seen);
        steps % 2 == 1 && samples >= LONGEST_JOB
    }
}

impl Router {
    pub const WATCHDOG_INTERVAL: Duration = Duration::from_millis(200);

    /// Whether every thread has made a round since the last call, or is at a job that may last.
    pub fn sample_progress(&self) -> bool {
        let jobs = [self.routing.jobs(), self.joins.jobs()];
        jobs.iter().for_each(|jobs| sample(&mut lock(&jobs.seen), jobs.steps.get()));
        let workers = self.shared.workers.iter().map(|worker| &worker.rounds);
        let control = ControlThread::ALL.map(|thread| &self.shared.control(thread).rounds);
        let mut seen = lock(&self.watchdog.rounds);
        seen.resize(self.shared.workers.len() + control.len(), (0, 0));
        for (seen, counter) in seen.iter_mut().zip(workers.chain(control)) {
            sample(seen, counter.get());
        }
        seen.iter().all(|&(_, missed)| missed == 0) && !jobs.into_iter().any(Jobs::has_stalled)
    }

    /// Fails with the name of a thread that has stalled.
    pub fn health(&self) -> Result<()> {
        ensure!(!self.routing.jobs().has_stalled(), "the routing thread has stalled");
        ensure!(!self.joins.jobs().has_stalled(), "the joins thread has stalled");
        let stalled =
            lock(&self.watchdog.rounds).iter().position(|&(_, missed)| missed >= STALLED_AFTER);
        match stalled.map(|index| (index, self.cpus.get(index))) {
            None => Ok(()),
            Some((index, Some(cpu))) => bail!("worker {index}, on CPU {cpu}, has stalled"),
            Some((index, None)) => match ControlThread::ALL[index - self.cpus.len()] {
                ControlThread::Monitor => bail!("the link monitor has stalled"),
                ControlThread::Protocols => bail!("the protocols thread has stalled"),
            },
        }
    }
}

/// Keeps a value, with the number of samples for which it has stayed the same.
fn sample(seen: &mut (u64, u32), value: u64) {
    let age = if value == seen.0 { seen.1.saturating_add(1) } else { 0 };
    *seen = (value, age);
}
