//! Configurations as one network of real forwarding cores.

mod door;
mod trace;
mod wiring;

use std::collections::HashMap;
use std::fs;
use std::net::IpAddr;
use std::path::Path;

use bier::{Health, Kind, Standing, TableKey, sim};
use bierd_config::{Config, LinkIndex, Source, TeTable};

pub(crate) use self::door::{Door, flow_frame};
pub(crate) use self::trace::{Arrival, Trace, Visit};
pub(crate) use self::wiring::{Cable, Wire};
use crate::plan::memory::position_in;
use crate::{Error, Plan, PlannedFile, RouterIndex, Topology};

/// The routers of a directory, joined where their addresses say that they are.
#[derive(Debug)]
pub struct Domain {
    pub(crate) nodes: Vec<Node>,
    pub(crate) cables: Vec<Cable>,
    /// Who has each address, for the neighbours that are reached through others.
    owners: HashMap<IpAddr, RouterIndex>,
}

#[derive(Debug)]
pub(crate) struct Node {
    pub name: String,
    pub position: Option<[f64; 2]>,
    pub door: Door,
    /// For each of its links.
    pub wires: Vec<Wire>,
    core: sim::Router,
}

/// What is down.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Failure {
    /// The link with this number, in both directions.
    Link(usize),
    /// A router, and so all its links.
    Router(RouterIndex),
}

impl Node {
    pub fn config(&self) -> &Config {
        self.core.config()
    }

    pub fn te_table(&self, key: TableKey) -> Option<&TeTable> {
        self.config().te_tables.iter().find(|table| te_key(table) == key)
    }
}

impl Domain {
    /// A directory's `*.toml` files, or the plan of a topology file.
    pub fn load(path: &Path) -> Result<Self, Error> {
        if !path.is_dir() {
            return Self::of(&crate::plan(&Topology::load(path)?, None, &|| {})?);
        }
        let entries = fs::read_dir(path).map_err(Error::at(path))?;
        let paths: Result<Vec<_>, _> = entries.map(|entry| Ok(entry?.path())).collect();
        let mut paths = paths.map_err(Error::at(path))?;
        paths.retain(|path| path.extension().is_some_and(|it| it == "toml") && !is_hidden(path));
        paths.sort();
        let sources: Result<Vec<_>, _> = paths.iter().map(|path| Source::read(path)).collect();
        let mut sources = sources?;
        sources.retain(|source| !is_topology(source));
        if sources.is_empty() {
            let path = path.display();
            return Err(Error::Refused(format!(
                "{path} has no configuration; `bierd plan` writes them"
            )));
        }
        Self::new(sources)
    }

    /// The domain that a plan describes.
    pub fn of(plan: &Plan) -> Result<Self, Error> {
        let source = |file: &PlannedFile| Source::new(format!("{}.toml", file.name), &file.text);
        let mut sources: Vec<_> = plan.files.iter().map(source).collect();
        // As in a directory, so that both give the same report and the same picture.
        sources.sort_by(|one, other| one.path().cmp(other.path()));
        Self::new(sources)
    }

    /// Each router is named after its file.
    pub fn new(sources: impl IntoIterator<Item = Source>) -> Result<Self, Error> {
        let (mut configs, mut labels, mut mistakes) = (Vec::new(), Vec::new(), Vec::new());
        for source in sources {
            match bierd_config::parse(&source) {
                Ok(loaded) => configs.push(loaded.config),
                Err(report) => mistakes.push(report),
            }
            let name = source.path().file_stem().unwrap_or_default().to_string_lossy();
            labels.push((name.into_owned(), position_in(source.text())));
        }
        if !mistakes.is_empty() {
            return Err(Error::Invalid(mistakes));
        }
        let (wires, cables) = wiring::connect(&mut configs);
        let addresses = configs
            .iter()
            .zip(0..)
            .flat_map(|(it, router)| it.own_addresses().map(move |it| (it, router)));
        let owners = addresses.collect();
        let node = |((mut config, wires), (name, position))| {
            let door = Door::add_to(&mut config);
            Node { name, position, door, wires, core: sim::Router::new(config) }
        };
        Ok(Self {
            nodes: configs.into_iter().zip(wires).zip(labels).map(node).collect(),
            cables,
            owners,
        })
    }

    /// The routers' names.
    pub fn names(&self) -> impl ExactSizeIterator<Item = &str> + Clone {
        self.nodes.iter().map(|node| node.name.as_str())
    }

    /// The failure of one router, or of the first link between two.
    pub fn failure(&self, router: &str, other: Option<&str>) -> Result<Failure, Error> {
        let one = Topology::find_router(self.names(), router)?;
        let Some(name) = other else { return Ok(Failure::Router(one)) };
        let other = Topology::find_router(self.names(), name)?;
        let link =
            self.cables.iter().position(|it| it.touches(one) && it.far_from(one) == Some(other));
        link.map(Failure::Link)
            .ok_or_else(|| Error::Refused(format!("no link joins `{router}` and `{name}`")))
    }

    /// `link ams – fra`, or `router fra`.
    pub fn describe(&self, failure: Failure) -> String {
        let cable = match failure {
            Failure::Router(router) => return format!("router {}", self.name(router)),
            Failure::Link(cable) => &self.cables[cable],
        };
        let (router, interface) = cable.near;
        let node = &self.nodes[router];
        let interface = &node.config().interfaces[interface].name;
        let Some((far, _)) = cable.far else { return format!("link {interface} of {}", node.name) };
        let parallel = node.wires.iter().filter(|wire| wire.peer_router() == Some(far)).count() > 1;
        let which = if parallel { format!(" ({interface})") } else { String::new() };
        format!("link {} – {}{which}", node.name, self.name(far))
    }

    pub(crate) fn name(&self, router: RouterIndex) -> &str {
        &self.nodes[router].name
    }

    /// Runs `job` while the routers next to `failure` know of it.
    pub(crate) fn during<T>(&mut self, failure: Failure, job: impl FnOnce(&Self) -> T) -> T {
        let witnesses: Vec<_> = match failure {
            Failure::Link(cable) => self.cables[cable].routers().collect(),
            Failure::Router(router) => self
                .cables
                .iter()
                .filter(|it| it.touches(router))
                .flat_map(Cable::routers)
                .collect(),
        };
        witnesses.iter().for_each(|&router| self.set_health(router, Some(failure)));
        let result = job(self);
        witnesses.iter().for_each(|&router| self.set_health(router, None));
        result
    }

    fn set_health(&mut self, router: RouterIndex, failure: Option<Failure>) {
        let node = &self.nodes[router];
        let mut health = Health::all_up(node.config());
        for (link, health) in health.links.iter_mut().enumerate() {
            if failure.is_some_and(|failure| self.takes_down(failure, router, link)) {
                health.standing = Standing::Down;
            }
        }
        self.nodes[router].core.set_health(&health);
    }

    fn takes_down(&self, failure: Failure, router: RouterIndex, link: LinkIndex) -> bool {
        let own = self.nodes[router].wires[link].cable;
        match failure {
            Failure::Link(cable) => own == cable,
            Failure::Router(router) => self.cables[own].touches(router),
        }
    }
}

pub(crate) fn te_key(table: &TeTable) -> TableKey {
    TableKey { kind: Kind::Te, sub_domain: table.sub_domain, bsl: table.bsl, si: table.si }
}

/// Editors keep their locks and backups so.
fn is_hidden(path: &Path) -> bool {
    path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"."))
}

/// A topology is often kept beside its plan.
fn is_topology(source: &Source) -> bool {
    let has = |key| source.toml().is_ok_and(|root| root.contains_key(key));
    !source.text().contains("[[interface]]") && (has("router") || has("graph"))
}
