//! Carrying frames between the workers' queues and the host stack.

use std::sync::Arc;
use std::time::{Duration, Instant};

use bier::wire::ethernet;
use bier::{DropReason, HostTraffic};
use bierd_config::PortIndex;
use bierd_host::{Frame, Ignored};
use dpdk::{Batch, Stash};

use super::Links;
use crate::dataplane::Shared;

/// The time that one frame uses up of its queue's allowance.
const LIMITS: [(HostTraffic, Duration); 3] = [
    (HostTraffic::Bfd, Duration::from_micros(10)),
    (HostTraffic::Answer, Duration::from_micros(500)),
    (HostTraffic::Request, Duration::from_micros(500)),
];
/// So many frames may come at once after a quiet time.
const BURST: u32 = 256;

pub struct HostIo {
    shared: Arc<Shared>,
    /// For each port and kind of traffic, the time up to which the allowance is spent.
    spent_until: Vec<[Option<Instant>; 3]>,
    stashes: Vec<Stash>,
}

impl HostIo {
    pub fn new(shared: &Arc<Shared>) -> Self {
        Self {
            spent_until: vec![[None; 3]; shared.host_queues.len()],
            stashes: shared.host_queues.iter().map(|queues| Stash::new(queues.pool)).collect(),
            shared: Arc::clone(shared),
        }
    }

    /// Hands the host stack what has arrived, as far as the rate limits allow.
    pub fn receive(&mut self, links: &mut Links, now: Instant) {
        for (port, queues) in self.shared.host_queues.iter().enumerate() {
            for ((traffic, cost), spent_until) in
                LIMITS.into_iter().zip(&mut self.spent_until[port])
            {
                let spent_until = spent_until.get_or_insert(now);
                *spent_until = now.max(*spent_until);
                while *spent_until < now + cost * BURST
                    && let Some(frame) = queues.inbound(traffic).pop()
                {
                    *spent_until += cost;
                    hand_over(links, port, frame.bytes(), now);
                }
            }
        }
    }

    /// Starts the rate limits afresh.
    pub fn forgive(&mut self) {
        self.spent_until.fill([None; 3]);
    }

    /// Hands the workers what the host stack has to send.
    pub fn send(&mut self, links: &mut Links) {
        let frames = links.host.take_frames();
        let generation = links.generation();
        for Frame { interface, mut bytes } in frames {
            let bierd_config::Interface { port, vlan, .. } =
                generation.tables.config().interfaces[interface];
            if let Some(vlan) = vlan {
                bytes.splice(ethernet::ADDRESSES..ethernet::ADDRESSES, ethernet::tag(vlan));
            }
            match self.enqueue(port, &bytes) {
                Ok(()) => generation
                    .host_counters()
                    .frame(generation.tables.tx_account(interface), bytes.len()),
                Err(reason) => generation.host_counters().dropped(reason, 1),
            }
        }
        self.stashes.iter_mut().for_each(Stash::release);
    }

    fn enqueue(&mut self, port: PortIndex, bytes: &[u8]) -> Result<(), DropReason> {
        let queues = &self.shared.host_queues[port];
        let mut batch = Batch::default();
        let buffer = self.stashes[port].copy(bytes).ok_or(DropReason::NoBuffer)?;
        if batch.push(buffer.into()).is_err() || queues.outbound.enqueue(&mut batch) == 0 {
            return Err(DropReason::TxFull);
        }
        self.shared.workers[queues.sender].doorbell.ring();
        Ok(())
    }
}

/// The interface is found again, since a reload may have come between the worker and us.
fn hand_over(links: &mut Links, port: PortIndex, frame: &[u8], now: Instant) {
    let generation = Arc::clone(links.generation());
    let outcome =
        generation.tables.interface_of(port, frame).and_then(|(interface, header_len)| {
            let untagged = [&frame[..ethernet::ADDRESSES], &frame[header_len - 2..]].concat();
            links.host.receive(interface, &untagged, now).map_err(|ignored| match ignored {
                Ignored::Truncated => DropReason::Truncated,
                Ignored::NotForUs => DropReason::NotForUs,
                Ignored::NotHandled => DropReason::NotBier,
            })
        });
    if let Err(reason) = outcome {
        generation.host_counters().dropped(reason, 1);
    }
}
