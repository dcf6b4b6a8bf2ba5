//! `[[overlay.ingress]]` and `[[overlay.egress]]`.

use std::collections::{HashMap, HashSet};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::{IpNet, Ipv4Net, Ipv6Net};

use super::Resolver;
use crate::document::Node;
use crate::report::brief;
use crate::{
    Bsl, EgressRule, IdSet, IngressRule, InterfaceIndex, Notice, Receivers, Role, SubDomain,
};

const MULTICAST: [IpNet; 2] = [
    IpNet::V4(Ipv4Net::new_assert(Ipv4Addr::new(224, 0, 0, 0), 4)),
    IpNet::V6(Ipv6Net::new_assert(Ipv6Addr::new(0xff00, 0, 0, 0, 0, 0, 0, 0), 8)),
];

impl<'a> Resolver<'a> {
    pub(super) fn resolve_overlay(&mut self) {
        let overlay = &self.root["overlay"];
        let mut flows = HashMap::new();
        for entry in overlay["ingress"].entries() {
            let Some(rule) = self.ingress_rule(entry) else { continue };
            let flow =
                (rule.interface, rule.group, rule.source.filter(|source| source.prefix_len() > 0));
            if let Some(first) = flows.insert(flow, &entry["group"]) {
                self.findings
                    .error(
                        &entry["group"],
                        "duplicate `ingress`: another rule has this interface, group and source",
                    )
                    .other(first)
                    .help("list all the receivers in one rule");
            }
            if entry["joined"].is_true() {
                self.control.joined_rules.insert(self.config.ingress.len());
            }
            if entry["report"].is_true() {
                self.control.reporting_rules.insert(self.config.ingress.len());
            }
            self.config.ingress.push(rule);
            self.origins.ingress.push(entry);
        }
        let bier = self.config.sub_domains.iter().map(|sub_domain| sub_domain.id);
        let known: HashSet<_> =
            bier.chain(self.config.te_tables.iter().map(|table| table.sub_domain)).collect();
        self.config.egress = overlay["egress"]
            .entries()
            .filter_map(|entry| self.egress_rule(entry, &known))
            .collect();
    }

    fn ingress_rule(&mut self, entry: &'a Node) -> Option<IngressRule> {
        let interface = self.interface_named(&entry["interface"]);
        if let Some(name) = self.core_interface(interface) {
            self.findings
                .error(
                    &entry["interface"],
                    format!("multicast cannot enter by the core interface `{name}`"),
                )
                .help("give the interface `role = \"edge\"`");
        }
        let (group, source) = self.flow(entry);
        let receivers = self.receivers(entry);
        let joined = &entry["joined"];
        if entry["report"].is_true() && !joined.is_true() && !joined.is_invalid() {
            self.findings
                .error(&entry["report"], "`report` needs `joined = true`")
                .help("add it: the flows that other routers join are the ones that are reported");
        }
        Some(IngressRule {
            interface: interface?,
            group: group?,
            source: if entry["source"].is_present() { Some(source?) } else { None },
            sub_domain: entry["sub-domain-id"].number()?,
            receivers: receivers?,
            ttl: entry["ttl"].number().unwrap_or(64),
            upstream_label: entry["upstream-label"].number(),
        })
    }

    pub(super) fn core_interface(&self, index: Option<InterfaceIndex>) -> Option<String> {
        let interface = self.config.interfaces.get(index?)?;
        (interface.role == Role::Core).then(|| brief(&interface.name))
    }

    /// The group and the source of a rule or a channel.
    pub(super) fn flow(&mut self, entry: &Node) -> (Option<IpNet>, Option<IpNet>) {
        let [group, source] = ["group", "source"].map(|key| self.network(&entry[key]));
        if let Some(group) = group {
            if !MULTICAST.iter().any(|all| all.contains(&group) || group.contains(all)) {
                self.findings
                    .error(&entry["group"], format!("{group} is not multicast"))
                    .help("groups lie in 224.0.0.0/4 or ff00::/8");
            } else if is_link_local(group) {
                self.findings
                    .warning(
                        &entry["group"],
                        format!("{group} is link-local, and is never forwarded"),
                    )
                    .help("use a group of a wider scope, such as 232.1.1.1 or ff3e::1");
            }
        }
        if let Some(source) = source {
            if MULTICAST.iter().any(|all| all.contains(&source)) {
                self.findings
                    .error(&entry["source"], format!("the source {source} is multicast"))
                    .help("write the sender's address");
            } else if group.is_some_and(|group| group.addr().is_ipv4() != source.addr().is_ipv4()) {
                self.findings
                    .error(
                        &entry["source"],
                        "`source` and `group` are of different address families",
                    )
                    .help("write both in IPv4, or both in IPv6");
            }
        }
        (group, source)
    }

    fn network(&mut self, node: &Node) -> Option<IpNet> {
        let (written, network) = node.prefix().map(|prefix| (prefix, prefix.trunc()))?;
        if written != network {
            self.findings.warning(node, format!("{written} matches all of {network}")).help(
                format!("write \"{network}\", or \"{}\" for that address alone", written.addr()),
            );
        }
        Some(network)
    }

    fn receivers(&mut self, entry: &Node) -> Option<Receivers> {
        let (list, te, sub_domain) =
            (&entry["bfr-ids"], &entry["te"], entry["sub-domain-id"].number());
        if list.is_present() || entry["joined"].is_true() && !te.is_present() {
            let ids = if list.is_present() { list.ids()?.clone() } else { IdSet::default() };
            self.refuse_bfr_id_zero(list, &ids, entry);
            if let Some((bsl, last)) = self.sender_bsl(entry, sub_domain?).zip(ids.last()) {
                self.check_reach(list, bsl, last);
            }
            return Some(Receivers::Bier(ids));
        }
        if !te.is_present() && !entry["joined"].is_invalid() {
            self.findings
                .error(entry, "this rule has no receivers")
                .help("add `bfr-ids`, `joined = true`, or `te = { bsl = …, si = …, bits = […] }`");
        }
        let bits = self.bit_positions(&te["bits"], te["bsl"].bsl());
        let si = if te["si"].is_present() { te["si"].number()? } else { 0 };
        Some(Receivers::Te {
            table: self.te_table_named(te, (sub_domain?, te["bsl"].bsl()?, si))?,
            bits,
        })
    }

    /// The length in which a rule or a channel sends. Reports a sub-domain that cannot send.
    pub(super) fn sender_bsl(&mut self, entry: &Node, id: u8) -> Option<Bsl> {
        let sender =
            self.config.sub_domain(id).and_then(|sub_domain| sub_domain.bfr_id.and(sub_domain.bsl));
        if sender.is_none() && self.is_first_lack(id, "bfr-id or bsl") {
            self.report_incomplete_sender(entry, id);
        }
        sender
    }

    pub(super) fn check_reach(&mut self, at: &Node, bsl: Bsl, bfr_id: u16) {
        let reach = bsl.last_bfr_id(u8::MAX);
        if bfr_id > reach {
            self.findings
                .error(at, format!("BFR-id {bfr_id} is beyond set 255"))
                .help(format!("length {bsl} reaches BFR-id {reach}; use a longer `bsl`"))
                .notice(Notice::BfrIdOutOfRange { bfr_ids: IdSet::from_iter([bfr_id]) });
        }
    }

    fn report_incomplete_sender(&mut self, entry: &Node, id: u8) {
        let at = &entry["sub-domain-id"];
        let user = if entry.name() == "channel" { "a channel" } else { "ingress" };
        let list = &self.root["bier"]["sub-domain"];
        if list.has_invalid("sub-domain-id") {
            return;
        }
        let entries: Vec<_> =
            list.entries().filter(|entry| entry["sub-domain-id"].number() == Some(id)).collect();
        let Some(&first) = entries.first() else { return self.no_sub_domain(at, id) };
        for key in ["bfr-id", "bsl"]
            .into_iter()
            .filter(|key| entries.iter().all(|entry| !entry[key].is_present()))
        {
            self.findings
                .error(at, format!("sub-domain {id} has no `{key}`, which {user} needs"))
                .other(first)
                .help(format!("add `{key}` to the sub-domain"));
        }
    }

    fn egress_rule(&mut self, entry: &'a Node, sub_domains: &HashSet<u8>) -> Option<EgressRule> {
        let interface = self.interface_named(&entry["interface"]);
        if let Some(name) = self.core_interface(interface) {
            self.findings
                .warning(
                    &entry["interface"],
                    format!("delivered packets leave by the core interface `{name}`"),
                )
                .help("give the interface `role = \"edge\"` if it faces receivers");
        }
        let label = &entry["upstream-label"];
        if label.is_present()
            && !(entry["sub-domain-id"].is_present() && entry["bfir-id"].is_present())
        {
            self.findings
                .error(label, "`upstream-label` needs `sub-domain-id` and `bfir-id`")
                .help("add both: the label means something only for the router that assigned it");
        }
        let sub_domain = entry["sub-domain-id"].number();
        if let Some(id) =
            sub_domain.filter(|id| !sub_domains.contains(id) && !self.findings.has_errors())
        {
            self.findings
                .warning(
                    &entry["sub-domain-id"],
                    format!("there is no sub-domain {id}, so this rule matches nothing"),
                )
                .help("name a BIER or BIER-TE sub-domain of this file");
        }
        let (group, source) = self.flow(entry);
        Some(EgressRule {
            interface: interface?,
            group,
            source,
            sub_domain,
            bfir_id: entry["bfir-id"].number(),
            upstream_label: label.number(),
        })
    }

    /// Warns of the receivers that no packet can get to.
    pub(super) fn review_receivers(&mut self) {
        let served: HashMap<_, _> =
            self.config.sub_domains.iter().map(|it| (it.id, served_ids(it))).collect();
        for (rule, entry) in self.config.ingress.iter().zip(&self.origins.ingress) {
            match &rule.receivers {
                Receivers::Bier(ids) if ids.is_empty() && !entry["joined"].is_true() => {
                    self.findings
                        .warning(&entry["bfr-ids"], "this rule drops its packets")
                        .help("list the receivers");
                }
                Receivers::Bier(_) if self.control.learns(rule.sub_domain) => {}
                Receivers::Bier(ids) => {
                    // Naming only the first such BFR-id avoids a walk over a sparse table.
                    let Some(lost) =
                        served.get(&rule.sub_domain).and_then(|served| ids.first_outside(served))
                    else {
                        continue;
                    };
                    self.findings
                        .warning(&entry["bfr-ids"], format!("there is no route to BFR-id {lost}"))
                        .help(format!(
                            "add each receiver to a `route` of sub-domain {}",
                            rule.sub_domain
                        ));
                }
                Receivers::Te { table, bits } => {
                    let table = self.config.te_tables.get(*table);
                    if table.is_some_and(|table| table.positions_in(bits).next().is_none()) {
                        self.findings
                            .warning(
                                &entry["te"]["bits"],
                                "none of these positions is ours, so the packets go nowhere",
                            )
                            .help("add the `te-bp` of the tree's first hop");
                    }
                }
            }
        }
    }
}

/// The BFR-ids that ingress can send to.
pub(super) fn served_ids(sub_domain: &SubDomain) -> IdSet {
    let mut ranges: Vec<_> = sub_domain.bfr_id.iter().map(|&own| own..=own).collect();
    for route in sub_domain.routes.iter().filter(|route| Some(route.bsl) == sub_domain.bsl) {
        ranges.extend(route.bfr_ids().ranges());
    }
    ranges.into_iter().collect()
}

pub(super) fn is_link_local(group: IpNet) -> bool {
    match group.addr() {
        IpAddr::V4(address) => {
            group.prefix_len() >= 24 && matches!(address.octets(), [224, 0, 0, _])
        }
        IpAddr::V6(address) => group.prefix_len() >= 16 && address.segments()[0] & 0xf <= 2,
    }
}
