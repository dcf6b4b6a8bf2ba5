//! Frames in a row that have the same table, so that it is found once.

use super::classify::Found;
use crate::bits::Bits;
use crate::tables::Table;
use crate::vector::Simd;
use crate::wire::{Header, Style, ethernet};

/// The bits that a train's frames agree in: the destination, the EtherType, the BIFT-id, S, the nibble,
/// the version and the BSL code.
const LIKENESS: [u8; 32] = [
    0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0, 0, 0, 0, 0, 0, 0xff, 0xff, 0xff, 0xff, 0xf1, 0, 0xff,
    0xf0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0,
];

/// What was found for the first of them, whose BIER header follows an untagged Ethernet header.
pub(super) struct Train<'a, V> {
    pub table: &'a Table,
    style: Style,
    leader: Bits<4, V>,
}

impl<'a, V: Simd> Train<'a, V> {
    /// `None`: the frame is too short to have a bitstring.
    #[inline(always)]
    pub fn led_by(simd: V, frame: &[u8], Found { table, style, .. }: Found<'a>) -> Option<Self> {
        Some(Self { table, style, leader: Bits::read(simd, frame.get(..LIKENESS.len())?) })
    }

    /// What would be found for a frame, if that belongs to the train.
    #[inline(always)]
    pub fn admit(&self, frame: &[u8]) -> Option<Found<'a>> {
        let (start, simd, style) = (frame.get(..LIKENESS.len())?, self.leader.simd(), self.style);
        if Bits::read(simd, start).xor(&self.leader.0).meets(&Bits::read(simd, &LIKENESS).0) {
            return None;
        }
        let header = Header::read(&start[ethernet::HEADER..])?;
        let header = if style.is_mpls() { header } else { header.with_fixed_fields(style) };
        Some(Found { table: self.table, header, style })
    }
}
