//! The routing thread's loop.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use bierd_dataplane::ControlThread;
use bierd_link_state::{BackOff, LinkState, Sources, Update, Workspace};
use bierd_rib::{Change, Protocol, Rib};

use super::inbox::Pending;
use super::{Inbox, Progress, RoutingStatus, RoutingThread};
use crate::publish::{Publisher, apply_what_passes};
use crate::{Notifier, lock};

pub struct RoutingLoop {
    inbox: Arc<Inbox>,
    progress: Arc<Progress>,
    publisher: Arc<Publisher>,
    notifier: Arc<Notifier>,
    /// `None` while there is no `[isis]`.
    igp: Option<(LinkState, BackOff)>,
    /// What an interrupted search for repairs has found.
    workspace: Workspace,
    /// The interfaces that the RIB knows to have no carrier.
    down: BTreeSet<Arc<str>>,
    runs: u64,
    total_duration: Duration,
}

impl RoutingLoop {
    pub fn new(thread: &RoutingThread) -> Self {
        Self {
            inbox: Arc::clone(&thread.inbox),
            progress: Arc::clone(&thread.progress),
            publisher: Arc::clone(&thread.publisher),
            notifier: Arc::clone(&thread.notifier),
            igp: None,
            workspace: Workspace::default(),
            down: BTreeSet::new(),
            runs: 0,
            total_duration: Duration::ZERO,
        }
    }

    pub fn run(mut self) {
        while let Some(mut pending) = self.inbox.take(self.deadline()) {
            let questions = std::mem::take(&mut pending.questions);
            let changes = Arc::clone(&self.progress).jobs.watch(|| self.take_in(pending));
            self.install(changes);
            self.compute_if_due();
            if self.igp.as_ref().is_none_or(|(_, back_off)| back_off.deadline().is_none()) {
                self.inbox.mark_installed();
            }
            if let Some((link_state, _)) = &self.igp {
                questions.into_iter().for_each(|ask| self.progress.jobs.watch(|| ask(link_state)));
            }
            self.protect();
        }
    }

    fn deadline(&self) -> Option<Instant> {
        let (link_state, back_off) = self.igp.as_ref()?;
        link_state.lacks_repairs().then(Instant::now).or(link_state.deadline(back_off))
    }

    /// Returns the changes that need no computation.
    fn take_in(&mut self, pending: Pending) -> Vec<Change> {
        let Pending { withdraw, settings, advertisements, adjacencies, hosts, down, .. } = pending;
        let mut changes: Vec<_> =
            hosts.into_iter().map(|(address, host)| Change::Host(address, host)).collect();
        if let Some(down) = down {
            let before = std::mem::replace(&mut self.down, down);
            let change = |name| Change::InterfaceDown(Arc::clone(name), self.down.contains(name));
            changes.extend(before.symmetric_difference(&self.down).map(change));
        }
        if let Some((link_state, _)) = self.igp.take_if(|_| withdraw) {
            changes.extend(link_state.withdraw());
            *lock(&self.progress.status) = None;
            self.post_sources(&Arc::default());
        }
        let mut is_event = false;
        match (settings, &mut self.igp) {
            (Some((settings, delay)), Some((link_state, back_off))) => {
                back_off.configure(delay);
                is_event = link_state.configure(settings);
            }
            (Some((settings, delay)), None) => {
                self.igp = Some((LinkState::new(settings), BackOff::new(delay)));
            }
            (None, _) => {}
        }
        if let Some((link_state, back_off)) = &mut self.igp {
            for (node, advertisement) in advertisements {
                is_event |= link_state.set_advertisement(node, advertisement);
            }
            is_event |= adjacencies.is_some_and(|it| link_state.set_adjacencies(it));
            if is_event {
                back_off.event(Instant::now());
            }
        }
        changes
    }

    fn compute_if_due(&mut self) {
        let start = Instant::now();
        let Some((link_state, back_off)) = &mut self.igp else { return };
        let update = self.progress.jobs.watch(|| link_state.compute_if_due(back_off, start));
        let Some(Update { changes, faults }) = update else { return };
        self.runs += 1;
        let repairs = link_state.repairs().cloned();
        let (routes, back_off) = (Arc::clone(link_state.routes()), back_off.clone());
        let error = self.install(changes);
        self.post_sources(&routes.sources);
        let duration = start.elapsed();
        self.total_duration += duration;
        let Self { runs, total_duration, .. } = *self;
        let finished = SystemTime::now();
        let status = RoutingStatus {
            routes,
            repairs,
            runs,
            total_duration,
            finished,
            duration,
            back_off,
            error,
        };
        // Freeing the earlier routes takes time, and so comes after the lock.
        let _earlier = lock(&self.progress.status).replace(Arc::new(status));
        self.notifier.of_faults(faults);
    }

    /// Takes one step toward the repairs. Any news ends a search, as does a run that is due.
    fn protect(&mut self) {
        let Some((link_state, back_off)) = self.igp.as_mut().filter(|it| it.0.lacks_repairs())
        else {
            return;
        };
        let (inbox, due) = (Arc::clone(&self.inbox), link_state.deadline(back_off));
        let interrupt = move || inbox.has_news() || due.is_some_and(|due| due <= Instant::now());
        let step = || link_state.protect(&mut self.workspace, Box::new(interrupt));
        let changes = self.progress.jobs.watch(step);
        let repairs = link_state.repairs().cloned();
        self.install(changes);
        if repairs.is_some() {
            self.workspace = Workspace::default();
            if let Some(status) = &mut *lock(&self.progress.status) {
                Arc::make_mut(status).repairs = repairs;
            }
        }
    }

    /// Tells the protocols where multicast sources lie, if that has changed.
    fn post_sources(&self, sources: &Arc<Sources>) {
        if *self.inbox.sources() != **sources {
            self.inbox.set_sources(Arc::clone(sources));
            self.publisher.shared.control(ControlThread::Protocols).doorbell.ring();
        }
    }

    /// Returns why the RIB refused some of `changes`.
    fn install(&self, changes: Vec<Change>) -> Option<String> {
        if changes.is_empty() {
            return None;
        }
        let apply = |rib: &mut Rib| {
            Ok(self.progress.jobs.watch(|| apply_what_passes(rib, Protocol::Igp, &changes)))
        };
        // Publishing fails only when the router is stopping.
        let refusal = self.publisher.change(apply).ok()?.first()?.1.to_string();
        self.notifier.of_routing_fault(format!("the RIB refused a change: {refusal}"));
        Some(refusal)
    }
}
