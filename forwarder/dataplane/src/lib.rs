//! The ports, and the workers that move packets between them.

#![forbid(unsafe_code)]
#![allow(missing_docs, reason = "only the program uses this crate")]

mod buffers;
mod edge;
mod environment;
mod host_queues;
mod idle;
mod interface_policer;
mod mailbox;
mod per_port;
mod port_rx;
mod port_tx;
mod ports;
mod relay;
mod shared;
pub mod tap;
mod wiring;
mod worker;

use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::JoinHandle;
use std::time::Instant;

use anyhow::{Context, Result};

pub use self::buffers::provide_buffers;
pub use self::environment::Environment;
pub use self::host_queues::ControlThread;
pub use self::per_port::PerPort;
pub use self::ports::{Devices, PortSet, check_port_count, named_devices, open_port};
pub use self::shared::{Counter, Generation, PuntCounts, Shared, Snapshot};
pub use self::wiring::{PortId, RxCounters, WiredPort};
pub use self::worker::Worker;
pub use bier::{CountedFlow, FlowDirection};
use bierd_machine::cpus;

/// What one flow has carried.
pub type FlowCount = bier::FlowCount<Instant>;
/// The flow counters of all workers together.
pub type FlowCounts = bier::FlowCounts<Instant>;

/// Running workers. On drop they stop and give back their buffers, and the ports are closed.
pub struct Workers {
    shared: Arc<Shared>,
    threads: Mutex<Vec<JoinHandle<()>>>,
}

impl Workers {
    /// Starts each worker on its CPU, and returns when all of them forward.
    pub fn spawn(
        context: &bierd_ports::Context,
        shared: &Arc<Shared>,
        cpus: &[usize],
    ) -> Result<Self> {
        let (eal, running) =
            (context.eal, Self { shared: Arc::clone(shared), threads: Mutex::default() });
        for (index, &cpu) in cpus.iter().enumerate() {
            let worker = Worker::new(shared, index, context.pool(None)?);
            let (report, started) = std::sync::mpsc::channel();
            let prepare = move || cpus::pin_thread(cpu).and_then(|()| Ok(eal.register_thread()?));
            let thread = std::thread::Builder::new().name(format!("bierd-worker-{index}")).spawn(
                move || match prepare() {
                    Ok(_registration) => {
                        let _ = report.send(Ok(()));
                        worker.run();
                    }
                    Err(error) => drop(report.send(Err(error))),
                },
            )?;
            shared.workers[index].doorbell.belongs_to(thread.thread());
            running.threads().push(thread);
            started.recv()?.with_context(|| format!("cannot start a worker on CPU {cpu}"))?;
        }
        Ok(running)
    }

    /// Ends the workers, and closes the ports. Only the first call does anything.
    pub fn stop(&self) {
        if self.shared.stopping.swap(true, Ordering::AcqRel) {
            return;
        }
        for thread in self.threads().drain(..) {
            thread.thread().unpark();
            let _ = thread.join();
        }
        self.shared.snapshot.load().generation.ports.iter().for_each(|it| it.port.close());
    }

    fn threads(&self) -> MutexGuard<'_, Vec<JoinHandle<()>>> {
        self.threads.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Drop for Workers {
    fn drop(&mut self) {
        self.stop();
    }
}
