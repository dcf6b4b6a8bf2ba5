//! The real forwarder on plain vectors: for tests, for traces, and for checking whole domains.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

use bierd_config::{Config, MAX_MTU, Mac, PortIndex};

use crate::counters::{CounterKey, DropReason};
use crate::io::Io;
use crate::trace::Step;
use crate::{Adjacencies, Buffer, Counters, Forwarder, LinkStates, TrafficCounter};
use crate::{
    BierPacket, DataRoom, Payload, PayloadDisposition, PortFacts, Punt, PuntReason, Tables, Tracer,
    TxWriter, View,
};
use crate::{FlowCounters, FlowMeter, Milliseconds};

/// The result of forwarding one frame.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Outcome {
    /// The frames that left, each with its port.
    pub sent: Vec<(PortIndex, Vec<u8>)>,
    /// The forwarding decisions, in order.
    pub steps: Vec<Step>,
}

impl Outcome {
    /// The reason of each drop, in order.
    pub fn drops(&self) -> impl Iterator<Item = DropReason> {
        self.steps
            .iter()
            .filter_map(|step| if let Step::Dropped(reason) = step { Some(*reason) } else { None })
    }
}

/// Runs one frame through a router's tables. `counters` must have been made from `tables`.
/// Nothing else is written, so the tables may be those of a running router.
pub fn run(
    tables: &Tables,
    adjacencies: &Adjacencies,
    counters: &Counters,
    port: PortIndex,
    frame: &[u8],
) -> Outcome {
    let view = View { tables, adjacencies, counters, notes: RefCell::default() };
    record(view, None, |forwarder| forwarder.receive(port, [HeapBuffer::copy_of(frame)])).0
}

/// Lets `work` use a forwarder. Returns the outcome, and the punts that the control plane can read.
fn record(
    view: View<RefCell<Vec<Step>>>,
    flow_meter: Option<FlowMeter>,
    work: impl FnOnce(&mut Forwarder<Recorder>),
) -> (Outcome, Vec<Punt>) {
    let (mut sent, mut punted) = (Vec::new(), Vec::new());
    let recorder = Recorder {
        counters: view.counters,
        flow_meter,
        sent: &mut sent,
        punted: &mut punted,
        in_flight: Vec::new(),
    };
    work(&mut Forwarder::new(&view, recorder));
    let punts = (punted.iter())
        .filter_map(|(port, reason, frame)| {
            Punt::read(view.tables, *port, *reason, frame.bytes()).ok()
        })
        .collect();
    (Outcome { sent, steps: view.notes.into_inner() }, punts)
}

/// Facts for ports that are not open: each can chain, and gets a made-up MAC address unless one is
/// configured.
pub fn simulated_ports(config: &Config) -> Vec<PortFacts> {
    let facts = |(port, number): (&bierd_config::Port, u16)| {
        let [high, low] = number.to_be_bytes();
        let mac = port.mac.unwrap_or(Mac([0x02, 0, 0, 0, high, low]));
        PortFacts { mac, max_mtu: MAX_MTU, chains: true, from_kernel: false }
    };
    config.ports.iter().zip(1..).map(facts).collect()
}

/// A router with simulated ports.
#[derive(Debug)]
pub struct Router {
    tables: Tables,
    adjacencies: Adjacencies,
    counters: Counters,
    now: Option<Milliseconds>,
    flow_counters: Arc<FlowCounters>,
}

impl Router {
    /// A router whose links are all up.
    pub fn new(config: Config) -> Self {
        let ports = simulated_ports(&config);
        Self::with_tables(Tables::compile(config, &ports))
    }

    /// A router that forwards by `tables`, and whose links are all up.
    pub fn with_tables(tables: Tables) -> Self {
        Self {
            adjacencies: Adjacencies::resolve(&tables, &LinkStates::all_up(tables.config())),
            counters: tables.new_counters(),
            now: None,
            flow_counters: Arc::new(FlowCounters::new(0)),
            tables,
        }
    }

    /// The router's configuration.
    pub fn config(&self) -> &Config {
        self.tables.config()
    }

    /// The router's tables, and the state of their adjacencies.
    pub fn snapshot(&self) -> (&Tables, &Adjacencies) {
        (&self.tables, &self.adjacencies)
    }

    /// Changes which links and neighbours are up.
    pub fn set_link_states(&mut self, link_states: &LinkStates) {
        self.adjacencies = Adjacencies::resolve(&self.tables, link_states);
    }

    /// Sets its clock. Only from then on does it record packets in `Upstream`s and count flows.
    pub fn set_time(&mut self, now: Milliseconds) {
        self.now = Some(now);
    }

    /// Sets where it counts flows.
    pub fn set_flow_counters(&mut self, flow_counters: Arc<FlowCounters>) {
        self.flow_counters = flow_counters;
    }

    /// Forwards one frame.
    pub fn receive(&self, port: PortIndex, frame: &[u8]) -> Outcome {
        self.receive_burst(port, &[frame])
    }

    /// Forwards frames that arrive together. Their steps are interleaved.
    pub fn receive_burst(&self, port: PortIndex, frames: &[&[u8]]) -> Outcome {
        let frames = frames.iter().map(|frame| HeapBuffer::copy_of(frame));
        self.record(|forwarder| forwarder.receive(port, frames)).0
    }

    /// Forwards one frame, and also returns what the control plane gets of it.
    pub fn receive_with_punts(&self, port: PortIndex, frame: &[u8]) -> (Outcome, Vec<Punt>) {
        self.record(|forwarder| forwarder.receive(port, [HeapBuffer::copy_of(frame)]))
    }

    /// Forwards a packet from the control plane.
    pub fn inject(&self, packet: &BierPacket) -> Outcome {
        self.record(|forwarder| forwarder.inject(HeapBuffer::copy_of(&packet.to_bytes()))).0
    }

    fn record(&self, work: impl FnOnce(&mut Forwarder<Recorder>)) -> (Outcome, Vec<Punt>) {
        let Self { tables, adjacencies, counters, now, flow_counters } = self;
        let view = View { tables, adjacencies, counters, notes: RefCell::default() };
        record(view, now.map(|now| FlowMeter { now, counters: flow_counters }), work)
    }

    /// The router's counters so far.
    pub fn counters(&self) -> impl Iterator<Item = (&CounterKey, u64)> {
        self.tables.counter_slots().iter().map(|(slot, key)| (key, self.counters.get(slot)))
    }
}

struct HeapBuffer {
    bytes: Vec<u8>,
    start: usize,
}

impl HeapBuffer {
    /// The same headroom as DPDK's, so that the same copies reuse their buffer.
    const HEADROOM: usize = 128;
    /// The content of a new buffer. It is not zero, so that a byte that nobody wrote shows.
    const STALE: u8 = 0xa5;

    fn new(len: usize) -> Self {
        Self { bytes: vec![Self::STALE; Self::HEADROOM + len], start: Self::HEADROOM }
    }

    fn copy_of(bytes: &[u8]) -> Self {
        let mut buffer = Self::new(bytes.len());
        buffer.bytes_mut().copy_from_slice(bytes);
        buffer
    }
}

impl Buffer for HeapBuffer {
    fn bytes(&self) -> &[u8] {
        &self.bytes[self.start..]
    }

    fn bytes_mut(&mut self) -> &mut [u8] {
        &mut self.bytes[self.start..]
    }

    fn resize_front(&mut self, old: usize, new: usize) -> bool {
        let start = (self.start + old).checked_sub(new).filter(|_| old <= self.bytes().len());
        start.map(|start| self.start = start).is_some()
    }

    fn truncate(&mut self, len: usize) {
        self.bytes.truncate(self.start + len);
    }
}

impl Payload for Rc<HeapBuffer> {
    type Buffer = HeapBuffer;

    fn new(buffer: HeapBuffer) -> Self {
        Self::new(buffer)
    }

    fn bytes(&self) -> &[u8] {
        HeapBuffer::bytes(self)
    }

    fn into_buffer(self) -> Result<HeapBuffer, Self> {
        Self::try_unwrap(self)
    }
}

struct Recorder<'a> {
    counters: &'a Counters,
    flow_meter: Option<FlowMeter<'a>>,
    sent: &'a mut Vec<(PortIndex, Vec<u8>)>,
    punted: &'a mut Vec<(PortIndex, PuntReason, HeapBuffer)>,
    /// Shared payloads stay shared, as they would in a transmit queue.
    in_flight: Vec<Rc<HeapBuffer>>,
}

impl Recorder<'_> {
    fn record(&mut self, port: PortIndex, counter: TrafficCounter, frame: Vec<u8>) {
        self.counters.frame(counter, frame.len());
        self.sent.push((port, frame));
    }

    fn record_each(&mut self, PendingFrames(pending): PendingFrames, tail: &[u8]) {
        for (port, counter, bytes) in pending {
            self.record(port, counter, [&bytes, tail].concat());
        }
    }
}

#[derive(Default)]
struct PendingFrames(Vec<(PortIndex, TrafficCounter, Vec<u8>)>);

impl TxWriter for PendingFrames {
    fn send(
        &mut self,
        port: PortIndex,
        counter: TrafficCounter,
        write: impl FnOnce(&mut DataRoom) -> usize,
    ) -> bool {
        // A small limit, so that tests cover a writer that fills up.
        const AT_ONCE: usize = 5;
        self.0.len() < AT_ONCE && {
            let mut data = [HeapBuffer::STALE; size_of::<DataRoom>()];
            let len = write(&mut data);
            self.0.push((port, counter, data[..len].to_vec()));
            true
        }
    }
}

impl Io for Recorder<'_> {
    type Buffer = HeapBuffer;
    type Payload = Rc<HeapBuffer>;
    type CopyWriter<'o> = PendingFrames;
    type ChainWriter<'o, 'p: 'o> = PendingFrames;
    type Tracer = RefCell<Vec<Step>>;

    fn allocate(&mut self, len: usize) -> Option<HeapBuffer> {
        Some(HeapBuffer::new(len))
    }

    fn release(&mut self, _: HeapBuffer) {}

    fn send(&mut self, port: PortIndex, counter: TrafficCounter, frame: HeapBuffer) {
        self.record(port, counter, frame.bytes().to_vec());
    }

    fn send_copied<T>(&mut self, work: impl FnOnce(&mut PendingFrames) -> T) -> T {
        let mut pending = PendingFrames::default();
        let outcome = work(&mut pending);
        self.record_each(pending, &[]);
        outcome
    }

    fn send_chained(
        &mut self,
        payload: &mut Option<Rc<HeapBuffer>>,
        skip: usize,
        work: impl FnOnce(&mut PendingFrames) -> PayloadDisposition,
    ) {
        let (Some(mut tail), mut pending) = (payload.take(), PendingFrames::default()) else {
            return;
        };
        if let Some(buffer) = Rc::get_mut(&mut tail) {
            buffer.start += skip;
        } else {
            debug_assert_eq!(skip, 0, "a shared payload cannot be trimmed");
        }
        if work(&mut pending) == PayloadDisposition::Keep {
            *payload = Some(Rc::clone(&tail));
        }
        let is_in_flight = !pending.0.is_empty();
        self.record_each(pending, tail.bytes());
        self.in_flight.extend(is_in_flight.then_some(tail));
    }

    fn flow_meter(&mut self) -> Option<FlowMeter<'_>> {
        self.flow_meter
    }

    fn punt(&mut self, port: PortIndex, reason: PuntReason, frame: HeapBuffer) {
        self.punted.push((port, reason, frame));
    }
}

impl Tracer for RefCell<Vec<Step>> {
    fn record(&self, step: impl FnOnce() -> Step) {
        let step = step();
        self.borrow_mut().push(step);
    }
}
