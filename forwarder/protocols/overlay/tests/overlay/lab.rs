//! Routers that hear each other after 1 ms, and head-ends that send a packet every 10 ms.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::time::{Duration, Instant};

use bier::counters::DropReason;
use bier::{BierPacket, Heard};
use bierd_config::{IdSet, IngressRouter, Source, SourceGroup};
use bierd_overlay::wire::JoinPrune;
use bierd_overlay::{EgressFlow, Event, Ignored, Overlay, Underlay};
use bierd_rib::{Change, Members};
use fastrand::Rng;

pub use crate::inputs::*;

#[derive(Default)]
pub struct Routes {
    pub unreachable: BTreeSet<u16>,
    /// The routers that advertise every source.
    pub advertising: Vec<u16>,
}

impl Underlay for Routes {
    fn is_reachable(&self, _: u8, bfr_id: u16) -> bool {
        !self.unreachable.contains(&bfr_id)
    }

    fn ingress_for(&self, _: u8, _: IpAddr) -> Vec<IngressRouter> {
        let router = |&bfr_id: &u16| IngressRouter { bfr_id, bfr_prefix: prefix(bfr_id) };
        self.advertising.iter().map(router).collect()
    }
}

/// An overlay, and all that it has said.
pub struct Router {
    pub overlay: Overlay,
    pub file: String,
    pub joins: BTreeMap<SourceGroup, IdSet>,
    pub members: BTreeMap<SourceGroup, Members>,
    pub reports: BTreeSet<(usize, SourceGroup)>,
    pub events: Vec<Event>,
    pub changes: usize,
    pub ticks: usize,
}

pub struct Sent {
    pub at: u64,
    pub to: u16,
    pub message: JoinPrune,
    pub packet: BierPacket,
}

pub struct Lab {
    epoch: Instant,
    pub now: u64,
    pub routers: BTreeMap<u16, Router>,
    pub routes: Routes,
    /// The head-ends that have the stream, in the order in which their packets arrive.
    pub sending: Vec<u16>,
    /// The share of messages that are lost.
    pub loss: f64,
    pub rng: Rng,
    pub sent: Vec<Sent>,
    /// The time and the BFIR-id of each packet that `EGRESS` delivered.
    pub delivered: Vec<(u64, u16)>,
    in_flight: Vec<(u16, BierPacket)>,
}

impl Lab {
    /// Ingress routers 1 to 3 with `RULE`, and `EGRESS` with these channels.
    pub fn new(channels: &str) -> Self {
        let mut lab = Self {
            epoch: Instant::now(),
            now: 1000,
            routers: BTreeMap::new(),
            routes: Routes::default(),
            sending: Vec::new(),
            loss: 0.0,
            rng: Rng::with_seed(1),
            sent: Vec::new(),
            delivered: Vec::new(),
            in_flight: Vec::new(),
        };
        (1..=3).for_each(|id| lab.start(id, &file(id, RULE)));
        lab.start(EGRESS, &file(EGRESS, channels));
        lab
    }

    pub fn instant(&self) -> Instant {
        self.epoch + Duration::from_millis(self.now)
    }

    pub fn start(&mut self, id: u16, file: &str) {
        let router = Router {
            overlay: Overlay::new(self.epoch, self.rng.u64(..)),
            file: String::new(),
            joins: BTreeMap::new(),
            members: BTreeMap::new(),
            reports: BTreeSet::new(),
            events: Vec::new(),
            changes: 0,
            ticks: 0,
        };
        self.routers.insert(id, router);
        self.load(id, file);
    }

    pub fn restart(&mut self, id: u16) {
        self.start(id, &self.routers[&id].file.clone());
    }

    pub fn load(&mut self, id: u16, file: &str) {
        let loaded = bierd_config::parse(&Source::new("lab.toml", file));
        let (loaded, now) = (loaded.unwrap_or_else(|report| panic!("{report}")), self.instant());
        self.router(id).overlay.configure(&loaded.config, loaded.control(), now);
        self.router(id).file = file.into();
    }

    pub fn reload(&mut self, id: u16, more: &str) {
        self.load(id, &file(id, more));
        self.run(5);
    }

    pub fn router(&mut self, id: u16) -> &mut Router {
        self.routers.get_mut(&id).unwrap()
    }

    pub fn want(&mut self, interface: &str, join: SourceGroup, wanted: bool) {
        self.want_at(EGRESS, interface, join, wanted);
    }

    pub fn want_at(&mut self, id: u16, interface: &str, join: SourceGroup, wanted: bool) {
        let now = self.instant();
        self.router(id).overlay.want(interface.into(), join, wanted, now);
    }

    pub fn reroute(&mut self, change: impl FnOnce(&mut Routes)) {
        change(&mut self.routes);
        let now = self.instant();
        self.routers.values_mut().for_each(|router| router.overlay.routes_changed(now));
    }

    /// Hands a packet to router 1.
    pub fn give(&mut self, packet: &BierPacket) -> Result<(), DropReason> {
        let now = self.instant();
        let result = self.router(1).overlay.receive(packet, now);
        self.collect(1);
        result
    }

    /// The BFR-ids that an ingress sends a flow to.
    pub fn bits(&self, id: u16, flow: SourceGroup) -> String {
        self.routers[&id].joins.get(&flow).map(IdSet::to_string).unwrap_or_default()
    }

    /// The ingress routers that hold a join of `news`.
    pub fn joined(&self) -> Vec<u16> {
        (1..=3).filter(|id| self.routers[id].joins.contains_key(&news())).collect()
    }

    pub fn status(&self) -> EgressFlow {
        self.routers[&EGRESS].overlay.egress_flows(None, self.instant()).next().unwrap()
    }

    pub fn ignored(&self, id: u16, reason: Ignored) -> u64 {
        self.routers[&id].overlay.totals().ignored[reason as usize]
    }

    /// The times at which joins, or else prunes, went to a router.
    pub fn times(&self, to: u16, is_join: bool) -> Vec<u64> {
        let has_entry = |it: &&Sent| it.message.entries.iter().any(|it| it.1 == is_join);
        self.sent.iter().filter(|it| it.to == to).filter(has_entry).map(|it| it.at).collect()
    }

    /// Ticks each router only when it asks for it.
    pub fn run(&mut self, milliseconds: u64) {
        let end = self.now + milliseconds;
        loop {
            for id in Vec::from_iter(self.routers.keys().copied()) {
                self.tick(id);
            }
            if self.now == end {
                return;
            }
            let deadlines = self.routers.values().filter_map(|it| it.overlay.next_deadline());
            let next = deadlines.map(|it| (it - self.epoch).as_millis() as u64).chain([end]);
            let arrival = (!self.in_flight.is_empty()).then_some(self.now + 1);
            let packet = (!self.sending.is_empty()).then_some((self.now + 1).next_multiple_of(10));
            self.now = next.chain(arrival).chain(packet).min().unwrap();
            for (to, packet) in std::mem::take(&mut self.in_flight) {
                let now = self.instant();
                if let Some(router) = self.routers.get_mut(&to) {
                    router.overlay.receive(&packet, now).unwrap();
                    self.collect(to);
                }
            }
            self.stream();
        }
    }

    /// Lets time pass in which only the workers run.
    pub fn stall(&mut self, milliseconds: u64) {
        for _ in 0..milliseconds {
            self.now += 1;
            self.stream();
        }
    }

    fn stream(&mut self) {
        let Some(egress) = self.routers.get(&EGRESS).filter(|_| self.now.is_multiple_of(10)) else {
            return;
        };
        for &bfir_id in &self.sending {
            let bits = self.routers[&bfir_id].joins.get(&news());
            if bits.is_some_and(|it| it.contains(EGRESS))
                && !self.routes.unreachable.contains(&bfir_id)
                && let Some(members) = egress.members.get(&news())
                && members.upstream.admit(Heard { bfir_id, at: self.now })
            {
                self.delivered.push((self.now, bfir_id));
            }
        }
    }

    fn tick(&mut self, id: u16) {
        let now = self.instant();
        for _ in 0..10_000 {
            let router = self.routers.get_mut(&id).unwrap();
            if router.overlay.next_deadline().is_none_or(|deadline| deadline > now) {
                return;
            }
            router.overlay.tick(now, &self.routes);
            router.ticks += 1;
            self.collect(id);
        }
        panic!("a timer of router {id} stays due");
    }

    pub fn collect(&mut self, id: u16) {
        let router = self.routers.get_mut(&id).unwrap();
        for change in router.overlay.take_changes() {
            router.changes += 1;
            match change {
                Change::Joins(id, bits) if bits.is_empty() => _ = router.joins.remove(&id.flow),
                Change::Joins(id, bits) => _ = router.joins.insert(id.flow, bits),
                Change::Members(flow, None) => _ = router.members.remove(&flow),
                Change::Members(flow, Some(it)) => _ = router.members.insert(flow, it),
                other => panic!("{other:?}"),
            }
        }
        for (interface, flow, is_on) in router.overlay.take_reports() {
            let (reports, report) = (&mut router.reports, (interface, flow));
            assert!(if is_on { reports.insert(report) } else { reports.remove(&report) });
        }
        router.events.extend(router.overlay.take_events());
        for packet in router.overlay.take_packets() {
            let to = packet.bits.bfr_ids(packet.table.bsl, packet.table.si).last().unwrap();
            if self.rng.f64() >= self.loss && !self.routes.unreachable.contains(&to) {
                self.in_flight.push((to, packet.clone()));
            }
            let message = JoinPrune::parse(packet.header.proto(), &packet.payload).unwrap();
            self.sent.push(Sent { at: self.now, to, message, packet });
        }
    }
}

pub fn gaps(times: &[u64]) -> Vec<u64> {
    times.windows(2).map(|pair| pair[1] - pair[0]).collect()
}
