//! Small values that cannot be wrong once they exist.

use std::fmt;
use std::ops::RangeInclusive;

/// An Ethernet address.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Mac(pub [u8; 6]);

impl fmt::Display for Mac {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [a, b, c, d, e, f] = self.0;
        write!(out, "{a:02x}:{b:02x}:{c:02x}:{d:02x}:{e:02x}:{f:02x}")
    }
}

/// A bitstring length. The discriminant is its code in RFC 8296.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[expect(missing_docs, reason = "each is its number of bits")]
pub enum Bsl {
    B64 = 1,
    B128,
    B256,
    B512,
    B1024,
    B2048,
    B4096,
}

impl Bsl {
    /// Every length, ascending.
    pub const ALL: [Self; 7] =
        [Self::B64, Self::B128, Self::B256, Self::B512, Self::B1024, Self::B2048, Self::B4096];

    /// The length of this many bits, if there is one.
    pub fn from_bits(bits: usize) -> Option<Self> {
        Self::ALL.into_iter().find(|bsl| bsl.bits() == bits)
    }

    /// Its code in the header.
    pub const fn code(self) -> u8 {
        self as u8
    }

    /// Its number of bits.
    pub const fn bits(self) -> usize {
        32 << self.code()
    }

    /// Its number of bytes.
    pub const fn bytes(self) -> usize {
        self.bits() / 8
    }

    /// The set and the bit position of a BFR-id. `None` for 0, and beyond set 255.
    pub fn locate(self, bfr_id: u16) -> Option<(u8, u16)> {
        let (index, bits) = (bfr_id.checked_sub(1)?, self.bits() as u16);
        Some((u8::try_from(index / bits).ok()?, index % bits + 1))
    }
}

impl fmt::Display for Bsl {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.bits().fmt(out)
    }
}

/// What a BIER packet is carried in. Each has its own space of BIFT-ids.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Encapsulation {
    /// EtherType 0x8847.
    #[default]
    Mpls,
    /// EtherType 0xAB37.
    Ethernet,
    /// An IPv6 packet to the neighbour.
    Ipv6,
}

impl fmt::Display for Encapsulation {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(match self {
            Self::Mpls => "mpls",
            Self::Ethernet => "ethernet",
            Self::Ipv6 => "ipv6",
        })
    }
}

/// A set of BFR-ids or bit positions, shown as `1-16,70`.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct IdSet {
    /// First and last of each run: ascending, and with gaps between them.
    runs: Vec<(u16, u16)>,
}

impl IdSet {
    /// Whether it has no member.
    pub fn is_empty(&self) -> bool {
        self.runs.is_empty()
    }

    /// The number of its members.
    pub fn len(&self) -> usize {
        self.ranges().map(|range| range.len()).sum()
    }

    /// Whether `id` is a member.
    pub fn contains(&self, id: u16) -> bool {
        let run = self.runs.partition_point(|&(_, last)| last < id);
        self.runs.get(run).is_some_and(|&(first, _)| first <= id)
    }

    /// Its runs of consecutive members, ascending.
    pub fn ranges(&self) -> impl Iterator<Item = RangeInclusive<u16>> {
        self.runs.iter().map(|&(first, last)| first..=last)
    }

    /// Its members, ascending.
    pub fn iter(&self) -> impl Iterator<Item = u16> {
        self.ranges().flatten()
    }
}

impl FromIterator<RangeInclusive<u16>> for IdSet {
    fn from_iter<I: IntoIterator<Item = RangeInclusive<u16>>>(ranges: I) -> Self {
        let ranges = ranges.into_iter().filter(|range| !range.is_empty());
        let mut runs: Vec<_> = ranges.map(RangeInclusive::into_inner).collect();
        runs.sort_unstable();
        runs.dedup_by(|next, kept| {
            let touches = next.0 <= kept.1.saturating_add(1);
            if touches {
                kept.1 = kept.1.max(next.1);
            }
            touches
        });
        runs.shrink_to_fit();
        Self { runs }
    }
}

impl FromIterator<u16> for IdSet {
    fn from_iter<I: IntoIterator<Item = u16>>(ids: I) -> Self {
        ids.into_iter().map(|id| id..=id).collect()
    }
}

impl fmt::Display for IdSet {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (index, &(first, last)) in self.runs.iter().enumerate() {
            let comma = if index == 0 { "" } else { "," };
            write!(out, "{comma}{first}")?;
            if last > first {
                write!(out, "-{last}")?;
            }
        }
        Ok(())
    }
}
