//! What one worker has counted.

use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use crate::bfir_id::{BfirIdError, BfirIdErrors};
use crate::slots::SlotAllocator;
use crate::tables::{Kind, TableKey};

macro_rules! named {
    ($(#[$about:meta])* $type:ident { $($(#[$doc:meta])* $variant:ident = $name:literal,)* }) => {
        $(#[$about])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub enum $type { $($(#[$doc])* $variant,)* }

        impl $type {
            /// Every one, in order.
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            /// Its name in the metrics.
            pub const fn name(self) -> &'static str {
                match self { $(Self::$variant => $name,)* }
            }
        }
    };
}

named! {
    /// Why a frame, a packet or a copy went no further.
    #[non_exhaustive]
    DropReason {
        /// A frame shorter than its headers and bitstring.
        Truncated = "truncated",
        /// A frame to another MAC or IPv6 address, or on an unknown VLAN.
        NotForUs = "not_for_us",
        /// A frame that is nothing the router handles.
        NotBier = "not_bier",
        /// MPLS, BIER or a PIM join on an edge interface, or BIER over IPv6 from a stranger.
        UntrustedInterface = "untrusted_interface",
        /// A label or BIFT-id with no table.
        UnknownBiftId = "unknown_bift_id",
        /// A BIER label that is not the last.
        BadLabelStack = "bad_label_stack",
        /// An MPLS packet whose first nibble is not 5.
        BadNibble = "bad_nibble",
        /// A header whose version is not 0.
        BadVersion = "bad_version",
        /// A header whose BSL code is not its table's.
        BslMismatch = "bsl_mismatch",
        /// A packet with TTL 0, or with TTL 1 and bits for others.
        TtlExpired = "ttl_expired",
        /// A packet with no bit set.
        EmptyBitstring = "empty_bitstring",
        /// A BIER packet with a bit that has no entry, or a BIER-TE packet with no bit of ours.
        NoRoute = "no_route",
        /// A BIER-TE position of type `other`.
        Discard = "discard",
        /// A copy for a neighbour that is down.
        NeighborDown = "neighbor_down",
        /// A copy for a neighbour whose MAC address is not known.
        UnresolvedNeighbor = "unresolved_neighbor",
        /// A copy or a frame that is too long for its interface.
        MtuExceeded = "mtu_exceeded",
        /// A copy that a transmit queue had no room for.
        TxFull = "tx_full",
        /// A copy that there was no buffer for.
        NoBuffer = "no_buffer",
        /// A multicast packet with no ingress rule.
        NoFlow = "no_flow",
        /// A packet that no rule and no join asks for, at the egress or under a joined ingress rule.
        NoReceiver = "no_receiver",
        /// A payload that is damaged, is not multicast, or is in too many tunnels.
        BadPayload = "bad_payload",
        /// A payload of a Proto that cannot leave.
        UnsupportedPayload = "unsupported_payload",
        /// A payload whose IP TTL has run out.
        PayloadTtlExpired = "payload_ttl_expired",
        /// A frame for the control plane beyond the rate limit.
        RateLimited = "rate_limited",
        /// A frame for a worker that is not keeping up.
        WorkerFull = "worker_full",
        /// A copy that Linux or the device refused for another reason than a full queue, such as
        /// the MTU of a veth's far end.
        TxError = "tx_error",
        /// A frame that its driver described wrongly, or that Linux handed over in a form that
        /// cannot be put on a wire.
        RxError = "rx_error",
        /// An IP packet from a source that no router may forward.
        MartianSource = "martian_source",
        /// A multicast packet at the edge from one of our own MAC addresses.
        OwnFrame = "own_frame",
        /// An IGMP or MLD message, which never leaves its link.
        MembershipMessage = "membership_message",
        /// A unicast IP packet to an address that has no route, or may have none.
        NoUnicastRoute = "no_unicast_route",
        /// An IS-IS PDU that is damaged, fails authentication, or does not match our settings.
        IsisRefused = "isis_refused",
        /// A packet of a joined flow from another BFIR than the one that it is delivered from.
        StandbyIngress = "standby_ingress",
    }
}

named! {
    /// Something about an interface's traffic that its operator should hear of.
    Symptom {
        /// See [`DropReason::BadNibble`].
        BadNibble = "bad_nibble",
        /// See [`DropReason::BadVersion`].
        BadVersion = "bad_version",
        /// A BSL code that no dialect explains.
        BslMismatch = "bsl_mismatch",
        /// A BSL code that the `vpp` dialect would accept.
        BslOfVpp = "bsl_of_vpp",
        /// A BSL code that the `rfc` dialect would accept.
        BslOfRfc = "bsl_of_rfc",
        /// A packet from Linux that is longer than the MTU, as unsplit segments are.
        Oversize = "oversize",
    }
}

/// What a counter counts. It means the same in every configuration, so totals outlive a reload.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum CounterKey {
    /// Drops for this reason.
    Drops(DropReason),
    /// Packets that took a backup.
    Rerouted(Kind),
    /// Frames received on this interface.
    RxPackets(Arc<str>),
    /// Their bytes.
    RxBytes(Arc<str>),
    /// Frames sent on this interface, to this neighbour or else to no neighbour.
    TxPackets(Arc<str>, Option<IpAddr>),
    /// Their bytes.
    TxBytes(Arc<str>, Option<IpAddr>),
    /// Packets on this interface with this symptom.
    Symptom(Arc<str>, Symptom),
    /// Packets looked up in this table.
    Lookups(TableKey),
    /// BFD detection times on this interface that were extended for our own loss or backlog.
    BfdExcused(Arc<str>),
}

/// The index of a counter.
#[derive(Clone, Copy, Debug)]
pub(crate) struct CounterId(u32);

/// A pair of counters, for packets and their bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct TrafficCounter(u32);

/// One frame's length in the high half, and its [`TrafficCounter`] in the low half.
#[derive(Clone, Copy, Debug, Default)]
pub struct TxRecord(u64);

impl TxRecord {
    /// For a frame of `bytes`.
    #[inline(always)]
    pub fn new(TrafficCounter(counter): TrafficCounter, bytes: usize) -> Self {
        Self((bytes as u64) << 32 | u64::from(counter))
    }

    fn counter(self) -> TrafficCounter {
        TrafficCounter(self.0 as u32)
    }

    fn bytes(self) -> usize {
        (self.0 >> 32) as usize
    }
}

/// Frames and bytes that are added to one counter together.
#[derive(Default)]
pub(crate) struct FrameTotals {
    frames: usize,
    bytes: usize,
}

impl FrameTotals {
    #[inline(always)]
    pub fn add(&mut self, bytes: usize) {
        self.frames += 1;
        self.bytes += bytes;
    }
}

/// The counters for an interface's symptoms.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Symptoms(u32);

/// Gives each kind of counter its slots.
#[derive(Debug, Default)]
pub(crate) struct Layout {
    pub slots: SlotAllocator,
}

impl Layout {
    pub fn new() -> Self {
        let mut layout = Self::default();
        layout.claim_global();
        layout
    }

    /// The counters of the whole router. They are claimed first, so their slots are constants.
    pub fn claim_global(&mut self) {
        let drops = DropReason::ALL.iter().copied().map(CounterKey::Drops);
        self.add(drops.chain([Kind::Bier, Kind::Te].map(CounterKey::Rerouted)));
    }

    pub fn lookups(&mut self, table: TableKey) -> CounterId {
        CounterId(self.add([CounterKey::Lookups(table)]))
    }

    pub fn bfd_excused(&mut self, name: &Arc<str>) -> CounterId {
        CounterId(self.add([CounterKey::BfdExcused(name.clone())]))
    }

    pub fn received(&mut self, name: &Arc<str>) -> TrafficCounter {
        TrafficCounter(
            self.add([CounterKey::RxPackets(name.clone()), CounterKey::RxBytes(name.clone())]),
        )
    }

    pub fn sent(&mut self, name: &Arc<str>, to: Option<IpAddr>) -> TrafficCounter {
        TrafficCounter(
            self.add([
                CounterKey::TxPackets(name.clone(), to),
                CounterKey::TxBytes(name.clone(), to),
            ]),
        )
    }

    pub fn symptoms(&mut self, name: &Arc<str>) -> Symptoms {
        Symptoms(
            self.add(
                Symptom::ALL.iter().map(|&symptom| CounterKey::Symptom(name.clone(), symptom)),
            ),
        )
    }

    fn add(&mut self, keys: impl IntoIterator<Item = CounterKey>) -> u32 {
        self.slots.claim(&Vec::from_iter(keys)) + Counters::PADDING as u32
    }
}

/// Counters that one thread writes and any thread reads. Adding is a plain load and store.
#[derive(Debug)]
pub struct Counters(Box<[AtomicU64]>, Box<BfirIdErrors>);

impl Counters {
    /// Unused counters at both ends keep other threads' data off our cache lines.
    const PADDING: usize = 16;

    /// This many counters, all zero. They serve any tables whose [`crate::CounterSlots`] are no more.
    pub fn with_slots(slots: usize) -> Self {
        Self((0..slots + 2 * Self::PADDING).map(|_| AtomicU64::new(0)).collect(), Box::default())
    }

    /// The number of its counters.
    pub fn slots(&self) -> usize {
        self.0.len() - 2 * Self::PADDING
    }

    /// The value in one slot.
    pub fn get(&self, slot: usize) -> u64 {
        self.0[Self::PADDING + slot].load(Ordering::Relaxed)
    }

    /// Sets a slot to zero, for its next use. No thread may still count in it.
    pub fn reset(&self, slot: usize) {
        self.0[Self::PADDING + slot].store(0, Ordering::Relaxed);
    }

    /// The values, in the order of their slots.
    pub fn values(&self) -> impl Iterator<Item = u64> {
        let used = &self.0[Self::PADDING..self.0.len() - Self::PADDING];
        used.iter().map(|counter| counter.load(Ordering::Relaxed))
    }

    /// The delivered packets with a wrong BFIR-id since the last call.
    pub fn take_bfir_id_errors(&self) -> impl Iterator<Item = BfirIdError> {
        self.1.take()
    }

    pub(crate) fn bfir_id_errors(&self) -> &BfirIdErrors {
        &self.1
    }

    /// Counts `count` drops.
    pub fn dropped(&self, reason: impl Into<DropReason>, count: usize) {
        add(&self.0[Self::PADDING + reason.into() as usize], count);
    }

    /// The drops so far for this reason.
    pub fn drops(&self, reason: impl Into<DropReason>) -> u64 {
        self.0[Self::PADDING + reason.into() as usize].load(Ordering::Relaxed)
    }

    /// Counts one frame of `bytes`.
    #[inline(always)]
    pub fn frame(&self, counter: TrafficCounter, bytes: usize) {
        add_frames(&self.0, counter, 1, bytes);
    }

    /// Counts a burst of frames.
    #[inline(always)]
    pub fn frames(&self, frames: &[TxRecord]) {
        // The slice is read once: to the compiler, any count could be a write to `self`.
        let (counters, Some(first)) = (&self.0[..], frames.first()) else { return };
        // Most ports have one neighbour, and then this sum is a few vector instructions.
        if frames.iter().take(4).all(|frame| frame.counter() == first.counter()) {
            let lengths = frames.iter().map(|frame| frame.0 ^ TxRecord::new(first.counter(), 0).0);
            let (sum, any) =
                lengths.fold((0_u64, 0), |(sum, any), it| (sum.wrapping_add(it), any | it));
            if TxRecord(any).counter() == TrafficCounter(0) {
                return add_frames(counters, first.counter(), frames.len(), TxRecord(sum).bytes());
            }
        }
        let count = |frame: &TxRecord| add_frames(counters, frame.counter(), 1, frame.bytes());
        let (fours, rest) = frames.as_chunks::<4>();
        fours.iter().for_each(|four| four.iter().for_each(count));
        rest.iter().for_each(count);
    }

    #[inline(always)]
    pub(crate) fn totals(
        &self,
        counter: TrafficCounter,
        FrameTotals { frames, bytes }: FrameTotals,
    ) {
        add_frames(&self.0, counter, frames, bytes);
    }

    /// Counts frames that were received, and looked up in one table.
    #[inline(always)]
    pub(crate) fn looked_up(
        &self,
        table: CounterId,
        received: TrafficCounter,
        totals: FrameTotals,
    ) {
        add(&self.0[table.0 as usize], totals.frames);
        self.totals(received, totals);
    }

    #[inline(always)]
    pub(crate) fn one(&self, id: CounterId) {
        add(&self.0[id.0 as usize], 1);
    }

    #[inline(always)]
    pub(crate) fn rerouted(&self, kind: Kind) {
        add(&self.0[Self::PADDING + DropReason::ALL.len() + kind as usize], 1);
    }

    pub(crate) fn symptom(&self, of: Symptoms, symptom: Symptom) {
        add(&self.0[of.0 as usize + symptom as usize], 1);
    }
}

#[inline(always)]
fn add(counter: &AtomicU64, amount: usize) {
    counter.store(counter.load(Ordering::Relaxed).wrapping_add(amount as u64), Ordering::Relaxed);
}

#[inline(always)]
fn add_frames(
    counters: &[AtomicU64],
    TrafficCounter(first): TrafficCounter,
    frames: usize,
    bytes: usize,
) {
    // Two slices of one length share a bounds check.
    if let ([packets @ .., _], [_, octets @ ..]) = (counters, counters)
        && let (Some(packets), Some(octets)) =
            (packets.get(first as usize), octets.get(first as usize))
    {
        add(packets, frames);
        add(octets, bytes);
    }
}
