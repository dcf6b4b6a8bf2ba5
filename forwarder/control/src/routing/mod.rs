//! The thread that computes routes and puts them in the RIB.
//!
//! A computation can take a tenth of a second, and a reload can hold the RIB for seconds. Hellos
//! must keep time meanwhile, so the protocols thread only posts what it has learned.

mod inbox;
mod run;

use std::sync::{Arc, Mutex, mpsc};
use std::thread::JoinHandle;
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result};
use bierd_link_state::{BackOff, LinkState, Repairs, Routes};

pub use self::inbox::Inbox;
use self::run::RoutingLoop;
use crate::publish::Publisher;
use crate::watchdog::Jobs;
use crate::{Notifier, lock};

/// The latest computation of routes.
#[derive(Clone)]
pub struct RoutingStatus {
    pub routes: Arc<Routes>,
    /// Their repairs. `None`: those are still being computed.
    pub repairs: Option<Arc<Repairs>>,
    /// The number of computations so far, and their time, which includes that of the RIB.
    pub runs: u64,
    pub total_duration: Duration,
    pub finished: SystemTime,
    pub duration: Duration,
    pub back_off: BackOff,
    /// Why the RIB refused some of the routes.
    pub error: Option<String>,
}

/// What other threads see of the routing thread.
#[derive(Default)]
struct Progress {
    status: Mutex<Option<Arc<RoutingStatus>>>,
    jobs: Jobs,
}

/// The handle of the thread, which starts with the first `[isis]`. Dropping it ends the thread.
pub struct RoutingThread {
    pub inbox: Arc<Inbox>,
    progress: Arc<Progress>,
    publisher: Arc<Publisher>,
    notifier: Arc<Notifier>,
    handle: Mutex<Option<JoinHandle<()>>>,
}

impl RoutingThread {
    pub fn new(inbox: Arc<Inbox>, publisher: &Arc<Publisher>, notifier: &Arc<Notifier>) -> Self {
        Self {
            inbox,
            progress: Arc::default(),
            publisher: Arc::clone(publisher),
            notifier: Arc::clone(notifier),
            handle: Mutex::default(),
        }
    }

    /// Starts the thread, unless it runs already.
    pub fn start(&self) -> Result<()> {
        let mut handle = lock(&self.handle);
        if handle.is_none() {
            let routing = RoutingLoop::new(self);
            let thread = std::thread::Builder::new().name("bierd-routing".into());
            *handle = Some(thread.spawn(|| routing.run()).context("cannot start a thread")?);
        }
        Ok(())
    }

    /// Asks about the network between two computations. `None`: no answer came in time.
    pub fn ask<T: Send + 'static>(
        &self,
        patience: Duration,
        question: impl FnOnce(&LinkState) -> T + Send + 'static,
    ) -> Option<T> {
        let (answer, answered) = mpsc::channel();
        let question = Box::new(move |network: &LinkState| _ = answer.send(question(network)));
        self.inbox.post(|pending| pending.questions.push(question));
        answered.recv_timeout(patience).ok()
    }

    pub fn status(&self) -> Option<Arc<RoutingStatus>> {
        lock(&self.progress.status).clone()
    }

    pub fn jobs(&self) -> &Jobs {
        &self.progress.jobs
    }

    /// Tells the thread to end. It may be waiting for a reload, so this does not wait for it.
    pub fn stop(&self) {
        self.inbox.close();
    }
}

impl Drop for RoutingThread {
    fn drop(&mut self) {
        self.stop();
        let _ = lock(&self.handle).take().map(JoinHandle::join);
    }
}
