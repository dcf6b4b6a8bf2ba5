//! How the topology differs from that of the latest run. Prefixes are no part of it.

use std::collections::BTreeSet;

use crate::{Adjacency, NodeId};

#[derive(Default)]
pub struct Difference {
    /// Whether there is any, so that the repairs are stale.
    pub exists: bool,
    /// Whether it is more than `worse`.
    pub is_wider: bool,
    /// The ends of each link that has gone, or has a higher metric.
    pub worse: BTreeSet<[NodeId; 2]>,
}

impl Difference {
    pub fn widen(&mut self) {
        *self = Self { exists: true, is_wider: true, worse: BTreeSet::new() };
    }

    /// Notes the metrics of a link, which are `None` where it is absent.
    pub fn note_link(&mut self, ends: [NodeId; 2], before: Option<u32>, after: Option<u32>) {
        let [before, after] = [before, after].map(|it| it.map_or(u64::MAX, u64::from));
        if after < before {
            self.widen();
        } else if after > before && !self.is_wider {
            self.exists = true;
            self.worse.insert(ends);
        }
    }

    /// Notes two lists of our adjacencies that differ. Each is sorted by neighbour and interface.
    pub fn note_adjacencies(&mut self, root: NodeId, before: &[Adjacency], after: &[Adjacency]) {
        // One that carries no route can still take the name of a neighbour that does.
        self.exists = true;
        let in_use = |it: &&Adjacency| !it.mt_ids.is_empty();
        let mut after = after.iter().filter(in_use).peekable();
        for old in before.iter().filter(in_use) {
            let new = after.next_if(|&new| *new == Adjacency { metric: new.metric, ..old.clone() });
            let far_end = old.lan.unwrap_or(old.neighbor);
            self.note_link([root, far_end], Some(old.metric), new.map(|it| it.metric));
        }
        if after.next().is_some() {
            self.widen();
        }
    }
}
