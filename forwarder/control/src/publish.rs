//! From the RIB to the workers: the path that every change of the tables takes.

use std::sync::{Arc, Mutex};

use anyhow::Result;
use bier::PortFacts;
use bierd_config::ControlConfig;
use bierd_dataplane::{Generation, Shared, WiredPort};
use bierd_rib::{Change, Protocol, Rib};

use super::monitor::Monitor;
use super::{CounterTotals, Router, lock};

/// The RIB, and all that a thread needs to publish its tables.
pub struct Publisher {
    pub monitor: Monitor,
    /// Where the lock on the router's `source` is held too, that is taken first.
    pub rib: Mutex<Rib>,
    pub counter_totals: CounterTotals,
    pub shared: Arc<Shared>,
}

impl Router {
    /// Applies what a protocol has learned. Each worker's next round forwards by it. After an error,
    /// nothing has changed.
    pub fn learn(&self, protocol: Protocol, changes: Vec<Change>) -> Result<()> {
        self.publisher.change(|rib| Ok(rib.apply(protocol, changes)?))
    }

    /// Reads the RIB. No route changes meanwhile, so `job` should only copy.
    pub fn with_rib<T>(&self, job: impl FnOnce(&Rib) -> T) -> T {
        job(&lock(&self.publisher.rib))
    }
}

impl Publisher {
    pub fn generation(&self) -> Arc<Generation> {
        Arc::clone(&self.shared.snapshot.load().generation)
    }

    /// Lets `job` change what has been learned, and publishes the tables unless it fails.
    pub fn change<T>(&self, job: impl FnOnce(&mut Rib) -> Result<T>) -> Result<T> {
        let mut rib = lock(&self.rib);
        let result = job(&mut rib)?;
        let current = self.generation();
        self.publish(&rib, &current.control, &current.ports, current.facts.clone())?;
        Ok(result)
    }

    /// Hands the RIB's tables to the monitor, which swaps the snapshot. The caller holds the lock on
    /// the RIB, which keeps the generations in order.
    pub fn publish(
        &self,
        rib: &Rib,
        control: &Arc<ControlConfig>,
        ports: &[Arc<WiredPort>],
        facts: Vec<PortFacts>,
    ) -> Result<()> {
        let generation =
            self.generation().next(rib.tables().clone(), Arc::clone(control), ports, facts);
        self.counter_totals.open(Arc::clone(&generation));
        self.monitor.ask(move |links| links.install(generation))?;
        self.counter_totals.free_unused();
        Ok(())
    }
}

/// The first generation, on ports that have been opened since `rib` was made.
pub fn first_generation(
    rib: &mut Rib,
    control: &Arc<ControlConfig>,
    ports: &[Arc<WiredPort>],
    workers: usize,
) -> Arc<Generation> {
    let facts = facts_of(ports);
    rib.set_ports(&facts);
    rib.set_control(control);
    Generation::first(rib.tables().clone(), Arc::clone(control), ports, facts, workers)
}

/// The RIB refuses a batch as a whole, but one bad entry must not cost the others theirs. Returns
/// those that it refuses, in order.
pub fn apply_what_passes<'a>(
    rib: &mut Rib,
    protocol: Protocol,
    changes: &'a [Change],
) -> Vec<(&'a Change, bierd_rib::Error)> {
    match (rib.apply(protocol, changes.to_vec()), changes) {
        (Ok(()), _) | (_, []) => Vec::new(),
        (Err(error), [only]) => vec![(only, error)],
        (Err(_), _) => {
            let (first, second) = changes.split_at(changes.len() / 2);
            let mut refused = apply_what_passes(rib, protocol, first);
            refused.extend(apply_what_passes(rib, protocol, second));
            refused
        }
    }
}

pub fn facts_of(ports: &[Arc<WiredPort>]) -> Vec<PortFacts> {
    ports.iter().map(|it| it.port.facts()).collect()
}

#[cfg(test)]
mod tests {
    use bierd_config::{Mac, Source};
    use bierd_rib::Link;

    use super::*;

    #[test]
    fn a_refused_change_does_not_take_the_others_with_it() {
        let source = Source::new("test.toml", "interface = [{ name = 'p', device = 'p' }]");
        let mut rib = Rib::from(bierd_config::parse(&source).unwrap().config);
        // A MAC address is a group's if its first byte is odd.
        let changes = [2, 4, 5, 6, 7].map(|byte| {
            let link = Link::new("p", Some(Mac([byte; 6])));
            Change::Neighbor([10, 0, 0, byte].into(), Some(vec![link]))
        });
        let refused = apply_what_passes(&mut rib, Protocol::Igp, &changes);
        assert!(refused.iter().map(|it| it.0).eq([&changes[2], &changes[4]]));
        let learned = rib.tables().config().neighbors.iter().map(|it| it.address.to_string());
        assert_eq!(Vec::from_iter(learned), ["10.0.0.2", "10.0.0.4", "10.0.0.6"]);
    }
}
