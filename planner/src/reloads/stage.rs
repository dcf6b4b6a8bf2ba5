//! A domain in which each router has its old file or its new one.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use bierd_config::Source;

use super::{Action, Reload};
use crate::budget::Budget;
use crate::domain::{Datagram, RouterFile, compiling_steps};
use crate::verify::{faults_from, served};
use crate::{Domain, Effort, Error, Exceeded, limits, some_of};

/// Up to this many routers, each step is verified in full, with every failure.
const FULLY_VERIFIED: usize = 32;

/// A flow's ingress and packet, and one of its receivers. Routers are places in `Stage::sites`.
type Service = (usize, Datagram, usize);

#[derive(Clone, Default)]
pub struct Outcome {
    pub lost: Vec<Service>,
    pub faults: usize,
}

/// A router of either plan.
struct Site {
    name: String,
    /// The old file and the new one.
    files: [Option<RouterFile>; 2],
}

pub struct Stage {
    sites: Vec<Site>,
    is_new: Vec<bool>,
    /// The domain as it was last built or changed, with the `is_new` that it has.
    built: Option<(Domain, Vec<bool>)>,
    /// What both plans deliver.
    lasting: BTreeSet<Service>,
    /// The faults of whichever plan has more.
    own_faults: usize,
    budget: Budget,
}

impl Stage {
    /// `None`: there is no earlier plan, or no file has changed its meaning.
    pub fn new([old, mut new]: [Vec<Source>; 2], effort: Effort) -> Result<Option<Self>, Error> {
        new.sort_by(|one, other| one.path().cmp(other.path()));
        if old.is_empty() || old.iter().map(Source::text).eq(new.iter().map(Source::text)) {
            return Ok(None);
        }
        let bytes = old.iter().chain(&new).map(|source| source.text().len()).sum();
        let budget = Budget::new(effort, bytes).with_steps_up_to(limits::RELOAD_STEPS);
        let mut sites = BTreeMap::<_, [_; 2]>::new();
        for (age, sources) in [old, new].into_iter().enumerate() {
            for file in RouterFile::parse_all(sources, &budget)? {
                let name = file.name.clone();
                sites.entry(name).or_default()[age] = Some(file);
            }
        }
        let sites: Vec<_> = sites.into_iter().map(|(name, files)| Site { name, files }).collect();
        let is_new = vec![true; sites.len()];
        let mut stage =
            Self { sites, is_new, built: None, lasting: BTreeSet::new(), own_faults: 0, budget };
        if stage.changed().is_empty() {
            return Ok(None);
        }
        let (after, faults_after) = stage.run(None)?;
        stage.is_new.fill(false);
        let (before, faults_before) = stage.run(None)?;
        (stage.lasting, stage.own_faults) = (&before & &after, faults_before.max(faults_after));
        Ok(Some(stage))
    }

    /// The routers that need a step. Those that go come last.
    pub fn changed(&self) -> VecDeque<usize> {
        let differs = |&site: &usize| match &self.sites[site].files {
            [Some(old), Some(new)] => (&old.config, &old.control) != (&new.config, &new.control),
            _ => true,
        };
        let mut changed: Vec<_> = (0..self.sites.len()).filter(differs).collect();
        changed.sort_by_key(|&site| self.sites[site].files[1].is_none());
        changed.into()
    }

    pub fn is_new(&self) -> &[bool] {
        &self.is_new
    }

    pub fn flip(&mut self, site: usize) {
        self.is_new[site] ^= true;
    }

    pub fn is_half_spent(&self) -> bool {
        self.budget.steps_left() < self.budget.step_limit() / 2
    }

    /// The faults that a step may leave, after one with the outcome `before`.
    pub fn tolerated(&self, before: Option<&Outcome>) -> usize {
        let before = before.filter(|_| self.sites.len() <= FULLY_VERIFIED);
        self.own_faults.max(before.map_or(0, |outcome| outcome.faults))
    }

    /// The outcome of the step that `site` has just taken.
    pub fn judge(&mut self, site: usize, before: Option<&Outcome>) -> Result<Outcome, Exceeded> {
        if let [Some(old), Some(new)] = &self.sites[site].files
            && old.forwards_like(new)
        {
            return Ok(before.cloned().unwrap_or_default());
        }
        let (served, faults) = self.run(Some(site))?;
        Ok(Outcome { lost: self.lasting.difference(&served).copied().collect(), faults })
    }

    fn run(&mut self, changed: Option<usize>) -> Result<(BTreeSet<Service>, usize), Exceeded> {
        let present: Vec<_> = (0..self.sites.len()).filter(|&it| self.file(it).is_some()).collect();
        let mut domain = self.domain(&present)?;
        let kept = domain.budget.kept();
        let served = served(&mut domain)?.into_iter();
        let served = served.map(|(from, datagram, to)| (present[from], datagram, present[to]));
        let faults = if self.sites.len() <= FULLY_VERIFIED {
            let faults = crate::verify(&mut domain, &|| {}).faults.len();
            domain.exceeded().map_or(Ok(faults), Err)?
        } else {
            let router = changed.and_then(|site| present.binary_search(&site).ok());
            router.map_or(Ok(0), |router| faults_from(&mut domain, router))?
        };
        self.budget.spend(domain.budget.rewind(kept))?;
        self.built = Some((domain, self.is_new.clone()));
        Ok((served.collect(), faults))
    }

    fn file(&self, site: usize) -> Option<&RouterFile> {
        self.sites[site].files[usize::from(self.is_new[site])].as_ref()
    }

    /// Changes the last domain where only tables differ, and otherwise builds one.
    fn domain(&mut self, present: &[usize]) -> Result<Domain, Exceeded> {
        if let Some((mut domain, was_new)) = self.built.take() {
            let flipped = (0..was_new.len()).filter(|&site| was_new[site] != self.is_new[site]);
            let change = |site: usize| {
                let (from, to) =
                    (&self.sites[site].files[usize::from(was_new[site])], self.file(site)?);
                let from = from.as_ref().filter(|from| from.has_network_of(to))?;
                Some((present.binary_search(&site).ok()?, from, to))
            };
            if let Some(changes) = flipped.map(change).collect::<Option<Vec<_>>>() {
                for (router, from, to) in changes {
                    domain.replace_tables(router, from, to)?;
                }
                return Ok(domain);
            }
        }
        let files = present.iter().filter_map(|&site| self.file(site));
        self.budget.spend(files.clone().map(|file| compiling_steps(file.bytes)).sum())?;
        Domain::build(files.cloned().collect(), self.budget.fork())
    }

    pub fn describe(&self, site: usize, outcome: &Outcome) -> Reload {
        let action = match &self.sites[site].files {
            [None, _] => Action::Start,
            [_, None] => Action::Stop,
            [Some(old), Some(new)]
                if old.config.changes_needing_restart(&new.config).is_empty() =>
            {
                Action::Reload
            }
            _ => Action::Restart,
        };
        let name = |site: usize| self.sites[site].name.as_str();
        let flows = outcome.lost.chunk_by(|one, other| (one.0, one.1) == (other.0, other.1));
        let losses = flows.map(|lost| {
            let ((from, datagram, _), receivers) = (lost[0], lost.iter().map(|it| name(it.2)));
            format!("{} from {} to {}", datagram.group, name(from), some_of(receivers))
        });
        Reload {
            router: name(site).to_owned(),
            action,
            losses: losses.collect(),
            faults: outcome.faults,
        }
    }
}
