//! Longest-prefix match over addresses of one family.

use std::collections::BTreeMap;
use std::sync::Arc;

use ipnet::IpNet;

use super::host_map::HostMap;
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

    #[inline(always)]
    pub fn ends_before(self, address: u128) -> bool {
        self.last < address
    }

    fn is_host(self) -> bool {
        self.first == self.last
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

/// Values by prefix. A clone shares everything, and an update copies only the part that it touches.
///
/// Receivers join single addresses, many times a second, so a change of one of those is cheap. A
/// change of a wider prefix copies all the wider ones.
#[derive(Clone, Debug)]
pub struct PrefixMap<T> {
    hosts: HostMap<T>,
    wider: Option<Arc<SortedPrefixes<T>>>,
}

impl<T> Default for PrefixMap<T> {
    fn default() -> Self {
        Self { hosts: HostMap::default(), wider: None }
    }
}

impl<T: Clone> PrefixMap<T> {
    /// The value of the prefix that holds only `address`.
    #[inline(always)]
    pub fn host(&self, address: u128) -> Option<&T> {
        self.hosts.get(address)
    }

    /// The values of the other prefixes that hold `address`, the longest first.
    #[inline(always)]
    pub fn wider(&self, address: u128) -> Matches<'_, T> {
        match &self.wider {
            Some(wider) => wider.matches(address),
            None => Matches { entries: &[], next: 0, address },
        }
    }

    /// The value of exactly this prefix.
    pub fn get(&self, span: Span) -> Option<&T> {
        if span.is_host() { self.host(span.first) } else { self.wider.as_ref()?.get(span) }
    }

    pub fn is_empty(&self) -> bool {
        self.hosts.is_empty() && self.wider.is_none()
    }

    pub fn sorted(&self) -> impl Iterator<Item = (Span, &T)> {
        let hosts =
            self.hosts.iter().map(|(first, value)| (Span { first: *first, last: *first }, value));
        BTreeMap::from_iter(hosts.chain(self.wider.iter().flat_map(|it| it.iter()))).into_iter()
    }

    /// Sets or removes values. `changes` is sorted, and names each prefix once.
    pub fn update(&mut self, changes: Vec<(Span, Option<T>)>) {
        let (hosts, wider): (Vec<_>, Vec<_>) = changes.into_iter().partition(|it| it.0.is_host());
        self.hosts.update(hosts.into_iter().map(|(span, value)| (span.first, value)).collect());
        if !wider.is_empty() {
            let is_unchanged =
                |(span, _): &(Span, _)| wider.binary_search_by_key(span, |it| it.0).is_err();
            let unchanged = self.wider.iter().flat_map(|it| it.iter()).filter(is_unchanged);
            let mut all: Vec<_> = unchanged.map(|(span, value)| (span, value.clone())).collect();
            all.extend(wider.into_iter().filter_map(|(span, value)| Some((span, value?))));
            all.sort_by_key(|(span, _)| *span);
            self.wider = (!all.is_empty()).then(|| Arc::new(SortedPrefixes::new(all)));
        }
    }
}

/// Prefixes sorted by their first address, each linked to the next larger one around it.
///
/// Any prefix that holds an address is the last one that starts at or before it, or is around that
/// one. A radix index narrows the search for it to a few entries, unless the prefixes are clustered.
#[derive(Debug)]
struct SortedPrefixes<T> {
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

impl<T> SortedPrefixes<T> {
    const WORTH_INDEXING: usize = 8;

    fn new(prefixes: Vec<(Span, T)>) -> Self {
        let firsts: Box<[u128]> = prefixes.iter().map(|(span, _)| span.first).collect();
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

    fn iter(&self) -> impl Iterator<Item = (Span, &T)> {
        let entries = self.firsts.iter().zip(&self.entries);
        entries.map(|(&first, entry)| (Span { first, last: entry.last }, &entry.value))
    }

    fn get(&self, span: Span) -> Option<&T> {
        let alike = self.firsts.partition_point(|&first| first < span.first)
            ..self.starting_up_to(span.first);
        self.entries[alike].iter().find(|entry| entry.last == span.last).map(|entry| &entry.value)
    }

    /// The values of the prefixes that hold `address`, the longest first.
    #[inline(always)]
    fn matches(&self, address: u128) -> Matches<'_, T> {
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
    use std::collections::BTreeSet;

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
            // The first update has prefixes that the second removes.
            let (mut map, extra) = (PrefixMap::default(), BTreeSet::from_iter((0..13).map(|bits| span(&(address, bits)))));
            map.update(extra.iter().map(|&span| (span, Some(span))).collect());
            let all = BTreeSet::from_iter(extra.iter().chain(spans.keys()));
            map.update(all.into_iter().map(|span| (*span, spans.get(span).copied())).collect());
            let found = map.host(address).into_iter().chain(map.wider(address));
            prop_assert_eq!(found.copied().collect::<Vec<_>>(), expected);
            prop_assert!(spans.keys().all(|span| map.get(*span) == Some(span)));
        }
    }
}
