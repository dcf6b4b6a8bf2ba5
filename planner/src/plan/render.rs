//! One router's file: the order of its parts, and its BIER routes.

use bierd_config::{Encapsulation, IdSet};

use super::bits::LEAVES;
use super::numbering::id_key;
use super::{PlannedPort, Planner, assignments};
use crate::RouterIndex;
use crate::budget::Exceeded;
use crate::paths::Arc;

pub const BIER_SUB_DOMAIN: u8 = 0;
pub const TE_SUB_DOMAIN: u8 = 1;
/// The BIFT-id of BIER set 0, which is the same on every router.
pub const BIER_BIFT_ID: u32 = 1000;
/// The cost in steps of merging settings into a byte of a file, and of checking it then.
const MERGE_STEPS: usize = 10;

/// Adds a line to a `String`.
macro_rules! put {
    ($out:expr, $($format:tt)*) => {{
        $out.push_str(&format!($($format)*));
        $out.push('\n');
    }};
}
pub(super) use put;

impl Planner<'_> {
    pub(super) fn render(
        &self,
        router: RouterIndex,
        unprotected: &mut Vec<String>,
        merge: impl FnOnce(&str) -> Option<String>,
    ) -> Result<String, Exceeded> {
        let (mut out, listed) = (String::new(), unprotected.len());
        put!(
            out,
            "# Router {}, BFR-id {}.",
            self.topology.name(router),
            self.numbering.bfr_ids[router]
        );
        self.interfaces(&mut out, router);
        self.overlay(&mut out, router);
        self.sub_domain(&mut out, router);
        if self.has_isis() {
            self.isis(&mut out, router);
        }
        self.routes(&mut out, router, unprotected);
        if let Some(te) = &self.te {
            self.bier_te(&mut out, te, router, unprotected)?;
        }
        if let Some(merged) = merge(&out) {
            self.budget.spend(merged.len() * MERGE_STEPS)?;
            out = merged;
        }
        self.write_assignments(&mut out, router);
        out.shrink_to_fit();
        let bytes = out.len() + 2 * unprotected[listed..].iter().map(String::len).sum::<usize>();
        self.budget.spend(bytes)?;
        // Whoever writes or loads a plan makes a copy.
        self.budget.keep(2 * bytes)?;
        Ok(out)
    }

    pub(super) fn ends(&self, arc: &Arc) -> [&PlannedPort; 2] {
        self.numbering.ends(self.topology, arc)
    }

    pub(super) fn ids(&self, routers: &[RouterIndex]) -> IdSet {
        routers.iter().map(|&router| self.numbering.bfr_ids[router]).collect()
    }

    fn sub_domain(&self, out: &mut String, router: RouterIndex) {
        let (bsl, encapsulation) = (self.topology.bsl, self.topology.encapsulation);
        put!(
            out,
            "\n[[bier.sub-domain]]\nsub-domain-id = {BIER_SUB_DOMAIN}\naddress-family = \"ipv4\""
        );
        if self.has_isis() {
            put!(out, "underlay-protocol-type = \"IS-IS\"");
        }
        put!(out, "bfr-prefix = \"{}\"", self.numbering.loopback(router));
        put!(out, "bfr-id = {}\nbsl = {bsl}", self.numbering.bfr_ids[router]);
        self.excluded_tunnel_ends(out);
        put!(out, "\n[[bier.sub-domain.encapsulation]]\nbsl = {bsl}");
        put!(out, "encapsulation-type = \"{encapsulation}\"\nmax-si = {}", self.max_si());
        if self.has_isis() && encapsulation != Encapsulation::Mpls {
            put!(out, "in-bift-id.in-bift-id-encoding = true");
        } else {
            put!(out, "in-bift-id.in-bift-id-base = {BIER_BIFT_ID}");
        }
    }

    pub(super) fn arc_name(&self, arc: &Arc) -> String {
        format!("{} → {}", self.topology.name(arc.from), self.topology.name(arc.to))
    }

    fn write_assignments(&self, out: &mut String, router: RouterIndex) {
        let (numbering, arcs) = (&self.numbering, &self.graph.arcs[router]);
        put!(out, "\n# What the next plan keeps:");
        let id = id_key(self.topology.name(router));
        let mut lines = vec![assignments::number_line(&id, numbering.bfr_ids[router])];
        lines.extend(arcs.iter().map(|arc| {
            assignments::number_line(
                &numbering.link_keys[arc.link],
                numbering.link_numbers[arc.link],
            )
        }));
        let lans = numbering.lans[router].iter().filter_map(|lan| lan.assignment.as_ref());
        lines.extend(lans.map(|(key, number)| assignments::number_line(key, *number)));
        if let Some(bits) = self.te.as_ref().map(|te| &te.bits) {
            lines.push(assignments::number_line(
                bits.receiver_key(router),
                bits.of_receiver(router),
            ));
            lines.extend(bits.kept_by(router).map(|it| assignments::number_line(LEAVES, it)));
            lines.extend(
                arcs.iter()
                    .map(|arc| assignments::number_line(bits.arc_key(arc), bits.of_arc(arc))),
            );
        }
        lines.extend(self.topology.routers[router].position.map(assignments::position_line));
        put!(out, "{}", lines.join("\n"));
    }
}

pub fn array(bits: &IdSet) -> String {
    format!("{:?}", bits.iter().collect::<Vec<_>>())
}
