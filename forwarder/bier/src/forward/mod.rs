//! What happens to a frame.
//!
//! `classify` finds the table, or `ingress` the rule. A packet that only passes through leaves from
//! `transit`. For any other, `bier` or `te` (after `reroute`) lists the `copies`, `replicate` writes
//! and sends them, and `egress` delivers.

/// Calls a method with the number of words in a bitstring of this length as a constant.
macro_rules! for_length {
    ($bsl:expr, $this:ident.$method:ident$(::<$simd:ty>)? ($($argument:expr),*)) => {
        match $bsl {
            Bsl::B64 => $this.$method::<1, $($simd)?>($($argument),*),
            Bsl::B128 => $this.$method::<2, $($simd)?>($($argument),*),
            Bsl::B256 => $this.$method::<4, $($simd)?>($($argument),*),
            Bsl::B512 => $this.$method::<8, $($simd)?>($($argument),*),
            Bsl::B1024 => $this.$method::<16, $($simd)?>($($argument),*),
            Bsl::B2048 => $this.$method::<32, $($simd)?>($($argument),*),
            Bsl::B4096 => $this.$method::<64, $($simd)?>($($argument),*),
        }
    };
}

mod bier;
mod cargo;
mod classify;
mod copies;
mod egress;
mod ingress;
mod packet;
mod replicate;
mod reroute;
mod te;
mod transit;
mod tunnel;

use bierd_config::Bsl;

use self::copies::List;
use self::packet::{Bitstring, Packet};
use crate::bits::Bits;
use crate::hash::Flow;
use crate::masks::MaskId;
use crate::tables::{Entries, Table};
use crate::vector::{Portable, Simd, vectorised};
use crate::wire::Header;
use crate::{Adjacencies, Counters, DropReason, Io, Step, Tables};

/// The most tunnels that one router puts a packet into, and the most that it takes it out of.
pub const MAX_NESTING: u8 = 4;

/// Forwards frames by one snapshot of the router. It takes no lock and allocates nothing.
pub struct Forwarder<'a, I> {
    tables: &'a Tables,
    adjacencies: &'a Adjacencies,
    counters: &'a Counters,
    io: I,
    /// How many more tunnels may be opened inside the tunnels of the current packet.
    nested_tunnels_left: u16,
}

impl<'a, I: Io> Forwarder<'a, I> {
    /// `adjacencies` and `counters` were made from `tables`.
    #[inline(always)]
    pub fn new(
        tables: &'a Tables,
        adjacencies: &'a Adjacencies,
        counters: &'a Counters,
        io: I,
    ) -> Self {
        Self { tables, adjacencies, counters, io, nested_tunnels_left: 0 }
    }

    /// What it has sent through.
    pub fn into_io(self) -> I {
        self.io
    }

    /// Runs a packet through its table, in the code for its length and this CPU.
    #[inline(always)]
    fn forward(&mut self, packet: &mut Packet<'a, I>) {
        for_length!(packet.table.key.bsl, self.specialise(packet));
    }

    #[inline(always)]
    fn specialise<const W: usize>(&mut self, packet: &mut Packet<'a, I>) {
        vectorised!(self.tables.vector, W, |simd| self.through_table::<W, _>(simd, packet));
    }

    #[inline(always)]
    fn through_table<const W: usize, V: Simd>(&mut self, simd: V, packet: &mut Packet<'a, I>) {
        let Some(bits) = self.look_up::<W, V>(simd, packet) else { return };
        let mut list = List::new();
        let mut copies = self.copies(packet, &mut list);
        match &packet.table.entries {
            Entries::Bier(table) => self.bier(packet, table, bits, &mut copies),
            Entries::Te(table) => self.te(packet, table, bits, &mut copies),
        }
        self.replicate(packet, &list);
    }

    /// Takes the bitstring off and counts the packet in its table. `None`: it is dropped.
    #[inline(always)]
    fn look_up<const W: usize, V: Simd>(
        &mut self,
        simd: V,
        packet: &mut Packet<'a, I>,
    ) -> Option<Bits<W, V>> {
        let bits = match packet.bitstring {
            Bitstring::InFrame(offset) => {
                let end = offset as usize + Bits::<W>::BYTES;
                let Some(bytes) = packet.payload.bytes().get(offset as usize..end) else {
                    self.count_drop(DropReason::Truncated);
                    return None;
                };
                let bits = Bits::read(simd, bytes);
                packet.payload.skip(end);
                bits
            }
            Bitstring::Imposed(mask) => Bits::new(simd, self.tables.masks.get(mask)),
        };
        self.count_lookup(packet.table, packet.header, &bits.portable());
        if packet.hops_left == 0 {
            self.count_drop(DropReason::TtlExpired);
            None
        } else if bits.is_empty() {
            self.count_drop(DropReason::EmptyBitstring);
            None
        } else {
            Some(bits)
        }
    }

    #[inline(always)]
    fn count_lookup<const W: usize>(&mut self, table: &Table, header: Header, bits: &Bits<W>) {
        self.counters.one(table.lookups);
        self.io.note(|| Step::Lookup { table: table.key, header, bits: bits.positions() });
    }

    #[inline(always)]
    fn note_mask<const W: usize>(&mut self, mask: MaskId) {
        self.io.note(|| Step::Masked {
            mask: Bits::<W>::new(Portable, self.tables.masks.get(mask)).positions(),
        });
    }

    #[inline(always)]
    fn flow(&self, packet: &Packet<'a, I>) -> Flow {
        Flow::new(self.tables.seed, packet.header.entropy())
    }

    #[cold]
    fn count_drop(&mut self, reason: DropReason) {
        self.counters.dropped(reason, 1);
        self.io.note(|| Step::Dropped(reason));
    }

    #[cold]
    fn drop_frame(&mut self, frame: I::Buffer, reason: DropReason) {
        self.count_drop(reason);
        self.io.release(frame);
    }
}
