//! A bound on time and memory that follows the size of the input.
//!
//! Planning and verifying grow with the square of a domain's size or faster, so a small file can
//! ask for hours. Each loop that can outgrow its input is therefore charged to a [`Budget`], before
//! it runs where its cost is known. Steps are counted and not timed, so that a file has the same
//! result on every machine.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use bierd_config::{Remarks, Report, Source};

use crate::{Error, limits};

const MEGABYTE: usize = 1_000_000;
const REMEDY: &str = "`plan`, `verify` and `draw` go on with --unlimited";

/// The search for tunnels has a limit of its own, and leaves the rest unprotected when it gets there.
/// Its steps are shorter than the budget's, so it may take this many times as many.
pub(crate) const SEARCH_FACTOR: usize = 4;

/// How much time and memory a job may take.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Effort {
    /// As much as the [`limits`] allow for the size of the input.
    Limited,
    /// As much as the job needs.
    Unlimited,
}

/// The limit that a job would exceed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Exceeded {
    /// The limit on steps of work, with its value.
    #[error("this takes more than {} million steps, the limit for input of its size", .0 / 1_000_000)]
    Steps(usize),
    /// The limit on bytes of memory, with its value.
    #[error("this takes more than {} MB of memory, the limit for input of its size", .0 / MEGABYTE)]
    Memory(usize),
}

impl Exceeded {
    pub(crate) fn report(self, source: &Source) -> Report {
        let mut remarks = Remarks::default();
        remarks.error(None, &self.to_string(), REMEDY);
        remarks.finish(source).unwrap_or_else(|report| report)
    }
}

impl From<Exceeded> for Error {
    fn from(limit: Exceeded) -> Self {
        Self::Refused(format!("{limit}; {REMEDY}"))
    }
}

#[derive(Debug)]
pub(crate) struct Budget {
    steps: Quota,
    memory: Quota,
}

#[derive(Debug)]
struct Quota {
    used: AtomicUsize,
    limit: usize,
}

impl Budget {
    pub fn new(effort: Effort, input_bytes: usize) -> Self {
        let further = input_bytes.saturating_sub(MEGABYTE);
        let quota = |first: usize, each: usize| {
            let limited = first.saturating_add(further.saturating_mul(each / MEGABYTE));
            let limit = if effort == Effort::Limited { limited } else { usize::MAX };
            Quota { used: AtomicUsize::new(0), limit }
        };
        Self {
            steps: quota(limits::STEPS, limits::FURTHER_STEPS),
            memory: quota(limits::MEMORY_BYTES, limits::MEMORY_BYTES),
        }
    }

    pub fn unlimited() -> Self {
        Self::new(Effort::Unlimited, 0)
    }

    pub fn lift_step_limit(&mut self) {
        self.steps.limit = usize::MAX;
    }

    pub fn step_limit(&self) -> usize {
        self.steps.limit
    }

    /// The same with at most so many steps, unless it has no limit.
    pub fn with_steps_up_to(mut self, steps: usize) -> Self {
        if self.steps.limit != usize::MAX {
            self.steps.limit = steps;
        }
        self
    }

    pub fn steps_left(&self) -> usize {
        self.steps.limit.saturating_sub(self.steps.used.load(Relaxed))
    }

    /// A budget for a part of the job, whose memory is freed at its end.
    pub fn fork(&self) -> Self {
        let quota = |limit| Quota { used: AtomicUsize::new(0), limit };
        let memory = self.memory.limit.saturating_sub(self.kept());
        Self { steps: quota(self.steps_left()), memory: quota(memory) }
    }

    pub fn kept(&self) -> usize {
        self.memory.used.load(Relaxed)
    }

    /// Forgets the memory beyond `kept`, which has been freed, and hands over the steps so far.
    pub fn rewind(&self, kept: usize) -> usize {
        self.memory.used.store(kept, Relaxed);
        self.steps.used.swap(0, Relaxed)
    }

    pub fn spend(&self, steps: usize) -> Result<(), Exceeded> {
        self.steps.add(steps).map_err(Exceeded::Steps)
    }

    /// Counts memory that is kept to the end of the job.
    pub fn keep(&self, bytes: usize) -> Result<(), Exceeded> {
        self.memory.add(bytes).map_err(Exceeded::Memory)
    }

    /// Checks that there is room for memory that is soon freed again.
    pub fn fit(&self, bytes: usize) -> Result<(), Exceeded> {
        self.memory.check(self.memory.used.load(Relaxed), bytes).map_err(Exceeded::Memory)
    }
}

impl Quota {
    fn add(&self, amount: usize) -> Result<(), usize> {
        self.check(self.used.fetch_add(amount, Relaxed), amount)
    }

    /// Checks that `more` fits beside `used`. The error is the limit.
    fn check(&self, used: usize, more: usize) -> Result<(), usize> {
        if used.saturating_add(more) > self.limit { Err(self.limit) } else { Ok(()) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Domain, Scene, Topology};

    #[test]
    fn a_larger_input_is_allowed_more() {
        let budget = Budget::new(Effort::Limited, 3 * MEGABYTE);
        assert_eq!(budget.spend(usize::MAX), Err(Exceeded::Steps(5_350_000_000)));
        assert_eq!((budget.fit(1_200_000_000), budget.keep(1_200_000_000)), (Ok(()), Ok(())));
        assert_eq!(budget.fit(1), Err(Exceeded::Memory(1_200_000_000)));
    }

    #[test]
    fn work_that_is_stopped_anywhere_says_so_and_invents_no_fault() {
        let source = Source::new("europe.toml", include_str!("../examples/europe.toml"));
        let plan = crate::plan(&Topology::parse(source).unwrap(), None, &|| {}).unwrap();
        let mut domain = Domain::of(&plan).unwrap();
        let whole = crate::verify(&mut domain, &|| {});
        for left in (0..18).map(|power| 1 << power) {
            domain.budget = Budget::new(Effort::Limited, 0);
            domain.budget.spend(limits::STEPS - left).unwrap();
            let part = crate::verify(&mut domain, &|| {});
            assert_eq!(domain.exceeded(), Some(Exceeded::Steps(limits::STEPS)), "{left}");
            assert!(part.faults.is_empty() && part.frames < whole.frames, "{left}");
            assert!(crate::draw(&mut domain, &Scene::default()).is_err());
        }
        domain.lift_step_limit();
        assert_eq!(crate::verify(&mut domain, &|| {}).frames, whole.frames, "a link stayed down");
    }
}
