//! The thread that puts joined flows in the RIB.
//!
//! A reload can hold the RIB for seconds, and hellos must keep time meanwhile. A viewer who changes
//! channel must not wait for a computation of routes either, so this is not the routing thread.

mod inbox;

use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use bierd_config::ControlConfig;
use bierd_rib::{Change, Protocol, Rib};

pub use self::inbox::Inbox;
use self::inbox::Pending;
use crate::publish::{Publisher, apply_what_passes};
use crate::watchdog::Jobs;
use crate::{EventKind, Events, lock};

/// The most changes for one turn at the RIB, so that a new route waits for no more than these.
const BATCH: usize = 2048;
/// How often the RIB is offered again what it has refused.
const RETRY: Duration = Duration::from_secs(1);

/// The handle of the thread, which starts with the first file that has channels or joined rules.
/// Dropping it ends the thread.
pub struct JoinsThread {
    installer: Arc<Installer>,
    handle: Mutex<Option<JoinHandle<()>>>,
}

struct Installer {
    inbox: Arc<Inbox>,
    jobs: Jobs,
    publisher: Arc<Publisher>,
    events: Arc<Events>,
}

impl JoinsThread {
    pub fn new(inbox: Arc<Inbox>, publisher: &Arc<Publisher>, events: &Arc<Events>) -> Self {
        let (publisher, events) = (Arc::clone(publisher), Arc::clone(events));
        let installer = Installer { inbox, jobs: Jobs::default(), publisher, events };
        Self { installer: Arc::new(installer), handle: Mutex::default() }
    }

    /// Starts the thread if `control` needs it, unless it runs already.
    pub fn start_for(&self, control: &ControlConfig) -> Result<()> {
        let mut handle = lock(&self.handle);
        if handle.is_none() && has_joined_flows(control) {
            let installer = Arc::clone(&self.installer);
            let thread = std::thread::Builder::new().name("bierd-joins".into());
            *handle = Some(thread.spawn(move || installer.run()).context("cannot start a thread")?);
        }
        Ok(())
    }

    pub fn jobs(&self) -> &Jobs {
        &self.installer.jobs
    }

    /// Tells the thread to end. It may be waiting for a reload, so this does not wait for it.
    pub fn stop(&self) {
        self.installer.inbox.close();
    }
}

impl Drop for JoinsThread {
    fn drop(&mut self) {
        self.stop();
        let _ = lock(&self.handle).take().map(JoinHandle::join);
    }
}

/// Whether joins can change the tables of a router with these settings.
pub fn has_joined_flows(control: &ControlConfig) -> bool {
    !control.channels.is_empty() || !control.joined_rules.is_empty()
}

impl Installer {
    fn run(&self) {
        let (mut refused, mut retried) = (Pending::default(), Instant::now());
        while let Some(pending) =
            self.inbox.take(if refused.is_empty() { Duration::MAX } else { RETRY })
        {
            refused.yield_to(&pending);
            if let Some(error) = self.install(&pending.into_changes(), &mut refused) {
                self.events.record_damped(EventKind::JoinsRefused, error.to_string());
            }
            if retried.elapsed() >= RETRY {
                self.install(&std::mem::take(&mut refused).into_changes(), &mut refused);
                retried = Instant::now();
            }
        }
    }

    /// Adds what the RIB refuses to `refused`, and returns one of its reasons.
    fn install(&self, changes: &[Change], refused: &mut Pending) -> Option<bierd_rib::Error> {
        let mut reason = None;
        for batch in changes.chunks(BATCH) {
            let apply = |rib: &mut Rib| {
                Ok(self.jobs.watch(|| apply_what_passes(rib, Protocol::Overlay, batch)))
            };
            // Publishing fails only when the router is stopping.
            for (change, error) in self.publisher.change(apply).ok()? {
                refused.extend([change.clone()]);
                reason = Some(error);
            }
        }
        reason
    }
}
