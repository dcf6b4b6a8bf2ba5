//! What waits for the owner to take it.

use std::sync::Arc;

use bierd_config::SourceGroup;

use crate::link::Link;
use crate::{Event, EventKind, Frame};

#[derive(Debug)]
pub struct Output {
    pub frames: Vec<Frame>,
    pub wants: Vec<(Arc<str>, SourceGroup, bool)>,
    pub events: Vec<Event>,
    pub random: fastrand::Rng,
}

impl Output {
    pub fn new(seed: u64) -> Self {
        let random = fastrand::Rng::with_seed(seed);
        Self { frames: Vec::new(), wants: Vec::new(), events: Vec::new(), random }
    }

    pub fn log(&mut self, link: &Link, kind: EventKind) {
        self.events.push(Event { interface: link.name.clone(), family: link.family, kind });
    }
}
