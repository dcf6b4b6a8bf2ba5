//! The forwarder's decisions, with names in place of indices.

use std::net::IpAddr;

use bier::counters::{CounterKey, DropReason};
use bier::{Counters, Fault, Kind, PuntReason, Tables};
use bierd_config::{IdSet, SourceGroup};
use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use super::reasons::{cause, meaning};
use crate::bfr_ids::Origin;
use crate::show::Ids;
use bierd_dataplane::Snapshot;
use bierd_dataplane::tap::TappedFrame;

#[derive(Serialize, Deserialize)]
#[serde(tag = "step", rename_all = "snake_case")]
pub enum Step {
    /// `rule` counts the `[[overlay.ingress]]` entries from 1.
    Ingress {
        rule: usize,
        group: String,
        source: Option<String>,
        entropy: Option<u32>,
    },
    /// The egress routers that have joined (S,G), or without a source (*,G).
    Joined {
        group: IpAddr,
        source: Option<IpAddr>,
        bfr_ids: Ids,
    },
    /// Hosts have joined the flow. It is delivered from `ingress`, and the packet is from `bfir_id`.
    Members {
        group: IpAddr,
        source: Option<IpAddr>,
        ingress: Option<u16>,
        bfir_id: u16,
    },
    Table {
        kind: String,
        sub_domain: u8,
        bsl: usize,
        si: u8,
        bits: Ids,
        bfr_ids: Option<Ids>,
    },
    Mask {
        mask: Ids,
    },
    Backup {
        bits: Ids,
    },
    Reroute {
        failed: Ids,
        reset: Ids,
        added: Ids,
    },
    Tunnel {
        position: u16,
    },
    /// The `Copy` that follows is the outer packet.
    Repair {
        bits: Ids,
        /// The BFR-ids at which the tunnels end, the outer one first.
        ends: Vec<u16>,
        /// The label or BIFT-id of the innermost packet.
        bift_id: u32,
    },
    Copy {
        neighbor: IpAddr,
        interfaces: Vec<String>,
        encapsulation: String,
        bift_id: u32,
        bits: Ids,
        sent: bool,
        /// `Isis` if any of the bits has a learned route.
        #[serde(default, skip_serializing_if = "Origin::is_static")]
        origin: Origin,
    },
    /// Unicast IP. Without a gateway, the destination is on a subnet of ours.
    Route {
        prefix: IpNet,
        gateway: Option<IpAddr>,
        interface: String,
        origin: Origin,
        sent: bool,
    },
    Deliver,
    Decapsulate,
    Egress {
        interface: String,
        sent: bool,
    },
    Host {
        traffic: String,
    },
    Drop {
        reason: String,
        meaning: String,
        bits: Option<Ids>,
    },
}

/// The steps of a frame, and the number of frames that left.
pub fn of(frame: &TappedFrame, snapshot: &Snapshot) -> (Vec<Step>, usize) {
    let tables = &snapshot.generation.tables;
    let counters = tables.new_counters();
    let mut outcome = bier::simulator::Outcome::default();
    if frame.bytes.len() == frame.length {
        outcome = bier::simulator::run(
            tables,
            &snapshot.adjacencies,
            &counters,
            frame.port,
            &frame.bytes,
        );
    }
    let namer = Namer { tables, steps: &outcome.steps, used: used_links(tables, &counters) };
    let mut steps: Vec<_> = (0..outcome.steps.len()).filter_map(|at| namer.name(at)).collect();
    // Buffers and queues run out only in a worker, so those drops come from the tap and not from
    // this run.
    let only_seen = frame.drops.reasons().filter(|&seen| !outcome.drops().any(|it| it == seen));
    steps.extend(only_seen.map(|reason| dropped(reason, None, None)));
    (steps, outcome.sent.len())
}

/// The neighbours that got a copy, each with the interface that it left by.
fn used_links<'a>(tables: &'a Tables, counters: &Counters) -> Vec<(IpAddr, &'a str)> {
    let link = |counter| match counter {
        (&CounterKey::TxPackets(ref interface, Some(to)), 1..) => Some((to, &**interface)),
        _ => None,
    };
    tables
        .counter_slots()
        .iter()
        .map(|(slot, key)| (key, counters.get(slot)))
        .filter_map(link)
        .collect()
}

fn dropped(reason: DropReason, fault: Option<Fault>, bits: Option<IdSet>) -> Step {
    Step::Drop {
        reason: reason.name().into(),
        meaning: fault.map_or_else(|| meaning(reason).into(), cause),
        bits: bits.map(Ids),
    }
}

struct Namer<'a> {
    tables: &'a Tables,
    steps: &'a [bier::trace::Step],
    used: Vec<(IpAddr, &'a str)>,
}

impl Namer<'_> {
    fn name(&self, at: usize) -> Option<Step> {
        let config = self.tables.config();
        Some(match self.steps.get(at)?.clone() {
            bier::trace::Step::Routed { prefix, interface, gateway } => Step::Route {
                prefix,
                gateway,
                interface: self.tables.interface_name(interface).into(),
                origin: if gateway.is_some() { Origin::Isis } else { Origin::Static },
                // A drop or a punt is all that can follow.
                sent: at + 1 == self.steps.len(),
            },
            bier::trace::Step::Imposed { rule } => {
                let written = config.ingress.get(rule)?;
                let is_join = |step: &&_| matches!(step, &&bier::trace::Step::Joined { .. });
                Step::Ingress {
                    rule: rule + 1,
                    group: written.group.to_string(),
                    source: written.source.map(|source| source.to_string()),
                    entropy: match self.steps[at + 1..].iter().find(|step| !is_join(step)) {
                        Some(bier::trace::Step::Lookup { header, .. }) => Some(header.entropy()),
                        _ => None,
                    },
                }
            }
            bier::trace::Step::Joined { flow: SourceGroup { group, source }, bfr_ids } => {
                Step::Joined { group, source, bfr_ids: Ids(bfr_ids) }
            }
            bier::trace::Step::Members { flow, selected, bfir_id } => Step::Members {
                group: flow.group,
                source: flow.source,
                ingress: (selected != 0).then_some(selected),
                bfir_id,
            },
            bier::trace::Step::Lookup { table, bits, .. } => Step::Table {
                kind: table.kind.to_string(),
                sub_domain: table.sub_domain,
                bsl: table.bsl.bits(),
                si: table.si,
                bfr_ids: (table.kind == Kind::Bier).then(|| Ids(bits.bfr_ids(table.bsl, table.si))),
                bits: Ids(bits),
            },
            bier::trace::Step::Masked { mask } => Step::Mask { mask: Ids(mask) },
            bier::trace::Step::Backup { bits } => Step::Backup { bits: Ids(bits) },
            bier::trace::Step::Rerouted { failed, reset, added } => {
                Step::Reroute { failed: Ids(failed), reset: Ids(reset), added: Ids(added) }
            }
            bier::trace::Step::Tunnelled { position } => Step::Tunnel { position },
            bier::trace::Step::Repaired { bits, ends, bift_id, .. } => {
                Step::Repair { bits: Ids(bits), ends, bift_id }
            }
            bier::trace::Step::Copied { neighbor, encapsulation, bift_id, bits } => Step::Copy {
                neighbor: config.neighbors[neighbor].address,
                interfaces: self.interfaces_to(neighbor),
                encapsulation: encapsulation.to_string(),
                bift_id,
                origin: self.origin(at, &bits),
                bits: Ids(bits),
                sent: self.leaves(at),
            },
            bier::trace::Step::Delivered => Step::Deliver,
            bier::trace::Step::Decapsulated => Step::Decapsulate,
            bier::trace::Step::Egress { interface } => Step::Egress {
                interface: self.tables.interface_name(interface).into(),
                sent: self.leaves(at),
            },
            bier::trace::Step::Punted(traffic) => {
                Step::Host { traffic: host_traffic(traffic).into() }
            }
            bier::trace::Step::Dropped(reason) => {
                dropped(reason, self.fault(at), self.unrouted_bits(at))
            }
            _ => return None,
        })
    }

    /// The cause that was noted for the drop of this step.
    fn fault(&self, at: usize) -> Option<Fault> {
        match self.steps[..at] {
            [.., bier::trace::Step::Faulted(fault)] => Some(fault),
            _ => None,
        }
    }

    /// The origin of the routes for `bits`, in the table that this step is in.
    fn origin(&self, at: usize, bits: &IdSet) -> Origin {
        let bits = match &self.steps[..at] {
            [.., bier::trace::Step::Repaired { bits: inner, .. }] => inner,
            _ => bits,
        };
        let learned = self.steps[..at].iter().rev().find_map(|step| match step {
            bier::trace::Step::Lookup { table, .. } => Some(self.tables.learned_bits(*table)),
            _ => None,
        });
        if learned.is_some_and(|it| it.meets(bits)) { Origin::Isis } else { Origin::Static }
    }

    /// Whether the copy of this step is not dropped in the next.
    fn leaves(&self, at: usize) -> bool {
        use DropReason::{MtuExceeded, NeighborDown, UnresolvedNeighbor};
        let next = self.steps.get(at + 1);
        !matches!(
            next,
            Some(bier::trace::Step::Dropped(MtuExceeded | NeighborDown | UnresolvedNeighbor))
        )
    }

    /// The interfaces that the copies for `neighbor` took, or else those that they might have
    /// taken.
    fn interfaces_to(&self, neighbor: usize) -> Vec<String> {
        let config = self.tables.config();
        let neighbor = &config.neighbors[neighbor];
        let name = |&link: &usize| config.interfaces[config.links[link].interface].name.as_str();
        let all = neighbor.links.iter().map(name);
        let is_used = |name: &&str| self.used.contains(&(neighbor.address, name));
        let none_is = !all.clone().any(|name| is_used(&name));
        all.filter(|name| none_is || is_used(name)).map(Into::into).collect()
    }

    /// For BIER's `no_route`, the bits that it is about. After a tunnel it is not known whose they are.
    fn unrouted_bits(&self, at: usize) -> Option<IdSet> {
        use bier::trace::Step::{Decapsulated, Dropped, Lookup, Masked};
        let [earlier @ .., Masked { mask }, Dropped(DropReason::NoRoute)] = &self.steps[..=at]
        else {
            return None;
        };
        match earlier.iter().rfind(|step| matches!(step, Lookup { .. }))? {
            Lookup { table, bits, .. } if table.kind == Kind::Bier => {
                (!earlier.contains(&Decapsulated)).then(|| bits.intersection(mask))
            }
            _ => None,
        }
    }
}

fn host_traffic(traffic: PuntReason) -> &'static str {
    match traffic {
        PuntReason::Bfd => "BFD",
        PuntReason::Answer => "a neighbour's ARP reply or advertisement",
        PuntReason::Request => "a neighbour's ARP request or solicitation",
        PuntReason::Announcement => "ARP or an advertisement that we did not ask a neighbour for",
        PuntReason::Other => "ICMP, or ARP or a solicitation from a host that is no neighbour",
        PuntReason::OtherBfd => "BFD that is not from a peer's address on this link",
        PuntReason::IsisHello => "an adjacent router's IS-IS hello",
        PuntReason::IsisFlooding => "an adjacent router's LSP or SNP",
        PuntReason::OtherIsisHello => "an IS-IS hello from a router that is not adjacent",
        PuntReason::OtherIsisFlooding => "an LSP or SNP from a router that is not adjacent",
        PuntReason::Host => "a host's ARP or neighbour discovery",
        PuntReason::Unresolved => "a packet that waits for its host's MAC address",
        PuntReason::IcmpError => "a dropped packet, whose sender may get an ICMP error",
        PuntReason::TooBig => "a dropped packet, whose sender may be told the MTU",
        PuntReason::Report => "an IGMP or MLD report or leave",
        PuntReason::Query => "an IGMP or MLD query",
        PuntReason::Join => "an egress router's PIM joins and prunes",
        other => other.name(),
    }
}
