//! `bierd show routes`.

mod text;

use std::collections::{BTreeMap, HashMap};
use std::net::IpAddr;

use anyhow::Result;
use bier::{BfrNbr, OperState, TableKey};
use bierd_config::{Bsl, Hop, IdSet, Tunnel};
use bierd_link_state::{BfrRoute, PrefixRoute, Reach};
use bierd_rib::RouteId;
use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use super::values::{Ids, NextHop, State};
use crate::bfr_ids::{BfrIds, Group, Origin, Protection};
use crate::size::Size;
use crate::unprotected::Cause;
use bierd_control::Status;
use bierd_text::list;

/// The memory that a route, or one of its next hops, takes in the view and as JSON.
const ITEM: usize = 640;

#[derive(Clone, Debug, clap::Args, Serialize, Deserialize)]
pub struct Selection {
    /// Only the BFR-ids of this sub-domain
    #[arg(long, value_name = "ID")]
    sub_domain: Option<u8>,
    /// Only this BFR-id
    #[arg(long, value_name = "ID", value_parser = clap::value_parser!(u16).range(1..))]
    bfr_id: Option<u16>,
    /// Only the prefixes that hold this address
    #[arg(long, value_name = "ADDRESS", conflicts_with_all = ["sub_domain", "bfr_id"])]
    address: Option<IpAddr>,
}

#[derive(Serialize, Deserialize)]
pub struct Routes {
    /// One table for each sub-domain and length.
    tables: Vec<Table>,
    prefixes: Vec<Prefix>,
    /// What is wrong with other routers' advertisements, or with the latest SPF run.
    faults: Vec<String>,
    /// Whether IS-IS has yet to install the repairs of its latest routes.
    #[serde(default)]
    computing_repairs: bool,
}

#[derive(Serialize, Deserialize)]
struct Table {
    sub_domain: u8,
    bsl: usize,
    own_bfr_id: Option<u16>,
    /// An entry for each learned BFR-id. Configured ones share an entry within a set.
    routes: Vec<Route>,
}

#[derive(Clone, Serialize, Deserialize)]
struct Route {
    bfr_ids: Ids,
    origin: Origin,
    router: Option<Router>,
    bfr_prefix: Option<IpNet>,
    metric: Option<u32>,
    next_hops: Vec<NextHop>,
    backups: Vec<Backup>,
    on_backup: bool,
    /// Whether it keeps its earlier paths until the other routers have converged (RFC 8333).
    #[serde(default)]
    held: bool,
    protection: Protection,
    /// Why it is not protected.
    reason: Option<String>,
    /// The same for an unprotected one, as the metrics' label.
    cause: Option<String>,
}

#[derive(Clone, Serialize, Deserialize)]
struct Backup {
    #[serde(flatten)]
    hop: NextHop,
    /// The BFR-ids at which its repair tunnels end, the outer one first.
    #[serde(default)]
    tunnel_ends: Vec<u16>,
    /// Whether it outlasts the next router too. `None`: it is configured, so that is not known.
    avoids_router: Option<bool>,
}

#[derive(Serialize, Deserialize)]
struct Prefix {
    prefix: IpNet,
    origin: Origin,
    router: Router,
    metric: u32,
    next_hops: Vec<Gateway>,
    /// `None`: the prefix is ours.
    protection: Option<Protection>,
}

#[derive(Serialize, Deserialize)]
struct Gateway {
    /// `None`: the link has no addresses.
    neighbor: Option<IpAddr>,
    interface: String,
}

#[derive(Clone, Serialize, Deserialize)]
struct Router {
    system_id: String,
    hostname: Option<String>,
}

impl Routes {
    pub fn of(status: &Status, selection: &Selection) -> Result<Self> {
        let mut size = Size::default();
        let tables = selection.address.is_none().then(|| tables(status, selection, &mut size));
        let routing = status.routing.as_deref();
        let is_wanted = |route: &&PrefixRoute| {
            (selection.sub_domain, selection.bfr_id) == (None, None)
                && selection.address.is_none_or(|address| route.prefix.contains(&address))
        };
        let prefixes = routing.iter().flat_map(|it| &it.routes.prefixes).filter(is_wanted);
        size.add_bytes(prefixes.clone().map(|it| ITEM * (1 + it.next_hops.len())).sum());
        size.require("--sub-domain, --bfr-id or --address")?;
        let faults = routing.iter().flat_map(|it| {
            it.error.iter().cloned().chain(it.routes.faults.iter().map(ToString::to_string))
        });
        Ok(Self {
            tables: tables.unwrap_or_default(),
            prefixes: prefixes.map(|route| Prefix::of(status, route)).collect(),
            faults: faults.collect(),
            computing_repairs: routing.is_some_and(|it| it.repairs.is_none()),
        })
    }
}

/// The BFR-ids. Once `size` is exceeded they are only measured, so the result is then incomplete.
fn tables(status: &Status, selection: &Selection, size: &mut Size) -> Vec<Table> {
    let all = BfrIds::of(status);
    let wanted = IdSet::from_iter([selection.bfr_id.map_or(1..=u16::MAX, |id| id..=id)]);
    let is_wanted = |sub_domain| selection.sub_domain.is_none_or(|it| it == sub_domain);
    let mut advertised: HashMap<_, _> = (all.advertised().iter())
        .filter(|it| is_wanted(it.id.sub_domain) && wanted.contains(it.id.bfr_id))
        .map(|it| ((it.id.sub_domain, it.id.bsl, it.id.bfr_id), it))
        .collect();
    let mut tables = BTreeMap::<(u8, Bsl), Vec<Route>>::new();
    for group in all.groups(|key| is_wanted(key.sub_domain)) {
        let (TableKey { sub_domain, bsl, .. }, ids) =
            (group.key, group.bfr_ids.intersection(&wanted));
        let entries = if group.origin.is_static() { ids.len().min(1) } else { ids.len() };
        let links: usize = group.nbrs().map(|nbr| all.links(nbr).len()).sum();
        size.add_bytes(entries * ITEM * (1 + links));
        if entries == 0 || size.is_exceeded() {
            continue;
        }
        let (route, routes) =
            (Route::of(status, &all, &group), tables.entry((sub_domain, bsl)).or_default());
        for id in ids.iter() {
            let source = advertised.remove(&(sub_domain, bsl, id));
            if !group.origin.is_static() {
                let route = route.clone().for_one(id, source).because(all.cause(&group, id));
                routes.push(route.with_computation(status, group.route_id(id)));
            }
        }
        if let Some(first) = ids.iter().next().filter(|_| group.origin.is_static()) {
            routes.push(
                Route { bfr_ids: Ids(ids.clone()), ..route }.because(all.cause(&group, first)),
            );
        }
    }
    size.add_bytes(advertised.len() * ITEM);
    for ((sub_domain, bsl, id), source) in advertised.into_iter().filter(|_| !size.is_exceeded()) {
        let routes = tables.entry((sub_domain, bsl)).or_default();
        routes.extend(Route::without_path(&source.reach).map(|it| it.for_one(id, Some(source))));
    }
    let table = |((sub_domain, bsl), mut routes): ((u8, Bsl), Vec<Route>)| {
        routes.sort_by_cached_key(|route| route.bfr_ids.0.iter().next());
        let own_bfr_id = status.config().sub_domain(sub_domain).and_then(|it| it.bfr_id);
        Table { sub_domain, bsl: bsl.bits(), own_bfr_id, routes }
    };
    tables.into_iter().map(table).collect()
}

impl Route {
    fn of(status: &Status, all: &BfrIds<'_>, group: &Group) -> Self {
        let next_hop = |nbr: &BfrNbr| {
            let BfrNbr { encapsulation, bift_id, .. } = *nbr;
            let hop = Hop { neighbor: all.neighbor(nbr), encapsulation, bift_id };
            NextHop::of(status, hop, all.links(nbr))
        };
        let backup = |(nbr, tunnel): &(BfrNbr, Option<Tunnel>)| Backup {
            hop: next_hop(nbr),
            tunnel_ends: tunnel.iter().flat_map(Tunnel::ends).map(|end| end.bfr_id).collect(),
            avoids_router: None,
        };
        let next_hops = Vec::from_iter(group.primaries.iter().map(next_hop));
        let backups = Vec::from_iter(group.backups.iter().map(backup));
        let hops = next_hops.iter().chain(backups.iter().map(|it| &it.hop));
        let failed = hops.filter(|hop| hop.state < State::Standby);
        let failed = Vec::from_iter(failed.map(|hop| format!("{} is {}", hop.neighbor, hop.state)));
        let reason = match group.protection {
            Protection::Protected => None,
            Protection::Unprotected if failed.is_empty() => None,
            _ => Some(list(failed)),
        };
        Self {
            next_hops,
            backups,
            on_backup: group.is_on_backup,
            ..Self::bare(group.origin, group.protection, reason)
        }
    }

    /// For a BFR-id that is advertised, and has no route in the tables. `None`: it is ours.
    fn without_path(reach: &Reach) -> Option<Self> {
        let reason = match reach {
            Reach::Local => return None,
            Reach::Via(_) => "its next hops are not in the tables".into(),
            Reach::Unreachable(why) => why.to_string(),
        };
        Some(Self::bare(Origin::Isis, Protection::Unreachable, Some(reason)))
    }

    fn bare(origin: Origin, protection: Protection, reason: Option<String>) -> Self {
        Self {
            bfr_ids: Ids::default(),
            origin,
            router: None,
            bfr_prefix: None,
            metric: None,
            next_hops: Vec::new(),
            backups: Vec::new(),
            on_backup: false,
            held: false,
            protection,
            reason,
            cause: None,
        }
    }

    /// Gives the cause as the reason, unless neighbours that have failed are named there.
    fn because(self, cause: Option<Cause>) -> Self {
        let reason = self.reason.or(cause.map(|it| it.to_string()));
        Self { reason, cause: cause.map(|it| it.label().into()), ..self }
    }

    /// Adds what only the computation knows of a learned route.
    fn with_computation(mut self, status: &Status, id: RouteId) -> Self {
        let Some(routing) = &status.routing else { return self };
        let held = routing.routes.held(id).map(|held| &held.backup);
        let computed = || match routing.repairs.as_ref()?.of(id)? {
            bierd_link_state::Protection::Backup(backup) => Some(backup),
            _ => None,
        };
        let avoids_router = held.or_else(computed).map(|backup| backup.avoids_router);
        self.backups.iter_mut().for_each(|backup| backup.avoids_router = avoids_router);
        Self { held: held.is_some(), ..self }
    }

    fn for_one(self, bfr_id: u16, source: Option<&BfrRoute>) -> Self {
        Self {
            bfr_ids: Ids(IdSet::from_iter([bfr_id])),
            router: source.map(|it| Router::of(&it.router)),
            bfr_prefix: source.map(|it| it.prefix),
            metric: source.and_then(|it| it.metric),
            ..self
        }
    }
}

impl Prefix {
    fn of(status: &Status, route: &PrefixRoute) -> Self {
        let interfaces = status.config().interfaces.iter().zip(&status.links.interfaces);
        let has_carrier = |name: &str| {
            interfaces.clone().any(|(it, &state)| it.name == name && state > OperState::Down)
        };
        let working = route.next_hops.iter().filter(|hop| has_carrier(&hop.interface)).count();
        let next_hops = route.next_hops.iter().map(|hop| Gateway {
            neighbor: Some(hop.address).filter(|address| !address.is_unspecified()),
            interface: hop.interface.to_string(),
        });
        Self {
            prefix: route.prefix,
            origin: Origin::Isis,
            router: Router::of(&route.router),
            metric: route.metric,
            next_hops: next_hops.collect(),
            protection: (!route.next_hops.is_empty()).then(|| Protection::of_links(working)),
        }
    }
}

impl Router {
    fn of(router: &bierd_link_state::Router) -> Self {
        let system_id = bierd_isis::system_id(router.id).to_string();
        Self { system_id, hostname: router.name.as_deref().map(String::from) }
    }
}
