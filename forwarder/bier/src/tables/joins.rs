//! The egress routers that have joined each flow that enters the domain here.
//!
//! The entries know nothing of the ingress rules. A packet finds its rule first, and the worker adds
//! the joins to that rule's bits. So no join depends on the number of rules, or on how they nest.

use std::sync::Arc;

use bierd_config::{Bsl, IdSet, SourceGroup};

use super::flow_map::FlowMap;
use super::ingress::{Imposition, SetRange};
use super::{Compiler, Kind, TableKey};
use crate::flow_key::HashedFlow;
use crate::mask::Mask;

/// A flow that egress routers can ask us for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct JoinId {
    /// The sub-domain of their BFR-ids.
    pub sub_domain: u8,
    /// The flow.
    pub flow: SourceGroup,
}

/// For each sub-domain, in the configuration's order, each flow's parts of bitstrings. They ascend,
/// and each is for one set.
#[derive(Clone, Debug)]
pub struct Joins(pub(super) Arc<[FlowMap<Arc<[SetRange]>>]>);

impl Joins {
    /// The most bits in a part. A longer mask would take 832 bytes for as little as one receiver.
    pub const PART: Bsl = Bsl::B256;

    pub(super) fn new(sub_domains: usize) -> Self {
        Self((0..sub_domains).map(|_| FlowMap::default()).collect())
    }

    /// The joins of (S,G) and of (*,G) that `rule` adds to its own receivers.
    #[inline(always)]
    pub fn lookup(&self, rule: &Imposition, flow: HashedFlow) -> [&[SetRange]; 2] {
        let Some(flows) = rule.joins.and_then(|index| self.0.get(usize::from(index))) else {
            return [&[]; 2];
        };
        let [by_source, any_source] = flows.lookup(flow);
        [by_source.map_or(&[], |parts| parts), any_source.map_or(&[], |parts| parts)]
    }
}

impl Compiler {
    /// Sets the BFR-ids that have joined flows. `changes` names each flow at most once. A sub-domain
    /// that is not in the configuration is ignored.
    pub fn update_joins<'c>(
        &mut self,
        changes: impl IntoIterator<Item = (JoinId, Option<&'c IdSet>)>,
    ) {
        let mut compiled = Vec::new();
        for (JoinId { sub_domain, flow }, bfr_ids) in changes {
            let Some(index) = self.joins_index(sub_domain).map(usize::from) else { continue };
            let new = bfr_ids.and_then(|bfr_ids| self.parts(sub_domain, bfr_ids));
            let old = self.tables.joins.0[index].get(flow).cloned();
            new.iter().flat_map(|parts| &**parts).for_each(|part| self.hold(part.bift));
            old.iter().flat_map(|parts| &**parts).for_each(|part| self.release(part.bift));
            compiled.push((index, flow, new));
        }
        compiled.sort_by_key(|change| change.0);
        for changes in compiled.chunk_by_mut(|one, other| one.0 == other.0) {
            let flows = &mut Arc::make_mut(&mut self.tables.joins.0)[changes[0].0];
            flows.update(changes.iter_mut().map(|(_, flow, parts)| (*flow, parts.take())));
        }
    }

    pub(super) fn joins_index(&self, sub_domain: u8) -> Option<u8> {
        self.tables.config.sub_domains.iter().position(|it| it.id == sub_domain)?.try_into().ok()
    }

    fn parts(&mut self, sub_domain: u8, bfr_ids: &IdSet) -> Option<Arc<[SetRange]>> {
        let bsl = self.tables.config.sub_domain(sub_domain)?.bsl?;
        let (length, mut parts) = (bsl.min(Joins::PART), Vec::new());
        for (si, positions) in bfr_ids.by_set(bsl) {
            let bift = self.bift_index(TableKey { kind: Kind::Bier, sub_domain, bsl, si })?;
            parts.extend(positions.by_set(length).map(|(part, positions)| SetRange {
                part,
                ..SetRange::new(bift, si, Mask::of_ranges(length, positions.ranges()))
            }));
        }
        (!parts.is_empty()).then(|| parts.into())
    }
}
