//! A BIER packet on its way through the router.

use arrayvec::ArrayVec;
use bierd_config::InterfaceIndex;

use super::cargo::Cargo;
use crate::Io;
use crate::mask::Mask;
use crate::tables::Table;
use crate::wire::{Header, Style};

/// Packets whose tables have been found. Finding those of a whole burst first lets the CPU overlap
/// their loads, and leaves one call into the code for a length.
pub type Queue<'a, I> = ArrayVec<Packet<'a, I>, 32>;

pub struct Packet<'a, I: Io> {
    pub table: &'a Table,
    /// As it would be sent in `style`, but for its BIFT-id and TTL.
    pub header: Header,
    pub style: Style,
    /// Its TTL on arrival. Copies carry one less, so a packet that starts here has one more.
    pub hops_left: u16,
    /// The bitstring of a packet that starts here. Any other has it at the front of its payload.
    pub imposed: Option<&'a Mask>,
    pub payload: Cargo<I>,
    pub trip: Trip,
    /// Whether another set still needs the payload, so that the last copy must not take it.
    pub more_sets: bool,
    /// For IPv4 that enters here and may be fragmented: the payload's bytes in front of it.
    pub fragmentable_after: Option<u8>,
}

impl<'a, I: Io> Packet<'a, I> {
    #[inline(always)]
    pub fn new(
        table: &'a Table,
        header: Header,
        style: Style,
        hops_left: u16,
        imposed: Option<&'a Mask>,
        payload: Cargo<I>,
        trip: Trip,
    ) -> Self {
        Self {
            table,
            header,
            style,
            hops_left,
            imposed,
            payload,
            trip,
            more_sets: false,
            fragmentable_after: None,
        }
    }

    /// The header of its copies in this style, with a BIFT-id of 0.
    #[inline(always)]
    pub fn header_in(&self, style: Style) -> Header {
        let header =
            if style == self.style { self.header } else { self.header.restyled(self.style, style) };
        header.unaddressed(self.hops_left.wrapping_sub(1) as u8)
    }
}

/// What a packet has been through in this router. It is one word, because a word that is read just
/// after it was written in pieces stalls the CPU.
#[derive(Clone, Copy)]
pub struct Trip(u32);

impl Trip {
    const LEFT: u32 = 16;
    const ENTERED: u32 = 24;

    #[inline(always)]
    pub fn starting_at(interface: InterfaceIndex) -> Self {
        Self(interface as u32)
    }

    pub fn entered_by(self) -> InterfaceIndex {
        usize::from(self.0 as u16)
    }

    pub fn tunnels_left_behind(self) -> u8 {
        (self.0 >> Self::LEFT) as u8
    }

    #[inline(always)]
    pub fn tunnels_entered(self) -> u8 {
        (self.0 >> Self::ENTERED) as u8
    }

    pub fn out_of_tunnel(self) -> Self {
        Self(self.0 + (1 << Self::LEFT))
    }

    pub fn into_tunnel(self) -> Self {
        Self(self.0 + (1 << Self::ENTERED))
    }
}
