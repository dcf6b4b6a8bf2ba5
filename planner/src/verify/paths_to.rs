//! The paths that all routers have to one BFR-id.

use super::proofs::Avoided;
use crate::{Failure, RouterIndex};

/// The most routers that a search for a failure looks at. Beyond that, it assumes the worst.
const SEARCHED: usize = 32;

#[derive(Default)]
pub struct PathsTo {
    /// Each router's next routers, with the cables to them. Those of router `r` start at `starts[r]`.
    hops: Vec<(u32, u32)>,
    starts: Vec<u32>,
    /// The router with the BFR-id.
    end: RouterIndex,
    /// `None`: one of the router's paths loops or stops short.
    labels: Vec<Option<Label>>,
}

/// What tells in constant time that one router's paths do not pass another.
#[derive(Clone, Copy)]
struct Label {
    /// The hops of the router's longest path.
    height: u16,
    /// The router's place in a post-order walk upstream from the end, and the least place of any
    /// router upstream of it. A router's range therefore holds those of all that send through it.
    first: u16,
    last: u16,
}

impl PathsTo {
    pub fn is_empty(&self) -> bool {
        self.hops.is_empty()
    }

    /// Routers must be added in ascending order.
    pub fn add_hop(&mut self, router: RouterIndex, next: RouterIndex, cable: usize) {
        self.starts.resize(router + 1, self.hops.len() as u32);
        self.hops.push((next as u32, cable as u32));
    }

    fn hops_of(&self, router: RouterIndex) -> impl ExactSizeIterator<Item = (RouterIndex, usize)> {
        let hops = &self.hops[self.starts[router] as usize..self.starts[router + 1] as usize];
        hops.iter().map(|&(next, cable)| (next as usize, cable as usize))
    }

    /// Labels the routers whose paths all lead to `end`.
    pub fn finish(&mut self, routers: usize, end: Option<RouterIndex>) {
        let Some(end) = end.filter(|_| u16::try_from(routers).is_ok()) else { return };
        self.starts.resize(routers + 1, self.hops.len() as u32);
        (self.end, self.labels) = (end, vec![None; routers]);
        let upstream = Upstream::of(self, routers);
        self.measure_heights(&upstream);
        self.number(&upstream);
    }

    /// A router gets its height once all its next routers have theirs, so none in a loop does.
    fn measure_heights(&mut self, upstream: &Upstream) {
        let mut open: Vec<_> = (0..self.labels.len()).map(|it| self.hops_of(it).len()).collect();
        let (mut heights, mut due) = (vec![0; open.len()], vec![self.end]);
        while let Some(router) = due.pop() {
            let height = heights[router];
            self.labels[router] = Some(Label { height, first: u16::MAX, last: 0 });
            for &sender in upstream.of_router(router).iter().filter(|&&it| it != self.end) {
                heights[sender] = heights[sender].max(height + 1);
                open[sender] -= 1;
                due.extend((open[sender] == 0).then_some(sender));
            }
        }
    }

    fn number(&mut self, upstream: &Upstream) {
        let (mut path, mut place) = (vec![(self.end, 0, u16::MAX)], 0);
        while let Some((router, done, first)) = path.last_mut() {
            let Some(&sender) = upstream.of_router(*router).get(*done) else {
                if let Some(label) = &mut self.labels[*router] {
                    (label.first, label.last) = (place.min(*first), place);
                }
                place += 1;
                path.pop();
                continue;
            };
            match self.labels[sender].filter(|_| sender != self.end) {
                Some(label) if label.first == u16::MAX => path.push((sender, 0, u16::MAX)),
                label => {
                    (*done, *first) = (*done + 1, label.map_or(*first, |it| it.first.min(*first)))
                }
            }
        }
    }

    /// The end, if every path from `router` gets there within `hops` and past the failure.
    pub fn end_from(
        &self,
        router: RouterIndex,
        avoided: Option<&Avoided>,
        hops: u32,
    ) -> Option<RouterIndex> {
        let height = u32::from((*self.labels.get(router)?)?.height);
        let may_meet = |avoided| self.may_meet(router, avoided, &mut { SEARCHED });
        (height <= hops && !avoided.is_some_and(may_meet)).then_some(self.end)
    }

    fn may_meet(&self, router: RouterIndex, avoided: &Avoided, searches: &mut usize) -> bool {
        let may_pass = |&other: &RouterIndex| {
            let labels = self.labels[router].zip(self.labels[other]);
            other == router
                || labels.is_some_and(|(ours, theirs)| {
                    ours.height > theirs.height
                        && theirs.first <= ours.first
                        && ours.last < theirs.last
                })
        };
        if !avoided.routers.iter().all(may_pass) {
            return false;
        } else if avoided.failure == Failure::Router(router) || *searches == 0 {
            return true;
        }
        *searches -= 1;
        let mut hops = self.hops_of(router).filter(|_| router != self.end);
        hops.any(|(next, cable)| {
            avoided.failure == Failure::Link(cable) || self.may_meet(next, avoided, searches)
        })
    }
}

/// The routers that send to each router.
struct Upstream {
    senders: Vec<RouterIndex>,
    starts: Vec<usize>,
}

impl Upstream {
    fn of(paths: &PathsTo, routers: usize) -> Self {
        let mut starts = vec![0; routers + 1];
        paths.hops.iter().for_each(|&(next, _)| starts[next as usize] += 1);
        (1..=routers).for_each(|router| starts[router] += starts[router - 1]);
        let mut senders = vec![0; paths.hops.len()];
        for sender in 0..routers {
            for (next, _) in paths.hops_of(sender) {
                starts[next] -= 1;
                senders[starts[next]] = sender;
            }
        }
        Self { senders, starts }
    }

    fn of_router(&self, router: RouterIndex) -> &[RouterIndex] {
        &self.senders[self.starts[router]..self.starts[router + 1]]
    }
}
