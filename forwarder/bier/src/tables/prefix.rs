//! Longest-prefix match over addresses of one family.

use std::collections::BTreeMap;

use ipnet::IpNet;

use super::number;

/// The addresses of a prefix.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Span {
    first: u128,
    last: u128,
}

impl Span {
    pub const ALL: Self = Self { first: 0, last: u128::MAX };

    #[inline(always)]
    pub fn contains(self, address: u128) -> bool {
        (self.first..=self.last).contains(&address)
    }
}

impl From<IpNet> for Span {
    fn from(prefix: IpNet) -> Self {
        Self { first: number(prefix.network()).1, last: number(prefix.broadcast()).1 }
    }
}

/// A prefix sorts in front of those inside it.
impl Ord for Span {
    fn cmp(&self, other: &Self) -> std::cmp::Ordering {
        (self.first, other.last).cmp(&(other.first, self.last))
    }
}

impl PartialOrd for Span {
    fn partial_cmp(&self, other: &Self) -> Option<std::cmp::Ordering> {
        Some(self.cmp(other))
    }
}

/// Prefixes sorted by their first address, each linked to the next larger one around it.
///
/// Any prefix that holds an address is the last one that starts at or before it, or is around that
/// one. A radix index narrows the search for it to a few entries, unless the prefixes are clustered.
#[derive(Debug)]
pub struct PrefixMap<T> {
    firsts: Box<[u128]>,
    entries: Box<[Entry<T>]>,
    /// For each run of `1 << shift` addresses from the lowest, how many prefixes start before it.
    /// Empty where there are few prefixes.
    index: Box<[u32]>,
    shift: u32,
}

#[derive(Debug)]
struct Entry<T> {
    last: u128,
    /// `u32::MAX` for an outermost prefix.
    around: u32,
    value: T,
}

impl<T> PrefixMap<T> {
    const WORTH_INDEXING: usize = 8;

    pub fn new(prefixes: BTreeMap<Span, T>) -> Self {
        let firsts: Box<[u128]> = prefixes.keys().map(|span| span.first).collect();
        let mut entries: Vec<Entry<T>> = Vec::with_capacity(prefixes.len());
        let mut open: Vec<u32> = Vec::new();
        for (span, value) in prefixes {
            while open.pop_if(|outer| entries[*outer as usize].last < span.first).is_some() {}
            entries.push(Entry {
                last: span.last,
                around: open.last().copied().unwrap_or(u32::MAX),
                value,
            });
            open.push(entries.len() as u32 - 1);
        }
        let (index, shift) = match *firsts {
            [lowest, .., highest] if firsts.len() >= Self::WORTH_INDEXING => {
                let width = u128::BITS - (highest - lowest).leading_zeros();
                let shift = width.saturating_sub(firsts.len().ilog2() + 1);
                let before =
                    |run| firsts.partition_point(|first| (first - lowest) >> shift < run) as u32;
                ((0..=((highest - lowest) >> shift) + 1).map(before).collect(), shift)
            }
            _ => Default::default(),
        };
        Self { firsts, entries: entries.into(), index, shift }
    }

    /// The values of the prefixes that hold `address`, the longest first.
    #[inline(always)]
    pub fn matches(&self, address: u128) -> Matches<'_, T> {
        Matches {
            entries: &self.entries,
            next: self.starting_up_to(address).wrapping_sub(1),
            address,
        }
    }

    #[inline(always)]
    fn starting_up_to(&self, address: u128) -> usize {
        let run =
            || usize::try_from(address.checked_sub(*self.firsts.first()?)? >> self.shift).ok();
        let (from, to) = match (!self.index.is_empty())
            .then(run)
            .flatten()
            .and_then(|run| self.index.get(run..))
        {
            Some(&[from, to, ..]) => (from as usize, to as usize),
            _ => (0, self.firsts.len()),
        };
        from + match &self.firsts[from..to] {
            [only] => usize::from(*only <= address),
            several => several.partition_point(|&first| first <= address),
        }
    }
}

pub struct Matches<'a, T> {
    entries: &'a [Entry<T>],
    /// Past the last entry when there are no more.
    next: usize,
    address: u128,
}

impl<'a, T> Iterator for Matches<'a, T> {
    type Item = &'a T;

    #[inline(always)]
    fn next(&mut self) -> Option<&'a T> {
        loop {
            let entry = self.entries.get(self.next)?;
            self.next = entry.around as usize;
            if self.address <= entry.last {
                return Some(&entry.value);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn it_finds_what_a_scan_finds(
            prefixes in prop::collection::vec((0u128..4096, 0u32..13), 0..60),
            address in 0u128..5000,
        ) {
            let span = |&(start, host_bits): &(u128, u32)| {
                let first = start >> host_bits << host_bits;
                Span { first, last: first + (1 << host_bits) - 1 }
            };
            let spans: BTreeMap<_, _> = prefixes.iter().map(span).map(|span| (span, span)).collect();
            let expected: Vec<_> = spans.keys().rev().copied().filter(|span| span.contains(address)).collect();
            prop_assert_eq!(PrefixMap::new(spans).matches(address).copied().collect::<Vec<_>>(), expected);
        }
    }
}
