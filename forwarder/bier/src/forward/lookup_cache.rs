//! A one-entry cache of the BIFT lookup, because consecutive frames mostly use the same BIFT.

use super::classify::BiftMatch;
use crate::tables::Bift;
use crate::wire::{Header, HeaderFormat, ethernet};

/// The lookup result of a frame whose BIER header follows an untagged Ethernet header.
pub(super) struct LookupCache<'a> {
    pub table: &'a Bift,
    pub format: HeaderFormat,
    key: Key,
}

/// All that a lookup reads: the destination MAC address, and then the EtherType, the BIFT-id, S,
/// the nibble, the version and the BSL code.
#[derive(PartialEq)]
struct Key(u64, u64);

impl Key {
    #[inline(always)]
    fn of(frame: &[u8]) -> Option<Self> {
        let word = |at: usize, mask: [u8; 8]| {
            Some(u64::from_ne_bytes(*frame.get(at..)?.first_chunk()?) & u64::from_ne_bytes(mask))
        };
        Some(Self(
            word(0, [0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0, 0])?,
            word(ethernet::ADDRESSES, [0xff, 0xff, 0xff, 0xff, 0xf1, 0, 0xff, 0xf0])?,
        ))
    }
}

impl<'a> LookupCache<'a> {
    /// Caches a frame's lookup. `None`: the frame is too short for a BIER header.
    #[inline(always)]
    pub fn new(frame: &[u8], BiftMatch { table, format, .. }: BiftMatch<'a>) -> Option<Self> {
        Some(Self { table, format, key: Key::of(frame)? })
    }

    /// The cached result with this frame's header, if the frame has the same key.
    #[inline(always)]
    pub fn lookup(&self, frame: &[u8]) -> Option<BiftMatch<'a>> {
        let (header, format) = (Header::read(frame.get(ethernet::HEADER..)?)?, self.format);
        if Key::of(frame)? != self.key {
            return None;
        }
        let header = if format.is_mpls() { header } else { header.with_fixed_fields(format) };
        Some(BiftMatch { table: self.table, header, format })
    }
}
