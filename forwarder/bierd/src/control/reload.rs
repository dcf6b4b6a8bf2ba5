//! Putting a new configuration in force: validate, compile, publish.

use std::sync::Arc;

use anyhow::{Result, bail};
use bierd_config::{Config, Replication, Report, Source};

use super::events::Happening;
use super::{Router, compile, lock};

impl Router {
    /// Loads the file again, and returns its warnings once every worker forwards by it. After an
    /// error, nothing has changed.
    pub fn reload(&self, cause: &'static str) -> Result<Report> {
        let mut in_force = lock(&self.source);
        let outcome = Source::read(&self.path).map_err(Into::into).and_then(|source| {
            let warnings = self.apply(&source)?;
            *in_force = source;
            Ok(warnings)
        });
        match &outcome {
            Ok(warnings) => {
                self.events.record(Happening::Reloaded, cause);
                if !warnings.is_empty() {
                    tracing::warn!("the configuration has warnings:\n{warnings}");
                }
            }
            Err(error) => {
                self.events.record(Happening::ReloadFailed, cause);
                tracing::error!("the old configuration stays in force:\n{error:#}");
            }
        }
        outcome
    }

    fn apply(&self, source: &Source) -> Result<Report> {
        let bierd_config::Loaded { mut config, warnings, .. } = bierd_config::parse(source)?;
        self.fit_to_ports(&mut config)?;
        self.install(config)?;
        Ok(warnings)
    }

    /// Compiles `config` for the ports as they are now. The caller holds the lock on the source.
    pub(super) fn install(&self, config: Config) -> Result<()> {
        let generation = compile(config, &self.ports, self.cpus.len());
        self.ledger.open(Arc::clone(&generation));
        self.monitor.ask(move |links| links.install(generation))?;
        self.shared.wait_for_workers();
        self.ledger.retire_unused();
        Ok(())
    }

    /// Refuses what the open ports cannot do, and puts the ports of `new` in their order.
    fn fit_to_ports(&self, new: &mut Config) -> Result<()> {
        let generation = self.generation();
        let old = generation.tables.config();
        let mut keys = old.changes_needing_restart(new);
        if keys.is_empty() {
            align_ports(new, old);
            for interface in &new.interfaces {
                let (open, port) = (&self.ports[interface.port], &new.ports[interface.port]);
                let mut refuse = |key| keys.push(format!("interface[{:?}].{key}", interface.name));
                if interface.mtu > open.facts().max_mtu.max(open.mtu()) {
                    refuse("mtu");
                }
                if port.replication != Replication::Copy && open.info.chains && !open.facts().chains
                {
                    refuse("replication");
                }
            }
        }
        if !keys.is_empty() {
            bail!("these changes need a restart: {}", keys.join("; "));
        }
        Ok(())
    }
}

/// Both have ports of the same names.
fn align_ports(new: &mut Config, old: &Config) {
    let old_index =
        |name: &str| old.ports.iter().position(|port| old.interfaces[port.interface].name == name);
    let places: Vec<_> = new
        .ports
        .iter()
        .filter_map(|port| old_index(&new.interfaces[port.interface].name))
        .collect();
    for interface in &mut new.interfaces {
        interface.port = places[interface.port];
    }
    new.ports.sort_by_key(|port| new.interfaces[port.interface].port);
}
