//! Values by (S,G) and by (*,G).

use std::collections::BTreeMap;

use bierd_config::SourceGroup;

use super::host_map::HostMap;
use super::number;
use crate::flow_key::{FlowKey, HashedFlow};

/// A packet may match one entry of each kind, and its reader combines the two. So a change of
/// (*,G) touches one entry, however many sources the group has.
#[derive(Clone, Debug)]
pub struct FlowMap<T> {
    by_source: HostMap<T, FlowKey>,
    any_source: HostMap<T>,
}

impl<T> Default for FlowMap<T> {
    fn default() -> Self {
        Self { by_source: HostMap::default(), any_source: HostMap::default() }
    }
}

impl<T: Clone> FlowMap<T> {
    /// The entries for a packet's (S,G) and for its (*,G).
    #[inline(always)]
    pub fn lookup(&self, HashedFlow { key, hash }: HashedFlow) -> [Option<&T>; 2] {
        [self.by_source.get_hashed(key, hash), self.any_source.get(key.group)]
    }

    pub fn get(&self, flow: SourceGroup) -> Option<&T> {
        match numbers(flow) {
            (group, Some(source)) => self.by_source.get(FlowKey { group, source }),
            (group, None) => self.any_source.get(group),
        }
    }

    /// Its entries by group and source.
    pub fn sorted(&self) -> BTreeMap<(u128, Option<u128>), &T> {
        let by_source = self.by_source.iter().map(|(key, it)| ((key.group, Some(key.source)), it));
        by_source.chain(self.any_source.iter().map(|(group, it)| ((*group, None), it))).collect()
    }

    /// Sets or removes entries. `changes` names each flow at most once.
    pub fn update(&mut self, changes: impl IntoIterator<Item = (SourceGroup, Option<T>)>) {
        let (mut by_source, mut any_source) = (Vec::new(), Vec::new());
        for (flow, value) in changes {
            match numbers(flow) {
                (group, Some(source)) => by_source.push((FlowKey { group, source }, value)),
                (group, None) => any_source.push((group, value)),
            }
        }
        by_source.sort_unstable_by_key(|change| change.0);
        any_source.sort_unstable_by_key(|change| change.0);
        self.by_source.update(by_source);
        self.any_source.update(any_source);
    }
}

fn numbers(SourceGroup { group, source }: SourceGroup) -> (u128, Option<u128>) {
    (number(group).1, source.map(|source| number(source).1))
}
