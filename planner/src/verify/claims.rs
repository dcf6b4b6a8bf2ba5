//! Decides whether the configurations claim to protect against a failure.
//!
//! A link counts as protected if the router before it has another path, a backup, a repair or an
//! FRR row for the packet. A router counts as protected only by a downstream FRR row, because a BIER
//! backup does not say whether it avoids more than the link.

use bier::BfrNbr;
use bierd_config::{Hop, TePosition};

use super::judge::{Deliveries, Finding};
use super::probes::Probe;
use crate::domain::{Trace, Visit};
use crate::{Domain, Failure, RouterIndex};

/// One failure on the path of one probe.
pub struct Case<'a> {
    pub probe: &'a Probe,
    /// The probe's trace with everything up.
    pub trace: &'a Trace,
    pub failure: Failure,
    /// The visit before the failure.
    pub before: &'a Visit,
    /// The visits that the failure prevents, each with the deliveries that it leads to.
    pub prevented: Vec<(usize, Deliveries)>,
}

impl Case<'_> {
    /// The prevented visit that leads to `receiver`, and the hop to that visit.
    fn copy_for(&self, receiver: RouterIndex) -> Option<(usize, Hop)> {
        let &(index, _) = self.prevented.iter().find(|(_, behind)| behind.has(receiver))?;
        Some((index, self.trace.visits[index].crossing.as_ref()?.hop))
    }

    pub fn is_claimed(&self, domain: &Domain, finding: &Finding) -> bool {
        let is_link = matches!(self.failure, Failure::Link(_));
        let lost = finding.lost().and_then(|receiver| Some((receiver, self.copy_for(receiver)?)));
        let Some((receiver, (index, hop))) = lost else {
            // A loop, a duplicate or a loss elsewhere is caused by the backup itself.
            return is_link || self.has_downstream_rows(domain);
        };
        match te_position(domain, self.before, hop) {
            Some(position) if is_link => {
                let paths: usize = position.hops.iter().map(|it| it.links.len()).sum();
                !position.frr.is_empty() || (paths > 1 && !position.replicate)
            }
            Some(position) => self.onward(domain, index, receiver).is_some_and(|onward| {
                position.frr.iter().any(|row| row.downstream == Some(onward.position))
            }),
            None => is_link && self.has_other_route(domain, hop, receiver),
        }
    }

    fn has_downstream_rows(&self, domain: &Domain) -> bool {
        let crossings = self.prevented.iter().flat_map(|&(it, _)| &self.trace.visits[it].crossing);
        let mut positions = crossings.filter_map(|it| te_position(domain, self.before, it.hop));
        positions.any(|position| position.frr.len() > 1)
    }

    fn has_other_route(&self, domain: &Domain, hop: Hop, receiver: RouterIndex) -> bool {
        let Some(&Some((table, bit))) = self.probe.receivers.get(&receiver) else { return false };
        let node = &domain.nodes[self.before.router()];
        let (neighbor, Hop { encapsulation, bift_id, .. }) =
            (&node.config().neighbors[hop.neighbor], hop);
        let taken = BfrNbr { address: neighbor.address, encapsulation, bift_id };
        let mut routes = node.tables().routes(table).iter();
        neighbor.links.len() > 1
            || routes.any(|it| {
                it.backup_bits.contains(bit) || (it.nbr != taken && it.bits.contains(bit))
            })
    }

    /// The position by which the visit `index` serves `receiver`.
    fn onward<'d>(
        &self,
        domain: &'d Domain,
        index: usize,
        receiver: RouterIndex,
    ) -> Option<&'d TePosition> {
        let visits = &self.trace.visits;
        let delivery = visits.iter().position(|it| it.router() == receiver && it.delivered > 0)?;
        let mut crossings = self.trace.upstream(delivery).flat_map(|it| &visits[it].crossing);
        te_position(domain, &visits[index], crossings.find(|it| it.parent == index)?.hop)
    }
}

/// The position that made `visit` send a copy by `hop`. `None` for BIER.
fn te_position<'a>(domain: &'a Domain, visit: &Visit, hop: Hop) -> Option<&'a TePosition> {
    visit.lookups.iter().find_map(|(key, bits)| {
        let mut positions = domain.nodes[visit.router()].te_table(*key)?.positions.iter();
        positions.find(|it| bits.contains(it.position) && it.hops.iter().any(|it| it.hop == hop))
    })
}
