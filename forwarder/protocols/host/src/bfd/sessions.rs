//! The sessions of all links, and their timers.

use std::collections::HashMap;
use std::mem;
use std::net::IpAddr;
use std::time::Instant;

use bierd_config::{InterfaceIndex, LinkIndex, Mac};

use super::link::Link;
use super::{Backlog, BfdStatus, Excuses, PORT, Packet, SOURCE_PORTS, Session};
use crate::interface::{Interfaces, Received};
use crate::output::require;
use crate::timers::Timers;
use crate::wire::ip::{ONE_HOP, Protocol};
use crate::wire::udp;
use crate::{Change, ChangeKind, Frame, Ignored, Resolution};

/// The BFD sessions of one router. It also keeps every link's MAC address, which the owner copies
/// here from [`IpHost`](crate::IpHost).
///
/// Only [`tick`](Self::tick) and [`shut_down`](Self::shut_down) send anything.
#[derive(Debug)]
pub struct BfdSessions {
    pub(super) random: fastrand::Rng,
    pub(super) last_source_port: u16,
    pub(super) interfaces: Interfaces,
    /// One for each interface.
    pub(super) excuses: Vec<Excuses>,
    /// The configured links, then removed ones whose sessions still have AdminDown to send.
    pub(super) links: Vec<Link>,
    pub(super) configured_links: usize,
    pub(super) by_neighbor: HashMap<(InterfaceIndex, IpAddr), LinkIndex>,
    pub(super) by_discriminator: HashMap<u32, LinkIndex>,
    pub(super) timers: Timers,
    pub(super) frames: Vec<Frame>,
    pub(super) changes: Vec<Change>,
    has_cleared_failures: bool,
    pub(super) excused: Vec<InterfaceIndex>,
}

impl BfdSessions {
    /// No sessions yet. `seed` decides their discriminators, source ports and jitter.
    pub fn new(seed: u64) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        Self {
            last_source_port: random.u16(SOURCE_PORTS),
            random,
            interfaces: Interfaces::default(),
            excuses: Vec::new(),
            links: Vec::new(),
            configured_links: 0,
            by_neighbor: HashMap::new(),
            by_discriminator: HashMap::new(),
            timers: Timers::default(),
            frames: Vec::new(),
            changes: Vec::new(),
            has_cleared_failures: false,
            excused: Vec::new(),
        }
    }

    /// Handles a whole Ethernet frame with no VLAN tag. Any answer is due at the next tick.
    pub fn receive(
        &mut self,
        interface: InterfaceIndex,
        frame: &[u8],
        now: Instant,
    ) -> Result<(), Ignored> {
        let Received::Ip { packet, is_unicast: true, .. } =
            self.interfaces.accept(interface, frame)?
        else {
            return Err(Ignored::NotHandled);
        };
        require(packet.protocol == Protocol::Udp)?;
        let control = Packet::parse(udp::payload(&packet, PORT)?)?;
        require(packet.hop_limit == ONE_HOP)?;
        let source = packet.addresses.source();
        let index = match control.your_discriminator {
            0 => self.by_neighbor.get(&(interface, source)),
            ours => self.by_discriminator.get(&ours),
        };
        let index = *index.ok_or(Ignored::NotHandled)?;
        let link = &mut self.links[index];
        // A packet that came another way says nothing of this link.
        require(link.interface == interface && link.neighbor.is_ipv4() == source.is_ipv4())?;
        let session = link.session.as_mut().ok_or(Ignored::NotHandled)?;
        let (had_failed, change) = (session.has_failed(), session.receive(control, now));
        self.has_cleared_failures |= had_failed && !session.has_failed();
        self.reschedule(index, change);
        Ok(())
    }

    /// Runs the timers, at a cost that follows what is due.
    pub fn tick(&mut self, now: Instant) {
        for index in self.timers.due(now) {
            let link = &mut self.links[index];
            let Some(session) = &mut link.session else { continue };
            let was_excused = session.is_excused();
            let change = session.expire(self.excuses[link.interface], now);
            if session.is_excused() && !was_excused {
                self.excused.push(link.interface);
            }
            self.transmit(index, now);
            self.reschedule(index, change);
        }
    }

    /// The time before which `tick` has nothing to do, unless another call comes first.
    pub fn next_deadline(&self) -> Option<Instant> {
        self.timers.earliest()
    }

    /// Records a neighbour's MAC address. A session sends nothing while that is unknown.
    pub fn set_mac(&mut self, Resolution { link, mac }: Resolution) {
        if link < self.configured_links {
            let change = self.links[link].set_mac(mac);
            self.reschedule(link, change);
        }
    }

    /// Nothing is sent on an interface without carrier. When that returns, each of its sessions
    /// sends at the next tick. A new interface is taken to have carrier.
    pub fn set_carrier(&mut self, interface: InterfaceIndex, up: bool, now: Instant) {
        if !self.interfaces.set_carrier(interface, up, &mut self.frames) {
            return;
        }
        for index in 0..self.links.len() {
            let link = &mut self.links[index];
            if let Some(session) = link.session.as_mut().filter(|_| link.interface == interface) {
                session.send_now(now);
                self.reschedule(index, None);
            }
        }
    }

    /// This interface has lost frames up to `now`, so silence proves nothing. Detection times start
    /// again, but a session still expires at most 2 s after it otherwise would.
    pub fn excuse_silence(&mut self, interface: InterfaceIndex, now: Instant) {
        // The timers stay as they are: one that fires early finds nothing to do.
        if let Some(excuses) = self.excuses.get_mut(interface) {
            excuses.loss = excuses.loss.max(Some(now));
        }
    }

    /// Frames that arrived on this interface after `since` may still be unread. A detection time
    /// that runs out after `since` lasts up to `until`, within the same limit of 2 s.
    pub fn await_backlog(&mut self, interface: InterfaceIndex, since: Instant, until: Instant) {
        if let Some(excuses) = self.excuses.get_mut(interface) {
            excuses.backlog = Some(Backlog { since, until });
        }
    }

    /// The interface of each session whose detection time has run out and has been extended, once
    /// for each silence.
    pub fn take_excused(&mut self) -> impl Iterator<Item = InterfaceIndex> + use<> {
        mem::take(&mut self.excused).into_iter()
    }

    /// Sends AdminDown to every peer, for a clean stop.
    pub fn shut_down(&mut self, now: Instant) {
        for index in 0..self.configured_links {
            let change = self.links[index].session.as_mut().and_then(|session| session.stop(now));
            self.transmit(index, now);
            self.reschedule(index, change);
        }
    }

    /// Makes a link's session say AdminDown, or lets it start again with the grace of a new one.
    pub fn set_admin_down(&mut self, link: LinkIndex, is_down: bool, now: Instant) {
        let configured = self.links[..self.configured_links].get_mut(link);
        let Some(session) = configured.and_then(|link| link.session.as_mut()) else { return };
        let change = is_down.then(|| session.stop(now)).flatten();
        if !is_down {
            session.restart(now);
        }
        self.reschedule(link, change);
    }

    /// The frames to send, oldest first.
    pub fn take_frames(&mut self) -> impl Iterator<Item = Frame> + use<> {
        mem::take(&mut self.frames).into_iter()
    }

    /// What has happened to the links, oldest first.
    pub fn take_changes(&mut self) -> impl Iterator<Item = Change> + use<> {
        mem::take(&mut self.changes).into_iter()
    }

    /// The neighbour's MAC address, static or learned.
    pub fn mac(&self, link: LinkIndex) -> Option<Mac> {
        self.link(link)?.mac
    }

    /// The link's session, if it has one.
    pub fn status(&self, link: LinkIndex) -> Option<BfdStatus> {
        self.link(link)?.session.as_ref().map(Session::status)
    }

    /// Whether the link's session has found the path broken, and has not come up since. One that
    /// has never been up, or that either end has stopped, has not (RFC 5882, sections 3.2 and 4.1).
    pub fn has_failed(&self, link: LinkIndex) -> bool {
        self.link(link).and_then(|link| link.session.as_ref()).is_some_and(Session::has_failed)
    }

    /// Forgets a failure, because another protocol has found that the path works.
    pub fn clear_failure(&mut self, link: LinkIndex) {
        if let Some(session) = self.links.get_mut(link).and_then(|link| link.session.as_mut()) {
            session.clear_failure();
            self.has_cleared_failures = true;
        }
    }

    /// Whether a failure may have ended since the last call. That need not change a session's state.
    pub fn take_cleared_failures(&mut self) -> bool {
        mem::take(&mut self.has_cleared_failures)
    }

    fn link(&self, index: LinkIndex) -> Option<&Link> {
        self.links.get(index).filter(|_| index < self.configured_links)
    }

    fn transmit(&mut self, index: LinkIndex, now: Instant) {
        let link = &mut self.links[index];
        link.transmit(&self.interfaces[link.interface], now, &mut self.random, &mut self.frames);
    }

    pub(super) fn deadline(&self, link: &Link) -> Option<Instant> {
        link.deadline(&self.interfaces[link.interface], self.excuses[link.interface])
    }

    /// Sets a link's timer again, and reports its `change`.
    fn reschedule(&mut self, link: LinkIndex, change: Option<ChangeKind>) {
        self.changes.extend(change.map(|what| Change { link, what }));
        self.timers.set(link, self.deadline(&self.links[link]));
    }
}
