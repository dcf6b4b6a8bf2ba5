//! One router's BIER routes and repairs, and what they leave unprotected.

use bierd_config::{Encapsulation, IdSet, Remarks};
use bierd_repair::{Tunnel, Unprotected};

use super::Planner;
use super::render::{BIER_BIFT_ID, put};
use super::routes::Destinations;
use crate::RouterIndex;
use crate::paths::Arc;

/// The payload that the links' MTU must leave room for.
const PAYLOAD: usize = 1500;

impl Planner<'_> {
    /// Lists what is unprotected, and writes the routes unless they are learned.
    pub(super) fn routes(
        &self,
        out: &mut String,
        router: RouterIndex,
        unprotected: &mut Vec<String>,
    ) {
        let arcs = || self.graph.arcs[router].iter().zip(&self.routing.routes[router]);
        for (arc, served) in arcs() {
            let exposed = served.unprotected.values().flat_map(IdSet::iter).map(usize::from);
            let mut exposed = Vec::from_iter(exposed);
            exposed.sort_unstable();
            unprotected.extend((!exposed.is_empty()).then(|| self.exposure(arc, served, &exposed)));
            if self.has_isis() || served.primary.is_empty() && served.backup.is_empty() {
                continue;
            }
            put!(out, "\n[[bier.sub-domain.route]]  # {}", self.topology.name(arc.to));
            self.hop(out, arc, &[("bfr-ids", &served.primary), ("backup-bfr-ids", &served.backup)]);
            if !exposed.is_empty() {
                put!(out, "# No loop-free backup for {}.", self.ids(&exposed));
            }
        }
        for (arc, served) in arcs().filter(|_| !self.has_isis()) {
            served.tunnels.iter().for_each(|(tunnel, ids)| self.repair(out, arc, tunnel, ids));
        }
    }

    fn exposure(&self, arc: &Arc, served: &Destinations, exposed: &[RouterIndex]) -> String {
        let (link, names, ids) = (self.arc_name(arc), self.names(exposed), self.ids(exposed));
        let reasons = served.unprotected.keys().filter(|&&it| it != Unprotected::NoOtherPath);
        let reasons: String = reasons.map(|reason| format!("; {reason}")).collect();
        format!("{link}: BIER to {names} (BFR-id {ids}){reasons}")
    }

    fn hop(&self, out: &mut String, arc: &Arc, lists: &[(&str, &IdSet)]) {
        put!(out, "bfr-nbr = \"{}\"", self.ends(arc)[1].address.addr());
        for (key, ids) in lists.iter().filter(|(_, ids)| !ids.is_empty()) {
            put!(out, "{key} = \"{ids}\"");
        }
        let encapsulation = self.topology.encapsulation;
        put!(out, "encapsulation-type = \"{encapsulation}\"\nout-bift-id-base = {BIER_BIFT_ID}");
    }

    fn repair(&self, out: &mut String, arc: &Arc, tunnel: &Tunnel, ids: &IdSet) {
        put!(out, "\n[[bier.sub-domain.repair]]  # by {}", self.topology.name(arc.to));
        self.hop(out, arc, &[("bfr-ids", ids)]);
        let mut end = |key, router: RouterIndex, more| {
            let address = match self.topology.encapsulation {
                Encapsulation::Ipv6 => {
                    format!(", address = \"{}\"", self.numbering.loopback(router).addr())
                }
                _ => String::new(),
            };
            let (id, name) = (self.numbering.bfr_ids[router], self.topology.name(router));
            put!(out, "{key} = {{ bfr-id = {id}{address}{more} }}  # {name}");
        };
        end("tunnel", tunnel.end, "");
        if let Some(inner) = tunnel.inner_end {
            end(
                "inner-tunnel",
                inner,
                if tunnel.inner_is_optional { ", optional = true" } else { "" },
            );
        }
    }

    pub(super) fn excluded_tunnel_ends(&self, out: &mut String) {
        let excluded = Vec::from_iter(self.topology.excluded_tunnel_ends.iter().copied());
        if !excluded.is_empty() {
            put!(out, "excluded-tunnel-ends = \"{}\"", self.ids(&excluded));
        }
    }

    /// The MTU that a full payload needs inside this many tunnels.
    fn mtu_with(&self, tunnels: usize) -> usize {
        let header = bierd_config::Tunnel::overhead(self.topology.bsl, self.topology.encapsulation);
        PAYLOAD + (1 + tunnels) * header
    }

    /// An MTU for the links that every tunnel fits in, rounded up.
    pub(super) fn sufficient_mtu(&self) -> u16 {
        let depths = self.routing.tunnels().map(|it| 1 + usize::from(it.inner_end.is_some()));
        // IS-IS also finds the repairs of whatever topology failures and drains leave.
        let least = if self.has_isis() { 2 } else { usize::from(self.te.is_some()) };
        let deepest = depths.fold(least, Ord::max);
        self.mtu_with(deepest).next_multiple_of(100) as u16
    }

    pub(super) fn review_mtu(&self, remarks: &mut Remarks) {
        let depth = |it: &Tunnel| 1 + usize::from(it.inner_end.is_some() && !it.inner_is_optional);
        let Some(deepest) = self.routing.tunnels().map(depth).max() else { return };
        // In Ethernet, the outermost packet's own Ethernet header lies outside the MTU.
        let is_ethernet = self.topology.encapsulation == Encapsulation::Ethernet;
        let needed =
            self.mtu_with(deepest) - if is_ethernet { bier::wire::ethernet::HEADER } else { 0 };
        if usize::from(self.mtu) < needed {
            let message = format!(
                "packets of {PAYLOAD} bytes do not fit an `mtu` of {} in a repair tunnel",
                self.mtu
            );
            remarks.warning(None, &message, &format!("write `mtu = {needed}` or more"));
        }
    }
}
