//! Waits until IS-IS has converged.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use bierd_management::client::Daemon;
use bierd_management::protocol::Request;
use bierd_planner::RouterIndex;
use serde_json::{Value, json};

use super::{End, Folder, Lab, Metrics, ROUTER_TIMEOUT, wait_until};

/// Routes that differ from the plan's for this long without a computation are meant to: somebody
/// has drained a link, or edited a file.
const SETTLED: Duration = Duration::from_secs(10);

/// For each BFR-id that is reached, the cost and the interfaces of its shortest paths.
type Routes = BTreeMap<u16, (u64, BTreeSet<String>)>;

/// What a running router says of itself.
struct Report {
    metrics: Metrics,
    routes: Routes,
    /// Whether it is still starting, or computing its repairs.
    is_busy: bool,
}

impl Lab {
    /// Returns when every router has the shortest paths over the links that are up. `check` may end
    /// the wait with an error.
    pub(super) fn await_convergence(
        &self,
        folder: &Folder,
        check: impl Fn() -> Result<()>,
    ) -> Result<()> {
        if !self.runs_isis {
            return Ok(());
        }
        let (mut last_runs, mut quiet_since, mut late) = (0, Instant::now(), None);
        let has_converged = wait_until(ROUTER_TIMEOUT, || {
            check()?;
            let (asked, routers) = (Instant::now(), 0..self.routers.len());
            let reports: Vec<_> = routers.clone().map(|it| self.report(folder, it).ok()).collect();
            late = routers.into_iter().find(|&router| match &reports[router] {
                Some(it) => it.is_busy || it.routes != self.best(router, &reports),
                None => self.routers[router].is_at_work(),
            });
            let runs = reports.iter().flatten().map(|it| it.metrics.spf_runs()).sum();
            if runs != last_runs {
                (last_runs, quiet_since) = (runs, Instant::now());
            }
            Ok(late.is_none() || asked.saturating_duration_since(quiet_since) > SETTLED)
        })?;
        let late = late.map_or("", |router| &self.routers[router].name);
        ensure!(has_converged, "IS-IS did not converge on {late}");
        Ok(())
    }

    fn report(&self, folder: &Folder, router: RouterIndex) -> Result<Report> {
        let router = &self.routers[router];
        let metrics = router.metrics()?;
        let topic = serde_json::from_value(json!({ "routes": { "sub_domain": 0 } }))?;
        let view: Value = Daemon::at(folder.socket(router)).ask(&Request::Show { topic })?;
        let route = |route: &Value| {
            let interfaces = members(&route["next_hops"]).flat_map(|it| members(&it["interfaces"]));
            let interfaces = interfaces.filter_map(Value::as_str).map(String::from).collect();
            Some((
                route["bfr_ids"].as_str()?.parse().ok()?,
                (route["metric"].as_u64()?, interfaces),
            ))
        };
        let routes = members(&view["tables"][0]["routes"]).filter_map(route).collect();
        let is_busy = metrics.is_overloaded() || view["computing_repairs"] == true;
        Ok(Report { metrics, routes, is_busy })
    }

    /// The routes that follow from the neighbours'. Only the shortest paths follow so on every router
    /// at once.
    fn best(&self, router: RouterIndex, reports: &[Option<Report>]) -> Routes {
        let report_at = |end: &End| reports[end.router].as_ref().filter(|it| it.metrics.is_up(end));
        let ends = self.links.iter().flat_map(|[one, other]| [(one, other), (other, one)]);
        let mut best = Routes::new();
        for (near, far) in ends.filter(|(near, _)| near.router == router) {
            let Some(theirs) = report_at(near).and(report_at(far)) else { continue };
            let onward = theirs.routes.iter().map(|(&bfr_id, &(cost, _))| (bfr_id, cost));
            for (bfr_id, cost) in onward.chain([(self.routers[far.router].bfr_id, 0)]) {
                let cost = cost + u64::from(near.metric);
                let known = best.entry(bfr_id).or_insert((cost, BTreeSet::new()));
                if cost < known.0 {
                    *known = (cost, BTreeSet::new());
                }
                known.1.extend((cost == known.0).then(|| near.interface.clone()));
            }
        }
        best.remove(&self.routers[router].bfr_id);
        best
    }
}

fn members(array: &Value) -> impl Iterator<Item = &Value> {
    array.as_array().into_iter().flatten()
}
