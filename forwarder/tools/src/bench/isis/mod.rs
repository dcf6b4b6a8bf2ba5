//! The benchmark of IS-IS: the real router in a large network, of which only the PDUs exist.

mod network;
mod trunk;

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};
use bierd_config::Source;
use bierd_config::yang::Candidate;
use bierd_control::{Router, RoutingStatus, Status};
use bierd_link_state::{Protection, Routes};
use serde::Serialize;

use self::network::{DEGREE, Network};
use self::trunk::Trunk;
use super::ring_port::RingPort;
use super::{Bench, Latency, resident_memory};

/// The delay of every run, so that the changes need not be seconds apart.
const SPF_DELAY: Duration = Duration::from_millis(10);
/// How often a change is looked for, which bounds the error of its time.
const POLL: Duration = Duration::from_micros(100);
/// How long a PDU may have no effect before it is sent again, and before the benchmark gives up.
const RETRANSMIT: Duration = Duration::from_millis(200);
const PATIENCE: Duration = Duration::from_secs(120);
/// The LSPs that are sent at once while the database is filled.
const WINDOW: usize = 64;

/// What the benchmark of IS-IS found in one network.
#[derive(Serialize)]
pub struct IsisReport {
    pub routers: u16,
    pub links: u32,
    pub prefixes: usize,
    /// The LSPs that were timed.
    pub changes: usize,
    /// The routes that one of them moved, on average.
    pub moved_bfr_ids: usize,
    pub moved_prefixes: usize,
    /// From an LSP's arrival at the port until the worker forwards by it, less the SPF delay.
    pub latency: Latency,
    /// From an LSP's arrival until the worker has all repairs too, less the SPF delay.
    pub repair_latency: Latency,
    /// The BFR-ids that have a repair or equal-cost paths in the whole network.
    pub protected_bfr_ids: usize,
    /// The most that the process had resident after a change.
    pub resident_bytes: u64,
}

struct Lab {
    router: Router,
    trunk: Trunk,
}

impl Bench {
    /// Times LSPs in which an adjacent router loses all its other links, or gets them back. Each of
    /// them does so at least once, and then they go on for `time`. The second LSP of each pair does
    /// not wait for the repairs that follow the first.
    pub fn measure_isis(&mut self, routers: u16, time: Duration) -> Result<IsisReport> {
        let network = Network::new(routers, &mut fastrand::Rng::with_seed(1));
        let source = Source::new("isis.toml", network.configuration(SPF_DELAY.as_millis()));
        let Candidate { datastore, config, .. } = Candidate::parse(source)?;
        let context = &self.environment.context;
        let (port, devices) = RingPort::new(context)?;
        let router = Router::start_on(context, devices, datastore, config, &[self.cpu])?;
        let mut lab = Lab { router, trunk: Trunk(port) };
        let mut before = lab.converge(&network, routers)?;

        let (mut times, mut moved, mut resident_bytes) = (Vec::new(), (0, 0), 0);
        let (mut sequence, start, mut repair_times) = (1, Instant::now(), Vec::new());
        while times.is_empty() || start.elapsed() < time {
            for (adjacent, is_cut_off) in (1..=DEGREE).flat_map(|it| [(it, true), (it, false)]) {
                sequence += 1;
                let lsp = network.lsp(adjacent, adjacent, sequence, is_cut_off);
                let sent = Instant::now();
                times.push(lab.time(adjacent, &lsp, before.runs)?);
                let after = lab.wait_for_routes(|it| is_cut_off || it.repairs.is_some())?;
                repair_times
                    .extend((!is_cut_off).then(|| sent.elapsed().saturating_sub(SPF_DELAY)));
                let (bfr_ids, prefixes) = count_moved(&before.routes, &after.routes);
                (before, moved) = (after, (moved.0 + bfr_ids, moved.1 + prefixes));
                resident_bytes = resident_bytes.max(resident_memory()?);
            }
        }
        Ok(IsisReport {
            routers,
            links: network.links(),
            prefixes: before.routes.prefixes.len(),
            changes: times.len(),
            moved_bfr_ids: moved.0 / times.len(),
            moved_prefixes: moved.1 / times.len(),
            latency: Latency::of(times),
            repair_latency: Latency::of(repair_times),
            protected_bfr_ids: count_protected(&before),
            resident_bytes,
        })
    }
}

impl Lab {
    /// Brings up the adjacencies and floods every LSP. Returns when nothing is left to do.
    fn converge(&mut self, network: &Network, routers: u16) -> Result<Arc<RoutingStatus>> {
        let hellos: Vec<_> = (1..=DEGREE).map(|it| (it, network::hello(it))).collect();
        self.send_until(&hellos, |status| {
            status.routing.as_ref().is_some_and(|it| it.routes.neighbors.len() == hellos.len())
        })?;
        for window in Vec::from_iter(1..routers).chunks(WINDOW) {
            let lsps: Vec<_> = window.iter().map(|&it| (1, network.lsp(1, it, 1, false))).collect();
            let with_ours = usize::from(window[0]) + window.len();
            self.send_until(&lsps, |status| {
                status.isis.as_ref().is_some_and(|isis| isis.database.lsps == with_ours)
            })?;
        }
        self.send_until(&[], |status| {
            status.isis.as_ref().is_some_and(|it| it.overload.is_none())
        })?;
        let mut last_lsp = Instant::now();
        while last_lsp.elapsed() < RETRANSMIT {
            if self.trunk.acknowledge()? {
                last_lsp = Instant::now();
            }
            std::thread::sleep(POLL);
        }
        self.wait_for_routes(|status| {
            let routed = status.routes.bfr_ids.iter().filter(|it| !it.reach.next_hops().is_empty());
            routed.count() + 1 == usize::from(routers)
                && status.routes.faults.is_empty()
                && status.repairs.is_some()
        })
    }

    /// Repairs change the tables too, so this waits for the run after the `runs` that have been.
    fn time(&mut self, adjacent: u16, lsp: &[u8], runs: u64) -> Result<Duration> {
        let start = Instant::now();
        let mut due = start;
        while self.router.routing_status().is_none_or(|it| it.runs <= runs) {
            ensure!(start.elapsed() < PATIENCE, "an LSP has changed no table");
            if due <= Instant::now() {
                self.trunk.send(adjacent, lsp)?;
                due += RETRANSMIT;
            }
            std::thread::sleep(POLL);
            self.trunk.acknowledge()?;
        }
        self.router.wait_for_workers();
        // On a busy machine, the first LSP can share a run that was already due.
        Ok(start.elapsed().saturating_sub(SPF_DELAY))
    }

    fn wait_for_routes(
        &mut self,
        is_done: impl Fn(&RoutingStatus) -> bool,
    ) -> Result<Arc<RoutingStatus>> {
        let start = Instant::now();
        let routing = loop {
            if let Some(routing) = self.router.routing_status().filter(|it| is_done(it)) {
                break routing;
            }
            ensure!(start.elapsed() < PATIENCE, "the routes are not complete");
            std::thread::sleep(10 * POLL);
            self.trunk.acknowledge()?;
        };
        match &routing.error {
            Some(error) => bail!("the RIB refused routes: {error}"),
            None => Ok(routing),
        }
    }

    /// Sends frames, each from its adjacent router, again and again until they have had their effect.
    fn send_until(
        &mut self,
        frames: &[(u16, Vec<u8>)],
        is_done: impl Fn(&Status) -> bool,
    ) -> Result<()> {
        let start = Instant::now();
        while start.elapsed() < PATIENCE {
            frames.iter().try_for_each(|(adjacent, frame)| self.trunk.send(*adjacent, frame))?;
            let sent = Instant::now();
            while sent.elapsed() < RETRANSMIT {
                std::thread::sleep(10 * POLL);
                self.trunk.acknowledge()?;
                if is_done(&self.router.status()?) {
                    return Ok(());
                }
            }
        }
        bail!("IS-IS has not converged in {} s", PATIENCE.as_secs())
    }
}

fn count_protected(RoutingStatus { routes, repairs, .. }: &RoutingStatus) -> usize {
    let protections = routes.bfr_ids.iter().filter_map(|route| repairs.as_ref()?.of(route.id));
    protections.filter(|it| !matches!(it, Protection::Unprotected(_))).count()
}

/// The BFR-ids and the prefixes whose next hops differ.
fn count_moved(before: &Routes, after: &Routes) -> (usize, usize) {
    let bfr_ids = before.bfr_ids.iter().zip(&after.bfr_ids).filter(|(a, b)| a.reach != b.reach);
    let prefixes = after.prefixes.iter().filter(|route| {
        let old = before.prefixes.binary_search_by_key(&route.prefix, |it| it.prefix);
        old.is_ok_and(|index| before.prefixes[index].next_hops != route.next_hops)
    });
    (bfr_ids.count(), prefixes.count())
}
