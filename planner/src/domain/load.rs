//! Loads a domain from configuration files or from a topology.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bierd_config::{Config, ControlConfig, Encapsulation, Source};

use super::{Domain, InjectPort, Node, RouterFile, inject, joins, learn, wiring};
use crate::budget::{Budget, Effort, Exceeded};
use crate::plan::plan_within;
use crate::{Error, Plan, PlannedFile, RouterIndex, Topology, limits};

/// The bytes of tables that one step compiles.
const BYTES_PER_STEP: usize = 3;

impl Domain {
    /// Loads a directory's `*.toml` files, or plans and loads a topology file.
    pub fn load(path: &Path) -> Result<Self, Error> {
        Self::load_with(path, Effort::Unlimited)
    }

    /// Loads as [`Domain::load`] does, within `effort`, which also covers verifying and drawing.
    pub fn load_with(path: &Path, effort: Effort) -> Result<Self, Error> {
        if !path.is_dir() {
            let topology = Topology::load(path)?;
            let budget = Budget::new(effort, topology.input_bytes);
            let sources = sources_of(&plan_within(&topology, None, &budget, &|| {})?);
            return Self::within(sources, budget);
        }
        let sources: Result<Vec<_>, _> =
            files_in(path)?.iter().map(|it| Source::read(it)).collect();
        let mut sources = sources?;
        sources.retain(|source| !is_topology(source));
        if sources.is_empty() {
            let path = path.display();
            return Err(Error::Refused(format!(
                "{path} has no configuration; `bierd plan` writes them"
            )));
        }
        if effort == Effort::Limited && sources.len() > limits::ROUTERS {
            let (path, limit) = (path.display(), limits::ROUTERS);
            return Err(Error::Refused(format!(
                "{path} has more than the limit of {limit} routers"
            )));
        }
        let budget = Budget::new(effort, sources.iter().map(|source| source.text().len()).sum());
        Self::within(sources, budget)
    }

    /// Lets later work on it take any time, though no more memory than before.
    pub fn lift_step_limit(&mut self) {
        self.budget.lift_step_limit();
    }

    /// The domain that a plan describes.
    pub fn of(plan: &Plan) -> Result<Self, Error> {
        Self::new(sources_of(plan))
    }

    /// A domain of these configurations. Each router is named after its file.
    pub fn new(sources: impl IntoIterator<Item = Source>) -> Result<Self, Error> {
        Self::within(sources, Budget::unlimited())
    }

    fn within(sources: impl IntoIterator<Item = Source>, budget: Budget) -> Result<Self, Error> {
        let files = RouterFile::parse_all(sources, &budget)?;
        Ok(Self::build(files, budget)?)
    }

    /// The caller charges for the files' own tables.
    pub(crate) fn build(files: Vec<RouterFile>, budget: Budget) -> Result<Self, Exceeded> {
        let parts = files.into_iter().map(|it| (it.config, it.control, (it.name, it.position)));
        let (mut configs, mut controls, labels): (Vec<_>, Vec<_>, Vec<_>) = parts.collect();
        let names: Vec<_> = labels.iter().map(|(name, _)| name.as_str()).collect();
        let (joins, learned) = joins::join_all(&configs, &controls, &names, &budget)?;
        let warnings = learn::learn(&mut configs, &mut controls, &names, &budget)?;
        let (attachments, cables) = wiring::connect(&mut configs, &budget)?;
        let addresses = configs
            .iter()
            .zip(0..)
            .flat_map(|(it, router)| it.own_addresses().map(move |it| (it, router)));
        let (owners, taken) = (addresses.collect(), inject::blocks_in_use(&configs));
        let node = |(((mut config, attachments), (name, position)), (control, learned))| {
            let inject = InjectPort::add_to(&mut config, &taken);
            let entries = entries(&config, Arc::as_ref(&control));
            let index_bytes = bift_id_index_bytes(&config);
            budget.keep(index_bytes).and(budget.spend(index_bytes / 16))?;
            Ok(Node {
                name,
                position,
                inject,
                attachments,
                entries,
                cables: Vec::new(),
                forwarder: joins::Learned::router(&learned, config, Arc::as_ref(&control)),
                learned,
                degraded: None,
                control,
            })
        };
        let nodes = configs.into_iter().zip(attachments).zip(labels);
        let nodes = nodes.zip(controls.into_iter().zip(learned)).map(node);
        let mut nodes: Vec<_> = nodes.collect::<Result<_, Exceeded>>()?;
        for (number, cable) in cables.iter().enumerate() {
            cable.routers().for_each(|router| nodes[router].cables.push(number));
        }
        Ok(Self {
            nodes,
            cables,
            owners,
            blocks_in_use: taken,
            warnings,
            joins,
            budget,
            exceeded: None,
        })
    }

    /// Gives a router that was built `from` one file the tables of another with the same network.
    pub(crate) fn replace_tables(
        &mut self,
        router: RouterIndex,
        from: &RouterFile,
        to: &RouterFile,
    ) -> Result<(), Exceeded> {
        self.budget.spend(compiling_steps(to.bytes))?;
        let node = &mut self.nodes[router];
        let mut config = node.config().clone();
        (config.te_tables, config.egress) = (to.config.te_tables.clone(), to.config.egress.clone());
        config.dataplane.clone_from(&to.config.dataplane);
        // With IS-IS these two are always equal, and what it has learned must stay.
        if (&from.config.sub_domains, &from.control) != (&to.config.sub_domains, &to.control) {
            self.blocks_in_use.extend(inject::blocks_in_use(std::slice::from_ref(&to.config)));
            config.ports.truncate(to.config.ports.len());
            config.interfaces.truncate(to.config.interfaces.len());
            config.sub_domains.clone_from(&to.config.sub_domains);
            node.inject = InjectPort::add_to(&mut config, &self.blocks_in_use);
            node.control = Arc::clone(&to.control);
        }
        node.degraded = None;
        node.entries = entries(&config, &node.control);
        node.forwarder = node.learned.router(config, &node.control);
        Ok(())
    }
}

fn sources_of(plan: &Plan) -> Vec<Source> {
    let source = |file: &PlannedFile| Source::new(format!("{}.toml", file.name), &file.text);
    let mut sources: Vec<_> = plan.files.iter().map(source).collect();
    // Sort as a directory is sorted, so that both give the same report and the same picture.
    sources.sort_by(|one, other| one.path().cmp(other.path()));
    sources
}

fn files_in(directory: &Path) -> Result<Vec<PathBuf>, Error> {
    let entries = fs::read_dir(directory).map_err(Error::at(directory))?;
    let paths: Result<Vec<_>, _> = entries.map(|entry| Ok(entry?.path())).collect();
    let mut paths = paths.map_err(Error::at(directory))?;
    paths.retain(|path| path.extension().is_some_and(|it| it == "toml") && !is_hidden(path));
    paths.sort();
    Ok(paths)
}

/// Whether a file's name starts with a dot, as editors' locks and backups do.
fn is_hidden(path: &Path) -> bool {
    path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"."))
}

/// Whether a TOML file is a topology, which is often kept beside its plan.
fn is_topology(source: &Source) -> bool {
    !source.text().contains("[[interface]]")
        && source.toml().is_ok_and(|root| root.contains_key("router") || root.contains_key("graph"))
}

/// Charges the budget for compiling tables, so that a refusal comes before any work.
pub(super) fn charge(bytes: usize, budget: &Budget) -> Result<(), Exceeded> {
    budget.keep(bytes).and(budget.spend(compiling_steps(bytes)))
}

pub fn compiling_steps(table_bytes: usize) -> usize {
    table_bytes / BYTES_PER_STEP
}

fn entries(config: &Config, control: &ControlConfig) -> usize {
    let routes = config.sub_domains.iter().map(|it| 1 + it.in_bift_ids.len() + it.routes.len());
    let positions = config.te_tables.iter().flat_map(|table| &table.positions);
    let positions = positions.map(|position| 1 + position.hops.len() + position.frr.len());
    config.links.len()
        + config.te_tables.len()
        + control.repairs.len()
        + routes.chain(positions).sum::<usize>()
}

/// The memory of the BIFT-id arrays: one for each encapsulation, from its lowest id to its highest.
fn bift_id_index_bytes(config: &Config) -> usize {
    let span = |encapsulation| {
        let ids = || inject::own_bift_ids(config, encapsulation);
        ids().max().zip(ids().min()).map_or(0, |(highest, lowest)| (highest - lowest) as usize)
    };
    let spans = [Encapsulation::Mpls, Encapsulation::Ethernet, Encapsulation::Ipv6].map(span);
    spans.iter().sum::<usize>() * size_of::<u32>()
}
