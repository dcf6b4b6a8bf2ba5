//! Every protocol but BFD, and the thread that runs them.
//!
//! The monitor and this thread share no lock and no queue of frames. They exchange messages, and
//! neither waits for an answer, so no protocol can delay BFD or a failover.

mod isis;
mod multicast;
mod replay;
mod thread;

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Instant;

use bier::PuntedPacket;
use bier::counters::DropReason;
use bierd_config::{InterfaceIndex, LinkIndex, Mac};
use bierd_dataplane::{ControlThread, Generation, Shared};
use bierd_host::{IpHost, Resolution};

use self::isis::RunningIsis;
pub use self::isis::{Drains, FarEnd, IsisStatus, Overload, TIME_TO_CONVERGE};
pub use self::multicast::{Multicast, MulticastStatus};
pub use self::thread::{ProtocolsChannel, ProtocolsThread};
use crate::host_io::{drop_reason, is_multicast};
use crate::routing::Inbox;
use crate::{Events, HostIo, joins, random_seed};

/// What the monitor tells the protocols. Indices are those of the latest `Configured`.
pub enum LinkEvent {
    /// A `Carrier` follows for each interface, and a `Bfd` for each session that is up.
    Configured {
        generation: Arc<Generation>,
        revision: u64,
    },
    Carrier {
        interface: InterfaceIndex,
        up: bool,
    },
    Bfd {
        link: LinkIndex,
        up: bool,
    },
    /// A link's BFD session has just come up.
    PeerUp {
        link: LinkIndex,
    },
    /// A link's BFD session has gone down, whether it has failed or the peer has stopped it.
    PeerDown {
        link: LinkIndex,
        mac: Option<Mac>,
    },
    /// The snapshot has other routes, or other links that are up.
    Paths,
    /// All routers with which a BFD session has failed, and has yet to recover.
    BfdFailures(HashSet<FarEnd>),
    Drained(Drains),
}

/// What the protocols tell the monitor.
pub struct Resolutions {
    /// Which `Configured` the links' indices belong to.
    pub revision: u64,
    /// The MAC addresses that they have learned or forgotten.
    pub links: Vec<Resolution>,
    /// The routers with which an adjacency that uses BFD has newly formed.
    pub new_bfd_peers: Vec<FarEnd>,
}

/// The protocols with their queues. They have no thread of their own, so `replay` can step them.
pub struct Protocols {
    shared: Arc<Shared>,
    io: HostIo,
    /// The running configuration, once the monitor has sent one.
    generation: Option<Arc<Generation>>,
    revision: u64,
    /// For each link, whether its BFD session is up.
    bfd_up: Vec<bool>,
    drained: Drains,
    host: IpHost,
    /// Where IS-IS reports. Without these, as in `replay`, it does not run.
    outlets: Option<(Arc<Inbox>, Arc<Events>)>,
    pub(crate) isis: Option<RunningIsis>,
    /// `None` only in `replay`, for a file by which no receiver joins.
    pub(crate) multicast: Option<Multicast>,
    /// Whether `multicast` has yet to look at the snapshot's paths.
    has_new_paths: bool,
}

impl Protocols {
    pub fn new(shared: &Arc<Shared>) -> Self {
        Self {
            shared: Arc::clone(shared),
            io: HostIo::new(shared, ControlThread::Protocols),
            generation: None,
            revision: 0,
            bfd_up: Vec::new(),
            drained: Drains::default(),
            host: IpHost::new(random_seed()),
            outlets: None,
            isis: None,
            multicast: None,
            has_new_paths: false,
        }
    }

    /// With every protocol, and the inboxes of the routing thread and the joins thread.
    pub(crate) fn live(
        shared: &Arc<Shared>,
        routing: &Arc<Inbox>,
        joins: &Arc<joins::Inbox>,
        events: &Arc<Events>,
    ) -> Self {
        let outlets = Some((Arc::clone(routing), Arc::clone(events)));
        let multicast =
            Multicast::new(shared.epoch, random_seed(), Arc::clone(joins), Arc::clone(events));
        Self { outlets, multicast: Some(multicast), ..Self::new(shared) }
    }

    pub fn update(&mut self, news: LinkEvent, now: Instant) {
        match news {
            LinkEvent::Configured { generation, revision } => {
                let config = generation.tables.config();
                self.host.configure(config, &generation.macs(), now);
                self.bfd_up = vec![false; config.links.len()];
                self.configure_isis(&generation, now);
                let is_news = self.is_reloaded(&generation);
                if let Some(multicast) = self.multicast.as_mut().filter(|_| is_news) {
                    multicast.configure(&generation, now);
                }
                self.has_new_paths = true;
                (self.generation, self.revision) = (Some(generation), revision);
            }
            LinkEvent::Carrier { interface, up } => self.set_carrier(interface, up, now),
            LinkEvent::Bfd { link, up } => self.bfd_up[link] = up,
            LinkEvent::PeerUp { link } => {
                if let (Some(multicast), Some(generation)) = (&mut self.multicast, &self.generation)
                {
                    multicast.set_peer_up(generation.tables.config().links[link].interface, now);
                }
            }
            LinkEvent::PeerDown { link, mac } => {
                if let (Some(multicast), Some(generation)) = (&mut self.multicast, &self.generation)
                {
                    multicast.set_peer_down(generation.tables.config(), link, mac, now);
                }
            }
            LinkEvent::Paths => self.has_new_paths = true,
            LinkEvent::BfdFailures(failures) => {
                if let Some(isis) = &mut self.isis {
                    isis.set_bfd_failures(failures, now);
                }
            }
            LinkEvent::Drained(drained) => {
                self.drained = drained;
                if let (Some(isis), Some(generation)) = (&mut self.isis, &self.generation) {
                    isis.configure(generation, &self.drained, now);
                }
            }
        }
    }

    /// Runs the timers of ARP and neighbour discovery. What they send leaves at the next `poll`.
    pub fn tick(&mut self, now: Instant) {
        self.host.tick(now, |link| self.bfd_up[link]);
    }

    /// Hands each punt to its protocol, sends what the protocols have to send, and returns what the
    /// monitor must learn.
    pub fn poll(&mut self, now: Instant) -> Option<Resolutions> {
        let generation = self.generation.as_ref()?;
        let snapshot = self.shared.snapshot.load_full();
        let (tables, adjacencies) = (&snapshot.generation.tables, &snapshot.adjacencies);
        self.io.receive(generation, now, |punt| match &punt.packet {
            PuntedPacket::Frame(frame) if punt.reason.is_isis() => {
                self.isis.as_mut().ok_or(DropReason::NotForUs)?.receive(punt.interface, frame, now)
            }
            _ if is_multicast(punt.reason) => {
                self.multicast.as_mut().ok_or(DropReason::NotForUs)?.receive(&punt, now)
            }
            _ => self.host.receive_punt(&punt, tables, adjacencies, now).map_err(drop_reason),
        });
        if let Some(multicast) = &mut self.multicast {
            if std::mem::take(&mut self.has_new_paths) {
                multicast.follow_snapshot(&snapshot, now);
            }
            if let Some((routing, _)) = &self.outlets {
                multicast.follow_sources(routing.sources(), now);
            }
            multicast.tick(&mut self.io, generation, now);
        }
        let counters = snapshot.generation.control_counters(ControlThread::Protocols);
        self.host.take_drops().for_each(|reason| counters.dropped(reason, 1));
        let hosts: Vec<_> = self.host.take_hosts().collect();
        if let Some((routing, _)) = self.outlets.as_ref().filter(|_| !hosts.is_empty()) {
            routing.post(|pending| pending.hosts.extend(hosts));
        }
        self.io.inject(generation, self.host.take_bier_packets());
        let (mut frames, mut new_bfd_peers) = (Vec::new(), Vec::new());
        if let Some(isis) = &mut self.isis {
            new_bfd_peers = isis.tick(now);
            frames = isis.take_frames();
        }
        self.io.send_unless_waiting(generation, frames.into_iter().chain(self.host.take_frames()));
        let links: Vec<_> = self.host.take_resolutions().collect();
        let has_news = !links.is_empty() || !new_bfd_peers.is_empty();
        has_news.then_some(Resolutions { revision: self.revision, links, new_bfd_peers })
    }

    pub fn reset_policers(&mut self) {
        self.io.reset_policers();
    }

    fn next_deadline(&self) -> Option<Instant> {
        let of_isis = self.isis.as_ref().and_then(|isis| isis.instance.next_deadline());
        let of_multicast = self.multicast.as_ref().and_then(Multicast::next_deadline);
        [of_isis, of_multicast, self.host.next_deadline()].into_iter().flatten().min()
    }

    /// Ends the joins and then the adjacencies, and returns once the workers have the packets that
    /// say so.
    fn shut_down(&mut self, now: Instant) {
        if let (Some(multicast), Some(generation)) = (&mut self.multicast, &self.generation) {
            multicast.shut_down(&mut self.io, generation, now);
            self.io.flush(generation, std::iter::empty());
        }
        if let (Some(isis), Some(generation)) = (self.isis.take(), &self.generation) {
            self.io.flush(generation, isis.shut_down(now).into_iter());
        }
    }

    /// Whether the file or the ports differ in `new`. A learned neighbour makes a generation too,
    /// which is no news to a protocol.
    fn is_reloaded(&self, new: &Generation) -> bool {
        let old = self.generation.as_ref();
        old.is_none_or(|old| !Arc::ptr_eq(&old.control, &new.control) || old.facts != new.facts)
    }

    /// Starts, changes or ends IS-IS. `self.generation` is still the one before `new`.
    fn configure_isis(&mut self, new: &Generation, now: Instant) {
        let Some(outlets @ (routing, _)) = &self.outlets else { return };
        let Some((mut isis, old)) = self.isis.take().zip(self.generation.as_ref()) else {
            self.isis = RunningIsis::start(new, &self.drained, outlets, now);
            return;
        };
        if new.control.isis.is_none() {
            self.io.send(old, isis.shut_down(now).into_iter());
            return routing.post(|pending| pending.end_instance());
        }
        if self.is_reloaded(new) {
            self.io.send(old, isis.take_frames().into_iter());
            isis.configure(new, &self.drained, now);
        }
        self.isis = Some(isis);
    }

    fn set_carrier(&mut self, interface: InterfaceIndex, up: bool, now: Instant) {
        self.host.set_carrier(interface, up, now);
        self.multicast.iter_mut().for_each(|multicast| multicast.set_carrier(interface, up, now));
        if let (Some(isis), Some(generation)) = (&mut self.isis, &self.generation) {
            isis.set_carrier(generation.tables.config(), interface, up, now);
        }
    }
}
