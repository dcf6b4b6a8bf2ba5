//! Reads the long lists of the protocols thread in parts, so that no protocol waits for a reader.

use std::sync::Arc;

use anyhow::Result;
use bier::wire::ip::Family;
use bierd_control::Router;
use bierd_membership::GroupStatus;
use bierd_overlay::{EgressFlow, IngressFlow};
use bierd_rib::JoinId;

/// The entries, with those of their inner lists, after which a part ends.
const PART: usize = 1024;

/// The protocol's name in labels, JSON and YANG.
pub fn protocol(family: Family) -> &'static str {
    if family == Family::V4 { "igmp" } else { "mld" }
}

/// The groups on an interface, those of IPv4 first.
pub fn groups(router: &Router, interface: &Arc<str>) -> impl Iterator<Item = Result<GroupStatus>> {
    in_parts(
        |it: &GroupStatus| it.group,
        move |after| {
            let interface = Arc::clone(interface);
            router.ask_membership(move |membership, now| {
                part(membership.groups(&interface, after, now), |group| {
                    group.joins.iter().map(|join| 1 + join.hosts.len()).sum()
                })
            })
        },
    )
}

/// The flows that we ask for. A group's (*,G) comes before its sources.
pub fn egress_flows(router: &Router) -> impl Iterator<Item = Result<EgressFlow>> {
    in_parts(
        |it: &EgressFlow| it.flow,
        |after| {
            router.ask_overlay(move |overlay, now| {
                part(overlay.egress_flows(after, now), |it| it.interfaces.len() + it.asked.len())
            })
        },
    )
}

/// The flows that we are asked for, in the same order within each sub-domain.
pub fn ingress_flows(router: &Router) -> impl Iterator<Item = Result<IngressFlow>> {
    in_parts(
        |it: &IngressFlow| JoinId { sub_domain: it.sub_domain, flow: it.flow },
        |after| {
            router.ask_overlay(move |overlay, now| {
                part(overlay.ingress_flows(after, now), |it| it.receivers.len())
            })
        },
    )
}

/// Calls `read` with the key of the last entry so far, until it gives nothing or fails.
fn in_parts<T, K>(
    key: fn(&T) -> K,
    read: impl Fn(Option<K>) -> Result<Vec<T>>,
) -> impl Iterator<Item = Result<T>> {
    let mut next = Some(None);
    let parts = std::iter::from_fn(move || {
        Some(match read(next.take()?) {
            Ok(part) => {
                next = part.last().map(|last| Some(key(last)));
                part.into_iter().map(Ok).collect()
            }
            Err(error) => vec![Err(error)],
        })
    });
    parts.flatten()
}

/// The first of `entries`, and at least one if there is any.
fn part<T>(entries: impl Iterator<Item = T>, inner_entries: fn(&T) -> usize) -> Vec<T> {
    let mut taken = 0;
    let has_room = |entry: &T| {
        let has_room = taken < PART;
        taken += 1 + inner_entries(entry);
        has_room
    };
    entries.take_while(has_room).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn parts_are_short_and_make_up_the_whole_list() {
        for inner_entries in [(|_| 0) as fn(&usize) -> usize, |_| 2 * PART] {
            let read = |after: Option<usize>| {
                let part = part(after.map_or(0, |it| it + 1)..3000, inner_entries);
                assert!(part.len() <= PART.div_ceil(1 + inner_entries(&0)));
                Ok(part)
            };
            assert!(in_parts(|&it| it, read).map(Result::unwrap).eq(0..3000));
        }
    }

    #[test]
    fn a_failure_ends_the_list() {
        let read = |after| if after == Some(1) { anyhow::bail!("stalled") } else { Ok(vec![1]) };
        assert_eq!(Vec::from_iter(in_parts(|&it| it, read).map(Result::ok)), [Some(1), None]);
    }
}
