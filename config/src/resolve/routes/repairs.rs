//! `repair`: backups that are tunnels.

use std::collections::BTreeMap;
use std::net::IpAddr;

use super::{Ranges, Routes};
use crate::document::Node;
use crate::resolve::protection::Backup;
use crate::resolve::{Resolver, encapsulation};
use crate::{Bsl, Encapsulation, Hop, IdSet, Repair, Tunnel, TunnelEnd};

impl<'a> Resolver<'a> {
    /// Resolves the repairs and the excluded tunnel ends in the `entries` of one sub-domain.
    pub(super) fn add_repairs<'r>(&mut self, routes: &mut Routes<'r>, entries: &[&'a Node])
    where
        'a: 'r,
    {
        let sub_domain = routes.sub_domain.id;
        let lists = entries.iter().filter_map(|entry| entry["excluded-tunnel-ends"].ids());
        let excluded: IdSet = lists.flat_map(IdSet::ranges).collect();
        self.control
            .excluded_tunnel_ends
            .extend((!excluded.is_empty()).then_some((sub_domain, excluded)));

        let bsl_unreadable = entries.iter().any(|entry| entry["bsl"].is_invalid());
        let mut positions = BTreeMap::<_, Ranges>::new();
        for entry in entries.iter().flat_map(|entry| entry["repair"].entries()) {
            let (at, bsl) = (&entry["bfr-ids"], self.bsl_of(routes, entry, bsl_unreadable));
            let ids = self.usable_ids(routes, at, at.ids(), bsl, &entry["bfr-nbr"]);
            let Some((bsl, hop, tunnel)) = self.repair_path(routes, entry, bsl, &ids) else {
                continue;
            };
            for (si, range) in ids.positions(bsl) {
                if !self.count_route(routes, entry) {
                    break;
                }
                positions.entry((bsl, si, hop, tunnel)).or_default().push(range);
            }
            self.origins.tunnels.push((&entry["bfr-nbr"], bsl, hop, tunnel));
            self.origins.backups.push(Backup { at, sub_domain, bsl, neighbor: hop.neighbor, ids });
        }
        self.control.repairs.extend(positions.into_iter().map(
            |((bsl, si, hop, tunnel), ranges)| Repair {
                sub_domain,
                bsl,
                si,
                hop,
                tunnel,
                bits: ranges.into_iter().collect(),
            },
        ));
    }

    fn repair_path(
        &mut self,
        routes: &Routes,
        entry: &Node,
        bsl: Option<Bsl>,
        ids: &IdSet,
    ) -> Option<(Bsl, Hop, Tunnel)> {
        let (outer, inner) = (&entry["tunnel"], &entry["inner-tunnel"]);
        let set_of = |id: Option<u16>| Some(bsl?.locate(id?)?.0);
        let [outer_si, inner_si] = [outer, inner].map(|end| set_of(end["bfr-id"].number()));
        let (outer_si, last_si) = (outer_si.unwrap_or(0), set_of(ids.last()).unwrap_or(0));
        let out = [&entry["out-bift-id-base"], &entry["out-bift-id-encoding"]];
        let target = self.target(routes.sub_domain.id, bsl, entry, out, outer_si)?;

        let inner_is_optional = inner["optional"].is_true();
        // Each end gets a packet of the next end's set, or of the copy's own.
        let sets = [
            inner_si.map_or(last_si, |si| if inner_is_optional { si.max(last_si) } else { si }),
            last_si,
        ];
        let [end, inner_end] = [(outer, sets[0]), (inner, sets[1])].map(|(end, last_si)| {
            let bfr_id = self.tunnel_end_id(routes, &end["bfr-id"], target.bsl)?;
            let base = end["bift-id-base"].or(out[0]);
            let bift_id_base = match base.is_present() {
                true => self.bift_id(base, target.hop.encapsulation, last_si)?,
                false => target.hop.bift_id,
            };
            let address = end["address"].address().map(|address| match address {
                IpAddr::V4(address) => address.to_ipv6_mapped(),
                IpAddr::V6(address) => address,
            });
            self.require_address(entry, end);
            Some(TunnelEnd { bfr_id, bift_id_base, address })
        });
        if !outer.is_present() {
            self.findings
                .missing(entry, "this repair has no `tunnel`")
                .help("add `tunnel.bfr-id = …`, or write a `route` with `backup-bfr-ids`");
        }
        let hop = Hop { bift_id: target.hop.bift_id + u32::from(outer_si), ..target.hop };
        Some((target.bsl, hop, Tunnel { end: end?, inner_end, inner_is_optional }))
    }

    fn tunnel_end_id(&mut self, routes: &Routes, at: &Node, bsl: Bsl) -> Option<u16> {
        let id = at.number()?;
        let excluded = self.control.excluded_tunnel_ends.get(&routes.sub_domain.id);
        let reason = if routes.sub_domain.bfr_id == Some(id) {
            "it is our own".into()
        } else if excluded.is_some_and(|excluded| excluded.contains(id)) {
            "`excluded-tunnel-ends` lists it".into()
        } else if bsl.locate(id).is_none() {
            format!("it is in none of the sets 0 to 255 of length {bsl}")
        } else {
            return Some(id);
        };
        self.findings
            .error(at, format!("a tunnel cannot end at BFR-id {id}: {reason}"))
            .help("name a router whose own paths avoid the failure");
        None
    }

    fn require_address(&mut self, entry: &Node, end: &Node) {
        let is_ipv6 = encapsulation(&entry["encapsulation-type"]) == Some(Encapsulation::Ipv6);
        if is_ipv6 && !end["address"].is_present() {
            self.findings
                .missing(end, "the IPv6 packet in this tunnel has no destination")
                .help("add `address`, with the BFR-prefix of the tunnel's end");
        }
    }
}
