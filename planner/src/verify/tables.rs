//! The checks that need no packet: whether neighbours agree on BIFT-ids and BFR-ids.

use std::collections::{BTreeMap, BTreeSet};

use bier::{Kind, TableKey};
use bierd_config::{Config, Encapsulation, Hop, IdSet};

use super::{Fault, FaultKind, Verdict, keep_text};
use crate::domain::te_key;
use crate::{Domain, Exceeded, RouterIndex};

/// The router of each BFR-id, by sub-domain.
#[derive(Default)]
pub struct BfrIdOwners {
    owners: BTreeMap<(u8, u16), RouterIndex>,
    ids: BTreeMap<u8, IdSet>,
}

impl BfrIdOwners {
    pub fn owner(&self, sub_domain: u8, id: u16) -> Option<RouterIndex> {
        self.owners.get(&(sub_domain, id)).copied()
    }

    /// The BFR-ids among `ids` that some router has.
    pub fn among(&self, sub_domain: u8, ids: &IdSet) -> IdSet {
        self.ids.get(&sub_domain).map(|all| ids.intersection(all)).unwrap_or_default()
    }
}

pub fn review(domain: &Domain, verdict: &mut Verdict) -> Result<BfrIdOwners, Exceeded> {
    let members = members(domain, verdict);
    for router in 0..domain.nodes.len() {
        review_hops(domain, router, verdict)?;
        super::repairs::review(domain, router, &members, verdict)?;
        review_reach(domain, router, &members, verdict)?;
    }
    Ok(members)
}

pub fn members(domain: &Domain, verdict: &mut Verdict) -> BfrIdOwners {
    let mut members = BfrIdOwners::default();
    for (router, node) in domain.nodes.iter().enumerate() {
        let ids = node.config().sub_domains.iter().filter_map(|it| Some((it.id, it.bfr_id?)));
        for (sub_domain, id) in ids {
            let owner = *members.owners.entry((sub_domain, id)).or_insert(router);
            if owner != router {
                let text = format!(
                    "{} and {} both have {id} in sub-domain {sub_domain}",
                    domain.name(owner),
                    node.name
                );
                verdict.faults.push(Fault { kind: FaultKind::SharedBfrId, failure: None, text });
            }
        }
    }
    for &(sub_domain, _) in members.owners.keys() {
        let ids = members.owners.range((sub_domain, 0)..=(sub_domain, u16::MAX));
        members.ids.entry(sub_domain).or_insert_with(|| ids.map(|(key, _)| key.1).collect());
    }
    members
}

/// Each hop of a router, with the table that its copies come from.
fn hops(config: &Config) -> BTreeSet<(Hop, TableKey)> {
    let bier = config.sub_domains.iter().flat_map(|it| {
        let key = |bsl, si| TableKey { kind: Kind::Bier, sub_domain: it.id, bsl, si };
        it.routes.iter().map(move |route| (route.hop, key(route.bsl, route.si)))
    });
    let te = config.te_tables.iter().flat_map(|it| {
        let key = te_key(it);
        it.positions.iter().flat_map(|it| &it.hops).map(move |it| (it.hop, key))
    });
    bier.chain(te).collect()
}

/// The table that a copy selects at the router that gets it.
fn table_of(config: &Config, (encapsulation, bift_id): (Encapsulation, u32)) -> Option<TableKey> {
    let mut bier = config.sub_domains.iter().flat_map(|sub_domain| {
        let ours = sub_domain.in_bift_ids.iter().filter(|it| it.encapsulation == encapsulation);
        ours.filter_map(|ids| {
            let si =
                bift_id.checked_sub(ids.base)?.try_into().ok().filter(|&si| si <= ids.max_si)?;
            Some(TableKey { kind: Kind::Bier, sub_domain: sub_domain.id, bsl: ids.bsl, si })
        })
    });
    let te = config
        .te_tables
        .iter()
        .find(|it| (it.encapsulation, it.bift_id) == (encapsulation, bift_id));
    bier.next().or(te.map(te_key))
}

fn review_hops(
    domain: &Domain,
    router: RouterIndex,
    verdict: &mut Verdict,
) -> Result<(), Exceeded> {
    let (name, config) = (domain.name(router), domain.nodes[router].config());
    let mut unknown_neighbors = BTreeSet::new();
    for (hop, ours) in hops(config) {
        let Some(peer) = domain.peer_of(router, hop.neighbor) else {
            unknown_neighbors.insert(config.neighbors[hop.neighbor].address);
            continue;
        };
        if let Some(text) =
            mismatch(domain, [router, peer], (hop.encapsulation, hop.bift_id), ours)?
        {
            keep_text(domain, &text)?;
            verdict.faults.push(Fault { kind: FaultKind::MismatchedBiftId, failure: None, text });
        }
    }
    let unknown = |address| format!("no file has the address {address}, a neighbor of {name}");
    verdict.warnings.extend(unknown_neighbors.into_iter().map(unknown));
    Ok(())
}

/// What is wrong, if `to` does not take the BIFT-id in `sent` for the table that `from` means.
pub fn mismatch(
    domain: &Domain,
    [from, to]: [RouterIndex; 2],
    sent @ (encapsulation, bift_id): (Encapsulation, u32),
    ours: TableKey,
) -> Result<Option<String>, Exceeded> {
    let theirs = domain.nodes[to].config();
    domain.budget.spend(20 + 4 * theirs.sub_domains.len() + theirs.te_tables.len())?;
    let theirs = table_of(theirs, sent);
    Ok((theirs != Some(ours)).then(|| {
        let meaning = theirs
            .map_or("has no such table".into(), |it| format!("takes it for {}", describe(it)));
        let (from, ours, to) = (domain.name(from), describe(ours), domain.name(to));
        format!("{from} sends {ours} to {to} as {encapsulation} {bift_id}, which {meaning}")
    }))
}

fn describe(key: TableKey) -> String {
    let kind = if key.kind == Kind::Te { "BIER-TE" } else { "BIER" };
    format!("{kind} sub-domain {}, length {}, set {}", key.sub_domain, key.bsl, key.si)
}

fn review_reach(
    domain: &Domain,
    router: RouterIndex,
    members: &BfrIdOwners,
    verdict: &mut Verdict,
) -> Result<(), Exceeded> {
    let sub_domains = domain.nodes[router].config().sub_domains.iter();
    for sub_domain in sub_domains.filter(|it| !it.routes.is_empty()) {
        let routed = sub_domain.routes.iter().flat_map(|it| Vec::from_iter(it.bfr_ids().ranges()));
        let served: IdSet = routed.chain(sub_domain.bfr_id.map(|own| own..=own)).collect();
        let missing = members.ids.get(&sub_domain.id).map(|all| all.difference(&served));
        if let Some(missing) = missing.filter(|it| !it.is_empty()) {
            let (name, id) = (domain.name(router), sub_domain.id);
            let warning = format!("{name} has no route to BFR-id {missing} in sub-domain {id}");
            keep_text(domain, &warning)?;
            verdict.warnings.push(warning);
        }
    }
    Ok(())
}
