//! The carrier of the ports that stand on a Linux interface, whose drivers never report it.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use anyhow::Result;
use bierd_config::PortIndex;

use crate::dataplane::OpenPort;
use crate::netlink::{Change, Netlink};

/// Linux holds some carrier events back for up to a second, so we ask as well: this often, and less
/// often when there are many ports.
const ASK_EVERY: Duration = Duration::from_millis(4);
const TIME_PER_PORT: Duration = Duration::from_millis(1);

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Carrier {
    pub up: bool,
    /// How often it had changed by then.
    pub changes: Option<u32>,
}

/// Calls `report` with each change, from a thread of its own.
/// A question to Linux can wait a long time for a lock, so the monitor cannot ask.
pub fn watch(
    ports: &Arc<[OpenPort]>,
    report: impl Fn(PortIndex, Carrier) + Send + 'static,
) -> Result<Option<Following>> {
    let on_linux = ports.iter().enumerate().filter(|(_, port)| port.linux_index().is_some());
    let carriers: Vec<_> = on_linux.map(|(index, _)| (index, None)).collect();
    if carriers.is_empty() {
        return Ok(None);
    }
    let watcher = Watcher {
        ports: Arc::clone(ports),
        carriers,
        changes: Netlink::open(true)?,
        questions: Netlink::open(false)?,
    };
    let stopping = Arc::new(AtomicBool::new(false));
    let stop = Arc::clone(&stopping);
    let builder = std::thread::Builder::new().name("bierd-carrier".into());
    let thread = builder.spawn(move || watcher.run(&stop, report))?;
    Ok(Some(Following { stopping, thread: Some(thread) }))
}

/// The thread, which ends on drop.
pub struct Following {
    stopping: Arc<AtomicBool>,
    thread: Option<JoinHandle<()>>,
}

impl Drop for Following {
    fn drop(&mut self) {
        self.stopping.store(true, Ordering::Relaxed);
        let _ = self.thread.take().map(JoinHandle::join);
    }
}

struct Watcher {
    ports: Arc<[OpenPort]>,
    /// As last reported.
    carriers: Vec<(PortIndex, Option<Carrier>)>,
    changes: Netlink,
    questions: Netlink,
}

impl Watcher {
    fn run(mut self, stopping: &AtomicBool, report: impl Fn(PortIndex, Carrier)) {
        crate::cpus::prefer_thread();
        let pause = ASK_EVERY.max(TIME_PER_PORT * self.carriers.len() as u32);
        let mut next_question = Instant::now();
        while !stopping.load(Ordering::Relaxed) {
            let wait = next_question.saturating_duration_since(Instant::now());
            let change = self.changes.next_change(wait);
            // An answer could be newer than an event that is still waiting, so events go first.
            let asks = change.is_none() && Instant::now() >= next_question;
            for (index, known) in &mut self.carriers {
                let port = &self.ports[*index];
                let Some(linux_index) = port.linux_index() else { continue };
                let link = match &change {
                    Some(Change::Now(link)) if link.index == linux_index => Ok(Some(link.clone())),
                    Some(Change::Gone(gone)) if *gone == linux_index => Ok(None),
                    _ if asks => self.questions.link(linux_index),
                    _ => continue,
                };
                let Ok(link) = link else { continue };
                let carrier = link.as_ref().map_or_else(Carrier::default, |link| Carrier {
                    up: link.carrier,
                    changes: link.carrier_changes,
                });
                if known.replace(carrier) != Some(carrier) {
                    report(*index, carrier);
                }
                if link.is_none() {
                    port.orphan();
                }
            }
            if asks {
                next_question = Instant::now() + pause;
            }
        }
    }
}
