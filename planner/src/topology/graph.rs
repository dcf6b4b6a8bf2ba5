//! What GraphML and GML have in common: nodes and edges with attributes.

use std::collections::{HashMap, HashSet};
use std::ops::Range;

use bierd_config::{Remarks, Report, Source, brief};

use super::{Link, Router, RouterIndex, Topology, gml, graphml, names};

#[derive(Clone, Copy)]
pub(super) enum Format {
    GraphMl,
    Gml,
}

impl Format {
    /// `None`: TOML.
    pub fn of(source: &Source) -> Option<Self> {
        let ending = source.path().extension().map(|it| it.to_string_lossy().to_lowercase());
        match ending.as_deref() {
            Some("toml") => None,
            Some("graphml") => Some(Self::GraphMl),
            Some("gml") => Some(Self::Gml),
            _ if source.text().trim_start().starts_with('<') => Some(Self::GraphMl),
            _ => gml::is_likely(source.text()).then_some(Self::Gml),
        }
    }
}

#[derive(Default)]
pub(super) struct Graph {
    pub directed: bool,
    pub nodes: Vec<Element>,
    pub edges: Vec<Element>,
}

/// A node or an edge.
#[derive(Default)]
pub(super) struct Element {
    pub at: Range<usize>,
    /// By their names in lower case.
    attributes: HashMap<String, String>,
}

impl Element {
    pub fn at(at: Range<usize>) -> Self {
        Self { at, ..Self::default() }
    }

    /// The first value of a name counts.
    pub fn add(&mut self, name: &str, value: &str) {
        self.attributes.entry(name.to_lowercase()).or_insert_with(|| value.trim().to_owned());
    }

    fn first(&self, names: &[&str]) -> Option<&str> {
        let mut values = names.iter().filter_map(|&name| self.attributes.get(name));
        values.find(|value| !value.is_empty()).map(String::as_str)
    }

    fn real(&self, name: &str) -> Option<f64> {
        self.first(&[name])?.parse().ok().filter(|it: &f64| it.is_finite())
    }

    fn label(&self) -> String {
        names::safe(self.first(&["label", "name", "id"]).unwrap_or_default())
    }

    fn position(&self) -> Option<[f64; 2]> {
        let pair = |x, y| Some([self.real(x)?, self.real(y)?]);
        pair("longitude", "latitude").or_else(|| pair("x", "y"))
    }

    fn metric(&self, remarks: &mut Remarks) -> u32 {
        let Some(text) = self.first(&["metric", "weight", "cost"]) else { return 1 };
        let metric = text.parse().ok().filter(|it| (0.0..=f64::from(u32::MAX)).contains(it));
        if metric.is_none() {
            let message = format!("\"{}\" is not a metric", brief(text));
            remarks.error(self.at.clone(), &message, "write a number from 1 to 4294967295");
        }
        metric.map_or(1, |metric: f64| (metric.round() as u32).max(1))
    }
}

impl Topology {
    pub(super) fn import(&mut self, source: &Source, format: Format) -> Result<(), Report> {
        let mut remarks = Remarks::default();
        let graph = match format {
            Format::GraphMl => graphml::read(source.text()),
            Format::Gml => gml::read(source.text()),
        };
        match graph {
            Ok(graph) => {
                let by_id = self.import_nodes(&graph.nodes, &mut remarks);
                self.import_edges(&graph, &by_id, &mut remarks);
            }
            Err((at, message)) => remarks.error(at, &message, ""),
        }
        self.warnings.push(remarks.finish(source)?);
        Ok(())
    }

    fn import_nodes<'g>(
        &mut self,
        nodes: &'g [Element],
        remarks: &mut Remarks,
    ) -> HashMap<&'g str, RouterIndex> {
        let mut by_id = HashMap::new();
        let labels: HashSet<_> = nodes.iter().map(Element::label).collect();
        let mut uses: HashMap<String, usize> = HashMap::new();
        for node in nodes {
            let id = node.first(&["id"]);
            if id.is_none_or(|id| by_id.insert(id, self.routers.len()).is_some()) {
                remarks.error(node.at.clone(), "this node has no `id` of its own", "");
            }
            let (label, mut name) = (node.label(), node.label());
            let uses = uses.entry(label.clone()).or_default();
            *uses += 1;
            while *uses > 1 && labels.contains(&name) {
                name = format!("{label}-{uses}");
                *uses += usize::from(labels.contains(&name));
            }
            self.routers.push(Router { name, position: node.position(), ..Router::default() });
        }
        by_id
    }

    fn import_edges(&mut self, graph: &Graph, by_id: &HashMap<&str, usize>, remarks: &mut Remarks) {
        // In a directed graph, an edge and its reverse are one link.
        let mut unanswered: HashMap<[RouterIndex; 2], usize> = HashMap::new();
        for edge in &graph.edges {
            let ends = ["source", "target"].map(|key| by_id.get(edge.first(&[key])?).copied());
            let [Some(from), Some(to)] = ends else {
                let help = "its `source` and `target` must each be the `id` of a node";
                remarks.error(edge.at.clone(), "an end of this edge is missing", help);
                continue;
            };
            if from == to {
                remarks.warning(edge.at.clone(), "this edge is a loop, and is left out", "");
            } else if let Some(waiting @ 1..) = unanswered.get_mut(&[to, from]) {
                *waiting -= 1;
            } else {
                *unanswered.entry([from, to]).or_default() += usize::from(graph.directed);
                let metric = edge.metric(remarks);
                self.links.push(Link { between: [from, to], metric, ..Link::default() });
            }
        }
    }
}

/// Why a text is not a graph, and where.
pub(super) type Malformed = (Range<usize>, String);
