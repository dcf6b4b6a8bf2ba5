//! The metrics of the BFR-ids and of IS-IS.

use anyhow::Result;
use bierd_isis::{AdjacencyState, InterfaceStatus, PduCounters};
use prometheus::Counter;

use super::{Metrics, options};
use crate::bfr_ids::{BfrIds, Census, Protection};
use crate::show::refusals;
use crate::unprotected::Cause;
use bierd_control::{IsisStatus, Status};

impl Metrics {
    pub(super) fn bfr_ids(&self, status: &Status) -> Result<()> {
        let help =
            "Other routers' BFR-ids, by whether they are reachable and outlast a link failure.";
        let bfr_ids = self.gauge("bfr_ids", help, &["sub_domain", "state"])?;
        let help = "The unprotected BFR-ids, by why they are.";
        let unprotected = self.gauge("unprotected_bfr_ids", help, &["sub_domain", "reason"])?;
        for (sub_domain, Census { counts, causes }) in BfrIds::of(status).census() {
            for cause in Cause::ALL {
                let count = causes.get(&cause).copied().unwrap_or(0);
                let labels = [sub_domain.to_string(), cause.label().into()];
                unprotected.with_label_values(&labels).set(count as i64);
            }
            for (state, count) in Protection::ALL.into_iter().zip(counts) {
                let labels = [sub_domain.to_string(), state.to_string()];
                bfr_ids.with_label_values(&labels).set(count as i64);
            }
        }
        Ok(())
    }

    pub(super) fn isis(&self, status: &Status) -> Result<()> {
        let Some(isis) = &status.isis else { return Ok(()) };
        self.adjacencies(isis)?;
        self.pdus(&isis.interfaces)?;
        let database = isis.database;
        for (name, help, value) in [
            ("isis_overload", "Whether our overload bit is set.", isis.overload.is_some().into()),
            ("isis_lsps", "LSPs in the database, purges included.", database.lsps),
            ("isis_database_bytes", "The size of those LSPs.", database.bytes),
            (
                "isis_database_full",
                "Whether an LSP has just found no room.",
                database.overloaded.into(),
            ),
        ] {
            self.single(name, help, value)?;
        }
        let routing = status.routing.as_deref();
        let runs = self.counter("isis_spf_runs_total", "Computations of the routes.", &[])?;
        runs.with_label_values::<&str>(&[]).inc_by(routing.map_or(0, |it| it.runs));
        let help = "Time spent on computing routes, and on installing them.";
        let seconds =
            self.register(Counter::with_opts(options("isis_spf_seconds_total", help))?)?;
        seconds.inc_by(routing.map_or(0.0, |it| it.total_duration.as_secs_f64()));
        Ok(())
    }

    fn adjacencies(&self, isis: &IsisStatus) -> Result<()> {
        let help = "Whether the adjacency is up.";
        let up = self.gauge("isis_adjacency_up", help, &["interface", "neighbor"])?;
        for (interface, neighbor) in &isis.lost {
            up.with_label_values(&[&**interface, &neighbor.to_string()]).set(0);
        }
        let help = "Times that an adjacency came up, or ceased to be up.";
        let changes = self.counter("isis_adjacency_changes_total", help, &["interface"])?;
        for InterfaceStatus { name, neighbors, counters, .. } in &isis.interfaces {
            changes.with_label_values(&[&**name]).inc_by(counters.adjacency_changes);
            for neighbor in neighbors {
                let series = up.with_label_values(&[&**name, &neighbor.system_id.to_string()]);
                series.set(series.get().max((neighbor.state == AdjacencyState::Up).into()));
            }
        }
        Ok(())
    }

    fn pdus(&self, interfaces: &[InterfaceStatus]) -> Result<()> {
        let help = "PDUs of our level, with those that were then refused.";
        let pdus = self.counter("isis_pdus_total", help, &["interface", "direction", "type"])?;
        let help = "PDUs that were refused for a fault.";
        let refused = self.counter("isis_refused_pdus_total", help, &["interface", "reason"])?;
        for InterfaceStatus { name, counters, .. } in interfaces.iter().filter(|it| !it.passive) {
            for (direction, counts) in [("in", counters.received), ("out", counters.sent)] {
                let PduCounters { iih, lsp, csnp, psnp } = counts;
                for (kind, count) in [("iih", iih), ("lsp", lsp), ("csnp", csnp), ("psnp", psnp)] {
                    pdus.with_label_values(&[name, direction, kind]).inc_by(count);
                }
            }
            let reasons = ["malformed", "unauthenticated", "rejected"];
            for (reason, count) in reasons.into_iter().zip(refusals(counters)) {
                refused.with_label_values(&[name, reason]).inc_by(count);
            }
        }
        Ok(())
    }
}
