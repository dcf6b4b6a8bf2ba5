//! The state machine of one session (RFC 5880, section 6.8).

use std::time::{Duration, Instant};

use bierd_config::Bfd;

use super::BfdState::{AdminDown, Down, Init, Up};
use super::intervals::Intervals;
use super::{BfdState, BfdStatus, Diagnostic, Excuses, Packet};
use crate::ChangeKind;

/// How long a session that is added to a working link has to come up.
const GRACE: Duration = Duration::from_secs(5);
/// How many AdminDown packets a stopped session sends.
const ADMIN_DOWN_PACKETS: u8 = 3;

/// The values that are unique to one of our sessions.
#[derive(Clone, Copy, Debug)]
pub struct Identity {
    pub discriminator: u32,
    pub source_port: u16,
}

#[derive(Debug)]
pub struct Session {
    identity: Identity,
    state: BfdState,
    diagnostic: Option<Diagnostic>,
    intervals: Intervals,
    /// The peer's latest packet and its time, until a detection time has passed.
    last_received: Option<(Packet, Instant)>,
    /// Whether the detection time has run out since that packet, and has been extended.
    excused: bool,
    /// Whether it was up, and has gone down with no AdminDown from the peer, then or since.
    has_failed: bool,
    grace_ends: Option<Instant>,
    last_sent: Instant,
    /// The percentage of the transmit interval that passes before the next packet.
    jitter: u32,
    /// When a packet became due that does not wait for the interval, as after a change of state.
    immediate_due: Option<Instant>,
    final_due: Option<Instant>,
    admin_downs_left: u8,
}

impl Session {
    pub fn new(identity: Identity, timers: Bfd, with_grace: bool, now: Instant) -> Self {
        Self {
            identity,
            state: Down,
            diagnostic: None,
            intervals: Intervals::new(timers),
            last_received: None,
            excused: false,
            has_failed: false,
            grace_ends: with_grace.then(|| now + GRACE),
            last_sent: now,
            jitter: 100,
            immediate_due: Some(now),
            final_due: None,
            admin_downs_left: ADMIN_DOWN_PACKETS,
        }
    }

    pub fn discriminator(&self) -> u32 {
        self.identity.discriminator
    }

    pub fn source_port(&self) -> u16 {
        self.identity.source_port
    }

    pub fn is_up(&self) -> bool {
        self.state == Up
    }

    /// Whether the session is up only because the peer's silence has been excused.
    pub fn is_excused(&self) -> bool {
        self.excused && self.is_up()
    }

    pub fn has_failed(&self) -> bool {
        self.has_failed
    }

    pub fn clear_failure(&mut self) {
        self.has_failed = false;
    }

    /// Whether the session has been stopped, and has sent its last AdminDown.
    pub fn is_finished(&self) -> bool {
        self.admin_downs_left == 0
    }

    pub fn status(&self) -> BfdStatus {
        BfdStatus {
            state: self.state,
            alive: self.is_alive(),
            transmit_interval: self.transmit_interval(),
            receive_interval: self.peer().map(|peer| self.receive_interval(peer)),
            detection_time: self.peer().map(|peer| self.detection_time(peer)),
            diagnostic: self.diagnostic,
        }
    }

    pub fn configure(&mut self, timers: Bfd) {
        self.intervals.configure(timers);
    }

    /// Makes a packet due at once.
    pub fn send_now(&mut self, now: Instant) {
        self.immediate_due = Some(now);
    }

    pub fn stop(&mut self, now: Instant) -> Option<ChangeKind> {
        let was_alive = self.is_alive();
        self.grace_ends = None;
        self.go_down(AdminDown, Diagnostic::AdministrativelyDown, now);
        self.down_event(was_alive)
    }

    /// Undoes `stop`.
    pub fn restart(&mut self, now: Instant) {
        if self.state == AdminDown {
            (self.last_received, self.diagnostic) = (None, None);
            (self.grace_ends, self.admin_downs_left) = (Some(now + GRACE), ADMIN_DOWN_PACKETS);
            self.enter(Down, now);
        }
    }

    pub fn receive(&mut self, packet: Packet, now: Instant) -> Option<ChangeKind> {
        if self.state == AdminDown {
            return None;
        }
        let (was_up, was_alive) = (self.is_up(), self.is_alive());
        self.last_received = Some((packet, now));
        self.excused = false;
        self.intervals.receive(packet.is_final);
        if packet.is_poll {
            self.final_due = Some(now);
        }
        self.has_failed = match packet.state {
            AdminDown => false,
            Down => self.has_failed || was_up,
            Init | Up => self.has_failed,
        };
        match (self.state, packet.state) {
            (Init | Up, AdminDown) | (Up, Down) => {
                self.go_down(Down, Diagnostic::NeighborSignaledDown, now);
            }
            (Down, Down) => self.enter(Init, now),
            (Down, Init) | (Init, Init | Up) => {
                (self.grace_ends, self.has_failed) = (None, false);
                self.enter(Up, now);
            }
            _ => {}
        }
        if self.is_up() && !was_up { Some(ChangeKind::BfdUp) } else { self.down_event(was_alive) }
    }

    /// When `expire` next has something to do.
    pub fn expiry(&self, excuses: Excuses) -> Option<Instant> {
        // The first expiry is on time whatever the excuses, so that each extension is seen.
        let excuses = if self.excused { excuses } else { Excuses::default() };
        self.detection_deadline(excuses).into_iter().chain(self.grace_ends).min()
    }

    /// Acts on the peer's silence, unless it may be our own fault.
    pub fn expire(&mut self, excuses: Excuses, now: Instant) -> Option<ChangeKind> {
        let was_alive = self.is_alive();
        if self.grace_ends.take_if(|end| *end <= now).is_some() {
            self.diagnostic.get_or_insert(Diagnostic::DetectionTimeExpired);
        }
        if self.detection_deadline(excuses).is_some_and(|end| end <= now) {
            self.last_received = None;
            self.has_failed |= self.is_up();
            if matches!(self.state, Init | Up) {
                self.go_down(Down, Diagnostic::DetectionTimeExpired, now);
            }
        }
        self.excused = self.detection_deadline(Excuses::default()).is_some_and(|end| end <= now);
        self.down_event(was_alive)
    }

    pub fn next_transmission(&self) -> Option<Instant> {
        let due = [self.final_due, self.immediate_due, self.next_periodic()];
        due.into_iter().flatten().min().filter(|_| !self.is_finished())
    }

    /// The next of the packets that are due.
    pub fn transmit(&mut self, now: Instant, random: &mut fastrand::Rng) -> Option<Packet> {
        self.next_transmission().filter(|&due| due <= now)?;
        // A Final is an extra packet, which leaves the schedule alone.
        let is_final = self.final_due.take().is_some();
        if !is_final {
            self.immediate_due = None;
            self.last_sent = now;
            self.jitter = random.u32(75..=if self.intervals.multiplier() == 1 { 90 } else { 100 });
            if self.state == AdminDown {
                self.admin_downs_left = self.admin_downs_left.saturating_sub(1);
            }
        }
        Some(Packet {
            diagnostic: self.diagnostic.filter(|_| !self.is_up()),
            state: self.state,
            is_poll: self.intervals.is_polling() && !is_final,
            is_final,
            demand: false,
            multiplier: self.intervals.multiplier(),
            my_discriminator: self.identity.discriminator,
            your_discriminator: self.peer().map_or(0, |peer| peer.my_discriminator),
            desired_min_tx: self.intervals.desired_min_tx(),
            required_min_rx: self.intervals.required_min_rx(),
        })
    }

    fn peer(&self) -> Option<&Packet> {
        self.last_received.as_ref().map(|(packet, _)| packet)
    }

    fn is_alive(&self) -> bool {
        self.is_up() || self.grace_ends.is_some()
    }

    fn down_event(&self, was_alive: bool) -> Option<ChangeKind> {
        self.diagnostic.filter(|_| was_alive && !self.is_alive()).map(ChangeKind::BfdDown)
    }

    fn go_down(&mut self, state: BfdState, diagnostic: Diagnostic, now: Instant) {
        self.diagnostic = Some(diagnostic);
        self.enter(state, now);
    }

    fn enter(&mut self, state: BfdState, now: Instant) {
        self.state = state;
        self.intervals.set_up(state == Up);
        self.send_now(now);
    }

    fn transmit_interval(&self) -> Duration {
        let required = self.peer().map_or(Duration::ZERO, |peer| peer.required_min_rx);
        // Never zero, or a packet would be due for ever.
        self.intervals.tx_in_effect().max(required).max(Duration::from_micros(1))
    }

    fn receive_interval(&self, peer: &Packet) -> Duration {
        self.intervals.rx_in_effect().max(peer.desired_min_tx)
    }

    fn detection_time(&self, peer: &Packet) -> Duration {
        self.receive_interval(peer) * peer.multiplier.into()
    }

    fn detection_deadline(&self, excuses: Excuses) -> Option<Instant> {
        let (peer, heard) = self.last_received?;
        let detection_time = self.detection_time(&peer);
        Some(excuses.extend(heard + detection_time, detection_time))
    }

    fn next_periodic(&self) -> Option<Instant> {
        let unwanted = self.peer().is_some_and(|peer| {
            let on_demand = peer.demand && peer.state == Up && self.is_up();
            peer.required_min_rx.is_zero() || (on_demand && !self.intervals.is_polling())
        });
        (!unwanted).then(|| self.last_sent + self.transmit_interval() * self.jitter / 100)
    }
}
