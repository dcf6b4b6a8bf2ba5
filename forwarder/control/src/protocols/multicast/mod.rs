//! IGMP, MLD and the overlay in a running router, and what passes between them.

mod underlay;

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Instant;

use bier::counters::DropReason;
use bier::{Punt, PuntReason, PuntedPacket};
use bierd_config::{Config, LinkIndex, Mac};
use bierd_dataplane::{Generation, Snapshot};
use bierd_link_state::Sources;
use bierd_membership::{InterfaceStatus, Membership};
use bierd_overlay::{Overlay, Totals, WantedFlow};

use self::underlay::Routes;
use crate::{EventKind, Events, HostIo, joins};

/// The most flows that a status lists, since no protocol runs while they are copied.
const LISTED_FLOWS: usize = 4096;

/// The counters and gauges of IGMP, MLD and the overlay.
pub struct MulticastStatus {
    pub membership: Vec<InterfaceStatus>,
    pub overlay: Totals,
    /// At most `counted-flows` of the flows that hosts want, the silent ones first.
    pub wanted: Vec<WantedFlow>,
}

pub struct Multicast {
    pub membership: Membership,
    pub overlay: Overlay,
    routes: Routes,
    listed_flows: usize,
    /// Where the changes for the RIB go.
    pub joins: Arc<joins::Inbox>,
    events: Arc<Events>,
    /// The time of a capture, which takes the place of the protocols' clock in `replay`.
    pub capture_time: Option<Instant>,
}

impl Multicast {
    /// `epoch` is the zero of the workers' clock.
    pub fn new(epoch: Instant, seed: u64, joins: Arc<joins::Inbox>, events: Arc<Events>) -> Self {
        Self {
            membership: Membership::new(seed),
            overlay: Overlay::new(epoch, seed),
            routes: Routes::default(),
            listed_flows: 0,
            joins,
            events,
            capture_time: None,
        }
    }

    pub fn configure(&mut self, generation: &Generation, now: Instant) {
        let (config, control, now) =
            (generation.tables.config(), &*generation.control, self.time(now));
        self.membership.configure(config, control, &generation.macs(), now);
        self.overlay.configure(config, control, now);
        self.listed_flows = control.counted_flows.min(LISTED_FLOWS);
    }

    pub fn set_carrier(&mut self, interface: usize, up: bool, now: Instant) {
        self.membership.set_carrier(interface, up, self.time(now));
    }

    pub fn set_peer_up(&mut self, interface: usize, now: Instant) {
        self.membership.set_peer_up(interface, self.time(now));
    }

    /// A BFD session has gone down. An MLD querier goes by its link-local address, so the session
    /// also stands for the one that follows from the neighbour's MAC address.
    pub fn set_peer_down(
        &mut self,
        config: &Config,
        link: LinkIndex,
        mac: Option<Mac>,
        now: Instant,
    ) {
        let (link, now) = (&config.links[link], self.time(now));
        let link_local = mac.map(|mac| IpAddr::V6(mac.link_local()));
        for address in link_local.into_iter().chain([config.neighbors[link.neighbor].address]) {
            self.membership.set_peer_down(link.interface, address, now);
        }
    }

    pub fn follow_snapshot(&mut self, snapshot: &Snapshot, now: Instant) {
        if self.routes.follow_snapshot(snapshot) {
            self.overlay.routes_changed(self.time(now));
        }
    }

    pub fn follow_sources(&mut self, sources: Arc<Sources>, now: Instant) {
        if self.routes.follow_sources(sources) {
            self.overlay.routes_changed(self.time(now));
        }
    }

    pub fn receive(&mut self, punt: &Punt, now: Instant) -> Result<(), DropReason> {
        let now = self.time(now);
        match (punt.reason, &punt.packet) {
            (PuntReason::Join, PuntedPacket::Bier { packet, .. }) => {
                self.overlay.receive(packet, now)
            }
            (PuntReason::Report | PuntReason::Query, PuntedPacket::Frame(frame)) => {
                self.membership.receive(punt.interface, frame, now)
            }
            _ => Err(DropReason::NotForUs),
        }
    }

    /// Runs the timers, and takes each want as far as the RIB and the queues of `io`.
    pub fn tick(&mut self, io: &mut HostIo, generation: &Arc<Generation>, now: Instant) {
        let now = self.time(now);
        self.membership.tick(now);
        for (interface, join, is_wanted) in self.membership.take_wants() {
            self.overlay.want(interface, join, is_wanted, now);
        }
        self.overlay.tick(now, &self.routes);
        self.joins.post(self.overlay.take_changes());
        for (interface, flow, is_wanted) in self.overlay.take_reports() {
            self.membership.report(interface, flow, is_wanted, now);
        }
        self.queue_packets(io, generation);
        self.record_events();
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        self.membership.next_deadline().into_iter().chain(self.overlay.next_deadline()).min()
    }

    /// Queues a prune for each flow that we ask another router for, and a leave for each that we report.
    pub fn shut_down(&mut self, io: &mut HostIo, generation: &Arc<Generation>, now: Instant) {
        self.overlay.shut_down(now);
        self.membership.shut_down(now);
        self.queue_packets(io, generation);
    }

    pub fn status(&self, now: Instant) -> MulticastStatus {
        let membership = self.membership.status(self.time(now));
        let wanted = self.overlay.wanted_flows(self.listed_flows);
        MulticastStatus { membership, overlay: self.overlay.totals(), wanted }
    }

    fn time(&self, now: Instant) -> Instant {
        self.capture_time.unwrap_or(now)
    }

    fn queue_packets(&mut self, io: &mut HostIo, generation: &Arc<Generation>) {
        io.inject(generation, self.overlay.take_packets());
        io.queue(generation, self.membership.take_frames());
    }

    fn record_events(&mut self) {
        for event in self.membership.take_events() {
            let cause = event.kind.to_string();
            self.events.record_damped(EventKind::Membership(event), cause);
        }
        for event in self.overlay.take_events() {
            let cause = event.to_string();
            self.events.record_damped(EventKind::Overlay(event), cause);
        }
    }
}
