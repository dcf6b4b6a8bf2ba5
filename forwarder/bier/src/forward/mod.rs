//! What happens to a frame.
//!
//! `classify` finds the table, or `ingress` the rule. `bier` or `te` (after `reroute`) decides the
//! copies. `replicate` writes and sends them, and `egress` delivers.

mod bier;
mod classify;
mod egress;
mod ingress;
mod packet;
mod replicate;
mod reroute;
mod te;
mod tunnel;

use bierd_config::Bsl;

use self::packet::{Bitstring, Packet};
use crate::bits::{self, Bits};
use crate::hash::Flow;
use crate::tables::Entries;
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

    /// What it sends through.
    #[inline(always)]
    pub fn io(&mut self) -> &mut I {
        &mut self.io
    }

    /// Runs a packet through its table, in the code for its length and this CPU.
    #[inline(always)]
    fn forward(&mut self, packet: &mut Packet<'a, I>) {
        match packet.table.key.bsl {
            Bsl::B64 => self.specialise::<1>(packet),
            Bsl::B128 => self.specialise::<2>(packet),
            Bsl::B256 => self.specialise::<4>(packet),
            Bsl::B512 => self.specialise::<8>(packet),
            Bsl::B1024 => self.specialise::<16>(packet),
            Bsl::B2048 => self.specialise::<32>(packet),
            Bsl::B4096 => self.specialise::<64>(packet),
        }
    }

    #[inline(always)]
    fn specialise<const W: usize>(&mut self, packet: &mut Packet<'a, I>) {
        let vector = self.tables.vector;
        match packet.table.entries {
            Entries::Bier(_) => vector.run::<W>(
                #[inline(always)]
                || self.bier::<W>(packet),
            ),
            Entries::Te(_) => vector.run::<W>(
                #[inline(always)]
                || self.te::<W>(packet),
            ),
        }
    }

    /// Reads the bitstring and counts the packet in its table. `None`: it is dropped.
    #[inline(always)]
    fn look_up<const W: usize>(&mut self, packet: &Packet<'a, I>) -> Option<Bits<W>> {
        let bits = match packet.bitstring {
            Bitstring::InFrame(offset) => {
                let end = offset as usize + Bits::<W>::BYTES;
                let Some(bytes) = packet.payload.bytes().get(offset as usize..end) else {
                    self.count_drop(DropReason::Truncated);
                    return None;
                };
                Bits::read(bytes)
            }
            Bitstring::Imposed(mask) => Bits(*self.tables.masks.get(mask)),
        };
        self.counters.one(packet.table.lookups);
        self.io.note(|| Step::Lookup {
            table: packet.table.key,
            header: packet.header,
            bits: bits::positions(&bits.0),
        });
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
