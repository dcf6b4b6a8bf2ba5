//! The thread that runs the protocols.

use std::sync::{Arc, Mutex, mpsc};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use anyhow::Result;
use bierd_dataplane::ControlThread;

use super::{LinkEvent, Protocols, Resolutions};
use crate::lock;

/// How long the thread sleeps when nothing wakes it.
const TICK: Duration = Duration::from_millis(25);
/// How long it sleeps after a round without punts.
const QUIET_TICK: Duration = Duration::from_millis(100);

/// The thread goes before ordinary processes, where that is allowed, but after the monitor.
const NICE: i32 = -10;

enum Command {
    Update(Vec<LinkEvent>),
    Run(Box<dyn FnOnce(&mut Protocols) + Send>),
    Stop,
}

/// Sends orders to the thread without ever waiting for it.
#[derive(Clone)]
struct Commands {
    sender: mpsc::Sender<Command>,
    thread: std::thread::Thread,
}

impl Commands {
    fn send(&self, order: Command) {
        let _ = self.sender.send(order);
        self.thread.unpark();
    }
}

/// The monitor's ends of the two channels.
pub struct ProtocolsChannel {
    orders: Commands,
    pub resolutions: mpsc::Receiver<Resolutions>,
}

impl ProtocolsChannel {
    pub fn send(&self, news: Vec<LinkEvent>) {
        if !news.is_empty() {
            self.orders.send(Command::Update(news));
        }
    }
}

/// The handle of the thread. Dropping it ends the thread.
pub struct ProtocolsThread {
    orders: Commands,
    handle: Mutex<Option<JoinHandle<()>>>,
}

impl ProtocolsThread {
    pub fn spawn(protocols: Protocols) -> Result<(Self, ProtocolsChannel)> {
        let ((sender, inbox), (reports, resolutions)) = (mpsc::channel(), mpsc::channel());
        let (shared, theirs) = (Arc::clone(&protocols.shared), Arc::clone(&protocols.shared));
        let report = move |resolutions| {
            let _ = reports.send(resolutions);
            theirs.control(ControlThread::Monitor).doorbell.ring();
        };
        let handle = std::thread::Builder::new()
            .name("bierd-protocols".into())
            .spawn(move || run(protocols, &inbox, report))?;
        shared.control(ControlThread::Protocols).doorbell.belongs_to(handle.thread());
        let orders = Commands { sender, thread: handle.thread().clone() };
        Ok((
            Self { orders: orders.clone(), handle: Some(handle).into() },
            ProtocolsChannel { orders, resolutions },
        ))
    }

    /// Runs `job` on the thread, between two of its rounds.
    pub fn run(&self, job: impl FnOnce(&mut Protocols) + Send + 'static) {
        self.orders.send(Command::Run(Box::new(job)));
    }

    /// Runs `job` on the thread, and returns its result unless that takes longer than `patience`.
    pub fn ask<T: Send + 'static>(
        &self,
        patience: Duration,
        job: impl FnOnce(&mut Protocols) -> T + Send + 'static,
    ) -> Option<T> {
        let (answer, answered) = mpsc::channel();
        self.run(move |protocols| _ = answer.send(job(protocols)));
        answered.recv_timeout(patience).ok()
    }

    /// Ends the joins, the IS-IS adjacencies, and the thread.
    pub fn stop(&self) {
        self.orders.send(Command::Stop);
        let _ = lock(&self.handle).take().map(JoinHandle::join);
    }
}

impl Drop for ProtocolsThread {
    fn drop(&mut self) {
        self.stop();
    }
}

fn run(mut protocols: Protocols, inbox: &mpsc::Receiver<Command>, report: impl Fn(Resolutions)) {
    // A daemon that starts at a higher priority keeps it, or the workers would starve this thread.
    let thread = Some(rustix::thread::gettid());
    if rustix::process::getpriority_process(thread).is_ok_and(|nice| nice > NICE) {
        let _ = rustix::process::setpriority_process(thread, NICE);
    }
    loop {
        for order in inbox.try_iter() {
            match order {
                Command::Update(news) => {
                    news.into_iter().for_each(|news| protocols.update(news, Instant::now()));
                }
                // Readers that page through many flows must leave time for a round between two pages.
                Command::Run(job) => {
                    job(&mut protocols);
                    std::thread::current().unpark();
                    break;
                }
                Command::Stop => return protocols.shut_down(Instant::now()),
            }
        }
        let now = Instant::now();
        protocols.tick(now);
        protocols.poll(now).into_iter().for_each(&report);
        let tick = if protocols.io.is_quiet() { QUIET_TICK } else { TICK };
        protocols.io.end_round(protocols.next_deadline(), tick);
    }
}
