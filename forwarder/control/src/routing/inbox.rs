//! What the protocols have told the routing thread since it last looked.

use std::collections::{BTreeSet, HashMap};
use std::net::IpAddr;
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::time::Instant;

use bierd_config::SpfDelay;
use bierd_link_state::{Adjacency, Advertisement, LinkState, NodeId, Settings, Sources};
use bierd_rib::Host;

use crate::lock;

/// Only the latest word on each subject is kept, so this stays small while the RIB is busy.
#[derive(Default)]
pub struct Pending {
    /// Whether IS-IS has ended. The rest is of a later instance.
    pub withdraw: bool,
    pub settings: Option<(Settings, SpfDelay)>,
    pub advertisements: HashMap<NodeId, Option<Advertisement>>,
    pub adjacencies: Option<Vec<Adjacency>>,
    pub hosts: HashMap<IpAddr, Option<Host>>,
    /// The names of the interfaces without a carrier.
    pub down: Option<BTreeSet<Arc<str>>>,
    pub questions: Vec<Question>,
}

/// It is dropped unanswered if IS-IS does not run.
pub type Question = Box<dyn FnOnce(&LinkState) + Send>;

impl Pending {
    pub fn end_instance(&mut self) {
        let hosts = std::mem::take(&mut self.hosts);
        *self = Self { withdraw: true, hosts, down: Some(BTreeSet::new()), ..Self::default() };
    }
}

/// The lock is held only to add or to take, so the protocols never wait for a computation.
#[derive(Default)]
pub struct Inbox {
    state: Mutex<State>,
    has_news: Condvar,
}

#[derive(Default)]
struct State {
    pending: Pending,
    /// The numbers of the latest posts that were made, taken, and put in the tables.
    posted: u64,
    taken: u64,
    installed: u64,
    /// The routing thread's answer to the protocols.
    sources: Arc<Sources>,
    is_closed: bool,
}

impl State {
    fn is_idle(&self) -> bool {
        self.taken == self.posted && !self.is_closed
    }
}

impl Inbox {
    pub fn post(&self, add: impl FnOnce(&mut Pending)) {
        let mut state = lock(&self.state);
        add(&mut state.pending);
        state.posted += 1;
        self.has_news.notify_one();
    }

    /// The number of posts so far.
    pub fn posted(&self) -> u64 {
        lock(&self.state).posted
    }

    /// The number of posts that the tables reflect.
    pub fn installed(&self) -> u64 {
        lock(&self.state).installed
    }

    /// Where multicast sources lie, by the routes that are in the tables.
    pub fn sources(&self) -> Arc<Sources> {
        Arc::clone(&lock(&self.state).sources)
    }

    pub(super) fn set_sources(&self, sources: Arc<Sources>) {
        lock(&self.state).sources = sources;
    }

    /// Whether [`take`](Self::take) would return at once.
    pub(super) fn has_news(&self) -> bool {
        !lock(&self.state).is_idle()
    }

    /// Waits for a post, or until `deadline`. `None`: the inbox is closed.
    pub(super) fn take(&self, deadline: Option<Instant>) -> Option<Pending> {
        let is_idle = |state: &mut State| state.is_idle();
        let (state, news) = (lock(&self.state), &self.has_news);
        let mut state = match deadline.map(|due| due.saturating_duration_since(Instant::now())) {
            None => news.wait_while(state, is_idle).unwrap_or_else(PoisonError::into_inner),
            Some(time) => {
                let waited = news.wait_timeout_while(state, time, is_idle);
                waited.unwrap_or_else(PoisonError::into_inner).0
            }
        };
        state.taken = state.posted;
        (!state.is_closed).then(|| std::mem::take(&mut state.pending))
    }

    /// Notes that the tables reflect all that has been taken.
    pub(super) fn mark_installed(&self) {
        let mut state = lock(&self.state);
        state.installed = state.taken;
    }

    pub(super) fn close(&self) {
        lock(&self.state).is_closed = true;
        self.has_news.notify_one();
    }
}
