//! The multicast flow overlay (RFC 8279, section 4.3), with no I/O and no clock.
//!
//! An egress router asks an ingress router for a flow by PIM Join/Prune inside BIER
//! (draft-ietf-bier-pim-signaling). An [`Overlay`] is both ends. Its caller hands it wants, packets
//! and news of routes, calls [`Overlay::tick`], and then takes what it has to say.

mod clock;
mod cursor;
mod egress;
mod events;
mod ingress;
mod settings;
mod status;
pub mod wire;

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Instant;

use bier::counters::DropReason;
use bier::{BierPacket, Kind, Milliseconds};
use bierd_config::{Config, ControlConfig, IngressRouter, InterfaceIndex, SourceGroup};
use bierd_rib::{Change, JoinId, MAX_JOINED_FLOWS};

use self::clock::Clock;
use self::egress::Egress;
pub use self::events::Event;
use self::events::Log;
use self::ingress::Ingress;
use self::settings::Settings;
pub use self::status::*;
use self::wire::{FOREVER, JoinPrune};

/// The most flows that this router asks for. Further ones wait until one is left.
pub const MAX_EGRESS_FLOWS: usize = MAX_JOINED_FLOWS;
/// The most flows that this router is asked for.
pub const MAX_INGRESS_FLOWS: usize = MAX_JOINED_FLOWS;
/// The most joins of those flows, from all egress routers.
pub const MAX_JOINS: usize = 2_097_152;
/// The most joins from one egress router in one sub-domain.
pub const MAX_JOINS_OF_A_ROUTER: usize = 131_072;

/// The most flows that one kind of work visits in one call of [`Overlay::tick`].
const BATCH: usize = 256;

/// What the routing underlay knows about other routers.
pub trait Underlay {
    /// Whether a packet for this BFR-id would leave by a link that is up.
    fn is_reachable(&self, sub_domain: u8, bfr_id: u16) -> bool;
    /// The routers that advertise the best route to `source`, nearest first. We may be one.
    fn ingress_for(&self, sub_domain: u8, source: IpAddr) -> Vec<IngressRouter>;
}

/// Both ends of the overlay on one router.
#[derive(Debug)]
pub struct Overlay {
    clock: Clock,
    settings: Settings,
    egress: Egress,
    ingress: Ingress,
    log: Log,
    messages_received: u64,
}

impl Overlay {
    /// `epoch` is the zero of the workers' clock. `seed` keeps routers from refreshing in step.
    pub fn new(epoch: Instant, seed: u64) -> Self {
        Self {
            clock: Clock::new(epoch),
            settings: Settings::default(),
            egress: Egress::new(seed),
            ingress: Ingress::default(),
            log: Log::default(),
            messages_received: 0,
        }
    }

    /// Takes a new configuration. The flows follow it in the next ticks. This reads every ingress
    /// rule, so it is for reloads, and not for each learned neighbour.
    pub fn configure(&mut self, config: &Config, control: &ControlConfig, _now: Instant) {
        self.settings = Settings::new(config, control);
        self.ingress.configure(config, control);
        self.egress.reconfigure();
    }

    /// Records whether the hosts on `interface` want `join`. The next tick acts on it.
    pub fn want(&mut self, interface: Arc<str>, join: SourceGroup, wanted: bool, _now: Instant) {
        self.egress.want(interface, join, wanted, &self.settings);
    }

    /// Handles PIM that came inside BIER with our bit. An error means that the whole message was
    /// ignored. Entries that are ignored one by one show only in [`Totals`].
    pub fn receive(&mut self, packet: &BierPacket, now: Instant) -> Result<(), DropReason> {
        let now = self.clock.read(now);
        let (sub_domain, bfr_id) = (packet.table.sub_domain, packet.header.bfir_id());
        self.messages_received += 1;
        let message = self.accept(packet).map_err(|reason| {
            self.log.ignore(reason, bfr_id, None, now);
            match reason {
                Ignored::Malformed | Ignored::BadChecksum | Ignored::BadBfirId => {
                    DropReason::BadPayload
                }
                Ignored::OtherType => DropReason::UnsupportedPayload,
                _ => DropReason::NotForUs,
            }
        })?;
        for _ in 0..message.unsupported {
            self.log.ignore(Ignored::UnsupportedEntry, bfr_id, None, now);
        }
        for (flow, is_join) in message.entries {
            let holdtime = if is_join { message.holdtime } else { 0 };
            self.hold(JoinId { sub_domain, flow }, bfr_id, holdtime, now);
        }
        Ok(())
    }

    /// Has the next ticks ask the [`Underlay`] again about every flow.
    pub fn routes_changed(&mut self, _now: Instant) {
        self.egress.routes_changed();
    }

    /// Does a bounded part of what is due. If more is left, the next deadline has already passed.
    pub fn tick(&mut self, now: Instant, underlay: &impl Underlay) {
        let now = self.clock.read(now);
        self.egress.tick(now, &self.settings, underlay, &mut self.log);
        for (id, bfr_id, is_join) in std::mem::take(&mut self.egress.outbox.local) {
            self.hold(id, bfr_id, if is_join { FOREVER } else { 0 }, now);
        }
        self.ingress.tick(now);
        self.log.tick(now);
    }

    /// When [`tick`](Self::tick) next has work. `None`: not before other news.
    pub fn next_deadline(&self) -> Option<Instant> {
        let all = [self.egress.deadline(), self.ingress.deadline(), self.log.deadline()];
        all.into_iter().flatten().min().map(|it| self.clock.instant(it))
    }

    /// Forgets every want, and prunes every flow. All the prunes can be taken at once.
    pub fn shut_down(&mut self, now: Instant) {
        self.egress.shut_down(self.clock.read(now));
    }

    /// The packets to inject.
    pub fn take_packets(&mut self) -> impl Iterator<Item = BierPacket> + use<> {
        std::mem::take(&mut self.egress.outbox.packets).into_iter()
    }

    /// The changes for the RIB, with one at most for each id.
    pub fn take_changes(&mut self) -> Vec<Change> {
        self.egress.take_changes().chain(self.ingress.take_changes()).collect()
    }

    /// The flows that we start or stop asking for as a host. The indices are those of the latest
    /// configuration. An interface that keeps its name is taken to keep its flows over a reload.
    pub fn take_reports(
        &mut self,
    ) -> impl Iterator<Item = (InterfaceIndex, SourceGroup, bool)> + use<> {
        let indexed = |((interface, flow), wanted): ((Arc<str>, _), _)| {
            Some((self.settings.interfaces.get(&interface)?.index, flow, wanted))
        };
        Vec::from_iter(self.ingress.take_reports().filter_map(indexed)).into_iter()
    }

    /// What the log should say. The rate is limited.
    pub fn take_events(&mut self) -> impl Iterator<Item = Event> + use<> {
        std::mem::take(&mut self.log.events).into_iter()
    }

    /// The counters and gauges. This visits no flow.
    pub fn totals(&self) -> Totals {
        Totals {
            egress_flows: self.egress.census.by_state,
            ingress_flows: self.ingress.flow_count(),
            joins: self.ingress.join_count(),
            messages_sent: self.egress.outbox.sent,
            messages_received: self.messages_received,
            switchovers: self.egress.census.switchovers,
            ignored: self.log.ignored,
        }
    }

    /// The flows that we ask for, by group and source, starting behind `after`. A caller can so
    /// take a long list in parts.
    pub fn egress_flows(
        &self,
        after: Option<SourceGroup>,
        now: Instant,
    ) -> impl Iterator<Item = EgressFlow> {
        self.egress.list(after, self.clock.read(now))
    }

    /// The flows that we are asked for, by sub-domain, group and source, starting behind `after`.
    pub fn ingress_flows(
        &self,
        after: Option<JoinId>,
        now: Instant,
    ) -> impl Iterator<Item = IngressFlow> {
        self.ingress.list(after, self.clock.read(now))
    }

    /// At most `limit` of the flows that we ask for. The silent ones come first, so that a limit
    /// hides them last.
    pub fn wanted_flows(&self, limit: usize) -> Vec<WantedFlow> {
        self.egress.wanted().take(limit).collect()
    }

    fn accept(&self, packet: &BierPacket) -> Result<JoinPrune, Ignored> {
        let message = JoinPrune::parse(packet.header.proto(), &packet.payload)?;
        let ours = self.settings.sub_domains.get(&packet.table.sub_domain);
        let ours = ours.filter(|_| packet.table.kind == Kind::Bier).ok_or(Ignored::NotForUs)?;
        let is_to_us =
            wire::is_all_pim_routers(message.destination) || ours.has_prefix(message.destination);
        if !is_to_us || !ours.has_prefix(message.upstream_neighbor) {
            return Err(Ignored::NotForUs);
        }
        let egress = packet.header.bfir_id();
        if egress == ours.bfr_id || ours.bsl.locate(egress).is_none() {
            return Err(Ignored::BadBfirId);
        }
        Ok(message)
    }

    /// Keeps a router's join for `holdtime` seconds. 0 is a prune.
    fn hold(&mut self, id: JoinId, bfr_id: u16, holdtime: u16, now: Milliseconds) {
        if holdtime == 0 {
            self.ingress.prune(id, bfr_id);
        } else if let Err(reason) = self.ingress.join(id, bfr_id, holdtime, now) {
            self.log.ignore(reason, bfr_id, Some(id.flow), now);
        }
    }
}
