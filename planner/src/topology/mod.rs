//! Routers, the links between them, and the flows that cross them.

mod element;
mod ends;
mod fields;
mod flows;
mod format;
mod gml;
mod graph;
mod graphml;
mod lans;
mod names;
mod native;
mod settings;
mod xml;

use std::collections::HashMap;
use std::ops::Range;
use std::path::Path;

use bierd_config::{Bsl, Encapsulation, Mac, Remarks, Report, Source};
use ipnet::IpNet;

pub use self::flows::Flow;
pub(crate) use self::lans::Lan;
pub(crate) use self::settings::{Content, Settings};
use crate::words::{some_of, suggestion};
use crate::{Error, limits};

/// An index into `Topology::routers`.
pub type RouterIndex = usize;
/// Where something is written in the topology's file.
pub(crate) type Span = Option<Range<usize>>;

/// A valid topology. Each index in it is in range.
#[derive(Clone, Debug)]
pub struct Topology {
    /// The length of every bitstring.
    pub bsl: Bsl,
    /// What every copy is carried in.
    pub encapsulation: Encapsulation,
    /// What fills the BIER tables.
    pub underlay: Underlay,
    /// The routers, whose names differ and are safe file names.
    pub routers: Vec<Router>,
    /// The links, each between two different routers.
    pub links: Vec<Link>,
    /// The flows.
    pub flows: Vec<Flow>,
    /// The MTU of the links. `None`: enough for 1500 bytes and every header.
    pub mtu: Option<u16>,
    /// The interval in milliseconds and the multiplier of BFD on every link.
    pub bfd: Option<(u32, u8)>,
    /// What is allowed, but probably not meant.
    pub warnings: Vec<Report>,
    /// Whether BIER-TE backups rewrite the bitstring wherever that is safe.
    pub(crate) rewrite: bool,
    /// Whether an alternate that protects only the link must be nearer to the destination.
    pub(crate) downstream_alternates: bool,
    /// The LANs of each router that has the key `lan`. [`Router::lan`] is the first one's end.
    stated_lans: HashMap<RouterIndex, Vec<Lan>>,
    /// The `config` for every router, and that of single routers.
    pub(crate) settings: Option<Settings>,
    pub(crate) own_settings: HashMap<RouterIndex, Settings>,
    pub(crate) source: Source,
    /// The routers that cannot take a repair tunnel out.
    pub(crate) excluded_tunnel_ends: std::collections::BTreeSet<RouterIndex>,
    /// The size of its file, and of the graph that it names.
    pub(crate) input_bytes: usize,
    pub(crate) bsl_at: Span,
}

/// What fills the BIER tables of a domain.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Underlay {
    /// The planner writes each route.
    #[default]
    Static,
    /// The routers learn their routes from IS-IS.
    Isis,
}

/// A router.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Router {
    /// The router's name, which also names its file.
    pub name: String,
    /// The BFR-id. `None`: the planner chooses.
    pub bfr_id: Option<u16>,
    /// The first of the interfaces that face its senders and receivers, if it has any.
    pub lan: End,
    /// The router's place in a picture: rightwards and upwards, in any unit.
    pub position: Option<[f64; 2]>,
}

/// A point-to-point link.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Link {
    /// The routers at the link's ends.
    pub between: [RouterIndex; 2],
    /// The link's cost in both directions, never 0.
    pub metric: u32,
    /// What the topology specifies for each end.
    pub ends: [End; 2],
    /// The VLAN that carries the link.
    pub vlan: Option<u16>,
}

/// One router's end of a link. The planner chooses what is `None`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct End {
    /// The device, as `device` in a configuration.
    pub device: Option<String>,
    /// The address, with its subnet.
    pub address: Option<IpNet>,
    /// The MAC address. With a `device`, `None` means the device's own.
    pub mac: Option<Mac>,
}

impl Topology {
    /// Reads TOML, GraphML or GML.
    pub fn load(path: &Path) -> Result<Self, Report> {
        Self::parse(Source::read(path)?)
    }

    /// Parses a topology. The format follows from the file's extension, or else from its text.
    pub fn parse(source: Source) -> Result<Self, Report> {
        let mut topology = Self {
            bsl: Bsl::B256,
            encapsulation: Encapsulation::Mpls,
            underlay: Underlay::Static,
            routers: Vec::new(),
            links: Vec::new(),
            flows: Vec::new(),
            mtu: None,
            bfd: None,
            warnings: Vec::new(),
            rewrite: false,
            downstream_alternates: false,
            stated_lans: HashMap::new(),
            settings: None,
            own_settings: HashMap::new(),
            source: source.clone(),
            input_bytes: source.text().len(),
            excluded_tunnel_ends: Default::default(),
            bsl_at: None,
        };
        match format::Format::of(&source) {
            Some(format) => topology.import(&source, format)?,
            None => native::read(&source, &mut topology)?,
        }
        topology.check_size()?;
        topology.warnings.retain(|report| !report.is_empty());
        Ok(topology)
    }

    /// Forgets the real servers' devices, addresses and VLANs, so that the planner chooses them.
    pub fn forget_hardware(&mut self) {
        self.routers.iter_mut().for_each(|router| router.lan = End::default());
        self.links.iter_mut().for_each(|link| (link.ends, link.vlan) = Default::default());
        for lan in self.stated_lans.values_mut().flatten() {
            *lan = Lan { name: std::mem::take(&mut lan.name), ..Lan::default() };
        }
    }

    /// The index of `typed` in `names`, or an error that suggests one.
    pub fn find_router<'a>(
        names: impl ExactSizeIterator<Item = &'a str> + Clone,
        typed: &str,
    ) -> Result<RouterIndex, Error> {
        names.clone().position(|name| name == typed).ok_or_else(|| {
            let help = suggestion(typed, names.clone())
                .unwrap_or_else(|| format!("there are {}", some_of(names)));
            Error::Refused(format!("there is no router `{typed}`; {help}"))
        })
    }

    pub(crate) fn name(&self, router: RouterIndex) -> &str {
        &self.routers[router].name
    }

    /// For each router, whether nothing says that it has hosts: no `lan`, and no flow by its name.
    pub(crate) fn may_be_transit(&self) -> Vec<bool> {
        let is_unstated = |(index, router): (_, &Router)| {
            !self.stated_lans.contains_key(&index) && router.lan == End::default()
        };
        let mut may_be: Vec<_> = self.routers.iter().enumerate().map(is_unstated).collect();
        for flow in &self.flows {
            let named = if flow.joined { &[][..] } else { &flow.to };
            flow.head_ends().chain(named.iter().copied()).for_each(|it| may_be[it] = false);
        }
        may_be
    }

    fn check_size(&self) -> Result<Report, Report> {
        let mut remarks = Remarks::default();
        if self.routers.is_empty() {
            let message = format!("{} has no routers", self.source.path().display());
            let is_graph = format::Format::of(&self.source).is_some();
            let help = if is_graph { "add a node" } else { "add a [[router]] with a `name`" };
            remarks.error(None, &message, &format!("{help} for each"));
        }
        let sizes = [
            ("routers", self.routers.len(), limits::ROUTERS),
            ("links", self.links.len(), limits::LINKS),
        ];
        for (what, number, limit) in sizes.into_iter().filter(|(_, number, limit)| number > limit) {
            let help = format!("the limit is {limit}");
            remarks.error(None, &format!("{number} {what} are too many"), &help);
        }
        remarks.finish(&self.source)
    }
}
