//! The benchmark of joins: a real ingress router, and 1,000 egress routers of which only the
//! messages exist.

mod domain;

use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use bier::counters::{CounterKey, DropReason};
use bier::wire::ethernet;
use bier::wire::ip::{Family, Ip};
use bierd_config::Source;
use bierd_config::yang::Candidate;
use bierd_control::Router;
use bierd_dataplane::Generation;
use bierd_overlay::Totals;
use serde::Serialize;

use self::domain::{ENTRIES, FEED, ROUTERS};
use super::ring_port::RingPort;
use super::{Bench, resident_memory, total};
use crate::capture::Writer;

/// The routers that join each flow.
const RECEIVERS: u32 = 10;
/// The joins and leaves that are offered each second, one in each message.
const RATE: f64 = 10_000.0;
/// The messages that are sent at once, which the queue of punts has room for.
const WINDOW: usize = 64;
/// The flow that has traffic. It lies behind those that are changed, and the markers behind it.
const STEADY: u32 = 1 << 20;
const POLL: Duration = Duration::from_micros(500);
/// How long a message may have no effect before it is sent again, and before the benchmark gives up.
const RETRANSMIT: Duration = Duration::from_millis(200);
const PATIENCE: Duration = Duration::from_secs(120);

/// What the benchmark of joins found.
#[derive(Serialize)]
pub struct JoinReport {
    pub routers: u16,
    /// What the ingress held before the changes.
    pub flows: usize,
    pub joins: usize,
    /// From the first of those joins until the worker forwards by the last.
    pub seconds_to_fill: f64,
    /// The joins and leaves that were taken in, over the time until the worker had the last.
    pub changes_per_second: f64,
    /// Those that were offered and not taken in. A real egress would have repeated them.
    pub lost_changes: u64,
    pub packets_per_second: f64,
    /// Copies of the steady flow that were due and did not leave, over the whole run.
    pub lost_copies: i64,
    /// The process's resident memory with all joins in place, and after the changes.
    pub resident_bytes: [u64; 2],
}

struct Lab {
    router: Router,
    port: RingPort,
    /// The flows from `STEADY` on that have been joined.
    markers: u32,
}

impl Bench {
    /// Has each of about `flows` flows joined by 10 routers. Then, for `time`, the routers take turns
    /// to leave one flow and join another. `flows` is at least 1,000.
    pub fn measure_joins(&mut self, flows: u32, time: Duration) -> Result<JoinReport> {
        let mut lab = self.start_ingress()?;
        lab.settle()?;
        let early_drops = lab.router.generation().worker_counters(0).drops(DropReason::NoReceiver);

        // Each router has a range of flows, which overlaps those of the next routers.
        let each = flows * RECEIVERS / u32::from(ROUTERS);
        let flow_of = |router: u16, index: u32| {
            (u32::from(router - 1) * flows / u32::from(ROUTERS) + index) % flows
        };
        let start = Instant::now();
        lab.fill(
            (1..=ROUTERS).map(|it| (it, (0..each).map(|index| flow_of(it, index)).collect())),
        )?;
        let (filled, markers) = (lab.totals()?, lab.markers as usize);
        lab.settle()?;
        let (seconds_to_fill, resident_when_full) =
            (start.elapsed().as_secs_f64(), resident_memory()?);

        let messages_before = lab.totals()?.messages_received;
        let (packets_before, start) = (received(&lab.router.generation()), Instant::now());
        let mut offered = 0;
        while start.elapsed() < time {
            let due = (start.elapsed().as_secs_f64() * RATE) as u32;
            for change in (offered..due).take(WINDOW) {
                let (turn, is_join) = (change / 2, change % 2 == 1);
                let (router, round) = (turn % u32::from(ROUTERS), turn / u32::from(ROUTERS));
                let router = router as u16 + 1;
                let flow = flow_of(router, if is_join { round + each } else { round });
                lab.port.send(&domain::message(router, is_join, flow, &[]))?;
                offered += 1;
            }
            std::thread::sleep(POLL);
        }
        let marker_messages = lab.settle()?;
        let (seconds, generation) = (start.elapsed().as_secs_f64(), lab.router.generation());
        let packets = received(&generation) - packets_before;
        let messages = lab.totals()?.messages_received - messages_before;
        let changes = messages.saturating_sub(marker_messages);
        let resident_bytes = [resident_when_full, resident_memory()?];
        drop(lab);

        // The packets that came before the steady flow was joined are not due.
        let due = received(&generation) - early_drops;
        let copies = total(&generation, |key| matches!(key, CounterKey::TxPackets(_, Some(_))));
        Ok(JoinReport {
            routers: ROUTERS,
            flows: filled.ingress_flows - markers,
            joins: filled.joins - markers,
            seconds_to_fill,
            changes_per_second: changes as f64 / seconds,
            lost_changes: u64::from(offered).saturating_sub(changes),
            packets_per_second: packets as f64 / seconds,
            lost_copies: due.wrapping_sub(copies) as i64,
            resident_bytes,
        })
    }

    fn start_ingress(&self) -> Result<Lab> {
        let capture = self.folder.path().join("joins.pcap");
        let mut writer = Writer::create(&capture)?;
        writer.write(Duration::ZERO, &domain::data(STEADY))?;
        writer.finish()?;
        let source = Source::new("joins.toml", domain::configuration(&capture));
        let Candidate { datastore, config, .. } = Candidate::parse(source)?;
        let context = &self.environment.context;
        let (port, devices) = RingPort::new(context)?;
        let router = Router::start_on(context, devices, datastore, config, &[self.cpu])?;
        Ok(Lab { router, port, markers: 0 })
    }
}

impl Lab {
    /// Has each router join its flows, in full messages.
    fn fill(&mut self, routers: impl Iterator<Item = (u16, Vec<u32>)>) -> Result<()> {
        let (mut window, mut joins) = (Vec::new(), self.totals()?.joins);
        let mut routers = routers.peekable();
        while let Some((router, flows)) = routers.next() {
            let message = |flows: &[u32]| domain::message(router, true, flows[0], &flows[1..]);
            window.extend(flows.chunks(ENTRIES).map(message));
            joins += flows.len();
            if window.len() >= WINDOW || routers.peek().is_none() {
                self.send_until(&window, |lab| Ok(lab.totals()?.joins == joins))?;
                window.clear();
            }
        }
        Ok(())
    }

    /// Returns when the worker forwards by every message so far. For that it joins a further flow,
    /// which reaches the tables last because its group is the highest. Returns the messages it took.
    fn settle(&mut self) -> Result<u64> {
        let marker = STEADY + self.markers;
        self.markers += 1;
        let ip = Ip::read(Family::V4, &domain::data(marker)[ethernet::HEADER..]);
        let ip = ip.context("a flow's frame has no IP header")?;
        let sent = self.send_until(&[domain::message(1, true, marker, &[])], |lab| {
            Ok(lab.router.generation().tables.ingress_sub_domain(FEED, &ip, None).is_some())
        })?;
        self.router.wait_for_workers();
        Ok(sent)
    }

    /// Sends frames again and again until they have had their effect. Returns how often.
    fn send_until(
        &mut self,
        frames: &[Vec<u8>],
        is_done: impl Fn(&Self) -> Result<bool>,
    ) -> Result<u64> {
        let (start, mut rounds) = (Instant::now(), 0);
        while !is_done(self)? {
            ensure!(start.elapsed() < PATIENCE, "joins have had no effect in {PATIENCE:?}");
            if start.elapsed() >= RETRANSMIT * rounds {
                frames.iter().try_for_each(|frame| self.port.send(frame))?;
                rounds += 1;
            }
            std::thread::sleep(POLL);
        }
        Ok(rounds.into())
    }

    fn totals(&self) -> Result<Totals> {
        Ok(self.router.status()?.multicast.context("the protocols thread does not answer")?.overlay)
    }
}

/// The packets of the steady flow.
fn received(generation: &Generation) -> u64 {
    total(generation, |key| matches!(key, CounterKey::RxPackets(name) if &**name == "feed"))
}
