//! Copies of frames for `bierd trace` and `bierd capture`.
//!
//! While nobody listens, a burst costs one branch. While somebody does, a worker tests each frame
//! against the listener's filter, and copies those that pass into the listener's own memory. So a
//! slow listener misses frames, and holds up neither a worker nor a packet buffer.

mod dissection;
mod filter;
mod listener;
mod probe;

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use anyhow::{Result, ensure};
use arc_swap::ArcSwap;
use bier::Counters;
use dpdk::Batch;

pub use self::dissection::{Bier, Dissection};
pub use self::filter::{Direction, Filter, prefix};
pub use self::listener::{Listener, TapEvent};
pub use self::probe::TappedFrame;
use self::probe::{Drops, Match, Probe};
use super::{PortId, Snapshot};

const LISTENERS: usize = 4;

/// Each listener's copy of one frame, if the frame matched its filter.
type Matches = [Option<Match>; LISTENERS];

#[derive(Default)]
pub struct Tap {
    is_on: AtomicBool,
    probes: ArcSwap<Vec<Probe>>,
    /// Earlier lists of probes that a worker may still hold. They are kept so that a worker never
    /// frees one.
    replaced: Mutex<Vec<Arc<Vec<Probe>>>>,
}

impl Tap {
    /// Passes a received burst to `forward`, and copies the frames that a listener wants.
    #[inline(always)]
    pub fn receive(
        &self,
        snapshot: &Arc<Snapshot>,
        counters: &Counters,
        port: PortId,
        burst: &mut Batch,
        mut forward: impl FnMut(&mut Batch),
    ) {
        if self.is_on.load(Ordering::Relaxed) {
            self.receive_tapped(snapshot, counters, port, burst, &mut forward);
        } else {
            forward(burst);
        }
    }

    /// Forwards each matching frame alone, so that the counters show why it was dropped.
    #[cold]
    #[inline(never)]
    fn receive_tapped(
        &self,
        snapshot: &Arc<Snapshot>,
        counters: &Counters,
        port: PortId,
        burst: &mut Batch,
        forward: &mut dyn FnMut(&mut Batch),
    ) {
        let probes = self.probes.load();
        // This batch cannot overflow, because it gets no more than `burst` held.
        let mut run = Batch::default();
        while let Some(packet) = burst.pop() {
            let matches = match_all(&probes, |probe| {
                probe.copy_if_matching(&snapshot.generation, Direction::In, port, &packet)
            });
            if matches.iter().all(Option::is_none) {
                let _ = run.push(packet);
                continue;
            }
            forward(&mut run);
            let _ = run.push(packet);
            let drops = Drops::during(counters, || forward(&mut run));
            for_each_match(&probes, matches, |probe, matched| {
                probe.keep_received(matched, snapshot, drops)
            });
        }
        forward(&mut run);
    }

    #[cold]
    #[inline(never)]
    fn send_tapped(&self, port: PortId, batch: &mut Batch, send: &mut dyn FnMut(&mut Batch)) {
        let probes = self.probes.load();
        let mut all: [Matches; Batch::CAPACITY] = std::array::from_fn(|_| Matches::default());
        for (matches, packet) in all.iter_mut().zip(batch.packets()) {
            *matches = match_all(&probes, |probe| {
                probe.copy_if_matching(&probe.compiled.generation, Direction::Out, port, packet)
            });
        }
        let offered = batch.len();
        send(batch);
        let sent = offered - batch.len();
        for (index, matches) in all.into_iter().enumerate().take(offered) {
            for_each_match(
                &probes,
                matches,
                if index < sent { Probe::keep } else { Probe::discard },
            );
        }
    }

    /// The number of listeners.
    pub fn listeners(&self) -> usize {
        self.probes.load().len()
    }

    /// Frees the lists of probes that no worker holds any more.
    pub fn housekeep(&self) {
        let mut replaced = self.replaced.lock().unwrap_or_else(PoisonError::into_inner);
        replaced.retain(|probes| Arc::strong_count(probes) > 1);
    }

    /// Removes the probe that fills `old`'s queue, if there is one, and adds `new`.
    fn replace(&self, old: &Probe, new: Option<Probe>) -> Result<()> {
        let mut replaced = self.replaced.lock().unwrap_or_else(PoisonError::into_inner);
        let in_place = self.probes.load_full();
        let others = in_place.iter().filter(|probe| !Arc::ptr_eq(&probe.queue, &old.queue));
        let probes: Vec<_> = others.cloned().chain(new).collect();
        ensure!(probes.len() <= LISTENERS, "{LISTENERS} traces and captures are running already");
        self.is_on.store(!probes.is_empty(), Ordering::Relaxed);
        self.probes.store(Arc::new(probes));
        replaced.push(in_place);
        // Prune here too: a long reload delays `housekeep`, and each list keeps its listeners' memory.
        replaced.retain(|probes| Arc::strong_count(probes) > 1);
        Ok(())
    }
}

/// The tap on one port's transmit side.
pub struct PortTap(pub Arc<Tap>, pub PortId);

impl PortTap {
    /// Lets `send` take frames from the front of `batch`, and copies those that a listener wants.
    #[inline(always)]
    pub fn send(&self, batch: &mut Batch, mut send: impl FnMut(&mut Batch)) {
        let Self(tap, port) = self;
        if tap.is_on.load(Ordering::Relaxed) {
            tap.send_tapped(*port, batch, &mut send);
        } else {
            send(batch);
        }
    }
}

fn match_all(probes: &[Probe], test: impl Fn(&Probe) -> Option<Match>) -> Matches {
    std::array::from_fn(|index| test(probes.get(index)?))
}

fn for_each_match(probes: &[Probe], matches: Matches, action: impl Fn(&Probe, Match)) {
    let matching =
        probes.iter().zip(matches).filter_map(|(probe, matched)| Some((probe, matched?)));
    matching.for_each(|(probe, matched)| action(probe, matched));
}
