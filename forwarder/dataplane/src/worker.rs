//! One worker's loop.

use std::mem::swap;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use arc_swap::{ArcSwap, Cache};
use bier::{Milliseconds, View};
use bierd_burst::TxContext;
use bierd_ports::Queues;
use dpdk::{Batch, Pool, RxQueue};

use super::edge::{Clock, EdgeState};
use super::idle::Pacer;
use super::interface_policer::InterfacePolicer;
use super::mailbox::Handover;
use super::port_rx::PortRx;
use super::port_tx::{PortTx, TxPorts};
use super::shared::{Shared, Snapshot};
use super::wiring::SLOTS;
use super::{ControlThread, WiredPort};

/// A busy queue is read so many times in one round. Its copies then leave in full bursts, and the
/// quiet queues are asked less often.
const BURSTS_IN_A_ROW: usize = 6;
/// A port that takes no frames delays a stop by this long.
const LAST_FRAMES_TIMEOUT: Duration = Duration::from_millis(200);

pub struct Worker {
    index: usize,
    shared: Arc<Shared>,
    snapshot: Cache<Arc<ArcSwap<Snapshot>>, Arc<Snapshot>>,
    /// The receive side of each port, by slot.
    rx_ports: Vec<PortRx>,
    /// The transmit side of each port, by slot.
    tx_ports: Vec<PortTx>,
    /// Whether other workers send through any of `tx_ports`.
    has_relays: bool,
    host_relays_busy: bool,
    /// As [`TxPorts::punted`].
    punted: [bool; ControlThread::ALL.len()],
    tx_context: TxContext,
    burst: Batch,
    edge: EdgeState,
}

impl Worker {
    /// A worker that has no port's queues yet. Its copies get their mbufs from `pool`.
    pub fn new(shared: &Arc<Shared>, index: usize, pool: Pool) -> Self {
        Self {
            index,
            shared: Arc::clone(shared),
            snapshot: Cache::new(Arc::clone(&shared.snapshot)),
            rx_ports: (0..SLOTS).map(|_| PortRx::default()).collect(),
            tx_ports: (0..SLOTS).map(|_| PortTx::default()).collect(),
            has_relays: false,
            host_relays_busy: false,
            punted: Default::default(),
            tx_context: TxContext::new(pool, shared.snapshot.load().generation.ports.len()),
            burst: Batch::default(),
            edge: EdgeState {
                worker: index,
                clock: Clock::Running(shared.epoch),
                policer: InterfacePolicer::new(),
                viewer_waits: false,
            },
        }
    }

    /// Sets the time since [`Shared::epoch`]. From then on, the worker never reads the real clock.
    pub fn set_clock(&mut self, now: Milliseconds) {
        self.edge.clock = Clock::Stepped(now);
    }

    /// Gives a port's queues to the only worker, which has no thread.
    pub fn attach(&mut self, port: &WiredPort, queues: Queues) {
        for ends in port.wiring.deal(&self.shared, queues) {
            (self.rx_ports[port.wiring.slot], self.tx_ports[port.wiring.slot]) = ends;
        }
    }

    /// Forwards until the router stops.
    pub(super) fn run(mut self) {
        let shared = Arc::clone(&self.shared);
        let state = &shared.workers[self.index];
        while !shared.forwarding.load(Ordering::Acquire) && !shared.stopping.load(Ordering::Acquire)
        {
            self.take_handover();
            std::thread::park();
        }
        let mut pacer = Pacer::new();
        while !shared.stopping.load(Ordering::Acquire) {
            let worked = self.round() > 0;
            // Waking a thread is a system call, so under load the other thread is left to its own
            // timer, unless a viewer waits for it.
            if !worked || pacer.worked(&state.busy_nanoseconds) || self.edge.viewer_waits {
                self.edge.viewer_waits = false;
                for (thread, punted) in ControlThread::ALL.into_iter().zip(&mut self.punted) {
                    if std::mem::take(punted) {
                        shared.control(thread).doorbell.ring();
                    }
                }
            }
            if !worked {
                self.tx_context.release();
                pacer.rest(self.snapshot.load().generation.idle, &state.busy_nanoseconds);
            }
        }
        self.send_last_frames();
    }

    /// Sends all that the control plane has left, which is an AdminDown for each BFD peer.
    fn send_last_frames(&mut self) {
        let deadline = Instant::now() + LAST_FRAMES_TIMEOUT;
        while (self.relay() > 0 || self.host_relays_busy) && Instant::now() < deadline {
            std::thread::yield_now();
        }
    }

    /// Takes what has arrived in each queue and sends all that comes of it. Returns the frames moved.
    pub fn round(&mut self) -> usize {
        let mut moved = self.relay();
        let snapshot = self.snapshot.load();
        let counters = snapshot.generation.worker_counters(self.index);
        let state = &self.shared.workers[self.index];
        let (tables, adjacencies) = (&snapshot.generation.tables, &*snapshot.adjacencies);
        let view = View { tables, adjacencies, counters, notes: () };
        let (ports, slots) = (&snapshot.generation.ports, &snapshot.generation.slots);
        let mut tx_targets = TxPorts {
            generation: &snapshot.generation,
            slots,
            tx_ports: &mut self.tx_ports,
            punted: &mut self.punted,
            state,
            refusal: None,
            edge: &mut self.edge,
            now: None,
        };
        for (index, (port, &slot)) in ports.iter().zip(slots).enumerate() {
            let (PortRx { sources, reader }, mut is_emptied) = (&mut self.rx_ports[slot], true);
            for source in sources {
                let mut bursts = (0..BURSTS_IN_A_ROW).map(|_| {
                    let received = source.receive(&mut self.burst, index, tables, counters);
                    if received > 0 {
                        self.shared.tap.receive(
                            snapshot,
                            counters,
                            port.wiring.id,
                            &mut self.burst,
                            |burst| {
                                self.tx_context.forward(&view, index, burst, &mut tx_targets);
                            },
                        );
                    }
                    moved += received;
                    reader.full_bursts.add(u64::from(received >= RxQueue::BURST));
                    received
                });
                is_emptied &= bursts.any(|received| received < RxQueue::BURST);
            }
            reader.emptied.add(is_emptied.into());
        }
        if moved > 0 {
            // Flush everything, because the next round's snapshot may have other counters.
            self.tx_context.flush(counters, &mut tx_targets);
        }
        state.rounds.add(1);
        moved
    }

    /// Sends what other threads have left for us.
    fn relay(&mut self) -> usize {
        let is_called = self.shared.workers[self.index].doorbell.answer() || self.host_relays_busy;
        let mut moved = 0;
        if is_called {
            self.take_handover();
            moved = self.forward_injected();
        } else if !self.has_relays {
            return 0;
        }
        let generation = &self.snapshot.load().generation;
        let (tables, counters) = (&generation.tables, generation.worker_counters(self.index));
        let mut is_busy = moved > 0;
        for (index, port) in generation.ports.iter().enumerate() {
            let PortTx { target, relay, host_relays } = &mut self.tx_ports[port.wiring.slot];
            for relay in host_relays.iter_mut().filter(|_| is_called) {
                let sent = relay.send_host_frames(index, target, tables, counters);
                is_busy |= sent > 0 || relay.is_blocked();
                moved += sent;
            }
            moved += relay.as_mut().map_or(0, |relay| relay.pass_on(target, counters));
        }
        self.host_relays_busy = is_busy;
        moved
    }

    /// Forwards one burst of the packets that the control plane has sent into BIFTs. Returns their number.
    #[cold]
    fn forward_injected(&mut self) -> usize {
        if self.index != Shared::INJECTING_WORKER {
            return 0;
        }
        let count = self.shared.injected.dequeue(&mut self.burst);
        let Snapshot { generation, adjacencies } = &**self.snapshot.load();
        let counters = generation.worker_counters(self.index);
        let view = View { tables: &generation.tables, adjacencies, counters, notes: () };
        let mut tx_targets = TxPorts {
            generation,
            slots: &generation.slots,
            tx_ports: &mut self.tx_ports,
            punted: &mut self.punted,
            state: &self.shared.workers[self.index],
            refusal: None,
            edge: &mut self.edge,
            now: None,
        };
        if count > 0 {
            self.tx_context.inject(&view, &mut self.burst, &mut tx_targets);
            self.tx_context.flush(counters, &mut tx_targets);
        }
        count
    }

    #[cold]
    fn take_handover(&mut self) {
        self.shared.workers[self.index].mailbox.serve(|handover| match handover {
            Handover::TxContext(tx_context) => swap(&mut self.tx_context, tx_context),
            Handover::Port(slot, ends) => {
                let ((port_rx, new), old) = (&mut **ends, &mut self.tx_ports[*slot]);
                swap(&mut self.rx_ports[*slot], port_rx);
                swap(&mut old.target, &mut new.target);
                // A relay that stays keeps the frames that it holds.
                if old.relay.is_none() || new.relay.is_none() {
                    swap(&mut old.relay, &mut new.relay);
                }
                if old.host_relays.is_empty() || new.host_relays.is_empty() {
                    swap(&mut old.host_relays, &mut new.host_relays);
                }
                self.has_relays = self.tx_ports.iter().any(|port_tx| port_tx.relay.is_some());
            }
        });
    }
}
