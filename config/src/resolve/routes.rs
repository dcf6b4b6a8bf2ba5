//! `route` and `bift`: two ways to say which neighbour serves which BFR-ids.

mod repairs;

use std::collections::{BTreeMap, HashMap};
use std::ops::RangeInclusive;

use super::protection::Backup;
use super::{Resolver, encapsulation};
use crate::document::Node;
use crate::report::brief;
use crate::{Bsl, Encapsulation, Hop, IdSet, NeighborIndex, Notice, Route, SubDomain, limits};

type Ranges = Vec<RangeInclusive<u16>>;

/// The routes of one sub-domain while its entries are added up.
struct Routes<'a> {
    sub_domain: &'a SubDomain,
    /// Primary and backup positions.
    positions: BTreeMap<(Bsl, u8, Hop), [Ranges; 2]>,
    /// The first BIFT-id given for each table of each neighbour. `None` once another was reported.
    bift_ids: HashMap<(Bsl, u8, NeighborIndex, Encapsulation), Option<u32>>,
    /// For each length, the first BFR-ids that are out of range, and the rest.
    out_of_range: BTreeMap<Bsl, (&'a Node, Ranges)>,
    /// How many more sets the whole file's entries may span.
    routes_left: &'a mut usize,
}

/// A neighbour's table for set 0, or with `step` 0 for whichever set.
#[derive(Clone, Copy)]
struct Target {
    bsl: Bsl,
    hop: Hop,
    step: u32,
}

impl<'a> Resolver<'a> {
    pub(super) fn routes(
        &mut self,
        sub_domain: &SubDomain,
        entries: &[&'a Node],
        owns_bift: bool,
        routes_left: &mut usize,
    ) -> Vec<Route> {
        let mut routes = Routes {
            sub_domain,
            positions: BTreeMap::new(),
            bift_ids: HashMap::new(),
            out_of_range: BTreeMap::new(),
            routes_left,
        };
        let bsl_unreadable = entries.iter().any(|entry| entry["bsl"].is_invalid());
        for entry in entries.iter().flat_map(|entry| entry["route"].entries()) {
            self.add_route(&mut routes, entry, bsl_unreadable);
        }
        for entry in self.root["bier"]["bift"].entries().filter(|_| owns_bift) {
            self.add_bift_entry(&mut routes, entry);
        }
        self.add_repairs(&mut routes, entries);
        if !entries.iter().any(|entry| entry["encapsulation"].has_invalid("max-si")) {
            self.warn_out_of_range(&routes);
        }
        let route = |((bsl, si, hop), sets): (_, [Vec<_>; 2])| {
            let [bits, backup_bits] = sets.map(IdSet::from_iter);
            Route { bsl, si, hop, bits, backup_bits }
        };
        routes.positions.into_iter().map(route).collect()
    }

    fn add_route<'r>(&mut self, routes: &mut Routes<'r>, entry: &'a Node, bsl_unreadable: bool)
    where
        'a: 'r,
    {
        let lists = [&entry["bfr-ids"], &entry["backup-bfr-ids"]];
        if !lists.iter().any(|list| list.is_present()) {
            self.findings
                .error(entry, "this route serves no BFR-id")
                .help("add `bfr-ids`, `backup-bfr-ids` or both");
        }
        let bsl = self.bsl_of(routes, entry, bsl_unreadable);
        let ids =
            lists.map(|list| self.usable_ids(routes, list, list.ids(), bsl, &entry["bfr-nbr"]));
        let last_si = ids.iter().filter_map(|ids| bsl?.locate(ids.last()?)).map(|(si, _)| si).max();
        let (base, encoded) = (&entry["out-bift-id-base"], &entry["out-bift-id-encoding"]);
        let Some(target) =
            self.target(routes.sub_domain.id, bsl, entry, [base, encoded], last_si.unwrap_or(0))
        else {
            return;
        };
        let target = Target { step: 1, ..target };
        let [primary, backup] = ids;
        self.serve(routes, entry, target, &primary, 0);
        self.serve(routes, entry, target, &backup, 1);
        if !backup.is_empty() {
            let (sub_domain, neighbor) = (routes.sub_domain.id, target.hop.neighbor);
            self.origins.backups.push(Backup {
                at: lists[1],
                sub_domain,
                bsl: target.bsl,
                neighbor,
                ids: backup,
            });
        }
    }

    /// The entry's length, or the sub-domain's, or else the only one that it receives.
    fn bsl_of(&mut self, routes: &Routes, entry: &Node, bsl_unreadable: bool) -> Option<Bsl> {
        if entry["bsl"].is_present() || bsl_unreadable {
            return entry["bsl"].bsl();
        }
        let sub_domain = routes.sub_domain;
        let mut received = sub_domain.in_bift_ids.iter().map(|range| range.bsl);
        let bsl =
            sub_domain.bsl.or(received.next().filter(|&first| received.all(|bsl| bsl == first)));
        if bsl.is_none() {
            self.findings
                .error(entry, format!("this {} has no `bsl`", entry.name()))
                .help("add `bsl` to it, or to the sub-domain");
        }
        bsl
    }

    fn add_bift_entry<'r>(&mut self, routes: &mut Routes<'r>, entry: &'a Node)
    where
        'a: 'r,
    {
        let (at, lengths) = (&entry["bfr-id"], &entry["birt-bitstringlength"]);
        let first_neighbor =
            lengths.entries().flat_map(|length| length["bfr-nbr"].entries()).next();
        let listed = at.number::<u16>().map(|id| IdSet::from_iter([id]));
        let listed = self.usable_ids(
            routes,
            at,
            listed.as_ref(),
            None,
            first_neighbor.map_or(entry, |it| &it["bfr-nbr"]),
        );
        for length in lengths.entries() {
            let bsl = length["bsl"].bsl();
            let ids = self.usable_ids(routes, at, Some(&listed), bsl, entry);
            for neighbor in length["bfr-nbr"].entries() {
                let out = &neighbor["out-bift-id"];
                if let Some(target) = self.target(
                    routes.sub_domain.id,
                    bsl,
                    neighbor,
                    [&out["out-bift-id"], &out["out-bift-id-encoding"]],
                    0,
                ) {
                    self.serve(routes, neighbor, target, &ids, 0);
                }
            }
        }
    }

    /// `listed` without 0, our own BFR-id, and what no set of this length can hold.
    fn usable_ids<'r>(
        &mut self,
        routes: &mut Routes<'r>,
        at: &'r Node,
        listed: Option<&IdSet>,
        bsl: Option<Bsl>,
        neighbor: &Node,
    ) -> IdSet {
        let Some(listed) = listed else { return IdSet::default() };
        self.refuse_bfr_id_zero(at, listed, neighbor);
        let mut ids = listed.within(1..=u16::MAX);
        if let Some(own) = routes.sub_domain.bfr_id.filter(|&own| ids.contains(own)) {
            self.findings
                .warning(
                    at,
                    format!("BFR-id {own} is our own, so it is delivered here and not forwarded"),
                )
                .help("take it out of this entry, or give this router another `bfr-id`")
                .notice(Notice::BfrIdCollision { received_bfr_id: own });
            ids = ids.difference(&IdSet::from_iter([own]));
        }
        let Some(bsl) = bsl else { return ids };
        let last = bsl.last_bfr_id(max_si(routes.sub_domain, bsl).unwrap_or(u8::MAX));
        if ids.last().is_some_and(|id| id > last) {
            let beyond = ids.within(last + 1..=u16::MAX);
            routes.out_of_range.entry(bsl).or_insert((at, Vec::new())).1.extend(beyond.ranges());
        }
        ids.within(1..=bsl.last_bfr_id(u8::MAX))
    }

    pub(super) fn refuse_bfr_id_zero(&mut self, at: &Node, ids: &IdSet, prefix: &Node) {
        if ids.contains(0) {
            self.findings
                .error(at, "a BFR-id cannot be 0")
                .help("BFR-ids run from 1 to 65535")
                .notice(Notice::BfrZero { bfr_prefix: prefix.prefix() });
        }
    }

    fn target(
        &mut self,
        sub_domain: u8,
        bsl: Option<Bsl>,
        entry: &Node,
        [given, encoded]: [&Node; 2],
        last_si: u8,
    ) -> Option<Target> {
        let neighbor = self.neighbor_named(&entry["bfr-nbr"]);
        let encapsulation = encapsulation(&entry["encapsulation-type"])?;
        if let Some(neighbor) = neighbor {
            self.check_hop(&entry["bfr-nbr"], neighbor, encapsulation);
        }
        let (bift_id, step) = if given.is_present() {
            (self.bift_id(given, encapsulation, last_si)?, 0)
        } else if encoded.is_true() || encoded.is_invalid() {
            (bsl?.encoded_bift_id(sub_domain, 0), 1)
        } else {
            let help = match entry.name() {
                "route" | "repair" => "add `out-bift-id-base = …` or `out-bift-id-encoding = true`",
                _ => {
                    "add `out-bift-id.out-bift-id = …` or `out-bift-id.out-bift-id-encoding = true`"
                }
            };
            self.findings.missing(entry, "the copies to this neighbor have no BIFT-id").help(help);
            return None;
        };
        Some(Target { bsl: bsl?, hop: Hop { neighbor: neighbor?, encapsulation, bift_id }, step })
    }

    /// Adds `ids` to the target's primary positions (`rank` 0) or to its backup positions.
    fn serve(
        &mut self,
        routes: &mut Routes,
        entry: &Node,
        Target { bsl, hop, step }: Target,
        ids: &IdSet,
        rank: usize,
    ) {
        for (si, positions) in ids.positions(bsl) {
            if !self.count_route(routes, entry) {
                return;
            }
            let hop = Hop { bift_id: hop.bift_id + step * u32::from(si), ..hop };
            let known = routes
                .bift_ids
                .entry((bsl, si, hop.neighbor, hop.encapsulation))
                .or_insert(Some(hop.bift_id));
            if let Some(first) = known.take_if(|first| *first != hop.bift_id) {
                self.findings
                    .warning(
                        entry,
                        format!(
                            "this neighbor has the BIFT-ids {first} and {} for set {si}",
                            hop.bift_id
                        ),
                    )
                    .help("it gets a copy for each; a router has one BIFT-id for a set");
            }
            if let Some(set) = routes.positions.entry((bsl, si, hop)).or_default().get_mut(rank) {
                set.push(positions);
            }
        }
    }

    /// Counts one range in one set, and says whether that is within the limit.
    fn count_route(&mut self, routes: &mut Routes, entry: &Node) -> bool {
        let Some(left) = routes.routes_left.checked_sub(1) else { return false };
        *routes.routes_left = left;
        if left == 0 {
            let what = "routes, counted for each range of BFR-ids in each set";
            self.findings.over_limit(entry, what, limits::ROUTES);
        }
        left > 0
    }

    fn warn_out_of_range(&mut self, routes: &Routes) {
        for (&bsl, (at, ranges)) in &routes.out_of_range {
            let ids: IdSet = ranges.iter().cloned().collect();
            let Some(last) = ids.last() else { continue };
            let help = match bsl.locate(last) {
                Some((si, _)) => {
                    format!("they serve only our own ingress; `max-si = {si}` covers them")
                }
                None => format!(
                    "set 255 ends at {}, and those above it are left out; use a longer `bsl`",
                    bsl.last_bfr_id(u8::MAX)
                ),
            };
            self.findings
                .warning(
                    *at,
                    format!(
                        "BFR-ids out of range of the sets that we receive at length {bsl}: {}",
                        brief(&ids)
                    ),
                )
                .help(help)
                .notice(Notice::BfrIdOutOfRange { bfr_ids: ids });
        }
    }
}

/// The last set that we receive at this length.
fn max_si(sub_domain: &SubDomain, bsl: Bsl) -> Option<u8> {
    sub_domain.in_bift_ids.iter().filter(|range| range.bsl == bsl).map(|range| range.max_si).max()
}
