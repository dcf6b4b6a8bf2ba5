//! A router that is stepped one frame at a time, so that its output is the same in every run.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use bier::counters::DropReason;
use bierd_config::{Config, ControlConfig, MAX_MTU, PortIndex};
use bierd_ports::Context;
use bierd_rib::Rib;
use dpdk::{Batch, MbufCache, Registration, Ring};

use super::capture_clock::CaptureClock;
use crate::capture::Captured;
use bierd_control::{
    CounterTotals, Events, HostIo, Links, Protocols, Status, SymptomLog, Target, receive_bfd,
};
use bierd_dataplane::tap::{Filter, Listener, TapEvent};
use bierd_dataplane::{ControlThread, Devices, Environment, PortSet, Shared, Worker};
use bierd_management::trace::Explanation;

/// The most rounds of timers between two frames.
const MOST_ROUNDS: usize = 20_000;

/// Takes each frame that leaves, with its port and its time stamp.
type Output<'a> = dyn FnMut(PortIndex, Duration, &[u8]) -> Result<()> + 'a;

pub struct SteppedRouter {
    worker: Worker,
    links: Links,
    /// The monitor's queues.
    host_io: HostIo,
    protocols: Protocols,
    rib: Rib,
    shared: Arc<Shared>,
    events: Arc<Events>,
    counter_totals: CounterTotals,
    /// For each port, the rings into it and out of it.
    rings: Vec<(Arc<Ring>, Arc<Ring>)>,
    cache: MbufCache,
    listener: Option<Listener>,
    /// The protocols' clock. It gains a second with each frame, so no rate limit applies, and nothing
    /// depends on the machine's speed.
    time: Instant,
    capture_clock: CaptureClock,
    context: Arc<Context>,
    _registration: Registration,
}

impl SteppedRouter {
    pub fn new(
        mut config: Config,
        control: &Arc<ControlConfig>,
        down: Vec<Target>,
    ) -> Result<Self> {
        bierd_dataplane::check_port_count(&config)?;
        // No BFD peer would answer, and a ring device has one queue.
        config.links.iter_mut().for_each(|link| link.bfd = None);
        let simulated = bier::simulator::simulated_ports(&config);
        for (port, simulated) in config.ports.iter_mut().zip(simulated) {
            (port.queues, port.mac) = (None, Some(simulated.mac));
        }
        let buffers = buffers_for_one_frame(&config);
        let context = Environment::without_hardware(MAX_MTU, buffers)?.context;
        let eal = context.eal;
        let registration = eal.register_thread()?;
        let ring_pair = |_| {
            let (inward, outward) =
                (Ring::new(eal, 2)?, Ring::new(eal, buffers.next_power_of_two())?);
            Ok((Arc::new(inward), Arc::new(outward)))
        };
        let rings = (0..config.ports.len()).map(ring_pair).collect::<Result<Vec<_>>>()?;
        let shared_rings = rings.clone();
        let devices: Devices = Box::new(move |_, port| {
            Ok(Box::new(Some(dpdk::Device::from_rings(
                eal,
                &shared_rings[port].0,
                &shared_rings[port].1,
            )?)))
        });
        let PortSet { ports, added } = PortSet::open_all(&context, &devices, &config, control, 1)?;
        let (mut rib, has_receivers) = (Rib::from(config), bierd_control::has_receivers(control));
        if !has_receivers {
            rib.ignore_solicited_node_queries();
        }
        let generation = bierd_control::first_generation(&mut rib, control, &ports, 1);
        let mut links = Links::new(Arc::clone(&generation), Arc::default());
        links.assume_down(down);
        let shared = Shared::new(eal, links.snapshot(), 1)?;
        let mut worker = Worker::new(&shared, 0, context.pool(None)?);
        added.into_iter().for_each(|(port, queues)| worker.attach(&port, queues));
        let (mut protocols, events) = (Protocols::new(&shared), Arc::default());
        if has_receivers {
            protocols.replay_joins(&events);
        }
        Ok(Self {
            worker,
            links,
            host_io: HostIo::new(&shared, ControlThread::Monitor),
            protocols,
            rib,
            shared,
            events,
            counter_totals: CounterTotals::new(generation),
            rings,
            cache: MbufCache::new(context.pool(None)?),
            listener: None,
            time: Instant::now(),
            capture_clock: CaptureClock::default(),
            context,
            _registration: registration,
        })
    }

    /// Forwards one frame, and calls `sent` with each frame that leaves before it or because of it.
    pub fn forward(&mut self, port: PortIndex, frame: &Captured, sent: &mut Output) -> Result<()> {
        let arrival = self.capture_clock.reading_at(frame.time);
        self.run_timers(arrival, sent)?;
        let mut batch = Batch::default();
        if let Err(reason) = self.load(frame, &mut batch) {
            let generation = self.links.generation();
            generation.tables.count_lost(
                generation.control_counters(ControlThread::Monitor),
                port,
                frame.bytes.len(),
                reason,
            );
            if let Some(listener) = &self.listener {
                listener.add_lost(&self.shared, port, (&frame.bytes, frame.original_len), reason);
            }
            return Ok(());
        }
        self.rings[port].0.enqueue(&mut batch);
        let started = Instant::now();
        self.worker.round();
        self.shared.workers[0].busy_nanoseconds.add(started.elapsed().as_nanos() as u64);
        self.time += Duration::from_secs(1);
        self.settle(frame.time, sent)?;
        self.run_timers(arrival, sent)
    }

    /// Starts explaining the frames that pass `filter`.
    pub fn listen(&mut self, filter: Filter) -> Result<()> {
        self.listener = Some(Listener::new(&self.shared, filter, u64::MAX)?);
        Ok(())
    }

    /// What became of the latest frame, if it passed the filter.
    pub fn explanation(&mut self) -> Result<Option<Explanation>> {
        let mut explanation = None;
        let Some(listener) = &mut self.listener else { return Ok(None) };
        listener.drain(|event| {
            if let TapEvent::Frame(frame, _) = event {
                explanation = Some(Explanation::of(frame)?);
            }
            Ok(())
        })?;
        Ok(explanation)
    }

    pub fn finish(self) -> Status {
        let multicast = self.protocols.multicast_status();
        let Self { worker, cache, mut links, counter_totals, shared, events, context, .. } = self;
        drop((worker, cache));
        SymptomLog::default().log(&counter_totals);
        let status =
            Status::gather(links.status(), &counter_totals, &events, &shared, &context, &[]);
        Status { multicast, ..status }
    }

    fn load(&mut self, frame: &Captured, batch: &mut Batch) -> Result<(), DropReason> {
        if frame.original_len > frame.bytes.len() {
            return Err(DropReason::Truncated);
        }
        let buffer = self.cache.copy(&frame.bytes).ok_or(DropReason::MtuExceeded)?;
        batch.push(buffer.into()).map_err(|_| DropReason::NoBuffer)
    }

    /// Moves the capture's clock to `end`, and runs the timers of IGMP, MLD and joins on the way.
    fn run_timers(&mut self, end: Duration, sent: &mut Output) -> Result<()> {
        for _ in 0..MOST_ROUNDS {
            let Some(due) = self.protocols.next_capture_time().filter(|&due| due <= end) else {
                break;
            };
            let stop = self.capture_clock.next_stop(due, end);
            self.set_capture_time(stop);
            self.settle(self.capture_clock.time_stamp(), sent)?;
        }
        self.set_capture_time(end);
        Ok(())
    }

    fn set_capture_time(&mut self, time: Duration) {
        let now = self.capture_clock.now.max(time);
        self.capture_clock.now = now;
        self.protocols.set_capture_time(now);
        self.worker.set_clock(now.as_millis() as u64);
    }

    /// Runs the control plane and the worker until neither has more to send.
    fn settle(&mut self, time_stamp: Duration, sent: &mut Output) -> Result<()> {
        let mut batch = Batch::default();
        loop {
            let has_new_snapshot = self.run_control_plane(self.time);
            let moved = self.worker.round();
            for (port, (_, outward)) in self.rings.iter().enumerate() {
                while outward.dequeue(&mut batch) > 0 {
                    while let Some(packet) = batch.pop() {
                        sent(port, time_stamp, &packet.segments().collect::<Vec<_>>().concat())?;
                    }
                }
            }
            if moved == 0 && !has_new_snapshot {
                return Ok(());
            }
        }
    }

    /// Does the work of the monitor, the protocols thread and the joins thread. No timer of ARP or
    /// neighbour discovery runs, so those send nothing unprompted. Returns whether the snapshot is new.
    fn run_control_plane(&mut self, now: Instant) -> bool {
        self.host_io.reset_policers();
        receive_bfd(&mut self.host_io, &mut self.links, now);
        self.links.take_link_events().into_iter().for_each(|news| self.protocols.update(news, now));
        self.protocols.reset_policers();
        if let Some(resolutions) = self.protocols.poll(now) {
            self.links.set_macs(resolutions);
        }
        if self.protocols.install_joins(&mut self.rib) {
            let old = self.links.generation();
            let (tables, control) = (self.rib.tables().clone(), Arc::clone(&old.control));
            let generation = old.next(tables, control, &old.ports, old.facts.clone());
            self.counter_totals.retire_unused();
            self.counter_totals.open(Arc::clone(&generation));
            self.links.install(generation);
        }
        let has_changed = self.links.update(now);
        if has_changed {
            self.shared.snapshot.store(Arc::new(self.links.snapshot()));
        }
        has_changed
    }
}

/// A generous number of mbufs for one frame: a header and a payload for each copy, and as many
/// again for tunnels and fragments.
fn buffers_for_one_frame(config: &Config) -> u32 {
    let te_hops = |table: &bierd_config::TeTable| {
        table.positions.iter().map(|it| it.hops.len() + it.frr.len()).sum()
    };
    let routes = config.sub_domains.iter().map(|sub_domain| sub_domain.routes.len());
    let copies = config
        .te_tables
        .iter()
        .map(te_hops)
        .chain(routes)
        .max()
        .unwrap_or(0)
        .min(bierd_config::limits::TE_HOPS);
    2048 + 4 * (copies + config.interfaces.len()) as u32
}
