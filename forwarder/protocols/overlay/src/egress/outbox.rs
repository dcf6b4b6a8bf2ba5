//! The joins and prunes that wait to be sent: packed, paced and repeated.

use std::collections::{BTreeMap, VecDeque};
use std::net::IpAddr;

use bier::wire::Header;
use bier::{BierPacket, Milliseconds};
use bierd_config::{Bsl, IdSet, IngressRouter, SourceGroup};
use bierd_rib::JoinId;

use crate::BATCH;
use crate::wire::{CS6, Writer};

/// The seconds for which an ingress keeps a join: 3.5 refreshes (RFC 7761, section 4.11).
const HOLDTIME: u16 = 210;
/// A change is sent again after each of these times.
pub const REPEATS: [Milliseconds; 2] = [200, 600];
/// Repeats are due at multiples of this, so that they share messages.
const REPEAT_STEP: Milliseconds = 20;
/// The messages that may leave at once, and in each millisecond after that.
const BURST: u64 = 32;
const RATE: u64 = 4;

/// This router, as its messages about one flow name it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sender {
    pub sub_domain: u8,
    pub bfr_id: u16,
    pub bfr_prefix: Option<IpAddr>,
    pub bsl: Bsl,
    pub max_packet: usize,
}

/// One join at one ingress. The order puts those together that can share a message.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Key {
    sub_domain: u8,
    egress: u16,
    ingress: u16,
    flow: SourceGroup,
}

/// A join or a prune.
#[derive(Clone, Copy, Debug)]
pub struct Request {
    pub from: Sender,
    pub to: IngressRouter,
    pub flow: SourceGroup,
    pub is_join: bool,
}

#[derive(Debug, Default)]
pub struct Outbox {
    pub packets: Vec<BierPacket>,
    /// The requests to ourselves: the flow, our BFR-id, and whether it is a join.
    pub local: Vec<(JoinId, u16, bool)>,
    pub sent: u64,
    pending: BTreeMap<Key, Request>,
    /// The latest change of each join that is still being repeated, with its number.
    latest: BTreeMap<Key, (u64, Request)>,
    changes: u64,
    /// For each of `REPEATS`: when, the change's number, and its key.
    repeats: [VecDeque<(Milliseconds, u64, Key)>; REPEATS.len()],
    /// The allowance that is spent, in messages since the epoch.
    spent: u64,
}

impl Request {
    fn key(&self) -> Key {
        let Self { from, to, flow, .. } = *self;
        Key { sub_domain: from.sub_domain, egress: from.bfr_id, ingress: to.bfr_id, flow }
    }

    fn is_local(&self) -> bool {
        self.from.bfr_id == self.to.bfr_id
    }

    fn shares_message(&self, other: &Self) -> bool {
        (self.from, self.to, self.flow.group.is_ipv4())
            == (other.from, other.to, other.flow.group.is_ipv4())
    }
}

impl Outbox {
    /// Sends a request once.
    pub fn send(&mut self, request: Request) {
        if request.is_local() {
            let id = JoinId { sub_domain: request.from.sub_domain, flow: request.flow };
            self.local.push((id, request.from.bfr_id, request.is_join));
        } else {
            self.pending.insert(request.key(), request);
        }
    }

    /// Sends a request, and repeats it unless a later change takes its place.
    pub fn change(&mut self, request: Request, now: Milliseconds) {
        self.send(request);
        if !request.is_local() {
            self.changes += 1;
            self.latest.insert(request.key(), (self.changes, request));
            for (queue, delay) in self.repeats.iter_mut().zip(REPEATS) {
                let due = (now + delay).next_multiple_of(REPEAT_STEP);
                queue.push_back((due, self.changes, request.key()));
            }
        }
    }

    pub fn tick(&mut self, now: Milliseconds) {
        for (round, queue) in self.repeats.iter_mut().enumerate() {
            let due = std::iter::from_fn(|| queue.pop_front_if(|(due, ..)| *due <= now));
            for (_, number, key) in due.take(BATCH) {
                if let Some(&(_, request)) = self.latest.get(&key).filter(|it| it.0 == number) {
                    self.pending.insert(key, request);
                    if round == REPEATS.len() - 1 {
                        self.latest.remove(&key);
                    }
                }
            }
        }
        self.spent = self.spent.max(now * RATE);
        while self.spent < now * RATE + BURST && self.write_message() {
            self.spent += 1;
        }
    }

    pub fn deadline(&self) -> Option<Milliseconds> {
        let allowed = (self.spent + 1).saturating_sub(BURST).div_ceil(RATE);
        let repeats = self.repeats.iter().filter_map(|queue| Some(queue.front()?.0));
        repeats.chain((!self.pending.is_empty()).then_some(allowed)).min()
    }

    /// Sends all that waits, whatever the rate.
    pub fn flush(&mut self) {
        while self.write_message() {}
    }

    /// Returns whether anything was waiting.
    fn write_message(&mut self) -> bool {
        let Some((_, first)) = self.pending.pop_first() else { return false };
        let Request { from, to, flow, is_join } = first;
        let mut writer = Writer::new(from.bfr_prefix, to.bfr_prefix, HOLDTIME, (flow, is_join));
        while let Some(next) = self.pending.first_entry()
            && next.get().shares_message(&first)
            && writer.push(next.get().flow, next.get().is_join, from.max_packet)
        {
            next.remove();
        }
        // With one entropy, a prune cannot overtake its join on another path.
        let header = Header::default()
            .with_ttl(u8::MAX)
            .with_entropy(from.bfr_id.into())
            .with_dscp(CS6)
            .with_proto(writer.proto())
            .with_bfir_id(from.bfr_id);
        let (ingress, payload) = (IdSet::from_iter([to.bfr_id]), writer.finish());
        let packets = BierPacket::to_bfr_ids(from.sub_domain, from.bsl, &ingress, header, &payload);
        self.packets.extend(packets);
        self.sent += 1;
        true
    }
}
