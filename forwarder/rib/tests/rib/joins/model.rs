//! What should become of a packet, worked out by scanning the rules and the joins.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use bier::counters::DropReason;
use bierd_config::{IdSet, InterfaceIndex, Loaded, Receivers, SourceGroup};
use bierd_rib::{Change, JoinId, Members};
use ipnet::IpNet;

use super::{OWN_ID, ROUTED_SETS};

/// The latest change to each entry.
#[derive(Default)]
pub struct Model {
    pub joins: BTreeMap<JoinId, IdSet>,
    pub members: BTreeMap<SourceGroup, Option<Members>>,
    /// The sub-domains in which another router has our BFR-id.
    pub duplicate: [bool; 2],
}

#[derive(Debug, Default, PartialEq, Eq)]
pub struct Fate {
    /// Each copy's sub-domain and BFR-ids, in order.
    pub copies: Vec<(u8, Vec<u16>)>,
    pub delivered: Vec<InterfaceIndex>,
    pub drops: BTreeSet<DropReason>,
}

impl Model {
    pub fn apply(&mut self, change: Change) {
        match change {
            Change::Joins(id, bfr_ids) => _ = self.joins.insert(id, bfr_ids),
            Change::Members(flow, members) => _ = self.members.insert(flow, members),
            Change::DuplicateBfrId(id, is_so) => self.duplicate[usize::from(id)] = is_so,
            other => panic!("the model does not know {other:?}"),
        }
    }

    /// The changes that take an empty RIB here.
    pub fn changes(&self) -> Vec<Change> {
        let joins = self.joins.clone().into_iter().map(|(id, ids)| Change::Joins(id, ids));
        let members = self.members.clone().into_iter().map(|(id, it)| Change::Members(id, it));
        let duplicates = (0..).zip(self.duplicate).map(|(id, it)| Change::DuplicateBfrId(id, it));
        joins.chain(members).chain(duplicates).collect()
    }

    pub fn at_ingress(&self, file: &Loaded, on: InterfaceIndex, packet: [IpAddr; 2]) -> Fate {
        let (config, control, [source, group]) = (&file.config, file.control(), packet);
        let dropped = |reason| Fate { drops: [reason].into(), ..Fate::default() };
        let rule = (config.ingress.iter().enumerate())
            .filter(|(_, it)| it.interface == on && it.group.contains(&group))
            .filter(|(_, it)| holds(it.source, source))
            .max_by_key(|(_, it)| (it.group.prefix_len(), it.source.map(|it| it.prefix_len())));
        let Some((index, rule)) = rule else { return dropped(DropReason::NoFlow) };
        let Receivers::Bier(own) = &rule.receivers else { panic!("no rule is for BIER-TE") };
        let (sub_domain, mut ids) = (rule.sub_domain, BTreeSet::from_iter(own.iter()));
        if control.joined_rules.contains(&index) {
            let protocol = if group.is_ipv4() { &control.igmp } else { &control.mld };
            if protocol.interfaces.iter().any(|it| it.interface == on)
                && !is_local(file, on, source)
            {
                return dropped(DropReason::NoFlow);
            }
            for source in [Some(source), None] {
                let id = JoinId { sub_domain, flow: SourceGroup { group, source } };
                ids.extend(self.joins.get(&id).into_iter().flat_map(IdSet::iter));
            }
        }
        if self.duplicate[usize::from(sub_domain)] {
            return dropped(DropReason::NoRoute);
        } else if ids.is_empty() {
            return dropped(DropReason::NoReceiver);
        }
        let mut fate = match ids.remove(&OWN_ID) {
            true => self.at_egress(file, on, (sub_domain, OWN_ID), packet),
            false => Fate::default(),
        };
        let bsl = config.sub_domains[0].bsl.unwrap().bits();
        let set = |id: &u16| usize::from(id - 1) / bsl;
        for ids in Vec::from_iter(ids).chunk_by(|one, other| set(one) == set(other)) {
            match set(&ids[0]) < ROUTED_SETS {
                true => fate.copies.push((sub_domain, ids.into())),
                false => _ = fate.drops.insert(DropReason::NoRoute),
            }
        }
        fate
    }

    pub fn at_egress(
        &self,
        file: &Loaded,
        on: InterfaceIndex,
        (sub_domain, bfir_id): (u8, u16),
        [source, group]: [IpAddr; 2],
    ) -> Fate {
        if self.duplicate[usize::from(sub_domain)] {
            return Fate { drops: [DropReason::NoRoute].into(), ..Fate::default() };
        }
        let [by_source, any_source] = [Some(source), None].map(|source| {
            self.members.get(&SourceGroup { group, source }).and_then(Option::as_ref)
        });
        let gets_copy = |&index: &usize| {
            let name = &file.config.interfaces[index].name;
            let mut rules = file.config.egress.iter().filter(|it| it.interface == index);
            let mut entries = by_source.into_iter().chain(any_source);
            let entry = entries.find(|it| it.interfaces.iter().any(|it| **it == **name));
            rules.any(|it| holds(it.group, group) && holds(it.source, source))
                || entry.is_some_and(|it| {
                    (it.sub_domain, it.upstream.selected()) == (sub_domain, bfir_id)
                }) && !is_local(file, index, source)
        };
        let others = (0..file.config.interfaces.len()).filter(|&index| index != on);
        let delivered: Vec<_> = others.filter(gets_copy).collect();
        let is_standby = (by_source.into_iter().chain(any_source))
            .any(|it| it.sub_domain == sub_domain && it.upstream.selected() != bfir_id);
        let reason = if is_standby { DropReason::StandbyIngress } else { DropReason::NoReceiver };
        let drops = BTreeSet::from_iter(delivered.is_empty().then_some(reason));
        Fate { copies: Vec::new(), delivered, drops }
    }
}

fn holds(prefix: Option<IpNet>, address: IpAddr) -> bool {
    prefix.is_none_or(|prefix| prefix.contains(&address))
}

fn is_local(file: &Loaded, interface: InterfaceIndex, source: IpAddr) -> bool {
    let rules = file.config.ingress.iter().filter(|it| it.interface == interface);
    let subnets = file.config.interfaces[interface].addresses.iter().copied();
    subnets.chain(rules.filter_map(|it| it.source)).any(|prefix| prefix.contains(&source))
}
