//! One router's BIER-TE tables.
//!
//! Set 0 carries the trees. Set 1 has the same positions and carries the tunnels. It is not
//! protected in turn, so a tunnel that meets a failure ends there and cannot multiply.

use bierd_config::Encapsulation;

use super::Planner;
use super::render::{TE_SUB_DOMAIN, array, put};
use super::trees::{Backup, BackupPath, TePlan};
use crate::RouterIndex;
use crate::budget::Exceeded;
use crate::paths::Arc;

const TREES: u8 = 0;
const TUNNELS: u8 = 1;
/// The BIFT-id of BIER-TE set 0, which is the same on every router.
const TE_BIFT_ID: u32 = 2000;
const SUB_DOMAIN: &str = "bier-te.te-fwd.subdomain";

impl Planner<'_> {
    pub(super) fn bier_te(
        &self,
        out: &mut String,
        te: &TePlan,
        router: RouterIndex,
        unprotected: &mut Vec<String>,
    ) -> Result<(), Exceeded> {
        let arcs = &self.graph.arcs[router];
        let backups = arcs.iter().map(|arc| te.backup(arc)).collect::<Result<Vec<_>, _>>()?;
        let receiver = if te.bits.is_shared_by_leaves(router) { "leaf-bfer" } else { "bfer" };
        if let Some(lan) = self.numbering.lans[router].first() {
            adjacency(out, &lan.port.name, receiver, te.bits.of_receiver(router));
        }
        for arc in arcs {
            adjacency(out, &self.ends(arc)[0].name, te.bits.adj_type(arc), te.bits.of_arc(arc));
        }
        put!(out, "\n[[{SUB_DOMAIN}]]\nsubdomain-id = {TE_SUB_DOMAIN}");
        put!(out, "[[{SUB_DOMAIN}.bsl]]\nfwd-bsl = {}", self.topology.bsl);

        let (mut backups, mut backup_paths) = (backups.into_iter(), Vec::new());
        self.table(out, te, router, TREES, |out, arc| match backups.next().flatten() {
            Some(backup) => protect(out, te.bits.of_arc(arc), backup, &mut backup_paths),
            None if te.trees.values().any(|tree| tree.has(arc)) => {
                unprotected
                    .push(format!("{}: BIER-TE, for want of another path", self.arc_name(arc)));
            }
            None => {}
        });
        self.table(out, te, router, TUNNELS, |_, _| {});
        for (backup_path, index) in backup_paths.iter().zip(1..) {
            self.btaft(out, index, backup_path);
        }
        Ok(())
    }

    fn table(
        &self,
        out: &mut String,
        te: &TePlan,
        router: RouterIndex,
        si: u8,
        mut protect: impl FnMut(&mut String, &Arc),
    ) {
        let item = format!("[[{SUB_DOMAIN}.bsl.si.fwd-items]]");
        let next_hop = format!("[[{SUB_DOMAIN}.bsl.si.fwd-items.fwd-next-hop]]");
        let purpose = if si == TREES { "the trees" } else { "the tunnels round a failure" };
        put!(
            out,
            "\n[[{SUB_DOMAIN}.bsl.si]]  # {purpose}\nsi = {si}\nte-bift-id = {}",
            self.bift_id(si)
        );
        let own = self.numbering.first_lan(router).address.addr();
        let kept = te.bits.kept_by(router).map(|position| (position, ", from our time as a leaf"));
        for (position, remark) in std::iter::once((te.bits.of_receiver(router), "")).chain(kept) {
            put!(out, "\n{item}  # for us{remark}\nte-bp = {position}\n{next_hop}");
            put!(out, "next-hop = \"{own}\"\nfwd-type = \"local-decap\"");
        }
        for arc in &self.graph.arcs[router] {
            put!(
                out,
                "\n{item}  # to {}\nte-bp = {}",
                self.topology.name(arc.to),
                te.bits.of_arc(arc)
            );
            protect(out, arc);
            put!(out, "{next_hop}\nnext-hop = \"{}\"", self.ends(arc)[1].address.addr());
            put!(out, "fwd-type = \"connected\"");
            if te.bits.is_in_ring(arc) {
                put!(out, "dnr-flag = true");
            }
            put!(out, "te-out-bift-id.te-out-bift-id = [{}]", self.bift_id(si));
        }
    }

    fn bift_id(&self, si: u8) -> String {
        let encapsulation = match self.topology.encapsulation {
            Encapsulation::Mpls => "MPLS",
            Encapsulation::Ethernet => "Ethernet",
            Encapsulation::Ipv6 => "IPv6",
        };
        format!("{{ encap-type = \"{encapsulation}\", value = {} }}", TE_BIFT_ID + u32::from(si))
    }

    fn btaft(&self, out: &mut String, index: u32, backup_path: &BackupPath) {
        put!(
            out,
            "\n[[{SUB_DOMAIN}.te-frr-items.btaft]]  # by {}",
            self.names(&backup_path.routers)
        );
        let si = if backup_path.tunnels { TUNNELS } else { TREES };
        put!(out, "frr-index = {index}\nfrr-si = {si}\nfrr-bsl = {}", self.topology.bsl);
        put!(
            out,
            "encapsulate = {}\naddbitmask.bits = {}",
            backup_path.tunnels,
            array(&backup_path.bits)
        );
    }
}

fn adjacency(out: &mut String, interface: &str, kind: &str, position: u16) {
    put!(out, "\n[[bier-te.te-adj.adj-if]]\nname = \"{interface}\"\nadj-type = \"{kind}\"");
    let sets = [TREES, TUNNELS].map(|si| format!("{{ si = {si}, adj-id = [{position}] }}"));
    put!(out, "subdomain = [{{ subdomain-id = {TE_SUB_DOMAIN}, si = [{}] }}]", sets.join(", "));
}

/// Writes a position's `te-frr`. A backup path's `frr-index` is its place in `backup_paths`.
fn protect(out: &mut String, position: u16, backup: Backup, backup_paths: &mut Vec<BackupPath>) {
    backup_paths.push(backup.link_protection);
    put!(out, "te-frr.frr-index = {}\nte-frr.resetbitmask.bits = [{position}]", backup_paths.len());
    if backup.node_protection.is_empty() {
        return;
    }
    put!(out, "te-frr.downstream = [");
    for (behind, backup_path) in backup.node_protection {
        backup_paths.push(backup_path);
        let index = backup_paths.len();
        put!(
            out,
            "    {{ te-bp = {behind}, frr-index = {index}, resetbitmask.bits = [{behind}] }},"
        );
    }
    put!(out, "]");
}
