//! A worker's transmit side of a port.

use std::sync::Arc;

use bier::counters::DropReason;
use bier::{FlowCounters, Milliseconds, PuntReason};
use bierd_config::PortIndex;
use bierd_ports::TxQueue;
use dpdk::{Batch, Mbuf, Ring};

use super::edge::EdgeState;
use super::interface_policer::InterfacePolicer;
use super::relay::Relay;
use super::shared::WorkerState;
use super::tap::PortTap;
use super::{ControlThread, Generation};

/// What a worker sends into one port.
#[derive(Default)]
pub struct PortTx {
    pub target: TxTarget,
    /// The frames from the workers that have no transmit queue of their own.
    pub relay: Option<Relay>,
    /// From the control threads, BFD's first. They are read only when the doorbell has rung.
    pub host_relays: Vec<Relay>,
}

/// Where a worker puts its frames for one port.
#[derive(Default)]
pub enum TxTarget {
    /// The port has no device.
    #[default]
    Closed,
    Queue {
        queue: Box<dyn TxQueue>,
        tap: PortTap,
    },
    /// A ring to a worker that has a transmit queue, where the device has too few for all.
    Relay(Arc<Ring>),
}

impl TxTarget {
    /// Sends as [`TxQueue::send`] does.
    #[inline(always)]
    pub fn send(&mut self, batch: &mut Batch) -> Result<(), DropReason> {
        let mut outcome = Ok(());
        match self {
            Self::Queue { queue, tap, .. } => tap.send(batch, |batch| outcome = queue.send(batch)),
            Self::Closed => outcome = Err(DropReason::TxError),
            Self::Relay(ring) => drop(ring.enqueue(batch)),
        }
        outcome
    }
}

/// A worker's transmit side of all ports.
pub struct TxPorts<'a> {
    pub generation: &'a Generation,
    /// The slot of each port.
    pub slots: &'a [usize],
    /// By slot.
    pub tx_ports: &'a mut [PortTx],
    /// For each control thread, whether it has punts that it has not been woken for.
    pub punted: &'a mut [bool; ControlThread::ALL.len()],
    pub state: &'a WorkerState,
    /// Why the latest `send` stopped, unless that was for want of room.
    pub refusal: Option<DropReason>,
    pub edge: &'a mut EdgeState,
    /// The time, once something in this round has needed it.
    pub now: Option<Milliseconds>,
}

impl TxPorts<'_> {
    fn now(&mut self) -> Milliseconds {
        *self.now.get_or_insert_with(|| self.edge.clock.read())
    }
}

impl bierd_burst::Queues for TxPorts<'_> {
    fn send(&mut self, port: PortIndex, batch: &mut Batch) {
        self.refusal = self.tx_ports[self.slots[port]].target.send(batch).err();
    }

    fn take_refusal(&mut self) -> Option<DropReason> {
        self.refusal.take()
    }

    fn flow_meter(&mut self) -> Option<(Milliseconds, &Arc<FlowCounters>)> {
        Some((self.now(), self.generation.flow_counters.get(self.edge.worker)?))
    }

    fn punt(&mut self, port: PortIndex, reason: PuntReason, frame: Mbuf) -> Result<(), Mbuf> {
        let queue = self.generation.ports[port].wiring.host_queues.punts(reason);
        let is_admitted = !InterfacePolicer::polices(reason)
            || self.generation.tables.interface_of(port, frame.bytes()).is_ok_and(
                |(interface, _)| {
                    let now = self.now();
                    self.edge.policer.admits((interface, reason), frame.bytes().len(), queue, now)
                },
            );
        let outcome = if is_admitted { queue.push(frame) } else { Err(frame) };
        // This looks after the push, since the reader may empty the queue and sleep just before it.
        if outcome.is_ok() && queue.waiting() <= 1 {
            self.punted[ControlThread::of(reason) as usize] = true;
            self.edge.viewer_waits |= matches!(reason, PuntReason::Report | PuntReason::Join);
        }
        let counts = &self.state.punts[reason as usize];
        if outcome.is_ok() { &counts.accepted } else { &counts.policed }.add(1);
        outcome
    }
}
