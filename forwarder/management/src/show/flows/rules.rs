//! Finds the file's overlay rules for a flow, without reading them all for each.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use bierd_config::SourceGroup;
use ipnet::IpNet;

/// A rule's group and source prefixes. `None` passes everything.
type Prefixes = (Option<IpNet>, Option<IpNet>);

#[derive(Default)]
pub struct Rules {
    indices: BTreeMap<Prefixes, Vec<usize>>,
    /// The pairs of prefix lengths that occur.
    lengths: BTreeSet<(Option<u8>, Option<u8>)>,
}

impl FromIterator<Prefixes> for Rules {
    fn from_iter<I: IntoIterator<Item = Prefixes>>(all: I) -> Self {
        let mut rules = Self::default();
        for (index, (group, source)) in all.into_iter().enumerate() {
            let [group, source] = [group, source].map(|prefix| prefix.map(|it| it.trunc()));
            rules.indices.entry((group, source)).or_default().push(index);
            rules
                .lengths
                .insert((group.map(|it| it.prefix_len()), source.map(|it| it.prefix_len())));
        }
        rules
    }
}

impl Rules {
    /// The indices of the rules that match, by longest group prefix and then longest source prefix.
    /// Only a rule that passes every source matches (*,G).
    pub fn matching(&self, flow: SourceGroup) -> impl Iterator<Item = usize> {
        let prefix = |address: Option<IpAddr>, length: Option<u8>| match length {
            Some(length) => Some(Some(IpNet::new(address?, length).ok()?.trunc())),
            None => Some(None),
        };
        let found = self.lengths.iter().rev().filter_map(move |&(group, source)| {
            self.indices.get(&(prefix(Some(flow.group), group)?, prefix(flow.source, source)?))
        });
        found.flatten().copied()
    }
}

/// The one flow that a rule names, unless it is for a range of groups or of sources.
pub fn only_flow((group, source): Prefixes) -> Option<SourceGroup> {
    let host = |it: IpNet| (it.prefix_len() == it.max_prefix_len()).then(|| it.addr());
    let source = match source {
        Some(source) => Some(host(source)?),
        None => None,
    };
    Some(SourceGroup { group: host(group?)?, source })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_longest_group_comes_first_and_then_the_longest_source() {
        let rules = [
            ("", ""),
            ("232.1.0.0/16", "203.0.113.9/32"),
            ("232.1.1.0/24", ""),
            ("232.1.1.0/24", "203.0.113.0/24"),
            ("232.2.0.0/16", ""),
            ("ff3e::/96", ""),
        ];
        let rules = Rules::from_iter(rules.map(|(g, s)| (g.parse().ok(), s.parse().ok())));
        let matching = |source: &str, group: &str| {
            let flow = SourceGroup { group: group.parse().unwrap(), source: source.parse().ok() };
            Vec::from_iter(rules.matching(flow))
        };
        assert_eq!(matching("203.0.113.9", "232.1.1.1"), [3, 2, 1, 0]);
        assert_eq!(matching("*", "232.1.1.1"), [2, 0]);
        assert_eq!(matching("2001:db8::9", "ff3e::1"), [5, 0]);
    }
}
