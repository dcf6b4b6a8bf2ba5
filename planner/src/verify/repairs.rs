//! Whether the routers along each repair tunnel agree on its BIFT-ids.
//!
//! Probes find the same faults, but only in the tunnels that a single failure turns on.

use bier::TableKey;
use bierd_config::Tunnel;

use super::tables::{BfrIdOwners, mismatch};
use super::{Fault, FaultKind, Verdict, keep_text};
use crate::{Domain, Exceeded, RouterIndex};

pub fn review(
    domain: &Domain,
    router: RouterIndex,
    members: &BfrIdOwners,
    verdict: &mut Verdict,
) -> Result<(), Exceeded> {
    let (name, config) = (domain.name(router), domain.nodes[router].config());
    for (key, routes) in domain.nodes[router].tables().bier_routes() {
        for (nbr, tunnel) in routes.iter().filter_map(|it| Some((it.nbr, it.tunnel.as_deref()?))) {
            domain.budget.spend(config.neighbors.len())?;
            let first_hop = config.neighbors.iter().position(|it| it.address == nbr.address);
            let peer = first_hop.and_then(|neighbor| domain.peer_of(router, neighbor));
            let outer = (peer, nbr.bift_id, set_of(key, tunnel.end.bfr_id));
            let mut packets = vec![outer];
            for (bfr_id, bift_id, table) in inner_packets(key, tunnel) {
                let owner = members.owner(key.sub_domain, bfr_id);
                packets.push((owner, bift_id, table));
                if owner.is_none() {
                    let text =
                        format!("{name} has a tunnel to BFR-id {bfr_id}, which no router has");
                    add(domain, verdict, FaultKind::BlackHole, text)?;
                }
            }
            for (receiver, bift_id, table) in packets {
                let sent = (nbr.encapsulation, bift_id);
                let Some(receiver) = receiver else { continue };
                if let Some(text) = mismatch(domain, [router, receiver], sent, table)? {
                    add(domain, verdict, FaultKind::MismatchedBiftId, text + ", in a repair")?;
                }
            }
        }
    }
    Ok(())
}

/// What each end may take out: the end's BFR-id, the packet's BIFT-id, and the table that it is for.
fn inner_packets(key: TableKey, tunnel: &Tunnel) -> impl Iterator<Item = (u16, u32, TableKey)> {
    let nested = tunnel.inner_end.map(|inner| (tunnel.end, set_of(key, inner.bfr_id)));
    let last_ends = tunnel.ends().skip(tunnel.least_depth() - 1).map(move |end| (end, key));
    let packets = nested.into_iter().chain(last_ends);
    packets.map(|(end, table)| (end.bfr_id, end.bift_id_base + u32::from(table.si), table))
}

fn set_of(key: TableKey, bfr_id: u16) -> TableKey {
    TableKey { si: key.bsl.locate(bfr_id).map_or(0, |(si, _)| si), ..key }
}

/// Adds a fault, unless it repeats the one before.
fn add(
    domain: &Domain,
    verdict: &mut Verdict,
    kind: FaultKind,
    text: String,
) -> Result<(), Exceeded> {
    if verdict.faults.last().is_none_or(|last| last.text != text) {
        keep_text(domain, &text)?;
        verdict.faults.push(Fault { kind, failure: None, text });
    }
    Ok(())
}
