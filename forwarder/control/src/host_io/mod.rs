//! A control thread's ends of the workers' queues: it reads punts, and injects frames and packets.

mod backlog;
mod fair_queue;

use std::collections::{HashSet, VecDeque};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use bier::counters::DropReason;
use bier::wire::ethernet;
use bier::{BierPacket, Punt, PuntReason};
use bierd_config::PortIndex;
use bierd_dataplane::{ControlThread, Generation, PerPort, Shared};
use bierd_host::{Frame, Ignored};
use dpdk::{Batch, MbufCache, Ring};

use self::backlog::Backlog;
use self::fair_queue::FairQueue;
use super::policer::{ConfiguredLoad, TokenBucket};

/// The frames that may wait for a port's ring, for each of its links and addresses.
const UNSENT_FOR_EACH: usize = 4;
/// Those that may wait for a port with IS-IS: two seconds of flooding, or the unicast packets
/// that waited for their hosts' addresses.
const UNSENT_FOR_ISIS: usize = 4096;
/// At a stop, ports that take no frame for this long are given up.
const FLUSH_TIMEOUT: Duration = Duration::from_millis(500);
/// While the router runs, `send` returns when the ports have taken no frame for this long.
const SEND_TIMEOUT: Duration = Duration::from_millis(2);
/// The most time that one `send` waits for room.
const LONGEST_SEND: Duration = Duration::from_millis(50);
/// The longest that a thread sleeps while its frames wait for room in a ring.
const SENDING_TICK: Duration = Duration::from_millis(1);
/// The reports, queries or joins that one round reads from a queue. Each may name hundreds of flows,
/// so a whole queue of them would hold up the hellos and the other ports.
const MULTICAST_IN_A_ROUND: usize = 16;

pub struct HostIo {
    shared: Arc<Shared>,
    thread: ControlThread,
    ports: PerPort<Port>,
    /// The configuration that the ports' limits are for.
    configured_for: Weak<bierd_config::Config>,
    /// When the last `send` ended, if it left frames unsent.
    behind_since: Option<Instant>,
    is_quiet: bool,
    /// When the policers allow more of the reports and joins that the last round left unread.
    unread_due: Option<Instant>,
    /// The packets for the BIFTs.
    injected: Backlog,
}

struct Port {
    /// By `PuntReason`.
    buckets: [TokenBucket; PuntReason::ALL.len()],
    reports: FairQueue,
    /// Frames that the ring has had no room for yet. Every link's may be due at once.
    unsent: VecDeque<Vec<u8>>,
    most_unsent: usize,
    /// IGMP and MLD, which give way to `unsent`.
    backlog: Backlog,
    cache: MbufCache,
}

impl HostIo {
    pub fn new(shared: &Arc<Shared>, thread: ControlThread) -> Self {
        Self {
            shared: Arc::clone(shared),
            thread,
            ports: PerPort::default(),
            configured_for: Weak::new(),
            behind_since: None,
            is_quiet: false,
            unread_due: None,
            injected: Backlog::default(),
        }
    }

    /// Gives `handle` this thread's punts, as far as the policers allow. Those that it refuses are
    /// counted as drops.
    pub fn receive(
        &mut self,
        generation: &Arc<Generation>,
        now: Instant,
        mut handle: impl FnMut(Punt) -> Result<(), DropReason>,
    ) {
        self.follow_reload(generation);
        (self.is_quiet, self.unread_due) = (true, None);
        let counters = generation.control_counters(self.thread);
        for (index, (port, wired)) in self.ports.iter_mut().zip(&generation.ports).enumerate() {
            for reason in self.thread.reasons() {
                let bucket = &mut port.buckets[reason as usize];
                let queue = wired.wiring.host_queues.punts(reason);
                self.is_quiet &= queue.is_empty();
                let is_multicast = is_multicast(reason);
                let punts = std::iter::from_fn(|| {
                    bucket.allows(now).then(|| queue.pop())?.inspect(|_| bucket.spend(now))
                });
                let mut read = |frame: &[u8]| {
                    let punt = Punt::read(&generation.tables, index, reason, frame);
                    if let Err(drop) = punt.and_then(&mut handle) {
                        counters.dropped(drop, 1);
                    }
                };
                if reason == PuntReason::Report {
                    let lost = punts.filter(|frame| port.reports.push(frame.bytes())).count();
                    counters.dropped(DropReason::RateLimited, lost);
                    let reports = std::iter::from_fn(|| port.reports.pop());
                    reports.take(MULTICAST_IN_A_ROUND).for_each(|frame| read(&frame));
                } else {
                    let most = if is_multicast { MULTICAST_IN_A_ROUND } else { usize::MAX };
                    punts.take(most).for_each(|frame| read(frame.bytes()));
                }
                // No doorbell rings for a queue that is not empty.
                if is_multicast && !queue.is_empty() {
                    let due = if bucket.allows(now) { now } else { now + SENDING_TICK };
                    self.unread_due = Some(self.unread_due.map_or(due, |other| other.min(due)));
                }
            }
            if !port.reports.is_empty() {
                self.unread_due = Some(now);
            }
        }
    }

    /// Whether every punt queue was empty, in which case the next punt rings the doorbell.
    pub fn is_quiet(&self) -> bool {
        self.is_quiet
    }

    /// Fills every token bucket.
    pub fn reset_policers(&mut self) {
        self.ports.iter_mut().flat_map(|port| &mut port.buckets).for_each(TokenBucket::reset);
        self.ports.iter_mut().for_each(|port| port.backlog.pace.reset());
        self.injected.pace.reset();
    }

    /// Sends each frame on its interface. Frames that find no room wait for the next call.
    pub fn send(&mut self, generation: &Arc<Generation>, frames: impl Iterator<Item = Frame>) {
        self.follow_reload(generation);
        self.transmit(generation, frames.map(|frame| tag(generation, frame)).collect());
    }

    /// As `send`, but leaves out a frame while an equal one from an earlier call still waits. Retries,
    /// and the answers to a neighbour's retries, then do not add to the backlog that caused them.
    pub fn send_unless_waiting(
        &mut self,
        generation: &Arc<Generation>,
        frames: impl Iterator<Item = Frame>,
    ) {
        self.follow_reload(generation);
        let mut frames: Vec<_> = frames.map(|frame| tag(generation, frame)).collect();
        if !frames.is_empty() {
            let waiting: Vec<HashSet<_>> =
                self.ports.iter().map(|port| port.unsent.iter().collect()).collect();
            frames.retain(|(port, bytes)| !waiting[*port].contains(bytes));
        }
        self.transmit(generation, frames);
    }

    /// Queues IGMP or MLD frames, which leave behind the others from the next `send` on.
    pub fn queue(&mut self, generation: &Arc<Generation>, frames: impl Iterator<Item = Frame>) {
        self.follow_reload(generation);
        let frames = frames.map(|frame| tag(generation, frame));
        let dropped = frames.map(|(port, bytes)| self.ports[port].backlog.push(bytes)).sum();
        generation.control_counters(self.thread).dropped(DropReason::TxFull, dropped);
    }

    fn transmit(&mut self, generation: &Generation, frames: Vec<(PortIndex, Vec<u8>)>) {
        frames.into_iter().for_each(|(port, bytes)| self.ports[port].unsent.push_back(bytes));
        // A ring for each call is too little when calls are far apart, as while thousands of links
        // come up. So up to half of the time goes to sending, as long as the ports take frames.
        if self.fill_rings(generation)
            && let Some(since) = self.behind_since
        {
            self.keep_filling(generation, SEND_TIMEOUT, since.elapsed().min(LONGEST_SEND));
        }
        self.behind_since = self.ports.iter().any(Port::is_behind).then(Instant::now);
    }

    /// Queues packets that a worker forwards by their BIFTs, from the next `send` on.
    pub fn inject(&mut self, generation: &Generation, packets: impl Iterator<Item = BierPacket>) {
        let dropped = packets.map(|packet| self.injected.push(packet.to_bytes())).sum();
        generation.control_counters(self.thread).dropped(DropReason::TxFull, dropped);
    }

    /// Sends until the workers have been handed every frame, or take no more.
    pub fn flush(&mut self, generation: &Arc<Generation>, frames: impl Iterator<Item = Frame>) {
        self.send(generation, frames);
        self.keep_filling(generation, FLUSH_TIMEOUT, Duration::MAX);
    }

    /// Ends a round of the thread: tells the watchdog, and sleeps until `deadline` or the doorbell,
    /// for `tick` at most.
    pub fn end_round(&self, deadline: Option<Instant>, tick: Duration) {
        self.shared.control(self.thread).rounds.add(1);
        let tick = if self.unsent() > 0 { SENDING_TICK } else { tick };
        let deadline = deadline.into_iter().chain(self.unread_due).min();
        let until_due = deadline.map(|due| due.saturating_duration_since(Instant::now()));
        std::thread::park_timeout(until_due.map_or(tick, |time| time.min(tick)));
    }

    /// Fills the rings for up to `limit`, unless they take nothing for `timeout`.
    fn keep_filling(&mut self, generation: &Generation, timeout: Duration, limit: Duration) {
        const PAUSE: Duration = Duration::from_micros(250);
        let start = Instant::now();
        let mut progress = start;
        while self.unsent() > 0 && progress.elapsed() < timeout && start.elapsed() < limit {
            std::thread::sleep(PAUSE);
            if self.fill_rings(generation) {
                progress = Instant::now();
            }
        }
    }

    /// Returns whether fewer frames wait afterwards.
    fn fill_rings(&mut self, generation: &Generation) -> bool {
        let before = self.unsent();
        (0..self.ports.len()).for_each(|port| self.fill_ring(generation, port));
        if let Some(Port { cache, .. }) = self.ports.first_mut().filter(|_| self.injected.len() > 0)
        {
            self.injected.fill(&self.shared.injected, cache);
            cache.release();
            self.shared.workers[Shared::INJECTING_WORKER].doorbell.ring();
        }
        self.unsent() < before
    }

    /// The frames and packets that no worker has been handed yet.
    fn unsent(&self) -> usize {
        let frames = self.ports.iter().map(|port| port.unsent.len() + port.backlog.len());
        frames.sum::<usize>() + self.injected.len()
    }

    fn fill_ring(&mut self, generation: &Generation, index: PortIndex) {
        let (port, queues) = (&mut self.ports[index], &generation.ports[index].wiring.host_queues);
        if !port.is_behind() && port.backlog.len() == 0 {
            return;
        }
        let ring = &queues.injected[self.thread as usize];
        while let Some(frame) = port.unsent.front() {
            if let Err(reason) = enqueue(ring, &mut port.cache, frame) {
                // Drop the oldest frames, because a session's latest packet is the one that its
                // peer needs.
                let excess = port.unsent.len().saturating_sub(port.most_unsent);
                port.unsent.drain(..excess);
                generation.control_counters(self.thread).dropped(reason, excess);
                break;
            }
            port.unsent.pop_front();
        }
        if !port.is_behind() {
            port.backlog.fill(ring, &mut port.cache);
        }
        port.cache.release();
        self.shared.workers[queues.sender].doorbell.ring();
    }

    /// Fits each port's policers to its links.
    fn follow_reload(&mut self, generation: &Arc<Generation>) {
        let config = generation.tables.shared_config();
        if self.configured_for.as_ptr() == Arc::as_ptr(config) {
            return;
        }
        self.configured_for = Arc::downgrade(config);
        self.ports.follow(&generation.ports, |new| Port {
            buckets: Default::default(),
            reports: FairQueue::default(),
            unsent: VecDeque::new(),
            most_unsent: 0,
            backlog: Backlog::default(),
            cache: MbufCache::new(new.wiring.host_queues.pool),
        });
        for (index, (port, wired)) in self.ports.iter_mut().zip(&generation.ports).enumerate() {
            let demand = ConfiguredLoad::of(generation, index);
            for reason in self.thread.reasons() {
                let length = wired.wiring.host_queues.punts(reason).limit();
                port.buckets[reason as usize].set(demand.rate(reason), 2 * length);
            }
            // It never shrinks, since links that a reload has removed still send AdminDown.
            let most_unsent = UNSENT_FOR_EACH * (demand.links + demand.addresses)
                + if demand.has_isis { UNSENT_FOR_ISIS } else { 0 };
            port.most_unsent = port.most_unsent.max(most_unsent);
        }
    }
}

impl Port {
    fn is_behind(&self) -> bool {
        !self.unsent.is_empty()
    }
}

/// Whether the punts are IGMP, MLD or PIM.
pub fn is_multicast(reason: PuntReason) -> bool {
    matches!(reason, PuntReason::Report | PuntReason::Query | PuntReason::Join)
}

/// A frame's port, and its bytes with the interface's VLAN tag.
fn tag(generation: &Generation, Frame { interface, mut bytes }: Frame) -> (PortIndex, Vec<u8>) {
    let bierd_config::Interface { port, vlan, .. } =
        generation.tables.config().interfaces[interface];
    if let Some(vlan) = vlan {
        bytes.splice(ethernet::ADDRESSES..ethernet::ADDRESSES, ethernet::tag(vlan));
    }
    (port, bytes)
}

fn enqueue(ring: &Ring, cache: &mut MbufCache, bytes: &[u8]) -> Result<(), DropReason> {
    let (buffer, mut batch) = (cache.copy(bytes).ok_or(DropReason::NoBuffer)?, Batch::default());
    let is_queued = batch.push(buffer.into()).is_ok() && ring.enqueue(&mut batch) == 1;
    if is_queued { Ok(()) } else { Err(DropReason::TxFull) }
}

pub fn drop_reason(ignored: Ignored) -> DropReason {
    match ignored {
        Ignored::Truncated => DropReason::Truncated,
        Ignored::NotForUs => DropReason::NotForUs,
        Ignored::NotHandled => DropReason::NotBier,
    }
}
