//! The flows that enter the domain here.

use std::collections::HashMap;
use std::sync::Arc;

use bierd_config::{Bsl, IdSet, IngressRule, InterfaceIndex, Receivers};
use ipnet::IpNet;

use super::joins::Joins;
use super::prefix::{PrefixMap, Span};
use super::{Compiler, Kind, TableKey, Tables, family};
use crate::mask::Mask;
use crate::wire::Header;
use crate::wire::ip::Ip;

/// The packets that an ingress flow matches.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct IngressMatch {
    /// The edge interface that they arrive on.
    pub interface: InterfaceIndex,
    /// Their groups.
    pub group: IpNet,
    /// Their sources, of the group's address family. `None`: any.
    pub source: Option<IpNet>,
}

/// What an ingress flow does with its packets.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct IngressAction {
    /// The index of its rule in the configuration.
    pub rule: u32,
    /// The sub-domain that carries them.
    pub sub_domain: u8,
    /// Who gets them.
    pub receivers: Receivers,
    /// The BIER TTL on the wire.
    pub ttl: u8,
    /// The label in front of the IP packet, which makes it Proto 2.
    pub upstream_label: Option<u32>,
    /// If they also go to the routers that join them: the sources that it takes in.
    pub joined: Option<Sources>,
}

/// The sources that a joined rule takes in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sources {
    /// All that it matches.
    Any,
    /// Those that are local to its interface. Any other may be another router's delivery to the LAN.
    Local,
}

impl IngressAction {
    /// The two halves of the configuration's rule with this index. It is not joined.
    pub fn of(rule: &IngressRule, index: u32) -> (IngressMatch, Self) {
        let &IngressRule { interface, group, source, sub_domain, ttl, upstream_label, .. } = rule;
        let source = source.filter(|source| source.prefix_len() > 0);
        let receivers = rule.receivers.clone();
        let action = Self { rule: index, sub_domain, receivers, ttl, upstream_label, joined: None };
        (IngressMatch { interface, group, source }, action)
    }
}

/// For each interface and address family, the flows by group and then by source.
#[derive(Clone, Debug)]
pub struct Ingress(Arc<[[PrefixMap<BySource>; 2]]>);

#[derive(Clone, Debug, Default)]
struct BySource {
    specific: Option<Arc<PrefixMap<Imposition>>>,
    any: Option<Imposition>,
}

/// What an ingress flow puts on a packet.
#[derive(Clone, Debug)]
pub struct Imposition {
    /// The index of its rule in the configuration.
    pub rule: u32,
    /// All of the header that is the same for every packet.
    pub header: Header,
    pub upstream_label: Option<u32>,
    /// The sets that have receivers, ascending. The first item holds only one set.
    pub sets: Arc<[SetRange]>,
    /// For a joined rule, the place of its sub-domain in [`Joins`].
    pub joins: Option<u8>,
    /// See [`Sources::Local`].
    pub local_only: bool,
}

/// Consecutive sets that get the same bitstring, as the sets inside a wide range of BFR-ids do.
#[derive(Debug)]
pub struct SetRange {
    /// The index of the first set's BIFT.
    pub bift: u32,
    pub first_si: u8,
    pub last_si: u8,
    /// For a join, which [`Joins::PART`] of the bitstring `bits` is, from the lowest. A rule's `bits`
    /// are the whole bitstring.
    pub part: u8,
    pub bits: Mask,
}

impl SetRange {
    /// The whole bitstring of one set.
    pub(super) fn new(bift: u32, si: u8, bits: Mask) -> Self {
        Self { bift, first_si: si, last_si: si, part: 0, bits }
    }

    /// Its bit positions. `bsl` is that of its sets.
    pub fn positions(&self, bsl: Bsl) -> IdSet {
        self.bits.positions(self.length(bsl)).bfr_ids(Joins::PART, self.part)
    }

    /// Whether it has the bit with this index.
    pub(super) fn has(&self, bsl: Bsl, index: usize) -> bool {
        let index = index.checked_sub(usize::from(self.part) * Joins::PART.bits());
        let chunk = |index: usize| {
            Some(self.bits.chunks(self.length(bsl)).nth(index / 64)? >> (index % 64))
        };
        index.and_then(chunk).is_some_and(|chunk| chunk & 1 == 1)
    }

    fn length(&self, bsl: Bsl) -> Bsl {
        if self.bits.is_long() { bsl } else { bsl.min(Joins::PART) }
    }
}

/// Compiled sets, by sub-domain, BIER-TE table and receivers. Flows that agree in those share them.
type KnownSets = HashMap<(u8, Option<usize>, IdSet), Arc<[SetRange]>>;

impl Ingress {
    pub(super) fn new(interfaces: usize) -> Self {
        Self((0..interfaces).map(|_| Default::default()).collect())
    }

    #[inline(always)]
    pub fn lookup(&self, interface: InterfaceIndex, ip: &Ip) -> Option<&Imposition> {
        let groups = &self.0[interface][ip.family as usize];
        if let Some(sources) = groups.host(ip.destination)
            && let Some(flow) = sources.lookup(ip.source)
        {
            return Some(flow);
        }
        for sources in groups.wider(ip.destination) {
            if let Some(flow) = sources.lookup(ip.source) {
                return Some(flow);
            }
        }
        None
    }

    /// Each flow after its interface, address family, groups and sources, in that order.
    pub(super) fn iter(&self) -> impl Iterator<Item = ((usize, usize, Span, Span), &Imposition)> {
        self.0.as_flattened().iter().enumerate().flat_map(|(index, groups)| {
            groups.sorted().flat_map(move |(group, sources)| {
                let specific = sources.specific.iter().flat_map(|flows| flows.sorted());
                let flows = sources.any.iter().map(|flow| (Span::ALL, flow)).chain(specific);
                flows.map(move |(source, flow)| ((index / 2, index % 2, group, source), flow))
            })
        })
    }
}

impl Tables {
    /// Whether `rule`, which a packet on this interface has matched, takes in its source.
    #[inline(always)]
    pub(crate) fn takes_in(&self, rule: &Imposition, interface: InterfaceIndex, ip: &Ip) -> bool {
        !rule.local_only || self.local_sources.contains(interface, ip.family, ip.source)
    }
}

impl BySource {
    #[inline(always)]
    fn lookup(&self, source: u128) -> Option<&Imposition> {
        if let Some(specific) = &self.specific {
            if let Some(flow) = specific.host(source) {
                return Some(flow);
            }
            if let Some(flow) = specific.wider(source).next() {
                return Some(flow);
            }
        }
        self.any.as_ref()
    }

    fn get(&self, source: Option<IpNet>) -> Option<&Imposition> {
        source.map_or(self.any.as_ref(), |source| self.specific.as_ref()?.get(source.into()))
    }

    /// Applies changes that are sorted by source. `None`: no flow is left.
    fn updated(mut self, changes: &mut [(IngressMatch, Option<Imposition>)]) -> Option<Self> {
        let mut specific = Vec::new();
        for (IngressMatch { source, .. }, flow) in changes {
            match *source {
                Some(source) => specific.push((source.into(), flow.take())),
                None => self.any = flow.take(),
            }
        }
        if !specific.is_empty() {
            Arc::make_mut(self.specific.get_or_insert_default()).update(specific);
            self.specific.take_if(|flows| flows.is_empty());
        }
        (self.any.is_some() || self.specific.is_some()).then_some(self)
    }
}

impl Compiler {
    /// Sets or removes ingress flows. `changes` names each at most once.
    pub fn update_ingress(
        &mut self,
        changes: impl IntoIterator<Item = (IngressMatch, Option<IngressAction>)>,
    ) {
        let map_of = |packets: &IngressMatch| (packets.interface, family(packets.group) as usize);
        let (mut flows, mut known_sets) = (Vec::new(), HashMap::new());
        for (packets, action) in changes {
            let flow = action.map(|action| self.imposition(action, &mut known_sets));
            let (interface, family) = map_of(&packets);
            let sources = self.tables.ingress.0[interface][family].get(packets.group.into());
            let old = sources.and_then(|sources| sources.get(packets.source)).cloned();
            flow.iter().for_each(|flow| self.for_each_bift(flow, Self::hold));
            old.iter().for_each(|old| self.for_each_bift(old, Self::release));
            flows.push((packets, flow));
        }
        flows.sort_unstable_by_key(|(it, _)| {
            (map_of(it), Span::from(it.group), it.source.map(Span::from))
        });
        for flows in flows.chunk_by_mut(|one, other| map_of(&one.0) == map_of(&other.0)) {
            let (interface, family) = map_of(&flows[0].0);
            let groups = &mut Arc::make_mut(&mut self.tables.ingress.0)[interface][family];
            let changes =
                flows.chunk_by_mut(|one, other| one.0.group == other.0.group).map(|flows| {
                    let group = Span::from(flows[0].0.group);
                    (group, groups.get(group).cloned().unwrap_or_default().updated(flows))
                });
            groups.update(changes.collect());
        }
    }

    fn imposition(
        &mut self,
        IngressAction { rule, sub_domain, receivers, ttl, upstream_label, joined }: IngressAction,
        known_sets: &mut KnownSets,
    ) -> Imposition {
        let configured = self.tables.config.sub_domain(sub_domain);
        let (bfr_id, own_bsl) = configured.map_or((None, None), |it| (it.bfr_id, it.bsl));
        let mut joins = None;
        let receivers = match receivers {
            // A duplicate BFR-id has no route, so a packet for it alone is dropped and counted.
            Receivers::Bier(_) if self.duplicate_in.contains(&sub_domain) => {
                (sub_domain, None, bfr_id.into_iter().collect())
            }
            Receivers::Bier(ids) => {
                joins = joined.and_then(|_| self.joins_index(sub_domain));
                (sub_domain, None, ids)
            }
            Receivers::Te { table, bits } => (sub_domain, Some(table), bits),
        };
        let sets = known_sets.entry(receivers).or_insert_with_key(|(_, table, ids)| match *table {
            None => self.bier_sets(sub_domain, ids).unwrap_or_default().into(),
            Some(table) => {
                let TableKey { bsl, si, .. } = self.bifts[table].key;
                let bits = self.mask(bsl, ids.clone());
                [SetRange::new(table as u32, si, bits)].into()
            }
        });
        // The sets of one flow have one length.
        let bsl = sets.first().map(|sets| self.bifts[sets.bift as usize].key.bsl).or(own_bsl);
        let header = Header::default()
            .with_s(1)
            .with_ttl(ttl)
            .with_bsl_code(bsl.map_or(0, Bsl::code))
            .with_bfir_id(bfr_id.unwrap_or(0));
        let local_only = joined == Some(Sources::Local);
        Imposition { rule, header, upstream_label, sets: Arc::clone(sets), joins, local_only }
    }

    fn bier_sets(&mut self, sub_domain: u8, ids: &IdSet) -> Option<Vec<SetRange>> {
        let bsl = self.tables.config.sub_domain(sub_domain)?.bsl?;
        let (mut sets, mut follows_full_set) = (Vec::<SetRange>::new(), false);
        let mut ranges = ids.positions(bsl).peekable();
        while let Some((si, first)) = ranges.next() {
            let bift = self.bift_index(TableKey { kind: Kind::Bier, sub_domain, bsl, si })?;
            let is_full = first.len() == bsl.bits();
            match &mut sets[..] {
                [_, .., last] if is_full && follows_full_set && last.last_si + 1 == si => {
                    last.last_si = si;
                }
                _ => {
                    let others = std::iter::from_fn(|| ranges.next_if(|range| range.0 == si));
                    let positions = [first].into_iter().chain(others.map(|(_, range)| range));
                    let bits = self.share(Mask::of_ranges(bsl, positions));
                    sets.push(SetRange::new(bift, si, bits));
                }
            }
            follows_full_set = is_full;
        }
        Some(sets)
    }

    fn for_each_bift(&mut self, flow: &Imposition, visit: fn(&mut Self, u32)) {
        for sets in &*flow.sets {
            let key = self.bifts[sets.bift as usize].key;
            for si in sets.first_si..=sets.last_si {
                if let Some(bift) = self.tables.index_of(TableKey { si, ..key }) {
                    visit(self, bift);
                }
            }
        }
    }
}
