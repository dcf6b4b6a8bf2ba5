//! `bierd drain`: taking an interface, a neighbour or the whole router out of service.

mod stranded;

use std::sync::Mutex;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use bierd_link_state::LinkState;
use bierd_rib::RouteId;

pub use self::stranded::Stranded;
use crate::links::{Preview, RouterDrain};
use crate::protocols::TIME_TO_CONVERGE;
use crate::{Router, Target, lock};

/// Of two strict drains that are each other's last way, one must be refused.
static ONE_AT_A_TIME: Mutex<()> = Mutex::new(());

/// What came of a drain.
pub struct Drain {
    pub target: Target,
    /// The traffic that has no other way.
    pub stranded: Vec<Stranded>,
    /// Whether that traffic has kept a strict drain from changing anything.
    pub is_refused: bool,
}

impl Router {
    /// Drains the interface or the neighbour with this name, or with `None` the whole router.
    pub fn drain(&self, name: Option<&str>, is_strict: bool) -> Result<Drain> {
        let _turn = lock(&ONE_AT_A_TIME);
        let wanted = name.map(String::from);
        let preview = self.publisher.monitor.ask(move |links| {
            let target = wanted.map_or(Some(Target::Router), |name| links.find_target(&name))?;
            Some(links.preview(target))
        })?;
        let preview = preview.with_context(|| Target::unknown(name.unwrap_or_default()))?;
        let learned = self.stranded_learned(&preview);
        let must_know = is_strict && preview.asks_isis();
        anyhow::ensure!(learned.is_some() || !must_know, "IS-IS is busy; nothing has changed");
        let stranded = stranded::find(&preview, learned.as_deref());
        let is_refused = is_strict && !stranded.is_empty();
        match name {
            _ if is_refused => {}
            Some(name) => _ = self.set_in_service(name, false)?,
            None if learned.is_some_and(|it| it.is_empty()) => {
                self.drain_router(RouterDrain::Overload)?;
            }
            None => self.drain_router(RouterDrain::Metrics)?,
        }
        Ok(Drain { target: preview.target, stranded, is_refused })
    }

    /// Undoes the drain of the whole router. Those of interfaces and neighbours stay.
    pub fn undrain_router(&self) -> Result<()> {
        let _turn = lock(&ONE_AT_A_TIME);
        self.publisher.monitor.ask(|links| links.drain_router(None))
    }

    /// Returns when the other routers have had time to find other paths.
    fn drain_router(&self, drain: RouterDrain) -> Result<()> {
        const PATIENCE: Duration = Duration::from_secs(2);
        const POLL: Duration = Duration::from_millis(10);
        self.publisher.monitor.ask(move |links| links.drain_router(Some(drain)))?;
        if self.generation().control.isis.is_some() {
            let is_pending = |protocols: &mut crate::Protocols| {
                protocols.isis.as_ref().is_some_and(|isis| !isis.has_announced_drain())
            };
            let start = Instant::now();
            while self.protocols.ask(PATIENCE, is_pending) == Some(true)
                && start.elapsed() < PATIENCE
            {
                std::thread::sleep(POLL);
            }
            std::thread::sleep(TIME_TO_CONVERGE);
        }
        Ok(())
    }

    /// The BFR-ids to which IS-IS would find no other path. `None`: the drain does not concern it,
    /// or its thread is waiting for a reload.
    fn stranded_learned(&self, preview: &Preview) -> Option<Vec<RouteId>> {
        const PATIENCE: Duration = Duration::from_secs(10);
        let raised = preview.asks_isis().then(|| preview.raised.clone())?;
        self.routing.ask(PATIENCE, move |network: &LinkState| match raised {
            Some(interfaces) => network.stranded_without(&interfaces),
            None => network.stranded_without_transit(),
        })
    }
}

impl Preview {
    fn asks_isis(&self) -> bool {
        let has_isis = self.now.generation.control.isis.is_some();
        self.raised.is_some() || (self.target == Target::Router && has_isis)
    }
}
