//! One worker's flow counters.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU32, AtomicU64, fence};

use super::{CountedFlow, FlowCount, FlowDirection, FlowMeter, IDLE};
use crate::flow_key::{FlowKey, HashedFlow};
use crate::{Milliseconds, hash};

/// Past the last slot: the end of a chain.
const END: u32 = u32::MAX;
/// The slots that one packet of an uncounted flow examines for an idle flow.
const SWEEP: usize = 8;
/// Once a sweep has found every flow alive, the next waits for this long.
const PAUSE: Milliseconds = 1000;

/// A hash table that one thread writes and any thread reads. It is chained, so that it holds exactly
/// as many flows as it has slots, and a flow never moves.
#[derive(Debug)]
#[repr(align(128))]
pub struct FlowCounters {
    /// The first slot of each chain. Their number is a power of two.
    heads: Box<[AtomicU32]>,
    slots: Box<[Slot]>,
    /// The number of slots, from the first, that hold a flow.
    used: AtomicU32,
    /// The slot that the sweep examines next.
    hand: AtomicU32,
    /// The live flows that the sweep has passed since it last found an idle one, or paused.
    passed: AtomicU32,
    paused_until: AtomicU64,
    /// By `FlowDirection`.
    uncounted: [AtomicU64; 2],
}

/// One flow, in one cache line.
#[derive(Debug, Default)]
#[repr(align(64))]
struct Slot {
    key: [AtomicU64; 4],
    packets: AtomicU64,
    bytes: AtomicU64,
    last_packet: AtomicU64,
    /// A sequence lock: it is odd while the slot changes hands.
    version: AtomicU32,
    next: AtomicU32,
}

/// One slot at one moment.
pub(super) struct Reading {
    /// It differs for each flow that the slot has had.
    pub version: u32,
    pub flow: CountedFlow,
    pub count: FlowCount,
}

impl FlowMeter<'_> {
    /// Counts a packet of `bytes`.
    #[inline(always)]
    pub(crate) fn count(self, direction: FlowDirection, flow: HashedFlow, bytes: usize) {
        let (Self { now, counters }, key) = (self, Key::new(direction, flow.key));
        let mut index = counters.head(flow.hash).map_or(END, |head| head.load(Relaxed));
        while let Some(slot) = counters.slots.get(index as usize) {
            if slot.holds(key) {
                add(&slot.packets, 1);
                add(&slot.bytes, bytes as u64);
                return slot.last_packet.store(now, Relaxed);
            }
            index = slot.next.load(Relaxed);
        }
        if now < counters.paused_until.load(Relaxed) {
            return add(&counters.uncounted[direction as usize], 1);
        }
        let [a, b, c, d] = key.0;
        counters.admit(a, b, c, d, FlowCount { packets: 1, bytes: bytes as u64, last_packet: now });
    }
}

impl FlowCounters {
    /// Counters for this many flows.
    pub fn new(flows: usize) -> Self {
        let flows = flows.min(END as usize);
        Self {
            heads: (0..(2 * flows).next_power_of_two()).map(|_| END.into()).collect(),
            slots: (0..flows).map(|_| Slot::default()).collect(),
            used: 0.into(),
            hand: 0.into(),
            passed: 0.into(),
            paused_until: 0.into(),
            uncounted: Default::default(),
        }
    }

    /// Each slot that is in use. `None`: it is changing hands.
    pub(super) fn read(&self) -> impl ExactSizeIterator<Item = Option<Reading>> {
        self.slots[..self.used.load(Acquire) as usize].iter().map(Slot::read)
    }

    pub(super) fn uncounted(&self) -> [u64; 2] {
        self.uncounted.each_ref().map(|count| count.load(Relaxed))
    }

    #[inline(always)]
    fn head(&self, hash: u64) -> Option<&AtomicU32> {
        self.heads.get(hash as usize & self.heads.len().wrapping_sub(1))
    }

    fn head_of(&self, key: Key) -> Option<&AtomicU32> {
        self.head(key.split().1.hash(*hash::SECRET))
    }

    /// Gives a new flow a slot, if there is one. The key comes in words, so that the caller can keep it
    /// in registers.
    #[cold]
    #[inline(never)]
    fn admit(&self, a: u64, b: u64, c: u64, d: u64, first: FlowCount) {
        let (key, used) = (Key([a, b, c, d]), self.used.load(Relaxed));
        let has_vacancy = (used as usize) < self.slots.len();
        let index = if has_vacancy { Some(used) } else { self.reclaim(first.last_packet) };
        let Some((index, head)) = index.zip(self.head_of(key)) else {
            return add(&self.uncounted[key.split().0 as usize], 1);
        };
        let slot = &self.slots[index as usize];
        slot.write(key, first);
        slot.next.store(head.load(Relaxed), Relaxed);
        head.store(index, Relaxed);
        self.used.store(used + u32::from(has_vacancy), Release);
    }

    /// Looks a little further for an idle flow, and takes it out of its chain.
    fn reclaim(&self, now: Milliseconds) -> Option<u32> {
        for _ in 0..SWEEP {
            let (index, passed) = (self.hand.load(Relaxed), self.passed.load(Relaxed));
            if passed as usize >= self.slots.len() {
                self.passed.store(0, Relaxed);
                self.paused_until.store(now + PAUSE, Relaxed);
                break;
            }
            let slot = &self.slots[index as usize];
            let is_idle = slot.last_packet.load(Relaxed) + IDLE <= now;
            self.hand.store((index + 1) % self.slots.len() as u32, Relaxed);
            self.passed.store(if is_idle { 0 } else { passed + 1 }, Relaxed);
            if is_idle {
                let mut link = self.head_of(slot.key())?;
                while link.load(Relaxed) != index {
                    link = &self.slots.get(link.load(Relaxed) as usize)?.next;
                }
                link.store(slot.next.load(Relaxed), Relaxed);
                return Some(index);
            }
        }
        None
    }
}

impl Slot {
    #[inline(always)]
    fn holds(&self, Key(key): Key) -> bool {
        let differs = |word: usize| self.key[word].load(Relaxed) ^ key[word];
        differs(0) | differs(1) | differs(2) | differs(3) == 0
    }

    fn key(&self) -> Key {
        Key(self.key.each_ref().map(|word| word.load(Relaxed)))
    }

    fn write(&self, Key(key): Key, count: FlowCount) {
        let version = self.version.load(Relaxed);
        self.version.store(version.wrapping_add(1), Relaxed);
        fence(Release);
        self.key.iter().zip(key).for_each(|(word, value)| word.store(value, Relaxed));
        self.packets.store(count.packets, Relaxed);
        self.bytes.store(count.bytes, Relaxed);
        self.last_packet.store(count.last_packet, Relaxed);
        self.version.store(version.wrapping_add(2), Release);
    }

    fn read(&self) -> Option<Reading> {
        let (version, key) = (self.version.load(Acquire), self.key());
        let [packets, bytes, last_packet] =
            [&self.packets, &self.bytes, &self.last_packet].map(|word| word.load(Relaxed));
        fence(Acquire);
        let is_whole = version % 2 == 0 && self.version.load(Relaxed) == version;
        let count = FlowCount { packets, bytes, last_packet };
        is_whole.then(|| Reading { version, flow: key.flow(), count })
    }
}

/// A group and a source, each with its high word first. The direction flips the second bit of the
/// group, which equals the first in a group of either family.
#[derive(Clone, Copy)]
struct Key([u64; 4]);

impl Key {
    const EGRESS: u128 = 1 << 126;

    #[inline(always)]
    fn new(direction: FlowDirection, FlowKey { group, source }: FlowKey) -> Self {
        let group = if direction == FlowDirection::Egress { group ^ Self::EGRESS } else { group };
        Self([(group >> 64) as u64, group as u64, (source >> 64) as u64, source as u64])
    }

    fn split(self) -> (FlowDirection, FlowKey) {
        let number = |word: usize| u128::from(self.0[word]) << 64 | u128::from(self.0[word + 1]);
        let (group, source) = (number(0), number(2));
        if (group ^ group >> 1) & Self::EGRESS == 0 {
            (FlowDirection::Ingress, FlowKey { group, source })
        } else {
            (FlowDirection::Egress, FlowKey { group: group ^ Self::EGRESS, source })
        }
    }

    fn flow(self) -> CountedFlow {
        let (direction, key) = self.split();
        let address = |bits: u128| match key.group >> 32 {
            0 => IpAddr::from(Ipv4Addr::from_bits(bits as u32)),
            _ => Ipv6Addr::from_bits(bits).into(),
        };
        CountedFlow { direction, group: address(key.group), source: address(key.source) }
    }
}

#[inline(always)]
fn add(counter: &AtomicU64, amount: u64) {
    counter.store(counter.load(Relaxed).wrapping_add(amount), Relaxed);
}
