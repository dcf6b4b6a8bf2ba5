//! The share of single failures that cost no receiver a packet, among those that need not.

use std::collections::BTreeSet;
use std::fmt;
use std::ops::AddAssign;

use super::Verdict;
use crate::{Domain, Failure, RouterIndex};

/// How many failures a domain survives.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Coverage {
    /// Of the links whose ends have another path between them.
    pub links: Share,
    /// Of the routers that have several neighbours, all of which stay connected without them.
    pub routers: Share,
}

/// A number of failures, and how many of them are survived.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Share {
    /// Those after which every router that is up gets each of its packets once.
    pub covered: usize,
    /// All of them.
    pub total: usize,
}

impl Verdict {
    /// `None`: some failures were not tried, because of a limit or of a fault with nothing down.
    /// `domain` is the one that was verified.
    pub fn coverage(&self, domain: &Domain) -> Option<Coverage> {
        let faults = self.faults.iter().map(|fault| fault.failure);
        let harmful = faults.chain(self.gaps.iter().map(|gap| Some(gap.failure)));
        let harmful: BTreeSet<_> =
            harmful.collect::<Option<_>>().filter(|_| domain.exceeded.is_none())?;
        let mut coverage = Coverage::default();
        for failure in avoidable(domain) {
            let share = match failure {
                Failure::Link(_) => &mut coverage.links,
                Failure::Router(_) => &mut coverage.routers,
            };
            *share += Share { covered: usize::from(!harmful.contains(&failure)), total: 1 };
        }
        Some(coverage)
    }
}

/// The links that are no bridges and the routers that are no cut vertices or leaves, by the
/// depth-first search of Hopcroft and Tarjan.
fn avoidable(domain: &Domain) -> Vec<Failure> {
    const UNSEEN: usize = usize::MAX;
    let mut links: Vec<Vec<(usize, RouterIndex)>> = vec![Vec::new(); domain.nodes.len()];
    let mut is_avoidable = vec![false; domain.cables.len()];
    for (number, cable) in domain.cables.iter().enumerate() {
        let near = cable.near.0;
        let Some(far) = cable.far_from(near) else { continue };
        links[near].push((number, far));
        links[far].push((number, near));
        is_avoidable[number] = true;
    }
    // `lowest` is the least depth that a router's subtree has a link back to.
    let (mut depths, mut lowest) = (vec![UNSEEN; links.len()], vec![UNSEEN; links.len()]);
    // How many parts a router's failure leaves. The part above it counts from the start.
    let mut parts = vec![1; links.len()];
    for root in 0..links.len() {
        if depths[root] != UNSEEN {
            continue;
        }
        (depths[root], parts[root]) = (0, 0);
        let mut path = vec![(root, None, links[root].iter())];
        while let Some((router, entered_by, onward)) = path.last_mut() {
            let (router, entered_by) = (*router, *entered_by);
            match onward.next() {
                Some(&(cable, _)) if Some(cable) == entered_by => {}
                Some(&(cable, next)) if depths[next] == UNSEEN => {
                    depths[next] = path.len();
                    path.push((next, Some(cable), links[next].iter()));
                }
                Some(&(_, next)) => lowest[router] = lowest[router].min(depths[next]),
                None => {
                    path.pop();
                    let Some((&(parent, ..), cable)) = path.last().zip(entered_by) else { break };
                    lowest[parent] = lowest[parent].min(lowest[router]);
                    is_avoidable[cable] = lowest[router] <= depths[parent];
                    parts[parent] += usize::from(lowest[router] >= depths[parent]);
                }
            }
        }
    }
    let is_transit =
        |router: RouterIndex| links[router].windows(2).any(|pair| pair[0].1 != pair[1].1);
    let routers = (0..links.len()).filter(|&router| parts[router] == 1 && is_transit(router));
    let cables = (0..domain.cables.len()).filter(|&cable| is_avoidable[cable]);
    cables.map(Failure::Link).chain(routers.map(Failure::Router)).collect()
}

impl AddAssign for Share {
    fn add_assign(&mut self, other: Self) {
        self.covered += other.covered;
        self.total += other.total;
    }
}

/// As in `7 of 8 (87.5%)`. The percentage is rounded down, so that 100% means all.
impl fmt::Display for Share {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{} of {}", self.covered, self.total)?;
        match (1000 * self.covered).checked_div(self.total) {
            Some(1000) => write!(out, " (100%)"),
            Some(tenths) => write!(out, " ({}.{}%)", tenths / 10, tenths % 10),
            None => Ok(()),
        }
    }
}
