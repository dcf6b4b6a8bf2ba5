//! Traces one packet and all its copies through a domain.

use bier::counters::DropReason;
use bier::trace::Step;
use bier::wire::{LabelEntry, ethernet};
use bier::{PuntReason, TableKey};
use bierd_config::{Encapsulation, Hop, IdSet, InterfaceIndex, NeighborIndex, PortIndex};

use super::{Domain, Failure, InjectPort};
use crate::RouterIndex;
use crate::budget::Exceeded;

/// Copies can multiply without ever repeating, so a trace ends after this many visits per router.
const VISITS_PER_ROUTER: usize = 300;
/// The fixed cost in steps of forwarding a frame, and of each lookup or copy.
const FRAME_STEPS: usize = 100;
const COPY_STEPS: usize = 150;
/// The cost in steps of each receiver of a copy whose fate is known.
const KNOWN_STEPS: usize = 10;

/// A frame that arrives at a router's port.
#[derive(Clone, Debug)]
pub struct Arrival {
    pub router: RouterIndex,
    pub port: PortIndex,
    pub frame: Vec<u8>,
}

/// A copy on its way from one router to the next.
#[derive(Clone, Debug)]
pub struct Crossing {
    /// The index of the visit that sent the copy.
    pub parent: usize,
    pub cable: usize,
    pub hop: Hop,
    pub bits: IdSet,
    /// If the sender put it in an optional inner tunnel, the bytes that this added.
    pub optional_len: usize,
}

/// What one router did with one frame.
#[derive(Clone, Debug)]
pub struct Visit {
    pub arrival: Arrival,
    /// How the frame got here. `None` for the first visit.
    pub crossing: Option<Crossing>,
    /// The number of hops from the first visit.
    pub depth: usize,
    /// The BIFTs that the packet entered, each with its bitstring then.
    pub lookups: Vec<(TableKey, IdSet)>,
    /// The ingress rule that the frame matched.
    pub rule: Option<usize>,
    /// How often the packet was delivered here, not counting the ends of tunnels.
    pub delivered: usize,
    pub egress: Vec<InterfaceIndex>,
    pub drops: Vec<DropReason>,
    /// Why the control plane got the packet, if it did.
    pub punt: Option<PuntReason>,
    /// The neighbours that got a copy and have no configuration in the domain.
    pub unknown_neighbors: Vec<NeighborIndex>,
    /// Whether the packet has been here before with the same bits. It is then followed no further.
    pub looped: bool,
    /// The TTL of the packet in its last BIFT.
    pub ttl: u8,
    /// If the frame was not forwarded because its fate is known, the routers that it would reach.
    pub onward: Vec<RouterIndex>,
}

impl Visit {
    fn new(arrival: Arrival, crossing: Option<Crossing>, depth: usize) -> Self {
        let (lookups, egress, drops, unknown_neighbors) = Default::default();
        Self {
            arrival,
            crossing,
            depth,
            lookups,
            rule: None,
            delivered: 0,
            egress,
            drops,
            punt: None,
            unknown_neighbors,
            looped: false,
            ttl: 0,
            onward: Vec::new(),
        }
    }

    /// The visit's memory, with the spare capacity of its list and of the allocator.
    fn bytes(&self) -> usize {
        let bits = self
            .lookups
            .iter()
            .map(|(_, bits)| bits)
            .chain(self.crossing.iter().map(|it| &it.bits));
        let runs: usize = bits.map(|bits| 32 + bits.ranges().count()).sum();
        2 * size_of::<Self>()
            + self.arrival.frame.len()
            + 4 * runs
            + self.drops.len()
            + size_of_val(&self.onward[..])
    }

    pub fn router(&self) -> RouterIndex {
        self.arrival.router
    }

    pub fn parent(&self) -> Option<usize> {
        self.crossing.as_ref().map(|crossing| crossing.parent)
    }
}

/// The tree of visits that one packet causes. Each visit comes after its parent.
#[derive(Debug)]
pub struct Trace {
    pub visits: Vec<Visit>,
}

impl Trace {
    /// The indices of a visit, its parent, and so on up to the first visit.
    pub fn upstream(&self, index: usize) -> impl Iterator<Item = usize> {
        std::iter::successors(Some(index), |&index| self.visits[index].parent())
    }

    fn repeats(&self, index: usize) -> bool {
        fn identity(visit: &Visit) -> Option<(RouterIndex, usize, u32, &IdSet)> {
            let crossing = visit.crossing.as_ref()?;
            Some((visit.router(), visit.arrival.frame.len(), crossing.hop.bift_id, &crossing.bits))
        }
        let own = identity(&self.visits[index]);
        self.upstream(index).skip(1).any(|earlier| identity(&self.visits[earlier]) == own)
    }
}

/// A copy that a router has sent, before its receiver is determined.
struct Departure {
    hop: Hop,
    bits: IdSet,
    optional_len: usize,
    port: PortIndex,
    frame: Vec<u8>,
}

impl Domain {
    /// Follows every copy of a frame, with `failure` in effect.
    pub(crate) fn trace(
        &mut self,
        start: Arrival,
        failure: Option<Failure>,
    ) -> Result<Trace, Exceeded> {
        self.trace_until(start, failure, |_, _| None)
    }

    /// The same, but a copy is followed no further if `known` has its receivers. `known` gets the
    /// visit that sent the copy, and the one that the copy would make.
    pub(crate) fn trace_until(
        &mut self,
        start: Arrival,
        failure: Option<Failure>,
        known: impl Fn(&Visit, &Visit) -> Option<Vec<RouterIndex>>,
    ) -> Result<Trace, Exceeded> {
        let aware = failure.map(|it| self.adjacent_routers(it)).transpose()?.unwrap_or_default();
        let mut trace = Trace { visits: vec![Visit::new(start, None, 0)] };
        let (mut index, mut bytes) = (0, 0);
        while index < trace.visits.len() {
            self.budget.spend(trace.visits[index].depth)?;
            let has_flooded = trace.visits.len() > VISITS_PER_ROUTER * self.nodes.len();
            let visit = &trace.visits[index];
            if has_flooded || trace.repeats(index) {
                trace.visits[index].looped = true;
            } else if let Some(onward) =
                visit.parent().and_then(|it| known(&trace.visits[it], visit))
            {
                self.budget.spend(onward.len() * KNOWN_STEPS)?;
                trace.visits[index].onward = onward;
            } else {
                let router = trace.visits[index].router();
                let seen = failure.filter(|_| aware.contains(&router));
                seen.into_iter().try_for_each(|failure| self.degrade(router, failure))?;
                for departure in self.forward(&mut trace.visits[index], seen.is_some())? {
                    let next = self.carry(&mut trace.visits[index], index, departure);
                    let next = next.filter(|it| failure != Some(Failure::Router(it.router())));
                    bytes += next.as_ref().map_or(0, Visit::bytes);
                    trace.visits.extend(next);
                }
                bytes += trace.visits[index].bytes();
            }
            // A trace with a failure is held in memory together with the trace without it.
            self.budget.fit(2 * bytes)?;
            index += 1;
        }
        Ok(trace)
    }

    /// The bits of a BIER packet that its first router sends to `hop`.
    pub(crate) fn bits_sent_by(&self, start: Arrival, hop: Hop) -> Result<IdSet, Exceeded> {
        let departures = self.forward(&mut Visit::new(start, None, 0), false)?;
        Ok(departures.iter().filter(|it| it.hop == hop).flat_map(|it| it.bits.ranges()).collect())
    }

    fn forward(&self, visit: &mut Visit, is_degraded: bool) -> Result<Vec<Departure>, Exceeded> {
        use DropReason::{MtuExceeded, NeighborDown, UnresolvedNeighbor};
        let outcome = self.nodes[visit.router()].receive(&visit.arrival, is_degraded);
        let steps = |step: &Step| match step {
            Step::Lookup { bits, .. } | Step::Copied { bits, .. } => {
                COPY_STEPS + bits.len() + visit.arrival.frame.len() / 3
            }
            _ => 4,
        };
        self.budget.spend(FRAME_STEPS + outcome.steps.iter().map(steps).sum::<usize>())?;
        let (mut frames, mut departures) = (outcome.sent.into_iter(), Vec::new());
        let mut steps = outcome.steps.into_iter().peekable();
        let mut optional_len = 0;
        while let Some(step) = steps.next() {
            let stays = matches!(
                steps.peek(),
                Some(Step::Dropped(MtuExceeded | NeighborDown | UnresolvedNeighbor))
            );
            match step {
                Step::Imposed { rule } => visit.rule = Some(rule),
                Step::Lookup { table, bits, header } => {
                    visit.ttl = header.ttl();
                    visit.lookups.push((table, bits));
                }
                Step::Delivered => visit.delivered += 1,
                Step::Decapsulated => visit.delivered = visit.delivered.saturating_sub(1),
                Step::Dropped(reason) => visit.drops.push(reason),
                Step::Punted(reason) => visit.punt = Some(reason),
                Step::Egress { interface } if !stays => {
                    visit.egress.extend(frames.next().map(|_| interface))
                }
                Step::Repaired { optional_len: len, .. } => optional_len = len,
                Step::Copied { .. } if stays => optional_len = 0,
                Step::Copied { neighbor, encapsulation, bift_id, bits } => {
                    let hop = Hop { neighbor, encapsulation, bift_id };
                    departures.extend(frames.next().map(|(port, frame)| Departure {
                        hop,
                        bits,
                        optional_len: std::mem::take(&mut optional_len),
                        port,
                        frame,
                    }));
                }
                _ => {}
            }
        }
        Ok(departures)
    }

    fn carry(&self, from: &mut Visit, parent: usize, departure: Departure) -> Option<Visit> {
        let Departure { hop, bits, optional_len, port, frame } = departure;
        let node = &self.nodes[from.router()];
        let (config, vlan) = (node.config(), vlan_of(&frame));
        let neighbor = &config.neighbors[hop.neighbor];
        let link = *neighbor.links.iter().find(|&&link| {
            let interface = &config.interfaces[config.links[link].interface];
            (interface.port, interface.vlan) == (port, vlan)
        })?;
        let attachment = node.attachments[link];
        let router = self.router_behind(from.router(), hop.neighbor, link);
        let arrival = match (router, attachment.peer) {
            (Some(router), Some((peer, interface))) if router == peer => Arrival {
                router,
                port: self.nodes[peer].config().interfaces[interface].port,
                frame,
            },
            (Some(router), _) => self.across_underlay(router, hop.encapsulation, &frame)?,
            (None, _) => {
                from.unknown_neighbors.push(hop.neighbor);
                return None;
            }
        };
        Some(Visit::new(
            arrival,
            Some(Crossing { parent, cable: attachment.cable, hop, bits, optional_len }),
            from.depth + 1,
        ))
    }

    /// The router that gets the copies for `neighbor` which leave by `link`.
    pub(crate) fn router_behind(
        &self,
        router: RouterIndex,
        neighbor: NeighborIndex,
        link: usize,
    ) -> Option<RouterIndex> {
        let node = &self.nodes[router];
        let neighbor = &node.config().neighbors[neighbor];
        let distant = neighbor.via.and_then(|_| self.owners.get(&neighbor.address).copied());
        distant.or(node.attachments[link].peer_router())
    }

    /// Carries a copy through routers that know nothing of BIER. They are assumed to deliver it,
    /// and to pop its transport labels.
    fn across_underlay(
        &self,
        router: RouterIndex,
        encapsulation: Encapsulation,
        frame: &[u8],
    ) -> Option<Arrival> {
        let start = ethernet::header_len(vlan_of(frame));
        let (ethertype, mut carried) = (ethernet::type_at(frame, start - 2)?, frame.get(start..)?);
        while encapsulation == Encapsulation::Mpls && !LabelEntry::read(carried)?.is_last() {
            carried = carried.get(LabelEntry::LEN..)?;
        }
        Some(Arrival {
            router,
            port: self.nodes[router].inject.port,
            frame: InjectPort::frame(ethertype, carried),
        })
    }
}

fn vlan_of(frame: &[u8]) -> Option<u16> {
    let is_tagged = ethernet::type_at(frame, ethernet::ADDRESSES) == Some(ethernet::VLAN);
    ethernet::type_at(frame, ethernet::HEADER).filter(|_| is_tagged).map(|tag| tag & 0xfff)
}
