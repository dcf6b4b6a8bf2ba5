//! The flows that enter and leave the domain here: the file's rules, and what has been joined.

use std::collections::BTreeMap;

use bier::{Compiler, IngressAction, IngressMatch, JoinId, Members, Sources};
use bierd_config::{Config, ControlConfig, EgressRule, IdSet, InterfaceIndex, SourceGroup};
use ipnet::IpNet;

use crate::entries::Entries;

#[derive(Default)]
pub struct Flows {
    pub ingress: Entries<IngressMatch, IngressAction>,
    /// The ingress rules that are joined.
    joined: BTreeMap<IngressMatch, Sources>,
    egress: Entries<EgressId, ()>,
    pub joins: Entries<JoinId, IdSet>,
    pub members: Entries<SourceGroup, Members>,
}

/// The fields of an [`EgressRule`], which has no order.
type EgressId =
    (InterfaceIndex, Option<IpNet>, Option<IpNet>, Option<u8>, Option<u16>, Option<u32>);

impl Flows {
    pub fn load(&mut self, config: &Config, compiler: &mut Compiler) {
        let egress = |rule: &EgressRule| {
            let &EgressRule { interface, group, source, sub_domain, bfir_id, upstream_label } =
                rule;
            ((interface, group, source, sub_domain, bfir_id, upstream_label), ())
        };
        self.ingress.load(config.ingress.iter().zip(0..).map(|(it, at)| IngressAction::of(it, at)));
        self.egress.load(config.egress.iter().map(egress));
        if compiler.set_local_sources(&config.local_sources()) {
            self.members.mark(|_| true);
        }
    }

    pub fn set_control(&mut self, config: &Config, control: &ControlConfig) {
        let listening = [&control.igmp, &control.mld].map(|protocol| {
            let mut interfaces = Vec::from_iter(protocol.interfaces.iter().map(|it| it.interface));
            interfaces.sort_unstable();
            interfaces
        });
        let joined = control.joined_rules.iter().filter_map(|&index| {
            let (packets, _) = IngressAction::of(config.ingress.get(index)?, 0);
            let of_family = &listening[usize::from(packets.group.addr().is_ipv6())];
            // A source that the rule names is local.
            let is_checked =
                packets.source.is_none() && of_family.binary_search(&packets.interface).is_ok();
            Some((packets, if is_checked { Sources::Local } else { Sources::Any }))
        });
        let old = std::mem::replace(&mut self.joined, joined.collect());
        let differs = |packets: &&IngressMatch| old.get(packets) != self.joined.get(packets);
        self.ingress.mark_ids(old.keys().chain(self.joined.keys()).filter(differs).copied());
    }

    /// Follows a compiler that has started over. The rules name interfaces by position, so they go.
    pub fn start_over(&mut self) {
        (self.ingress, self.joined, self.egress) = Default::default();
        self.joins.mark(|_| true);
        self.members.mark(|_| true);
    }

    pub fn compile(&mut self, compiler: &mut Compiler) {
        compiler.update_ingress(self.ingress.take_changed().into_iter().map(|packets| {
            let mut action = self.ingress.preferred(&packets).cloned();
            action.iter_mut().for_each(|it| it.joined = self.joined.get(&packets).copied());
            (packets, action)
        }));
        compiler.update_egress(self.egress.take_changed().into_iter().map(|id| {
            let (interface, group, source, sub_domain, bfir_id, upstream_label) = id;
            let rule = EgressRule { interface, group, source, sub_domain, bfir_id, upstream_label };
            (rule, self.egress.preferred(&id).is_some())
        }));
        let changed = self.joins.take_changed().into_iter();
        compiler.update_joins(changed.map(|id| (id, self.joins.preferred(&id))));
        let changed = self.members.take_changed().into_iter();
        compiler.update_members(changed.map(|flow| (flow, self.members.preferred(&flow))));
    }
}
