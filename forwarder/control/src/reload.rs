//! Putting a new configuration in force: validate, prepare, change the RIB, publish.

use std::fmt;
use std::sync::Arc;

use anyhow::{Context, Result};
use bierd_config::yang::Candidate;
use bierd_config::{Config, ControlConfig, Report, Source, require_memory};

use super::publish::facts_of;
use super::{EventKind, Router, RunningConfig, lock};
use bierd_dataplane::PortSet;

/// Why a valid configuration is not applied.
#[derive(Debug)]
pub enum Refusal {
    /// Only a restart can change these keys.
    NeedsRestart(Vec<String>),
    UnloadedChange,
}

impl fmt::Display for Refusal {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NeedsRestart(keys) => {
                write!(out, "these changes need a restart: {}", keys.join("; "))
            }
            Self::UnloadedChange => out.write_str(
                "the file has a change that is not loaded; run `bierd reload`, or undo the change",
            ),
        }
    }
}

impl std::error::Error for Refusal {}

/// A part of the daemon outside the router that the configuration governs, such as its listeners.
pub trait Service: Send + Sync {
    /// Gets ready for `config` in a way that leaves no trace if the result is dropped.
    fn prepare(&self, config: &Config) -> Result<Commit>;
}

/// Applies a change that has been prepared.
pub type Commit = Box<dyn FnOnce() + Send>;

/// A configuration that is ready to be applied. Dropping it undoes the preparations.
pub(super) struct Prepared {
    config: Config,
    control: Arc<ControlConfig>,
    ports: PortSet,
    service: Option<Commit>,
}

impl Router {
    /// Loads the file again, and returns its warnings once every worker forwards by it. After an
    /// error, nothing has changed.
    pub fn reload(&self, cause: &'static str) -> Result<Report> {
        let mut running = lock(&self.source);
        running.is_from_edit = false;
        let candidate = Source::read(&self.path).and_then(Candidate::parse).map_err(Into::into);
        let outcome = candidate.and_then(|Candidate { datastore, config, warnings }| {
            self.commit(self.prepare(config, datastore.control())?)?;
            *running = RunningConfig::new(datastore);
            Ok(warnings)
        });
        self.announce(&outcome, cause);
        outcome
    }

    /// Updates the tables if a port's address, MTU or offloads have changed.
    pub(super) fn follow_ports(&self) {
        if facts_of(&self.generation().ports) == self.generation().facts {
            return;
        }
        let mut rib = lock(&self.publisher.rib);
        let old = self.generation();
        let facts = facts_of(&old.ports);
        for ((port, old), new) in old.ports.iter().map(|it| &it.port).zip(&old.facts).zip(&facts) {
            if old.max_mtu != new.max_mtu {
                tracing::warn!(
                    "interface {:?} now carries an MTU of up to {}",
                    port.name(),
                    new.max_mtu
                );
            }
            if old.mac != new.mac {
                tracing::warn!("interface {:?} now has the address {}", port.name(), new.mac);
            }
        }
        rib.set_ports(&facts);
        // Publishing fails only when the router is stopping.
        let _ = self.publisher.publish(&rib, &old.control, &old.ports, facts);
    }

    /// Raises the notifications of the configuration that the router was started with.
    pub fn announce_start(&self, warnings: &Report) {
        self.notifier.of_report(warnings, "at the start");
    }

    /// Tells the log and the subscribers how a change ended.
    pub(super) fn announce(&self, outcome: &Result<Report>, cause: &str) {
        match outcome {
            Ok(warnings) => {
                self.events.record(EventKind::Reloaded, cause);
                if !warnings.is_empty() {
                    tracing::warn!("the configuration has warnings:\n{warnings}");
                }
            }
            Err(error) => {
                self.events.record(EventKind::ReloadFailed, cause);
                tracing::error!("the old configuration stays in force:\n{error:#}");
            }
        }
        if let Some(report) = outcome.as_ref().map_or_else(|error| error.downcast_ref(), Some) {
            self.notifier.of_report(report, cause);
        }
    }

    /// Does all that can fail, before the RIB is touched.
    pub(super) fn prepare(&self, config: Config, control: &Arc<ControlConfig>) -> Result<Prepared> {
        require_memory(config.table_bytes() + control.table_bytes(&config))
            .context("cannot compile the tables")?;
        let ports = self.open_ports(&config, control)?;
        let service = self.service.get().map(|service| service.prepare(&config)).transpose()?;
        if control.isis.is_some() {
            self.routing.start()?;
        }
        self.joins.start_for(control)?;
        Ok(Prepared { config, control: Arc::clone(control), ports, service })
    }

    /// Returns when every worker forwards by the new configuration. The caller holds the lock on the source.
    pub(super) fn commit(
        &self,
        Prepared { config, control, ports, service }: Prepared,
    ) -> Result<()> {
        let mut rib = lock(&self.publisher.rib);
        let (old, new_ports, facts) =
            (self.generation(), ports.ports.clone(), facts_of(&ports.ports));
        rib.configure(config, &facts);
        rib.set_control(&control);
        self.attach_ports(ports, rib.tables().config(), &control, &old.ports);
        self.publisher.publish(&rib, &control, &new_ports, facts)?;
        drop(rib);
        self.shared.wait_for_workers();
        self.notifier.of_packets(&old);
        self.detach_ports(&old.ports);
        drop(old);
        self.publisher.counter_totals.retire_unused();
        service.into_iter().for_each(|commit| commit());
        Ok(())
    }
}
