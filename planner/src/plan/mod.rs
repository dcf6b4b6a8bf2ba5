//! Plans each router's configuration from a topology.

pub(crate) mod assignments;
mod bits;
mod directory;
mod lans;
mod merge;
mod numbering;
mod render;
mod render_interfaces;
mod render_isis;
mod render_overlay;
mod render_routes;
mod render_te;
mod routes;
mod trees;

use std::collections::hash_map::Entry;
use std::collections::{HashMap, HashSet};

use bierd_config::{Remarks, Report, brief, limits};

use self::assignments::Assignments;
use self::bits::BitPositions;
pub use self::directory::{Directory, Written};
pub(crate) use self::lans::is_link_local;
use self::merge::Merger;
use self::numbering::Numbering;
pub use self::numbering::PlannedPort;
use self::routes::Routing;
use self::trees::TePlan;
use crate::budget::{Budget, Effort, Exceeded};
use crate::paths::Graph;
use crate::words::{count, printable, some_of};
use crate::{Progress, RouterIndex, Topology, Underlay};

/// The most ports that one process can open with DPDK as distributions build it.
pub const MAX_PORTS: usize = 32;

/// The memory of a link's names, keys and ports, with the longest names.
const LINK_BYTES: usize = 2000;
/// The cost in steps of writing one receiver's rule.
const RECEIVER_STEPS: usize = 50;

/// The configurations of a whole domain.
#[derive(Clone, Debug)]
pub struct Plan {
    /// One file for each router, in the topology's order.
    pub files: Vec<PlannedFile>,
    /// The two ends of each link, in the topology's order.
    pub links: Vec<[PlannedPort; 2]>,
    /// The MTU of the links.
    pub mtu: u16,
    /// What was planned, in a few lines.
    pub summary: String,
    /// A line for each direction of a link whose failure loses packets.
    pub unprotected: Vec<String>,
    /// What will not work as the topology's author may expect.
    pub warnings: Report,
}

/// One router's configuration.
#[derive(Clone, Debug)]
pub struct PlannedFile {
    /// The router's name.
    pub name: String,
    /// The router's BFR-id.
    pub bfr_id: u16,
    /// The router's first edge interface. If it has none, the name and the device are empty.
    pub lan: PlannedPort,
    /// The configuration, as TOML.
    pub text: String,
}

/// Everything that is decided before the first file is rendered.
struct Planner<'a> {
    topology: &'a Topology,
    graph: &'a Graph,
    budget: &'a Budget,
    numbering: Numbering,
    may_be_transit: Vec<bool>,
    routing: Routing,
    te: Option<TePlan<'a>>,
    /// The links' MTU.
    mtu: u16,
}

/// Plans every router, however long that takes. The numbers of the `earlier` plan are kept.
pub fn plan(
    topology: &Topology,
    earlier: Option<&Directory>,
    progress: Progress,
) -> Result<Plan, Report> {
    plan_with(topology, earlier, Effort::Unlimited, progress)
}

/// Plans as [`plan`] does, within `effort`.
pub fn plan_with(
    topology: &Topology,
    earlier: Option<&Directory>,
    effort: Effort,
    progress: Progress,
) -> Result<Plan, Report> {
    plan_within(topology, earlier, &Budget::new(effort, topology.input_bytes), progress)
}

pub(crate) fn plan_within(
    topology: &Topology,
    earlier: Option<&Directory>,
    budget: &Budget,
    progress: Progress,
) -> Result<Plan, Report> {
    let refusal = |limit: Exceeded| limit.report(&topology.source);
    let assignments = earlier.map(Directory::assignments).unwrap_or_default();
    let links = topology.links.iter().map(|link| (link.between, link.metric));
    let graph = &Graph::new(topology.routers.len(), links);
    let mut remarks = Remarks::default();
    let planner =
        Planner::new(topology, graph, &assignments, budget, &mut remarks).map_err(refusal)?;
    if remarks.has_errors() {
        return Err(remarks.finish(&topology.source).unwrap_or_else(|report| report));
    }

    let (mut unprotected, mut merger) = (Vec::new(), Merger::new(topology));
    let file = |router| {
        let merge = |text: &str| merger.merge(router, text, &mut remarks);
        let text = planner.render(router, &mut unprotected, merge)?;
        progress();
        let (bfr_id, lan) =
            (planner.numbering.bfr_ids[router], planner.numbering.first_lan(router));
        Ok(PlannedFile { name: topology.name(router).to_owned(), bfr_id, lan, text })
    };
    let files = (0..topology.routers.len()).map(file).collect::<Result<Vec<_>, _>>();
    let files = files.map_err(refusal)?;
    if let (Some(earlier), None) = (earlier, topology.mtu) {
        earlier.review_mtu(&files, &mut remarks);
    }
    merger.finish(&mut remarks);
    let warnings = remarks.finish(&topology.source)?;
    let (mtu, summary) = (planner.mtu, planner.summary());
    Ok(Plan { files, links: planner.numbering.ports, mtu, summary, unprotected, warnings })
}

/// Plans the bit positions and the trees. `None`: no flow asks for BIER-TE, or they do not fit the BSL.
fn plan_te<'a>(
    topology: &'a Topology,
    graph: &'a Graph,
    (numbering, assignments): (&Numbering, &Assignments),
    budget: &'a Budget,
    remarks: &mut Remarks,
) -> Result<Option<TePlan<'a>>, Exceeded> {
    let Some(flow) = topology.flows.iter().find(|flow| flow.te) else { return Ok(None) };
    let mut unshared = HashSet::new();
    let needed = loop {
        let te = match BitPositions::assign(
            topology,
            graph,
            &numbering.link_keys,
            assignments,
            &unshared,
        ) {
            Ok(bits) => TePlan::new(topology, graph, bits, budget)?,
            Err(needed) => break needed,
        };
        let clashing = te.clashing(|router| assignments.was_leaf(topology.name(router)));
        if clashing.is_empty() {
            return Ok(Some(te));
        }
        unshared.extend(clashing);
    };
    let help = match bierd_config::Bsl::ALL.iter().find(|bsl| bsl.bits() >= needed) {
        Some(bsl) => format!("`bsl = {bsl}` would fit; so would `te = false` on every flow"),
        None => {
            "no `bsl` is above 4096: split the domain, or set `te = false` on every flow".into()
        }
    };
    let message = format!(
        "BIER-TE needs {needed} bit positions for these links and routers, and `bsl` is {}",
        topology.bsl
    );
    remarks.error(topology.bsl_at.clone().or(flow.at.clone()), &message, &help);
    Ok(None)
}

impl<'a> Planner<'a> {
    fn new(
        topology: &'a Topology,
        graph: &'a Graph,
        assignments: &Assignments,
        budget: &'a Budget,
        remarks: &mut Remarks,
    ) -> Result<Self, Exceeded> {
        let receivers: usize = topology.flows.iter().map(|flow| flow.to.len()).sum();
        budget.keep(receivers * size_of::<RouterIndex>() + topology.links.len() * LINK_BYTES)?;
        budget.spend(receivers * RECEIVER_STEPS + topology.flows.len() * topology.routers.len())?;
        let numbering = Numbering::new(topology, assignments);
        let routing = Routing::new(topology, graph, &numbering.bfr_ids, budget)?;
        let te = plan_te(topology, graph, (&numbering, assignments), budget, remarks)?;
        let may_be_transit = topology.may_be_transit();
        let mut planner =
            Self { topology, graph, budget, numbering, may_be_transit, routing, te, mtu: 0 };
        planner.mtu = topology.mtu.unwrap_or_else(|| planner.sufficient_mtu());
        planner.review_mtu(remarks);
        planner.review_flows(remarks)?;
        planner.review_routers(remarks);
        if planner.has_isis() {
            planner.review_metrics(remarks);
        }
        Ok(planner)
    }

    fn has_isis(&self) -> bool {
        self.topology.underlay == Underlay::Isis
    }

    fn names<'r>(&self, routers: impl IntoIterator<Item = &'r RouterIndex>) -> String {
        let names: Vec<_> = routers.into_iter().map(|&it| self.topology.name(it)).collect();
        printable(&some_of(names.into_iter())).into_owned()
    }

    fn review_flows(&self, remarks: &mut Remarks) -> Result<(), Exceeded> {
        let mut hops = HashMap::new();
        for (index, flow) in self.topology.flows.iter().enumerate() {
            for head_end in flow.head_ends() {
                let from = brief(self.topology.name(head_end));
                let lost =
                    self.names(flow.to.iter().filter(|&&to| !self.routing.connects(head_end, to)));
                if !lost.is_empty() {
                    let message = format!("no path leads from `{from}` to {lost}");
                    remarks.error(flow.at.clone(), &message, "add a [[link]], or shorten `to`");
                }
                let depth = self.depth(index, head_end, &mut hops)?;
                if depth > u8::MAX.into() {
                    let message = format!("a receiver is {depth} hops from `{from}`");
                    let help = "a TTL lasts for 255; add a shorter path";
                    remarks.error(flow.at.clone(), &message, help);
                }
            }
            if flow.joined {
                self.review_joined(flow, remarks);
            }
        }
        if self.topology.flows.iter().any(|it| it.has_channel() && it.group.addr().is_ipv6()) {
            self.review_mld_peers(remarks);
        }
        Ok(())
    }

    /// The hops to a flow's farthest receiver. `known` has the hops from each sender so far.
    fn depth(
        &self,
        index: usize,
        from: RouterIndex,
        known: &mut HashMap<RouterIndex, Vec<u32>>,
    ) -> Result<u32, Exceeded> {
        if let Some(tree) = self.te.as_ref().and_then(|te| te.trees.get(&index)) {
            return Ok(tree.depth);
        }
        let flow = &self.topology.flows[index];
        let hops = match known.entry(from) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(entry) => {
                self.budget.keep(self.graph.arcs.len() * size_of::<u32>())?;
                entry.insert(self.graph.paths(from, self.budget)?.hops)
            }
        };
        Ok(flow.to.iter().map(|&to| hops[to]).max().unwrap_or(0))
    }

    fn review_routers(&self, remarks: &mut Remarks) {
        let apart: Vec<_> =
            (0..self.graph.arcs.len()).filter(|&it| !self.routing.connects(0, it)).collect();
        if !apart.is_empty() {
            let message =
                format!("no path leads from `{}` to {}", self.topology.name(0), self.names(&apart));
            remarks.warning(None, &message, "routers get routes only to those that they can reach");
        }
        for (router, arcs) in self.graph.arcs.iter().enumerate() {
            let name = brief(self.topology.name(router));
            let devices = arcs.iter().map(|arc| &self.numbering.ends(self.topology, arc)[0].device);
            let lans = &self.numbering.lans[router];
            let ports = devices.chain(lans.iter().map(|it| &it.port.device));
            let (ports, tagged) =
                (ports.collect::<HashSet<_>>().len(), lans.iter().flat_map(|it| it.vlan));
            if arcs.len() + ports + tagged.count() > limits::INTERFACES {
                let help = format!("a router has at most {} links", limits::INTERFACES / 2 - 1);
                remarks.error(None, &format!("`{name}` has {} links", arcs.len()), &help);
            } else if ports > MAX_PORTS {
                let message =
                    format!("`{name}` needs {ports} ports, and DPDK opens {MAX_PORTS} at most");
                let help =
                    "its file is valid but will not run; give links a `vlan`, to share a device";
                remarks.warning(None, &message, help);
            }
        }
    }

    fn max_si(&self) -> u8 {
        let last = self.numbering.bfr_ids.iter().max();
        last.and_then(|&id| self.topology.bsl.locate(id)).map_or(0, |(si, _)| si)
    }

    fn summary(&self) -> String {
        let Topology { routers, links, flows, bsl, encapsulation, .. } = self.topology;
        let mut summary = format!(
            "{}, {} and {}\nBIER:    {} of {bsl} bits, in {encapsulation}",
            count(routers.len(), "router"),
            count(links.len(), "link"),
            count(flows.len(), "flow"),
            count(usize::from(self.max_si()) + 1, "set"),
        );
        if self.has_isis() {
            summary += ", learned by IS-IS";
        }
        if let Some(te) = &self.te {
            let trees = count(te.trees.len(), "tree");
            summary += &format!(
                "\nBIER-TE: {trees}, with {} of {bsl} bit positions in use",
                te.bits.in_use()
            );
        }
        summary
    }
}
