//! The totals of the flows' states, and the events that tell of their changes.

use std::collections::BTreeSet;

use bier::Milliseconds;
use bierd_config::SourceGroup;

use super::flow::Flow;
use crate::events::Log;
use crate::{Event, FlowState};

#[derive(Debug, Default)]
pub struct Census {
    pub by_state: [usize; FlowState::ALL.len()],
    pub silent: BTreeSet<SourceGroup>,
    pub switchovers: u64,
}

impl Census {
    pub fn add(&mut self, id: SourceGroup, state: FlowState) {
        self.by_state[state as usize] += 1;
        if state.is_silent() {
            self.silent.insert(id);
        }
    }

    pub fn remove(&mut self, id: SourceGroup, state: FlowState) {
        self.by_state[state as usize] -= 1;
        self.silent.remove(&id);
    }

    /// Records how a flow differs from its state and selection before a look.
    pub fn record(
        &mut self,
        flow: &mut Flow,
        (state, selected): (FlowState, Option<u16>),
        log: &mut Log,
        now: Milliseconds,
    ) {
        let (id, name) = (flow.id, || flow.channel.name.clone());
        if let Some((from, to)) = selected.zip(flow.selected).filter(|(from, to)| from != to) {
            log.push(Event::Switched { flow: id, name: name(), from, to }, now);
            self.switchovers += 1;
            flow.switchovers += 1;
        }
        if state == flow.state {
            return;
        }
        self.remove(id, state);
        self.add(id, flow.state);
        match (flow.sender, state.is_silent(), flow.state.is_silent()) {
            (Err(why), ..) => log.push(Event::NoIngress(id, name(), why), now),
            (_, false, true) => log.push(Event::Silent(id, name()), now),
            (_, true, false) => log.push(Event::Resumed(id, name()), now),
            _ => {}
        }
    }
}
