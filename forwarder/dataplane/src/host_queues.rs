//! The queues between a port's workers and the control plane: punts in, and injected frames out.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use anyhow::Result;
use bier::PuntReason;
use bierd_config::limits::LINKS;
use crossbeam_queue::ArrayQueue;
use dpdk::{Eal, Mbuf, Pool, Ring};

/// The frames that a punt queue holds, besides those that it holds for each link.
const LENGTH: usize = 128;
/// The slots in a ring of injected frames or packets.
pub const INJECT_RING_SIZE: u32 = 512;

/// The further buffers that the queues of a port with IS-IS hold.
pub const ROUTING_BUFFERS: u32 = {
    use PuntReason::*;
    punt_buffers(&[IsisHello, IsisFlooding, OtherIsisHello, OtherIsisFlooding])
        + punt_buffers(&[Host, Unresolved, IcmpError, TooBig])
};
/// Those of a port that takes reports.
pub const REPORT_BUFFERS: u32 = punt_buffers(&[PuntReason::Report]);
/// Those of a port that takes joins.
pub const JOIN_BUFFERS: u32 = punt_buffers(&[PuntReason::Join]);
/// The most buffers that the queues of any other port without links hold.
pub const BUFFERS: u32 = punt_buffers(&PuntReason::ALL)
    - (ROUTING_BUFFERS + REPORT_BUFFERS + JOIN_BUFFERS)
    + ControlThread::ALL.len() as u32 * INJECT_RING_SIZE;
/// The buffers that the queues may hold for each link.
pub const BUFFERS_FOR_A_LINK: u32 = 5;

/// The threads that read punts and inject frames. They share no queue, so neither waits for the other.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ControlThread {
    /// Follows the links and runs BFD.
    Monitor,
    /// Runs every other protocol.
    Protocols,
}

impl ControlThread {
    pub const ALL: [Self; 2] = [Self::Monitor, Self::Protocols];

    /// The thread that reads the punts of this reason.
    pub fn of(reason: PuntReason) -> Self {
        match reason {
            PuntReason::Bfd | PuntReason::OtherBfd => Self::Monitor,
            _ => Self::Protocols,
        }
    }

    /// The reasons that this thread reads.
    pub fn reasons(self) -> impl Iterator<Item = PuntReason> {
        PuntReason::ALL.into_iter().filter(move |&reason| Self::of(reason) == self)
    }
}

/// One port's queues.
///
/// A punt queue and its reader's token bucket make a policer: the reader empties the queue at a
/// limited rate, and what does not fit is dropped. So a flood costs a worker one failed push for each
/// frame, and no clock.
pub struct HostQueues {
    /// By `PuntReason`.
    punts: [PuntQueue; PuntReason::ALL.len()],
    /// The frames to send, by `ControlThread`.
    pub injected: [Arc<Ring>; ControlThread::ALL.len()],
    /// The worker that sends the `injected` frames.
    pub sender: usize,
    pub pool: Pool,
}

impl HostQueues {
    pub fn new(eal: Eal, sender: usize, pool: Pool) -> Result<Self> {
        let punts = PuntReason::ALL.map(|reason| PuntQueue {
            // A push waits for a slot that is being read. The spare slots keep a worker from ever
            // reaching that one, in case its reader is descheduled there.
            frames: ArrayQueue::new(length(reason, LINKS) + LENGTH),
            limit: length(reason, 0).min(LENGTH).into(),
            overflowed: false.into(),
        });
        let ring = || Ring::new(eal, INJECT_RING_SIZE).map(Arc::new);
        Ok(Self { punts, injected: [ring()?, ring()?], sender, pool })
    }

    pub fn punts(&self, reason: PuntReason) -> &PuntQueue {
        &self.punts[reason as usize]
    }

    /// Makes room for the neighbours of so many links to speak at once. No queue may grow beyond a
    /// quarter of the pool.
    pub fn make_room_for(&self, links: usize) {
        let longest = LENGTH.max(self.pool.capacity() as usize / 4);
        for (reason, queue) in PuntReason::ALL.into_iter().zip(&self.punts) {
            queue.limit.store(length(reason, links).min(longest), Ordering::Relaxed);
        }
    }

    /// Whether a peer's BFD packet has found its queue full since the last call.
    pub fn take_bfd_overflow(&self) -> bool {
        self.punts(PuntReason::Bfd).overflowed.swap(false, Ordering::Relaxed)
    }
}

/// The frames in the queues of these reasons.
const fn punt_buffers(mut reasons: &[PuntReason]) -> u32 {
    let mut frames = 0;
    while let [reason, rest @ ..] = reasons {
        (frames, reasons) = (frames + length(*reason, 0), rest);
    }
    frames as u32
}

const fn length(reason: PuntReason, links: usize) -> usize {
    match reason {
        // A session that comes up sends a Final right behind its Poll.
        PuntReason::Bfd => LENGTH + 2 * links,
        PuntReason::Answer | PuntReason::Request | PuntReason::Announcement => LENGTH + links,
        // A router sends a new neighbour its whole database, and repeats a lost LSP only after
        // seconds.
        PuntReason::IsisFlooding => 8 * LENGTH,
        // At 10,000 a second, these last for 100 ms in which the reader does not run.
        PuntReason::Report | PuntReason::Join => 8 * LENGTH,
        PuntReason::IcmpError | PuntReason::TooBig => LENGTH / 4,
        _ => LENGTH,
    }
}

/// A queue from the workers to one control thread. Its length follows the configuration.
pub struct PuntQueue {
    frames: ArrayQueue<Mbuf>,
    limit: AtomicUsize,
    overflowed: AtomicBool,
}

impl PuntQueue {
    /// Gives the frame back if the queue is full.
    pub fn push(&self, frame: Mbuf) -> Result<(), Mbuf> {
        let has_room = self.frames.len() < self.limit();
        let outcome = if has_room { self.frames.push(frame) } else { Err(frame) };
        outcome.inspect_err(|_| self.overflowed.store(true, Ordering::Relaxed))
    }

    pub fn pop(&self) -> Option<Mbuf> {
        self.frames.pop()
    }

    pub fn is_empty(&self) -> bool {
        self.frames.is_empty()
    }

    /// The frames that the queue holds now.
    pub fn waiting(&self) -> usize {
        self.frames.len()
    }

    /// The most frames that the queue holds.
    pub fn limit(&self) -> usize {
        self.limit.load(Ordering::Relaxed)
    }
}
