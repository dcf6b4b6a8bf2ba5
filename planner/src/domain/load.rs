//! Loads a domain from configuration files or from a topology.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bierd_config::{Config, ControlConfig, Encapsulation, Source};

use super::{Domain, InjectPort, Node, inject, joins, learn, wiring};
use crate::budget::{Budget, Effort, Exceeded};
use crate::plan::assignments::position_in;
use crate::plan::plan_within;
use crate::{Error, Plan, PlannedFile, Topology, limits};

/// The cost of parsing each byte of a file: steps, and bytes of memory.
const PARSING_STEPS: usize = 4;
const PARSING_BYTES: usize = 40;
/// The memory of a router without its tables.
const ROUTER_BYTES: usize = 16 << 10;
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
        let (mut configs, mut labels, mut mistakes) = (Vec::new(), Vec::new(), Vec::new());
        let mut controls = Vec::new();
        for source in sources {
            budget.spend(source.text().len() * PARSING_STEPS)?;
            budget.fit(source.text().len() * PARSING_BYTES)?;
            match bierd_config::parse(&source) {
                Ok(loaded) => {
                    charge(ROUTER_BYTES + loaded.config.table_bytes(), &budget)?;
                    charge(loaded.control().repair_bytes(&loaded.config), &budget)?;
                    controls.push(Arc::clone(loaded.control()));
                    configs.push(loaded.config);
                }
                Err(report) => mistakes.push(report),
            }
            if mistakes.len() == limits::INVALID_FILES {
                break;
            }
            let name = source.path().file_stem().unwrap_or_default().to_string_lossy();
            labels.push((name.into_owned(), position_in(source.text())));
        }
        if !mistakes.is_empty() {
            return Err(Error::Invalid(mistakes));
        }
        let names: Vec<_> = labels.iter().map(|(name, _)| name.as_str()).collect();
        let instances: Vec<_> = controls.iter().map(|it| it.isis.clone()).collect();
        let (joins, learned) = joins::join_all(&configs, &controls, &names, &budget)?;
        let warnings = learn::learn(&mut configs, &instances, &names, &budget)?;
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
                forwarder: joins::Learned::into_router(learned, config, Arc::as_ref(&control)),
                control,
            })
        };
        let nodes = configs.into_iter().zip(attachments).zip(labels);
        let nodes = nodes.zip(controls.into_iter().zip(learned)).map(node);
        Ok(Self {
            nodes: nodes.collect::<Result<_, Exceeded>>()?,
            cables,
            owners,
            warnings,
            joins,
            budget,
            exceeded: None,
        })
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
    budget.keep(bytes).and(budget.spend(bytes / BYTES_PER_STEP))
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
