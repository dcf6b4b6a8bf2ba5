//! The benchmark of changes: a full RIB is changed while a real worker forwards by it.

use std::time::{Duration, Instant};

use anyhow::Result;
use bier::BfrNbr;
use bier::counters::{CounterKey, DropReason};
use bierd_config::{Bsl, Encapsulation, SourceGroup};
use bierd_control::Router;
use bierd_dataplane::Generation;
use bierd_rib::{Change, JoinId, Paths, Protocol, RouteId};
use fastrand::Rng;
use serde::Serialize;

use super::scenario::{Feature, Scenario};
use super::{Bench, Latency, configuration, frames, resident_memory, total};

/// Each flow has its receivers in this many sets, so no change alters the number of its copies.
const FAN_OUT: usize = 4;
const SCENARIO: Scenario = Scenario { feature: Feature::Learned, frame_len: 128, fan_out: FAN_OUT };
const BSL: Bsl = Bsl::B256;
/// The changes that are offered each second.
const RATE: f64 = 20_000.0;
/// The most changes of each kind that are timed one by one.
const SINGLE_CHANGES: usize = 1000;

/// What the benchmark of changes found.
#[derive(Serialize)]
pub struct ChangeReport {
    pub bfr_ids: u16,
    pub flows: u32,
    /// From the call until the worker forwards by the change.
    pub route: Latency,
    pub flow: Latency,
    /// Half are routes, and half are flows' receivers.
    pub changes_per_second: f64,
    /// Changes that come due while one batch is applied form the next.
    pub mean_batch: f64,
    pub packets_per_second: f64,
    /// Copies that were due and did not leave, over the whole run.
    pub lost_copies: i64,
    /// The process's resident memory halfway through the sustained changes, and at their end.
    pub resident_bytes: [u64; 2],
}

impl Bench {
    /// Times single changes, and then offers 20,000 a second for `time`.
    pub fn measure_changes(&mut self, time: Duration) -> Result<ChangeReport> {
        let (router, rng) = (self.start(&SCENARIO)?, &mut Rng::with_seed(1));
        router.learn(Protocol::Igp, (1..=u16::MAX).map(|bfr_id| route(rng, bfr_id)).collect())?;
        let flows = (0..Scenario::MANY_FLOWS).map(|number| flow(rng, number));
        router.learn(Protocol::Overlay, flows.collect())?;
        router.wait_for_workers();
        let received = |generation: &Generation| {
            total(generation, |key| matches!(key, CounterKey::RxPackets(_)))
        };
        let early_drops = router.generation().worker_counters(0).drops(DropReason::NoReceiver);

        let route = latency(&router, time, Protocol::Igp, || any_route(rng))?;
        let flow = latency(&router, time, Protocol::Overlay, || any_flow(rng))?;
        let (packets_before, start) = (received(&router.generation()), Instant::now());
        let (mut changes, mut batches, mut resident_bytes) = (0, 0, [0; 2]);
        for (half, resident) in (1..).zip(&mut resident_bytes) {
            while start.elapsed() < time * half / 2 {
                let pairs = (start.elapsed().as_secs_f64() * RATE / 2.0) as usize - changes / 2;
                if pairs == 0 {
                    std::thread::sleep(Duration::from_secs_f64(1.0 / RATE));
                    continue;
                }
                router.learn(Protocol::Igp, (0..pairs).map(|_| any_route(rng)).collect())?;
                router.learn(Protocol::Overlay, (0..pairs).map(|_| any_flow(rng)).collect())?;
                (changes, batches) = (changes + 2 * pairs, batches + 2);
            }
            *resident = resident_memory()?;
        }
        let generation = router.generation();
        let (seconds, packets) =
            (start.elapsed().as_secs_f64(), received(&generation) - packets_before);
        drop(router);

        // The packets that came before their flow was learned are not due.
        let due = received(&generation) - early_drops;
        let copies = total(&generation, |key| matches!(key, CounterKey::TxPackets(_, Some(_))));
        Ok(ChangeReport {
            bfr_ids: u16::MAX,
            flows: Scenario::MANY_FLOWS,
            route,
            flow,
            changes_per_second: changes as f64 / seconds,
            mean_batch: changes as f64 / f64::from(batches),
            packets_per_second: packets as f64 / seconds,
            lost_copies: (due * FAN_OUT as u64).wrapping_sub(copies) as i64,
            resident_bytes,
        })
    }
}

fn latency(
    router: &Router,
    time: Duration,
    protocol: Protocol,
    mut change: impl FnMut() -> Change,
) -> Result<Latency> {
    let (mut times, first) = (Vec::new(), Instant::now());
    while times.is_empty() || (times.len() < SINGLE_CHANGES && first.elapsed() < time) {
        let (changes, start) = (vec![change()], Instant::now());
        router.learn(protocol, changes)?;
        router.wait_for_workers();
        times.push(start.elapsed());
    }
    Ok(Latency::of(times))
}

fn any_route(rng: &mut Rng) -> Change {
    let bfr_id = rng.u16(1..);
    route(rng, bfr_id)
}

/// A route through a random neighbour, which scatters each F-BM over its whole set.
fn route(rng: &mut Rng, bfr_id: u16) -> Change {
    let neighbor = rng.usize(..SCENARIO.neighbors());
    let nbr = BfrNbr {
        address: configuration::address(neighbor),
        encapsulation: Encapsulation::Mpls,
        bift_id: 2000 + u32::from((bfr_id - 1) / BSL.bits() as u16),
    };
    let paths = Paths { primaries: vec![nbr], backups: Vec::new() };
    Change::Route(RouteId { sub_domain: 0, bsl: BSL, bfr_id }, Some(paths))
}

/// One in eight is a flow that has traffic.
fn any_flow(rng: &mut Rng) -> Change {
    let busy = rng.u32(..SCENARIO.flows()) * SCENARIO.flow_stride();
    let number = if rng.u8(..8) == 0 { busy } else { rng.u32(..Scenario::MANY_FLOWS) };
    flow(rng, number)
}

fn flow(rng: &mut Rng, number: u32) -> Change {
    // Each receiver is in another quarter of the sets, and none is our own BFR-id.
    let receiver = |quarter: u16| quarter * 0x4000 + rng.u16(1025..0x4000);
    let bfr_ids = (0..FAN_OUT as u16).map(receiver).collect();
    let flow =
        SourceGroup { group: frames::group(number).into(), source: Some(frames::SOURCE.into()) };
    Change::Joins(JoinId { sub_domain: 0, flow }, bfr_ids)
}
