//! Whether what enters at the edge still fits the core with its BIER header.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::ops::RangeInclusive;

use super::Resolver;
use crate::report::brief;
use crate::{
    Bsl, Config, ControlConfig, Encapsulation, Hop, IdSet, Interface, LinkIndex, Receivers, Role,
    Tunnel,
};

const BIER_HEADER: usize = 12;
const IPV6_HEADER: usize = 40;
const LABEL: usize = 4;

/// The tables that an ingress rule sends into: a sub-domain's, or one BIER-TE table.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum IngressTarget {
    Bier(u8),
    Te(usize),
}

/// The BFR-ids or positions whose copies have the same maximum payload.
struct MtuGroup<'a, Ids> {
    /// One of the interfaces that they leave by.
    interface: &'a Interface,
    ids: Ids,
}

/// By maximum payload, so the smallest comes first.
type MtuGroups<'a, Ids> = BTreeMap<usize, MtuGroup<'a, Ids>>;

impl Resolver<'_> {
    pub(super) fn review_mtus(&mut self) {
        let config = &self.config;
        let (mut targets, mut warned) = (HashMap::new(), HashSet::new());
        let everyone = IdSet::from_iter([1..=u16::MAX]);
        for (rule, entry) in config.ingress.iter().zip(&self.origins.ingress) {
            let (target, ids) = match &rule.receivers {
                Receivers::Bier(_) if entry["joined"].is_true() => {
                    (IngressTarget::Bier(rule.sub_domain), &everyone)
                }
                Receivers::Bier(ids) => (IngressTarget::Bier(rule.sub_domain), ids),
                Receivers::Te { table, bits } => (IngressTarget::Te(*table), bits),
            };
            let Some(edge) =
                config.interfaces.get(rule.interface).filter(|_| !warned.contains(&rule.interface))
            else {
                continue;
            };
            let label = rule.upstream_label.map_or(0, |_| LABEL);
            let needed = usize::from(edge.mtu) + label;
            let mtu_groups =
                targets.entry(target).or_insert_with(|| mtu_groups(config, &self.control, target));
            let mut narrower = mtu_groups
                .range(..needed)
                .take_while(|_| self.review.spend(ids.run_count() + 1).is_some());
            let Some((max_payload, narrow)) = narrower.find(|(_, it)| ids.meets(&it.ids)) else {
                continue;
            };
            warned.insert(rule.interface);
            let (edge_name, core_name) = (brief(&edge.name), brief(&narrow.interface.name));
            let core_mtu = usize::from(narrow.interface.mtu) + needed - max_payload;
            self.findings
                .warning(&entry["interface"], format!("packets of the MTU of `{edge_name}`, {}, do not fit through `{core_name}` with their BIER header", edge.mtu))
                .help(format!("give `{core_name}` an `mtu` of {core_mtu}, or `{edge_name}` one of {}", max_payload.saturating_sub(label)));
        }
        // A link that is too small for plain copies would be named twice.
        if warned.is_empty() {
            self.review_tunnel_mtus();
        }
    }

    /// A router cannot know what enters the domain elsewhere. It expects what its own edge
    /// interfaces take, or else Ethernet's 1500 bytes.
    fn review_tunnel_mtus(&mut self) {
        let config = &self.config;
        let edges = config.interfaces.iter().filter(|it| it.role == Role::Edge);
        let payload = edges.map(|it| usize::from(it.mtu)).max().unwrap_or(1500);
        let mut by_neighbor = BTreeMap::new();
        for &(at, bsl, hop, tunnel) in &self.origins.tunnels {
            let tunnels = tunnel.least_depth() * Tunnel::overhead(bsl, hop.encapsulation);
            let needed = payload + overhead(config, bsl, hop) + tunnels;
            let most = by_neighbor.entry(hop.neighbor).or_insert((needed, at));
            *most = std::cmp::max_by_key((needed, at), *most, |it| it.0);
        }
        for (neighbor, (needed, at)) in by_neighbor {
            let narrowest = config.links_to(neighbor).map(|(_, it)| it).min_by_key(|it| it.mtu);
            if let Some(interface) = narrowest.filter(|it| usize::from(it.mtu) < needed) {
                let name = brief(&interface.name);
                self.findings
                    .warning(at, format!("packets of {payload} bytes do not fit through `{name}` in this repair tunnel"))
                    .help(format!("give `{name}`, and each link as far as the tunnel's end, an `mtu` of {needed}"));
            }
        }
        self.review_learned_tunnel_mtus(payload);
    }

    /// Finds an interface of IS-IS that takes `payload` in a plain copy, but not in one tunnel.
    fn review_learned_tunnel_mtus(&mut self, payload: usize) {
        let (config, Some(isis)) = (&self.config, &self.control.isis) else { return };
        if isis.interfaces.iter().filter(|it| !it.passive).count() < 2 {
            return;
        }
        let shortfall = isis.sub_domains.iter().find_map(|learned| {
            let (max_payload, interface) = narrowest_learned(config, &self.control, learned.id)?;
            let sub_domain = config.sub_domain(learned.id)?;
            let encapsulation = sub_domain.in_bift_ids.iter().map(|it| it.encapsulation).min()?;
            let spare = max_payload.checked_sub(payload)?;
            let missing = Tunnel::overhead(sub_domain.bsl?, encapsulation).saturating_sub(spare);
            (missing > 0).then_some((interface, usize::from(interface.mtu) + missing))
        });
        let Some((interface, needed)) = shortfall else { return };
        let mut entries = self.root["isis"]["interfaces"]["interface"].entries();
        let at = entries.find(|entry| entry["name"].text() == Some(&interface.name));
        let name = brief(&interface.name);
        self.findings
            .warning(
                at.map_or(&self.root["isis"], |entry| &entry["name"]),
                format!(
                    "packets of {payload} bytes do not fit through `{name}` in a repair tunnel"
                ),
            )
            .help(format!("give the links of IS-IS an `mtu` of {needed} or more"));
    }
}

fn mtu_groups<'a>(
    config: &'a Config,
    control: &ControlConfig,
    target: IngressTarget,
) -> MtuGroups<'a, IdSet> {
    let mut mtu_groups: MtuGroups<Vec<RangeInclusive<u16>>> = BTreeMap::new();
    let mut add = |bsl, hop, links: &[LinkIndex], ids: IdSet| {
        if let Some(interface) =
            links.iter().filter_map(|&link| config.interface_of(link)).min_by_key(|it| it.mtu)
        {
            let max_payload = usize::from(interface.mtu).saturating_sub(overhead(config, bsl, hop));
            mtu_groups
                .entry(max_payload)
                .or_insert(MtuGroup { interface, ids: Vec::new() })
                .ids
                .extend(ids.ranges());
        }
    };
    match target {
        IngressTarget::Bier(id) => {
            let sub_domain = config.sub_domain(id).into_iter();
            for route in
                sub_domain.flat_map(|it| it.routes.iter().filter(|route| Some(route.bsl) == it.bsl))
            {
                let links =
                    config.neighbors.get(route.hop.neighbor).map_or(&[][..], |it| &it.links);
                add(route.bsl, route.hop, links, route.bfr_ids());
            }
        }
        IngressTarget::Te(index) => {
            let table = config.te_tables.get(index).into_iter();
            for (bsl, item) in
                table.flat_map(|table| table.positions.iter().map(|item| (table.bsl, item)))
            {
                item.hops.iter().for_each(|hop| {
                    add(bsl, hop.hop, &hop.links, IdSet::from_iter([item.position]))
                });
            }
        }
    }
    if let IngressTarget::Bier(id) = target
        && let Some((max_payload, interface)) = narrowest_learned(config, control, id)
    {
        mtu_groups.insert(max_payload, MtuGroup { interface, ids: vec![1..=u16::MAX] });
    }
    let finish = |(max_payload, MtuGroup { interface, ids })| {
        (max_payload, MtuGroup { interface, ids: IdSet::from_iter::<Vec<_>>(ids) })
    };
    mtu_groups.into_iter().map(finish).collect()
}

/// The smallest maximum payload of the interfaces that IS-IS may choose for a sub-domain's BFR-ids.
fn narrowest_learned<'a>(
    config: &'a Config,
    control: &ControlConfig,
    id: u8,
) -> Option<(usize, &'a Interface)> {
    let sub_domain = config.sub_domain(id).filter(|_| control.learns(id))?;
    let circuits = control.isis.as_ref()?.interfaces.iter().filter(|it| !it.passive);
    let interfaces = circuits.filter_map(|it| config.interfaces.get(it.interface));
    let interface = interfaces.min_by_key(|it| it.mtu)?;
    let is_ipv6 =
        sub_domain.in_bift_ids.iter().map(|it| it.encapsulation).min()? == Encapsulation::Ipv6;
    let overhead = if is_ipv6 { IPV6_HEADER } else { 0 } + BIER_HEADER + sub_domain.bsl?.bytes();
    Some((usize::from(interface.mtu).saturating_sub(overhead), interface))
}

/// The bytes between the Ethernet header and the payload.
fn overhead(config: &Config, bsl: Bsl, hop: Hop) -> usize {
    let transport = match hop.encapsulation {
        Encapsulation::Mpls => {
            config.neighbors.get(hop.neighbor).map_or(0, |it| LABEL * it.labels.len())
        }
        Encapsulation::Ethernet => 0,
        Encapsulation::Ipv6 => IPV6_HEADER,
    };
    transport + BIER_HEADER + bsl.bytes()
}
