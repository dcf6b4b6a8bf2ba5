//! One router's `[isis]`.

use bierd_config::{Isis, Remarks, SystemId, brief};
use bierd_link_state::MAX_LINK_METRIC;

use super::Planner;
use super::render::put;
use crate::RouterIndex;

/// The bytes of the LLC header in front of each PDU.
const LLC_BYTES: u16 = 3;

impl Planner<'_> {
    pub(super) fn isis(&self, out: &mut String, router: RouterIndex) {
        let ascii = |sign: char| if sign.is_ascii() { sign } else { '_' };
        let hostname: String = self.topology.name(router).chars().map(ascii).collect();
        put!(out, "\n[isis]\nhostname = {}", toml::Value::from(hostname));
        if self.mtu - LLC_BYTES < Isis::new(SystemId([0; 6])).lsp_mtu {
            put!(out, "lsp-mtu = {}", self.mtu - LLC_BYTES);
        }
        for lan in &self.numbering.lans[router] {
            put!(out, "\n[[isis.interfaces.interface]]\nname = \"{}\"", lan.port.name);
            put!(out, "passive = true");
        }
        for arc in &self.graph.arcs[router] {
            put!(out, "\n[[isis.interfaces.interface]]  # {}", self.topology.name(arc.to));
            put!(out, "name = \"{}\"", self.ends(arc)[0].name);
            put!(out, "interface-type = \"point-to-point\"\nmetric.value = {}", arc.metric);
            if let Some((interval, multiplier)) = self.topology.bfd {
                let timers =
                    format!("min-interval = {interval}_000, local-multiplier = {multiplier}");
                put!(out, "bfd = {{ enabled = true, {timers} }}");
            }
        }
    }

    pub(super) fn review_metrics(&self, remarks: &mut Remarks) {
        // The highest metric takes a link out of the computation (RFC 5305, section 3).
        for link in self.topology.links.iter().filter(|link| link.metric >= MAX_LINK_METRIC) {
            let [one, other] = link.between.map(|router| brief(self.topology.name(router)));
            let message = format!("the link from `{one}` to `{other}` has metric {}", link.metric);
            let help =
                format!("IS-IS takes at most {}; scale the metrics down", MAX_LINK_METRIC - 1);
            remarks.error(None, &message, &help);
        }
    }
}
