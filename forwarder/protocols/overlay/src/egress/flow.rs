//! One flow that hosts behind this router want.

use std::sync::Arc;

use bier::Milliseconds;
use bierd_config::{Channel, IngressRouter, SourceGroup};
use bierd_rib::Members;

use super::outbox::{Outbox, Request, Sender};
use super::selection::{Policy, Selection};
use crate::clock::between;
use crate::{AskedIngress, EgressFlow, FlowState, NoIngress, WantedFlow};

/// Flows are looked at on multiples of this, so that many share one wake-up.
const LOOK_STEP: Milliseconds = 4;
/// However long `silence` is, a flow that starts is noticed within this time, and an ingress that
/// has sent nothing for this time is asked again.
const PATIENCE: Milliseconds = 1000;

/// Who asks for a flow, and whom it can ask.
pub type Route = Result<(Sender, Vec<IngressRouter>), NoIngress>;

#[derive(Debug)]
pub struct Flow {
    pub id: SourceGroup,
    pub channel: Arc<Channel>,
    /// In the order of their names.
    pub interfaces: Vec<Arc<str>>,
    pub state: FlowState,
    pub sender: Result<Sender, NoIngress>,
    /// The BFIR-id that was last seen selected.
    pub selected: Option<u16>,
    pub switchovers: u64,
    pub next_look: Option<Milliseconds>,
    /// Whether the last look was put off, because it came late.
    pub was_put_off: bool,
    selection: Selection,
    wanted_since: Milliseconds,
    last_packet: Option<Milliseconds>,
}

impl Flow {
    pub fn new(id: SourceGroup, channel: &Arc<Channel>, now: Milliseconds) -> Self {
        Self {
            id,
            channel: Arc::clone(channel),
            interfaces: Vec::new(),
            state: FlowState::Joining,
            sender: Err(NoIngress::NoRoute),
            selected: None,
            switchovers: 0,
            next_look: None,
            was_put_off: false,
            selection: Selection::default(),
            wanted_since: now,
            last_packet: None,
        }
    }

    pub fn members(&self) -> Members {
        Members {
            interfaces: self.interfaces.clone(),
            sub_domain: self.channel.sub_domain,
            upstream: Arc::clone(&self.selection.upstream),
        }
    }

    /// Takes a new route, and prunes whoever is not on it. Returns whether it differs from the old.
    pub fn set_route(&mut self, route: Route, outbox: &mut Outbox, now: Milliseconds) -> bool {
        let sender = route.as_ref().map(|it| it.0).map_err(|&why| why);
        let routers = route.map(|it| it.1).unwrap_or_default();
        if sender == self.sender && self.selection.has_candidates(&routers) {
            return false;
        }
        if let (Ok(from), flow) = (self.sender, self.id) {
            let is_same = |it: Sender| (it.sub_domain, it.bfr_id) == (from.sub_domain, from.bfr_id);
            let kept = if sender.is_ok_and(is_same) { &routers[..] } else { &[] };
            let prune = |to| outbox.change(Request { from, to, flow, is_join: false }, now);
            self.selection.set_candidates(kept, prune);
        }
        self.selection.set_candidates(&routers, |_| ());
        self.sender = sender;
        true
    }

    /// Chooses the ingress, and updates the state. Returns the time for the next look.
    pub fn look(&mut self, outbox: &mut Outbox, now: Milliseconds) -> Option<Milliseconds> {
        let (policy, flow) = (Policy::of(&self.channel), self.id);
        let Ok(from) = self.sender else {
            self.selection.upstream.select(0);
            (self.state, self.last_packet) = (FlowState::NoIngress, self.latest_packet());
            return None;
        };
        self.selection.decide(policy, now, |to, is_join| {
            outbox.change(Request { from, to, flow, is_join }, now);
        });
        self.selected = Some(self.selection.upstream.selected());
        self.last_packet = self.latest_packet();
        self.state = self.state_at(now);
        let silent_at = self.last_packet.unwrap_or(self.wanted_since) + policy.silence;
        let at_the_latest = match self.state {
            FlowState::Receiving => silent_at,
            FlowState::Joining => silent_at.min(now + PATIENCE),
            _ => now + policy.silence.min(PATIENCE),
        };
        let next = self.selection.next_failure(policy, now).unwrap_or(u64::MAX).min(at_the_latest);
        Some(next.next_multiple_of(LOOK_STEP))
    }

    /// Whether a look would find that the selected ingress has stopped.
    pub fn seems_to_have_stopped(&self, now: Milliseconds) -> bool {
        let delivered = self.selection.upstream.delivered().map_or(self.wanted_since, |it| it.at);
        !self.state.is_silent() && delivered + Policy::of(&self.channel).silence <= now
    }

    /// Sends the joins that are due in this round.
    pub fn refresh(&mut self, outbox: &mut Outbox, now: Milliseconds) {
        let (Ok(from), flow) = (self.sender, self.id) else { return };
        let quiet = Policy::of(&self.channel).silence.min(PATIENCE);
        let join = |to| outbox.send(Request { from, to, flow, is_join: true });
        self.selection.refresh(quiet, now, join);
    }

    /// Asks ourselves again, if we are an ingress of the flow.
    pub fn rejoin_locally(&self, outbox: &mut Outbox) {
        let Ok(from) = self.sender else { return };
        if let Some((to, _)) = self.selection.asked().find(|it| it.0.bfr_id == from.bfr_id) {
            outbox.send(Request { from, to, flow: self.id, is_join: true });
        }
    }

    pub fn status(&self, now: Milliseconds) -> EgressFlow {
        let (state, selected) = (self.state_at(now), self.selection.upstream.selected());
        let asked = Vec::from_iter(self.selection.asked().map(|(router, heard)| AskedIngress {
            router,
            last_packet: heard.map(|at| between(at, now)),
        }));
        let silent_since = self.latest_packet().unwrap_or(self.wanted_since);
        EgressFlow {
            flow: self.id,
            channel: Arc::clone(&self.channel),
            interfaces: self.interfaces.clone(),
            state,
            no_ingress: self.sender.err(),
            silent_for: state.is_silent().then(|| between(silent_since, now)),
            selected: asked.iter().map(|it| it.router).find(|it| it.bfr_id == selected),
            asked,
            switchovers: self.switchovers,
        }
    }

    pub fn summary(&self) -> WantedFlow {
        let name = self.channel.name.clone();
        WantedFlow { flow: self.id, name, is_silent: self.state.is_silent() }
    }

    /// A standby's packets count too: they are delivered as soon as the selected ingress fails.
    fn latest_packet(&self) -> Option<Milliseconds> {
        let delivered = self.selection.upstream.delivered().map(|it| it.at);
        self.selection.asked().map(|it| it.1).fold(delivered.max(self.last_packet), Option::max)
    }

    fn state_at(&self, now: Milliseconds) -> FlowState {
        let is_recent = |time| time + Policy::of(&self.channel).silence > now;
        if self.sender.is_err() {
            FlowState::NoIngress
        } else if self.latest_packet().is_some_and(is_recent) {
            FlowState::Receiving
        } else if self.state == FlowState::Joining && is_recent(self.wanted_since) {
            FlowState::Joining
        } else {
            FlowState::Silent
        }
    }
}
