//! The packet path.
//!
//! `burst` loops over a port's frames. Those with a single copy are rewritten in place by
//! `transit`. For the others, `classify` finds the BIFT, or `ingress` the rule. Then `bier` or `te`
//! (after `frr`) decides one copy after another, `replicate` writes and sends each, and `egress`
//! delivers locally. A copy that the replication loop cannot send takes the `slow_path`, or a
//! tunnel in `repair`.
//! `joins` and `members` add the receivers of joined flows to those of `ingress` and `egress`.
//! Unicast IP leaves `classify` for `unicast`.

/// Evaluates `$work` with the constant `$words`: the number of words in a bitstring of length `$bsl`.
macro_rules! for_length {
    ($bsl:expr, $words:ident, $work:expr) => {
        for_length!($bsl, $words, $work, B64 1 B128 2 B256 4 B512 8 B1024 16 B2048 32 B4096 64)
    };
    ($bsl:expr, $words:ident, $work:expr, $($length:ident $count:literal)*) => {
        match $bsl {
            $(bierd_config::Bsl::$length => {
                const $words: usize = $count;
                $work
            })*
        }
    };
}

mod bier;
mod burst;
mod classify;
mod ecmp;
mod egress;
mod frr;
mod ingress;
mod inject;
mod joins;
mod lookup_cache;
mod members;
mod packet;
mod payload;
mod prefetch;
mod punt;
mod remaining_bits;
mod repair;
mod replica;
mod replica_iter;
mod replicate;
mod short_copy;
mod slow_path;
mod te;
mod transit;
mod tunnel;
mod unicast;

use self::packet::{Packet, Queue};
use crate::View;
use crate::bits::Bits;
use crate::counters::DropReason;
use crate::io::Io;
use crate::tables::Entries;
use crate::tables::ingress::SetRange;
use crate::vector::{Simd, vectorised};

/// The most tunnels that one router puts a packet into, and the most that it takes it out of.
pub const MAX_NESTING: u8 = 4;

/// Forwards frames by one snapshot of the router. It takes no lock and allocates nothing.
pub struct Forwarder<'a, I: Io> {
    view: &'a View<'a, I::Tracer>,
    io: I,
    /// How many more tunnels may be opened inside the tunnels of the current packet.
    nested_tunnels_left: u16,
    /// The joins whose bits the next imposed bitstring gains. They are kept here, and not in each
    /// `Packet`, so that a packet in transit does not pay for them.
    joined_bits: Option<[&'a [SetRange]; 2]>,
}

impl<'a, I: Io> Forwarder<'a, I> {
    /// A forwarder that decides by `view`, and sends through `io`.
    #[inline(always)]
    pub fn new(view: &'a View<'a, I::Tracer>, io: I) -> Self {
        Self { view, io, nested_tunnels_left: 0, joined_bits: None }
    }

    /// Forwards every queued packet, and frees the buffers that no copy took.
    #[inline(never)]
    fn drain_queue(&mut self, queue: &mut Queue<'a, I>) {
        prefetch::prefetch_entries(self.view, queue);
        self.forward(queue);
        queue.drain(..).for_each(|packet| packet.payload.finish(&mut self.io));
    }

    /// Runs packets through their BIFTs, in the code that is compiled for their BSL and this CPU.
    #[inline(never)]
    fn forward(&mut self, mut packets: &mut [Packet<'a, I>]) {
        while let Some(first) = packets.first() {
            let (table, is_eth_only) = (first.table, self.view.adjacencies.all_eth_only);
            let done = for_length!(table.key.bsl, W, {
                match (&table.entries, is_eth_only) {
                    (Entries::Bier(_), true) => self.forward_while::<W, false, true>(packets),
                    (Entries::Bier(_), false) => self.forward_while::<W, false, false>(packets),
                    (Entries::Te(_), true) => self.forward_while::<W, true, true>(packets),
                    (Entries::Te(_), false) => self.forward_while::<W, true, false>(packets),
                }
            });
            packets = &mut packets[done..];
        }
    }

    /// Forwards packets as long as their BIFTs have `W` words and are of one kind, and returns how
    /// many it forwarded. `ETH_ONLY`: every rewrite is just an untagged Ethernet header.
    #[inline(always)]
    fn forward_while<const W: usize, const TE: bool, const ETH_ONLY: bool>(
        &mut self,
        packets: &mut [Packet<'a, I>],
    ) -> usize {
        let all = packets.len();
        all - vectorised!(self.view.tables.vector, W, |simd| {
            let (mut packets, adjacency_view) =
                (packets.iter_mut(), self.view.adjacencies.adjacency_view());
            while let Some(packet) = packets.next() {
                match &packet.table.entries {
                    _ if !packet.table.has_words::<W>() => return packets.len() + 1,
                    Entries::Bier(table) if !TE => {
                        let Some(bits) = self.look_up::<W, _>(simd, packet) else { continue };
                        self.bier::<W, ETH_ONLY>(adjacency_view, packet, table, bits);
                    }
                    Entries::Te(table) if TE => {
                        let Some(bits) = self.look_up::<W, _>(simd, packet) else { continue };
                        self.te::<W, ETH_ONLY>(adjacency_view, packet, table, bits);
                    }
                    _ => return packets.len() + 1,
                }
            }
            0
        })
    }

    /// Takes the bitstring off the payload, and counts the lookup. `None`: the packet is dropped.
    #[inline(always)]
    fn look_up<const W: usize, V: Simd>(
        &mut self,
        simd: V,
        packet: &mut Packet<'a, I>,
    ) -> Option<Bits<W, V>> {
        let bits = if let Some(mask) = packet.imposed {
            match self.joined_bits {
                None => Bits::new(simd, mask.get()),
                Some(_) => Bits::new(simd, &self.take_joined_bits(mask)),
            }
        } else if let Some(bytes) = packet.payload.take_front(Bits::<W>::BYTES) {
            Bits::read(simd, bytes)
        } else {
            self.view.count_drop(DropReason::Truncated);
            return None;
        };
        self.view.count_lookup(packet.table, packet.header, &bits.portable());
        if packet.rx_ttl == 0 {
            self.view.count_drop(DropReason::TtlExpired);
            None
        } else if bits.is_empty() {
            self.view.count_drop(DropReason::EmptyBitstring);
            None
        } else {
            Some(bits)
        }
    }

    #[cold]
    fn drop_frame(&mut self, frame: I::Buffer, reason: DropReason) {
        self.view.count_drop(reason);
        self.io.release(frame);
    }
}
