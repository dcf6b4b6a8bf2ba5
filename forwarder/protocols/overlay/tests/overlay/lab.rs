//! Routers that hear each other after 1 ms, and head-ends that send a packet every 10 ms.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::time::{Duration, Instant};

use bier::counters::DropReason;
use bier::wire::Header;
use bier::{BierPacket, Heard};
use bierd_config::{Bsl, IdSet, IngressRouter, Source, SourceGroup};
use bierd_overlay::wire::{JoinPrune, Writer};
use bierd_overlay::{EgressFlow, Event, Ignored, Overlay, Underlay};
use bierd_rib::{Change, Members};
use fastrand::Rng;

/// The BFR-id of the router with the viewers. It lies in the second set.
pub const EGRESS: u16 = 300;
pub const RULE: &str = "[[overlay.ingress]]\ninterface = 'feed'\ngroup = '224.0.0.0/4'\n\
                        sub-domain-id = 0\njoined = true\n\
                        [[overlay.ingress]]\ninterface = 'feed'\ngroup = 'ff00::/8'\n\
                        sub-domain-id = 0\njoined = true\n";

/// Reads `S,G` or `*,G`.
pub fn sg(text: &str) -> SourceGroup {
    let (source, group) = text.split_once(',').unwrap();
    SourceGroup { group: group.parse().unwrap(), source: source.parse().ok() }
}

/// The flow that the head-ends send.
pub fn news() -> SourceGroup {
    sg("203.0.113.9,232.1.1.1")
}

pub fn numbered(number: u32) -> SourceGroup {
    SourceGroup { group: IpAddr::from((0xe800_0001 + number).to_be_bytes()), ..news() }
}

pub fn prefix(bfr_id: u16) -> IpAddr {
    let [high, low] = bfr_id.to_be_bytes();
    [10, 255, high, low].into()
}

pub fn channel(group: &str, ingress: &[u16], more: &str) -> String {
    let router = |&id: &u16| format!("{{ bfr-id = {id}, bfr-prefix = '{}' }}", prefix(id));
    let routers = Vec::from_iter(ingress.iter().map(router)).join(", ");
    let ingress = if routers.is_empty() { routers } else { format!("ingress = [{routers}]") };
    format!("[[overlay.channel]]\ngroup = '{group}'\nsub-domain-id = 0\n{ingress}\n{more}\n")
}

/// A router with the interfaces `core`, `feed`, `lan` and `lan2`, and then `more`.
pub fn file(bfr_id: u16, more: &str) -> String {
    let edges = [("feed", "198.18.0"), ("lan", "198.18.1"), ("lan2", "198.18.2")];
    let edge = |(name, subnet)| {
        format!(
            "[[interface]]\nname = '{name}'\ndevice = '{name}'\nrole = 'edge'\n\
             address = ['{subnet}.1/24']\n"
        )
    };
    format!(
        "[[interface]]\nname = 'core'\ndevice = 'core'\nmtu = 1600\n{}\
         [[bier.sub-domain]]\nsub-domain-id = 0\naddress-family = 'ipv4'\n\
         bfr-prefix = '{}/32'\nbfr-id = {bfr_id}\nbsl = 256\n\
         encapsulation = [{{ bsl = 256, max-si = 3, in-bift-id.in-bift-id-base = 1000 }}]\n{more}",
        edges.map(edge).concat(),
        prefix(bfr_id),
    )
}

/// Puts an IP packet from router `from` inside BIER, for router 1.
pub fn in_bier(from: u16, payload: &[u8]) -> BierPacket {
    let proto = if payload.first().is_some_and(|it| it >> 4 == 6) { 6 } else { 4 };
    let header = Header::default().with_proto(proto).with_bfir_id(from);
    BierPacket::to_bfr_ids(0, Bsl::B256, &IdSet::from_iter([1]), header, payload).next().unwrap()
}

/// A message to router 1.
pub fn message(from: u16, holdtime: u16, entries: &[(SourceGroup, bool)]) -> BierPacket {
    let mut writer = Writer::new(Some(prefix(from)), prefix(1), holdtime, entries[0]);
    assert!(entries[1..].iter().all(|&(flow, is_join)| writer.push(flow, is_join, 9000)));
    in_bier(from, &writer.finish())
}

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
