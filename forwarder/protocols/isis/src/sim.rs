//! A network of instances on a simulated clock, with seeded loss and reordering, for tests.

use std::collections::{BTreeMap, HashMap};
use std::time::{Duration, Instant};

use bierd_config::{Config, InterfaceIndex, Isis, Level, Mac};
use bierd_link_state::{Adjacency, Advertisement, NodeId};
use bierd_timers::Timers;

use crate::wire::frame;
use crate::wire::writer::Writer;
use crate::{Event, Frame, Instance, LspId};

/// A router's index, and one of its interfaces.
pub type End = (usize, InterfaceIndex);

/// An instance, and all that it has told its owner.
pub struct Router {
    /// The instance. Change it through [`Network::act`].
    pub instance: Instance,
    /// Its configuration. An edit takes effect at [`Network::reload`] or [`Network::restart`].
    pub config: Config,
    /// Its settings, which take effect in the same way.
    pub isis: Isis,
    /// The advertisements that it holds.
    pub advertisements: BTreeMap<NodeId, Advertisement>,
    /// Its adjacencies.
    pub adjacencies: Vec<Adjacency>,
    /// Its events so far.
    pub events: Vec<Event>,
    /// How many changed advertisements it has reported.
    pub changes: usize,
    /// How often it has been woken by a timer.
    pub wakeups: usize,
    /// Whether the frames that it sends are lost.
    pub is_muted: bool,
}

/// Routers, and the links and LANs between them.
pub struct Network {
    /// The routers, in the order in which they were added.
    pub routers: Vec<Router>,
    /// The simulated time.
    pub now: Instant,
    /// The share of frames that is lost, from 0 to 1.
    pub loss: f64,
    /// The most that a frame is delayed beyond 100 µs. Frames then overtake each other.
    pub jitter: Duration,
    /// Every frame that was sent since this was made `Some`, with its time and its source.
    pub capture: Option<Vec<(Instant, End, Vec<u8>)>>,
    segments: Vec<Vec<End>>,
    segment_of: HashMap<End, usize>,
    /// The frames under way, by their time of arrival and their serial number.
    in_flight: BTreeMap<(Instant, u64), (End, Vec<u8>)>,
    serial: u64,
    deadlines: Timers<usize>,
    random: fastrand::Rng,
}

/// The MAC address of a router's port.
pub fn mac(router: usize, port: usize) -> Mac {
    let ([.., a, b, c], [.., d, e]) = (router.to_be_bytes(), port.to_be_bytes());
    Mac([2, a, b, c, d, e])
}

/// The frame of a level-2 LSP with these TLVs and no authentication, as another router might send it.
pub fn lsp_frame(from: Mac, id: LspId, sequence: u32, lifetime: u16, tlvs: &[u8]) -> Vec<u8> {
    let writer = Writer { level: Level::Two, authentication: None };
    let lsp = writer.lsp(id, sequence, lifetime, 0, tlvs);
    frame::build(frame::destination(Level::Two, false), from, &lsp.pdu)
}

fn macs(router: usize, config: &Config) -> Vec<Mac> {
    config.ports.iter().enumerate().map(|(port, it)| it.mac.unwrap_or(mac(router, port))).collect()
}

impl Network {
    /// A network with no router, no loss and no reordering.
    pub fn new(seed: u64) -> Self {
        Self {
            routers: Vec::new(),
            now: Instant::now(),
            loss: 0.0,
            jitter: Duration::ZERO,
            capture: None,
            segments: Vec::new(),
            segment_of: HashMap::new(),
            in_flight: BTreeMap::new(),
            serial: 0,
            deadlines: Timers::default(),
            random: fastrand::Rng::with_seed(seed),
        }
    }

    /// Adds a router, which starts when the network next runs, and returns its index.
    pub fn add(&mut self, config: Config, isis: Isis) -> usize {
        let index = self.routers.len();
        let router = self.start(index, config, isis);
        self.routers.push(router);
        index
    }

    fn start(&mut self, index: usize, config: Config, isis: Isis) -> Router {
        self.deadlines.set(index, self.now);
        Router {
            instance: Instance::new(
                &config,
                &isis,
                &macs(index, &config),
                self.random.u64(..),
                self.now,
            ),
            config,
            isis,
            advertisements: BTreeMap::new(),
            adjacencies: Vec::new(),
            events: Vec::new(),
            changes: 0,
            wakeups: 0,
            is_muted: false,
        }
    }

    /// Starts a router again with no memory, as after a crash.
    pub fn restart(&mut self, index: usize) {
        let Router { config, isis, .. } = &self.routers[index];
        self.routers[index] = self.start(index, config.clone(), isis.clone());
    }

    /// Hands a router its configuration and its settings again.
    pub fn reload(&mut self, index: usize) {
        let Router { instance, config, isis, .. } = &mut self.routers[index];
        instance.configure(config, isis, &macs(index, config), self.now);
        self.act(index, |_, _| ());
    }

    /// Joins interfaces in one link or LAN, and returns its index. Each leaves any other.
    pub fn connect(&mut self, ends: &[End]) -> usize {
        let segment = self.segments.len();
        for end in ends {
            if let Some(old) = self.segment_of.insert(*end, segment) {
                self.segments[old].retain(|it| it != end);
            }
        }
        self.segments.push(ends.to_vec());
        segment
    }

    /// Cuts or mends a link or LAN, so that each of its ends notices.
    pub fn set_carrier(&mut self, segment: usize, up: bool) {
        for (router, interface) in self.segments[segment].clone() {
            self.act(router, |instance, now| instance.set_carrier(interface, up, now));
        }
    }

    /// Gives a router an input, and then does what its owner would.
    pub fn act<T>(&mut self, index: usize, input: impl FnOnce(&mut Instance, Instant) -> T) -> T {
        let router = &mut self.routers[index];
        let result = input(&mut router.instance, self.now);
        router.instance.tick(self.now);
        router.events.extend(router.instance.take_events());
        if let Some(adjacencies) = router.instance.take_adjacencies() {
            router.adjacencies = adjacencies;
        }
        for (node, advertisement) in router.instance.take_changes() {
            router.changes += 1;
            match advertisement {
                Some(advertisement) => router.advertisements.insert(node, advertisement),
                None => router.advertisements.remove(&node),
            };
        }
        match router.instance.next_deadline() {
            Some(deadline) => {
                assert!(deadline > self.now, "a timer stays due");
                self.deadlines.set(index, deadline);
            }
            None => self.deadlines.cancel(index),
        }
        router.instance.take_frames().for_each(|frame| self.transmit(index, frame));
        result
    }

    fn transmit(&mut self, router: usize, Frame { interface, bytes }: Frame) {
        let from = (router, interface);
        let segment = self.segment_of.get(&from).filter(|_| !self.routers[router].is_muted);
        for &to in segment.into_iter().flat_map(|&it| &self.segments[it]) {
            if to != from && self.random.f64() >= self.loss {
                let delay = Duration::from_micros(100) + self.jitter.mul_f64(self.random.f64());
                self.serial += 1;
                self.in_flight.insert((self.now + delay, self.serial), (to, bytes.clone()));
            }
        }
        if let Some(capture) = &mut self.capture {
            capture.push((self.now, from, bytes));
        }
    }

    /// Lets time pass.
    pub fn run(&mut self, time: Duration) {
        let end = self.now + time;
        loop {
            let arrival = self.in_flight.first_key_value().map(|(&(at, _), _)| at);
            let next = arrival.into_iter().chain(self.deadlines.earliest()).min();
            let Some(next) = next.filter(|&it| it <= end) else { break };
            self.now = next;
            if let Some(index) = self.deadlines.pop_due(next) {
                self.routers[index].wakeups += 1;
                self.act(index, |_, _| ());
            } else if let Some((_, ((index, interface), bytes))) = self.in_flight.pop_first() {
                let _ = self.act(index, |instance, now| instance.receive(interface, &bytes, now));
            }
        }
        self.now = end;
    }
}
