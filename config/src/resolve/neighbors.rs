//! `[[neighbor]]`: links, and chains of `via`.

use std::net::IpAddr;
use std::time::Duration;

use super::Resolver;
use crate::document::Node;
use crate::report::brief;
use crate::schema::MIN_LABEL;
use crate::{Bfd, InterfaceIndex, Link, MAX_TRANSPORT_LABELS, Neighbor, NeighborIndex, limits};

const EXPLICIT_NULLS: [u32; 2] = [0, 2];

impl<'a> Resolver<'a> {
    pub(super) fn resolve_neighbors(&mut self) {
        let list = &self.root["neighbor"];
        self.neighbors.incomplete = list.has_invalid("address");
        let mut firsts = Vec::new();
        for entry in list.entries() {
            self.check_neighbor(entry);
            let interface = self.interface_named(&entry["interface"]);
            let Some(neighbor) = self.neighbor(entry, &mut firsts) else { continue };
            if let Some(interface) = interface {
                self.add_link(entry, neighbor, interface);
            }
        }
        for (index, entry) in firsts.iter().enumerate() {
            let via = self.neighbor_named(&entry["via"]);
            if let Some(neighbor) = self.config.neighbors.get_mut(index) {
                neighbor.via = via;
            }
        }
        let whole =
            firsts.iter().enumerate().filter_map(|(index, entry)| self.follow_chain(index, entry));
        self.config.neighbors = whole.collect();
    }

    /// The neighbour that `reference` names.
    pub(super) fn neighbor_named(&mut self, reference: &Node) -> Option<NeighborIndex> {
        let address = reference.address()?;
        if self.neighbors.lacks(&address) {
            self.findings.missing(reference, format!("there is no neighbor {address}")).help(
                format!("add a [[neighbor]] with `address = \"{address}\"` and its `interface`"),
            );
        }
        self.neighbors.index(&address)
    }

    fn check_neighbor(&mut self, entry: &Node) {
        self.require_unicast(&entry["address"]);
        match (entry["interface"].is_present(), entry["via"].is_present()) {
            (false, false) => {
                self.findings
                    .error(entry, "this neighbor has neither `interface` nor `via`")
                    .help("add one of them");
            }
            (false, true) => {
                for node in
                    [&entry["mac"], &entry["bfd"]].into_iter().filter(|node| node.is_present())
                {
                    self.findings
                        .error(node, format!("a neighbor with `via` cannot have `{}`", node.name()))
                        .help("set it on the directly connected neighbor");
                }
            }
            (true, _) => {}
        }
        if let Some(mac) = entry["mac"].mac().filter(|mac| !mac.is_unicast()) {
            self.findings
                .warning(&entry["mac"], format!("{mac} is not a unicast address"))
                .help("write the address of the neighbor's own interface");
        }
        for node in entry["labels"].entries() {
            if let Some(label) =
                node.number().filter(|it| *it < MIN_LABEL && !EXPLICIT_NULLS.contains(it))
            {
                self.findings
                    .error(node, format!("label {label} is reserved"))
                    .help("write 16 or more, or 0 or 2 for explicit null");
            }
        }
    }

    /// The neighbour of this entry, which is added unless the entry is a parallel link.
    fn neighbor(&mut self, entry: &'a Node, firsts: &mut Vec<&'a Node>) -> Option<NeighborIndex> {
        let address = entry["address"].address()?;
        if let Some(index) = self.neighbors.index(&address) {
            return self.is_parallel(entry, firsts.get(index)?, address).then_some(index);
        }
        let index = firsts.len();
        if index >= limits::NEIGHBORS {
            if !std::mem::replace(&mut self.neighbors.incomplete, true) {
                self.findings.over_limit(entry, "neighbors", limits::NEIGHBORS);
            }
            return None;
        }
        firsts.push(entry);
        self.neighbors.indices.insert(address, Some(index));
        self.config.neighbors.push(Neighbor {
            address,
            links: Vec::new(),
            via: None,
            labels: labels(entry),
        });
        Some(index)
    }

    fn is_parallel(&mut self, entry: &Node, first: &Node, address: IpAddr) -> bool {
        let help = if entry["via"].is_present() || first["via"].is_present() {
            "a neighbor with `via` has one entry"
        } else if labels(entry) != labels(first) {
            "its parallel links need the same `labels`"
        } else {
            return true;
        };
        let message = format!("neighbor {address} is listed twice");
        self.findings.error(&entry["address"], message).other(&first["address"]).help(help);
        false
    }

    fn add_link(&mut self, entry: &Node, neighbor: NeighborIndex, interface: InterfaceIndex) {
        self.check_subnet(entry, interface);
        let Some(Neighbor { address, links, .. }) = self.config.neighbors.get_mut(neighbor) else {
            return;
        };
        if links
            .iter()
            .filter_map(|&link| self.config.links.get(link))
            .any(|link| link.interface == interface)
        {
            self.findings
                .error(
                    &entry["address"],
                    format!("duplicate `neighbor`: {address} is listed twice on one interface"),
                )
                .help("list it once for each parallel link");
        } else if links.len() >= limits::PARALLEL_LINKS {
            self.findings.over_limit(entry, "links to one neighbor", limits::PARALLEL_LINKS);
        } else {
            links.push(self.config.links.len());
            self.config.links.push(Link {
                neighbor,
                interface,
                mac: entry["mac"].mac(),
                bfd: bfd(&entry["bfd"]),
            });
        }
    }

    fn check_subnet(&mut self, entry: &Node, interface: InterfaceIndex) {
        let node = &entry["address"];
        let Some((address, interface)) = node.address().zip(self.config.interfaces.get(interface))
        else {
            return;
        };
        let name = brief(&interface.name);
        if interface.addresses.iter().any(|own| own.addr() == address) {
            self.findings
                .warning(node, format!("{address} is our own address on `{name}`"))
                .help("write the address of the link's other end");
        }
        let (user, remedy) = match (entry["mac"].is_present(), entry["bfd"].is_present()) {
            (_, true) => ("BFD", "remove `bfd`"),
            (false, _) if address.is_ipv4() => ("ARP", "give the neighbor a `mac`"),
            (false, _) => ("neighbor discovery", "give the neighbor a `mac`"),
            (true, false) => return,
        };
        // An interface with any IPv6 address also has a link-local one.
        let is_link_local = matches!(address, IpAddr::V6(it) if it.is_unicast_link_local());
        let is_on_link = is_link_local && interface.first_ipv6_address().is_some()
            || interface.addresses.iter().any(|subnet| subnet.contains(&address));
        if !is_on_link {
            self.findings
                .missing(node, format!("{address} is in no subnet of `{name}`, which {user} needs"))
                .help(format!("give the interface an `address` in that subnet, or {remedy}"));
        }
    }

    /// The neighbour with the links and the labels of its whole chain.
    fn follow_chain(&mut self, index: NeighborIndex, entry: &Node) -> Option<Neighbor> {
        let neighbors = &self.config.neighbors;
        let chain = std::iter::successors(Some(index), |&index| neighbors.get(index)?.via);
        let chain: Vec<_> = chain.take(limits::VIA_DEPTH + 2).collect();
        let mut whole = neighbors.get(index)?.clone();
        if let Some(length) = chain.iter().skip(1).position(|&other| other == index) {
            // A cycle is reported once, at the neighbour with the lowest index.
            if chain.iter().take(length + 1).all(|&other| other >= index) {
                self.findings
                    .error(
                        &entry["via"],
                        format!("neighbor {} is reached through itself", whole.address),
                    )
                    .help("a chain of `via` must end at a neighbor that has an `interface`");
            }
        } else if chain.len() > limits::VIA_DEPTH + 1 {
            let circles = chain.iter().filter(|&other| Some(other) == chain.last()).count() > 1;
            if !circles {
                self.findings.over_limit(
                    &entry["via"],
                    "neighbors in this chain of `via`",
                    limits::VIA_DEPTH,
                );
            }
        } else {
            let outermost_first = chain.iter().rev().filter_map(|&index| neighbors.get(index));
            whole.links = outermost_first.clone().next()?.links.clone();
            whole.labels = outermost_first.flat_map(|neighbor| &neighbor.labels).copied().collect();
            if whole.labels.len() > MAX_TRANSPORT_LABELS && entry["labels"].is_present() {
                self.findings.over_limit(
                    &entry["labels"],
                    "labels in this chain of `via`",
                    MAX_TRANSPORT_LABELS,
                );
            }
        }
        Some(whole)
    }
}

fn labels(entry: &Node) -> Vec<u32> {
    entry["labels"].entries().filter_map(Node::number).collect()
}

fn bfd(table: &Node) -> Option<Bfd> {
    table.is_present().then(|| Bfd {
        interval: Duration::from_millis(table["interval-ms"].number().unwrap_or(100)),
        multiplier: table["multiplier"].number().unwrap_or(3),
    })
}
