//! Finds an order in which the routers can take a new plan, one at a time, without loss.
//!
//! After each step some routers have their old files and some their new ones. That mixed domain is
//! run through the forwarder. A step is safe if every receiver that has a flow both before and after
//! the whole change still gets it exactly once.

mod stage;

use std::collections::{HashSet, VecDeque};
use std::fmt;

use self::stage::{Outcome, Stage};
use crate::{Directory, Effort, Error, Exceeded, Plan};

/// The dead ends after which the search for an order without loss gives up.
const DEAD_ENDS: usize = 64;
/// The routers that are compared for each step of an order with loss.
const CANDIDATES: usize = 8;

/// One step from an earlier plan to the next.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Reload {
    /// The router's name.
    pub router: String,
    /// What is done to it.
    pub action: Action,
    /// A line for each flow that some receivers lose, or get twice, until the next step.
    pub losses: Vec<String>,
    /// The faults that [`verify`](crate::verify()) finds until the next step. In a large domain, only
    /// the router's own routes are tried, with nothing down.
    pub faults: usize,
}

/// What a router needs to follow a new plan.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Action {
    /// It is new.
    Start,
    /// It takes its new file while it runs.
    Reload,
    /// Its file changes a key that only a restart can.
    Restart,
    /// It is gone.
    Stop,
}

impl fmt::Display for Action {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.pad(match self {
            Self::Start => "start",
            Self::Reload => "reload",
            Self::Restart => "restart",
            Self::Stop => "stop",
        })
    }
}

impl Directory {
    /// The steps from the plan that was here when the directory was opened, to `plan`. There are none
    /// without an earlier plan.
    pub fn reloads(&self, plan: &Plan, effort: Effort) -> Result<Vec<Reload>, Error> {
        let Some(mut stage) = Stage::new([self.sources(), self.sources_of(plan)], effort)? else {
            return Ok(Vec::new());
        };
        let mut search = Search { pending: stage.changed(), taken: Vec::new(), stage: &mut stage };
        if !search.without_loss()? {
            search.with_least_loss()?;
        }
        let steps = search.taken;
        Ok(steps.into_iter().map(|(site, outcome)| stage.describe(site, &outcome)).collect())
    }
}

/// A router, by its place among those of both plans, and what follows its change.
type Step = (usize, Outcome);

struct Search<'a> {
    stage: &'a mut Stage,
    /// A router that cannot go next moves to the back, so that the others are tried first.
    pending: VecDeque<usize>,
    taken: Vec<Step>,
}

impl Search<'_> {
    /// A depth-first search. If it fails, the steps to its first dead end stay taken.
    fn without_loss(&mut self) -> Result<bool, Exceeded> {
        let (mut dead_ends, mut first_try) = (HashSet::new(), None);
        while !self.pending.is_empty() {
            if let Some(step) = self.safe_step(&dead_ends)? {
                self.take(step);
                continue;
            }
            dead_ends.insert(self.stage.is_new().to_vec());
            let steps = first_try.get_or_insert_with(|| self.taken.clone());
            if dead_ends.len() == DEAD_ENDS || self.stage.is_half_spent() || !self.take_back() {
                while self.take_back() {}
                std::mem::take(steps).into_iter().for_each(|step| self.take(step));
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// A step without loss: the first that adds no fault, or else the one with the fewest.
    fn safe_step(&mut self, dead_ends: &HashSet<Vec<bool>>) -> Result<Option<Step>, Exceeded> {
        let mut best: Option<Step> = None;
        for _ in 0..self.pending.len() {
            let Some((site, outcome)) = self.try_next(dead_ends)? else { continue };
            if outcome.lost.is_empty() && outcome.faults <= self.stage.tolerated(self.last()) {
                return Ok(Some((site, outcome)));
            } else if outcome.lost.is_empty()
                && best.as_ref().is_none_or(|it| outcome.faults < it.1.faults)
            {
                best = Some((site, outcome));
            }
        }
        Ok(best)
    }

    fn with_least_loss(&mut self) -> Result<(), Exceeded> {
        while !self.pending.is_empty() {
            let mut steps = Vec::new();
            for _ in 0..self.pending.len().min(CANDIDATES) {
                steps.extend(self.try_next(&HashSet::new())?);
            }
            let least = steps.into_iter().min_by_key(|(_, it)| (it.lost.len(), it.faults));
            least.into_iter().for_each(|step| self.take(step));
        }
        Ok(())
    }

    /// Tries the first pending router, unless that leads to a dead end.
    fn try_next(&mut self, dead_ends: &HashSet<Vec<bool>>) -> Result<Option<Step>, Exceeded> {
        let site = self.pending[0];
        self.pending.rotate_left(1);
        self.stage.flip(site);
        let is_open = !dead_ends.contains(self.stage.is_new());
        let before = self.taken.last().map(|(_, outcome)| outcome);
        let outcome = is_open.then(|| self.stage.judge(site, before)).transpose()?;
        self.stage.flip(site);
        Ok(outcome.map(|outcome| (site, outcome)))
    }

    fn last(&self) -> Option<&Outcome> {
        self.taken.last().map(|(_, outcome)| outcome)
    }

    fn take(&mut self, step: Step) {
        self.pending.retain(|&site| site != step.0);
        self.stage.flip(step.0);
        self.taken.push(step);
    }

    fn take_back(&mut self) -> bool {
        let Some((site, _)) = self.taken.pop() else { return false };
        self.stage.flip(site);
        self.pending.push_back(site);
        true
    }
}
