//! The flows that hosts have joined, and the sources that are local to each interface.

use std::sync::Arc;

use bierd_config::{InterfaceIndex, SourceGroup};
use ipnet::IpNet;

use super::prefix::Span;
use super::{Compiler, family, number};
use crate::Upstream;
use crate::wire::ip::Family;

/// Where a joined flow leaves the domain, and whom it is taken from.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Members {
    /// The names of the interfaces on which hosts want it.
    pub interfaces: Vec<Arc<str>>,
    /// The sub-domain that carries it.
    pub sub_domain: u8,
    /// Its BFIR.
    pub upstream: Arc<Upstream>,
}

/// [`Members`], compiled. With its key it is as long as a cache line.
#[derive(Clone, Debug)]
pub struct JoinedFlow {
    pub upstream: Arc<Upstream>,
    pub sub_domain: u8,
    /// The lowest interface. Most flows have no other, and so need no further load.
    first: Option<u16>,
    /// Ascending.
    others: Option<Arc<[u16]>>,
}

impl JoinedFlow {
    #[inline(always)]
    pub fn interfaces(&self) -> impl Iterator<Item = InterfaceIndex> {
        self.first.iter().chain(self.others.as_deref().unwrap_or_default()).map(|&it| it.into())
    }

    pub fn has(&self, interface: InterfaceIndex) -> bool {
        let interface = interface as u16;
        self.first == Some(interface)
            || self.others.as_ref().is_some_and(|others| others.binary_search(&interface).is_ok())
    }
}

/// For each interface and address family, the prefixes of its local sources: sorted, and disjoint.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct LocalSources(Arc<[[Box<[Span]>; 2]]>);

impl LocalSources {
    #[inline]
    pub fn contains(&self, interface: InterfaceIndex, family: Family, source: u128) -> bool {
        let spans = self.0.get(interface).map_or(&[][..], |spans| &spans[family as usize]);
        spans
            .get(spans.partition_point(|it| it.ends_before(source)))
            .is_some_and(|it| it.contains(source))
    }
}

impl Compiler {
    /// Sets the sources that are local to each interface, as `Config::local_sources` gives them.
    /// Returns whether they differ, in which case all members must be updated.
    pub fn set_local_sources(&mut self, by_interface: &[Vec<IpNet>]) -> bool {
        let spans = |prefixes: &[IpNet], wanted| {
            let of_family = prefixes.iter().filter(|&&prefix| family(prefix) == wanted);
            let mut spans: Box<[_]> = of_family.map(|&prefix| Span::from(prefix)).collect();
            spans.sort_unstable();
            spans
        };
        let families = by_interface.iter().map(|it| [spans(it, Family::V4), spans(it, Family::V6)]);
        let new = LocalSources(families.collect());
        std::mem::replace(&mut self.tables.local_sources, new) != self.tables.local_sources
    }

    /// Sets or removes joined flows. `changes` names each at most once. An interface that is not in
    /// the configuration is ignored.
    pub fn update_members<'c>(
        &mut self,
        changes: impl IntoIterator<Item = (SourceGroup, Option<&'c Members>)>,
    ) {
        let compile = |(flow, members): (_, Option<_>)| {
            (flow, members.map(|members| self.joined_flow(flow, members)))
        };
        let changes = Vec::from_iter(changes.into_iter().map(compile));
        self.tables.members.update(changes);
    }

    fn joined_flow(&self, flow: SourceGroup, members: &Members) -> JoinedFlow {
        let is_remote = |&index: &InterfaceIndex| {
            let locals = &self.tables.local_sources;
            flow.source.map(number).is_none_or(|(family, it)| !locals.contains(index, family, it))
        };
        let known = members.interfaces.iter().filter_map(|it| self.interface_indices.get(it));
        let mut indices: Vec<_> = known.copied().filter(is_remote).map(|it| it as u16).collect();
        indices.sort_unstable();
        indices.dedup();
        JoinedFlow {
            upstream: Arc::clone(&members.upstream),
            sub_domain: members.sub_domain,
            first: indices.first().copied(),
            others: (indices.len() > 1).then(|| indices[1..].into()),
        }
    }
}
