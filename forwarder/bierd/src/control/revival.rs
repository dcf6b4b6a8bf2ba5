//! Closing a port whose device has died, and opening it again when it can be.

use anyhow::Result;
use bierd_config::PortIndex;

use super::{Router, compile, lock};
use crate::dataplane::OpenPort;

impl Router {
    /// Only the chores call this, so no two calls overlap.
    pub(super) fn revive_ports(&self) {
        for (index, port) in self.ports.iter().enumerate() {
            if port.is_dead() {
                port.close(|vacant| self.shared.swap_queues(index, vacant));
                tracing::warn!("interface {:?} has lost its device, and waits for it", port.name());
            }
            if port.can_reopen() {
                let outcome = self.reopen(index, port).map_err(|error| format!("{error:#}"));
                match &outcome {
                    Ok(()) => tracing::info!("interface {:?} is open again", port.name()),
                    // It is tried once a second, and the reason seldom changes.
                    Err(error) if !port.is_new_excuse(error) => {}
                    Err(error) => {
                        tracing::error!("interface {:?} cannot be opened: {error}", port.name());
                    }
                }
            }
        }
    }

    fn reopen(&self, index: PortIndex, port: &OpenPort) -> Result<()> {
        let before = port.facts();
        let (running, queues) = port.reopen()?;
        if port.facts() != before {
            let _one_change_at_a_time = lock(&self.source);
            let config = self.generation().tables.config().clone();
            self.publish(compile(config, &self.ports, self.cpus.len()))?;
        }
        self.shared.swap_queues(index, queues);
        port.resume(running);
        Ok(())
    }
}
