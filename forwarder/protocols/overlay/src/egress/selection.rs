//! The choice of ingress for one flow: whom to ask, and whose packets to deliver.
//!
//! The candidates are asked in order of preference, until one (cold standby) or two (hot) either
//! send or have only just been asked. So one that has failed stays asked, and is heard when it
//! returns. The selection moves only to a router that is heard, or away from an unreachable one.

use std::sync::Arc;

use bier::{Milliseconds, Upstream};
use bierd_config::{Channel, IngressRouter, Standby};

use super::outbox::REPEATS;

/// A flow returns to a preferred ingress that has sent for this long, and for three times `silence`.
const WAIT_TO_RESTORE: Milliseconds = 5000;
/// It returns at once to one that started together with the selected one, but only once in this time.
const QUICK_RESTORE_INTERVAL: Milliseconds = 60_000;
/// An ingress that sends is asked again in the first round after this, so every 60 s.
const REFRESH_AFTER: Milliseconds = 58_000;
/// One that does not is asked again in each round, unless it was asked this recently.
const RETRY_AFTER: Milliseconds = 500;

/// What a channel says about its standby.
#[derive(Clone, Copy, Debug)]
pub struct Policy {
    pub silence: Milliseconds,
    /// The number of routers that should send.
    senders: usize,
}

impl Policy {
    pub fn of(channel: &Channel) -> Self {
        let silence = channel.silence.as_millis().clamp(1, u32::MAX.into()) as u64;
        Self { silence, senders: if channel.standby == Standby::Hot { 2 } else { 1 } }
    }

    fn wait_to_restore(self) -> Milliseconds {
        WAIT_TO_RESTORE.max(3 * self.silence)
    }
}

#[derive(Debug, Default)]
pub struct Selection {
    pub upstream: Arc<Upstream>,
    /// The reachable ingresses, in order of preference.
    candidates: Vec<Candidate>,
    no_quick_restore_until: Milliseconds,
}

#[derive(Clone, Copy, Debug)]
struct Candidate {
    router: IngressRouter,
    asked: Option<Asked>,
}

#[derive(Clone, Copy, Debug)]
struct Asked {
    since: Milliseconds,
    /// The time of the latest join, counting the repeats that are still to come.
    last_join: Milliseconds,
    /// Its packets since it was last silent. `None`: it is silent.
    run: Option<Run>,
}

/// The first and the latest packet that were seen of a stream with no gap.
#[derive(Clone, Copy, Debug)]
struct Run {
    first: Milliseconds,
    last: Milliseconds,
}

impl Candidate {
    fn run(&self) -> Option<Run> {
        self.asked?.run
    }

    fn has_sent_for(&self, time: Milliseconds) -> bool {
        self.run().is_some_and(|run| run.last >= run.first + time)
    }

    /// When it will have been silent for too long, if no packet comes.
    fn fails_at(&self, policy: Policy) -> Option<Milliseconds> {
        self.asked.map(|it| it.run.map_or(it.since, |run| run.last) + policy.silence)
    }

    fn has_failed(&self, policy: Policy, now: Milliseconds) -> bool {
        self.fails_at(policy).is_some_and(|time| time <= now)
    }
}

impl Selection {
    pub fn has_candidates(&self, routers: &[IngressRouter]) -> bool {
        self.candidates.iter().map(|it| &it.router).eq(routers)
    }

    /// Takes new candidates, and prunes the routers that are no longer among them.
    pub fn set_candidates(
        &mut self,
        routers: &[IngressRouter],
        mut prune: impl FnMut(IngressRouter),
    ) {
        let old = std::mem::take(&mut self.candidates);
        let asked = |router| old.iter().find(|it| it.router == router)?.asked;
        self.candidates =
            routers.iter().map(|&router| Candidate { router, asked: asked(router) }).collect();
        let gone = old.iter().filter(|it| it.asked.is_some() && !routers.contains(&it.router));
        gone.for_each(|it| prune(it.router));
        self.publish_asked();
    }

    /// Reads the workers' timestamps, selects an ingress, and sends the joins and prunes that follow.
    pub fn decide(
        &mut self,
        policy: Policy,
        now: Milliseconds,
        mut request: impl FnMut(IngressRouter, bool),
    ) {
        // A worker may select at any moment. Its packet is seen if the timestamps are read last.
        let (was_released, old) = (self.upstream.is_released(), self.upstream.selected());
        self.read_timestamps(policy, now);
        let old = self.candidates.iter().position(|it| it.router.bfr_id == old);
        let Some(selected) = self.choose(old, policy, now) else { return self.upstream.select(0) };

        let (count, mut has_changed) = (self.count_to_ask(selected, policy, now), false);
        for (index, Candidate { router, asked }) in self.candidates.iter_mut().enumerate() {
            if asked.is_some() != (index < count) {
                let last_join = now + REPEATS[REPEATS.len() - 1];
                *asked = (index < count).then_some(Asked { since: now, last_join, run: None });
                request(*router, index < count);
                has_changed = true;
            }
        }
        if has_changed {
            self.publish_asked();
        }
        let is_new = old != Some(selected);
        if is_new {
            self.upstream.select(self.candidates[selected].router.bfr_id);
        }
        if self.candidates[selected].has_failed(policy, now) && (is_new || !was_released) {
            self.upstream.release();
        }
    }

    /// The first time at which one more ingress could have failed.
    pub fn next_failure(&self, policy: Policy, now: Milliseconds) -> Option<Milliseconds> {
        self.candidates.iter().filter_map(|it| it.fails_at(policy)).filter(|&at| at > now).min()
    }

    /// Joins again where the join is old, or where no packet has come for `quiet`.
    pub fn refresh(
        &mut self,
        quiet: Milliseconds,
        now: Milliseconds,
        mut join: impl FnMut(IngressRouter),
    ) {
        for Candidate { router, asked } in &mut self.candidates {
            let sends = self.upstream.heard(router.bfr_id).is_some_and(|at| at + quiet > now);
            let interval = if sends { REFRESH_AFTER } else { RETRY_AFTER };
            if let Some(asked) = asked.as_mut().filter(|it| it.last_join + interval <= now) {
                asked.last_join = now;
                join(*router);
            }
        }
    }

    /// The routers that are asked, each with the time of its latest packet.
    pub fn asked(&self) -> impl Iterator<Item = (IngressRouter, Option<Milliseconds>)> {
        self.candidates.iter().filter_map(|&Candidate { router, asked }| {
            let since = asked?.since;
            Some((router, self.upstream.heard(router.bfr_id).filter(|&at| at >= since)))
        })
    }

    fn publish_asked(&self) {
        let id = |it: &Candidate| it.asked.map_or(0, |_| it.router.bfr_id);
        self.upstream.set_asked(self.candidates.iter().map(id));
    }

    fn read_timestamps(&mut self, policy: Policy, now: Milliseconds) {
        for Candidate { router, asked } in &mut self.candidates {
            let Some(Asked { since, run, .. }) = asked else { continue };
            let last = self.upstream.heard(router.bfr_id).max(run.map(|run| run.last));
            let last = last.filter(|&at| at >= *since && at + policy.silence > now);
            *run = last.map(|last| Run { first: run.map_or(last, |run| run.first), last });
        }
    }

    /// The position of the ingress to deliver from. `old` is `None` if that is no candidate now.
    fn choose(&mut self, old: Option<usize>, policy: Policy, now: Milliseconds) -> Option<usize> {
        let first = |test: &dyn Fn(&Candidate) -> bool| self.candidates.iter().position(test);
        let Some(old) = old else {
            return first(&|it| it.run().is_some()).or(first(&|_| true));
        };
        let Some(current) = self.candidates[old].run() else { return Some(old) };
        // One that has just stopped is not yet silent, but it lags behind the selected one.
        let live =
            |it: &Candidate| it.run().filter(|it| it.last + policy.silence / 4 >= current.last);
        let restored = first(&|it| live(it).is_some() && it.has_sent_for(policy.wait_to_restore()));
        if let Some(restored) = restored.filter(|&index| index < old) {
            return Some(restored);
        }
        let together =
            first(&|it| live(it).is_some_and(|it| it.first <= current.first + policy.silence));
        let together = together.filter(|&index| index < old && self.no_quick_restore_until <= now);
        if together.is_some() {
            self.no_quick_restore_until = now + QUICK_RESTORE_INTERVAL;
        }
        together.or(Some(old))
    }

    /// How many of the candidates to ask.
    fn count_to_ask(&self, selected: usize, policy: Policy, now: Milliseconds) -> usize {
        let up_to_enough = |test: &dyn Fn(usize, &Candidate) -> bool| {
            let mut passing = self.candidates.iter().enumerate().filter(|it| test(it.0, it.1));
            passing.nth(policy.senders - 1).map_or(self.candidates.len(), |(index, _)| index + 1)
        };
        let needed = up_to_enough(&|_, it| !it.has_failed(policy, now));
        // A stray packet is no reason to prune a standby.
        let steady = up_to_enough(&|index, it| {
            let time =
                if index == selected { policy.silence / 2 } else { policy.wait_to_restore() };
            it.has_sent_for(time.max(1))
        });
        let asked =
            self.candidates.iter().rposition(|it| it.asked.is_some()).map_or(0, |it| it + 1);
        needed.max(selected + 1).max(asked.min(steady))
    }
}
