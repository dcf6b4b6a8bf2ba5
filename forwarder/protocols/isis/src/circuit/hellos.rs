//! Our hellos, and when they are sent.

use std::net::IpAddr;
use std::time::{Duration, Instant};

use bierd_timers::TokenBucket;

use super::{Circuit, Context};
use crate::AdjacencyState::Down;
use crate::timers::{Backoff, seconds};
use crate::wire::Kind;
use crate::wire::hello::{Hello, Medium, ThreeWay, circuit_type};
use crate::wire::writer::Writer;

/// The most addresses of each family in a hello. They leave room for a full LAN's MAC addresses.
const MAX_ADDRESSES: usize = 16;

#[derive(Debug)]
pub struct HelloTimer {
    due: Instant,
    backoff: Backoff,
    /// It keeps a flood of hellos from drawing as many answers.
    tokens: TokenBucket,
}

impl HelloTimer {
    pub fn new(now: Instant) -> Self {
        let tokens = TokenBucket::new(10, Duration::from_millis(50));
        Self { due: now, backoff: Backoff::default(), tokens }
    }

    /// Sends one hello at once.
    pub fn hasten(&mut self, now: Instant) {
        self.due = self.due.min(now);
    }

    /// Sends a hello at once, and the next few sooner than usual.
    pub fn restart(&mut self, now: Instant) {
        self.hasten(now);
        self.backoff = Backoff::default();
    }

    pub fn deadline(&self) -> Instant {
        self.tokens.earliest(self.due)
    }
}

impl Circuit {
    pub(super) fn send_hello_if_due(&mut self, cx: &mut Context) {
        if self.hello_timer.due > cx.now || !self.hello_timer.tokens.take(cx.now) {
            return;
        }
        // A DIS speaks three times as often, so that its failure is noticed sooner.
        let isis = &self.settings.isis;
        let interval = (isis.hello_interval / if self.is_dis { 3 } else { 1 }).max(1);
        let holding_time = interval.saturating_mul(isis.hello_multiplier).max(1);
        self.send_hello(holding_time, cx);
        self.hello_timer.due =
            cx.now + cx.out.jitter(self.hello_timer.backoff.next(seconds(interval)));
    }

    /// With no neighbour left, this hello ends the adjacencies at the far end. A router without the
    /// three-way handshake goes by its short holding time.
    pub(super) fn send_last_hello(&mut self, cx: &mut Context) {
        self.send_hello(1, cx);
    }

    fn send_hello(&mut self, holding_time: u16, cx: &mut Context) {
        let (ours, level) = (&self.settings, cx.settings.isis.level);
        let (mut ipv4, mut ipv6) = (Vec::new(), Vec::new());
        for address in &ours.addresses {
            match address.addr() {
                IpAddr::V4(address) => ipv4.push(address),
                IpAddr::V6(address) => ipv6.push(address),
            }
        }
        ipv4.truncate(MAX_ADDRESSES);
        ipv6.truncate(MAX_ADDRESSES);
        let hello = Hello {
            circuit_type: circuit_type(level),
            source: cx.settings.system_id(),
            holding_time,
            medium: self.medium(cx),
            area_addresses: cx.settings.isis.area_addresses.clone(),
            protocols: ours.protocols.clone(),
            mt_ids: ours.mt_ids.clone(),
            ipv4,
            ipv6,
            padded_to: ours.isis.hello_padding.then(|| ours.max_pdu()),
        };
        let writer = Writer { level, authentication: ours.isis.hello_authentication.as_ref() };
        let kind = if self.is_lan() { Kind::LanHello } else { Kind::PointToPointHello };
        self.send(kind, &writer.hello(&hello), cx);
    }

    fn medium(&self, cx: &Context) -> Medium {
        let mut heard = self.neighbors.iter().filter(|it| it.handshake != Down);
        if let Some(lan) = self.lan.or(self.own_lan(cx)) {
            let heard = heard.map(|it| it.mac).collect();
            return Medium::Lan { priority: self.settings.isis.priority, lan, heard };
        }
        let neighbor = heard.next();
        let three_way = ThreeWay {
            state: neighbor.map_or(Down, |it| it.handshake),
            circuit_id: Some(self.id),
            neighbor: neighbor.map(|it| it.hello.source),
            neighbor_circuit_id: neighbor.and_then(|it| it.hello.extended_circuit_id()),
        };
        Medium::PointToPoint { circuit_id: self.id as u8, three_way: Some(three_way) }
    }
}
