//! The adjacent routers that paths start with, and the sets of them that equal-cost paths form.
//!
//! Thousands of destinations share a few sets. So each set gets a number, a path carries only that,
//! and the next hops of a set are worked out once.

use std::collections::HashMap;
use std::rc::Rc;

use bierd_config::Encapsulation;

use crate::Adjacency;
use crate::graph::NodeIndex;

/// An adjacent router.
pub struct FirstHop<'a> {
    pub node: NodeIndex,
    pub metric: u32,
    /// The parallel links that have that metric.
    pub links: Vec<&'a Adjacency>,
}

/// The number of a set of first hops.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct HopSet(u32);

pub struct FirstHops<'a> {
    hops: Vec<FirstHop<'a>>,
    /// Each set's ascending indices into `hops`.
    sets: Vec<Rc<[u32]>>,
    numbers: HashMap<Rc<[u32]>, HopSet>,
    unions: HashMap<(HopSet, HopSet), HopSet>,
}

/// A value for each set that has been asked about.
pub struct BySet<T>(Vec<Option<T>>);

impl<'a> FirstHop<'a> {
    /// The links that can carry copies in an encapsulation.
    pub fn links_for(&self, encapsulation: Encapsulation) -> impl Iterator<Item = &'a Adjacency> {
        let links = self.links.iter().copied();
        links.filter(move |link| encapsulation != Encapsulation::Ipv6 || !link.ipv6.is_empty())
    }
}

impl HopSet {
    pub const EMPTY: Self = Self(0);
}

impl<'a> FirstHops<'a> {
    pub fn new(hops: Vec<FirstHop<'a>>) -> Self {
        let mut this =
            Self { hops, sets: Vec::new(), numbers: HashMap::new(), unions: HashMap::new() };
        this.number(&[]);
        (0..this.hops.len() as u32).for_each(|hop| _ = this.number(&[hop]));
        this
    }

    /// Each first hop, with the set that holds it alone.
    pub fn iter(&self) -> impl Iterator<Item = (&FirstHop<'a>, HopSet)> {
        self.hops.iter().zip((1..).map(HopSet))
    }

    /// The members of a set, each with its place in [`Self::iter`].
    pub fn members(&self, set: HopSet) -> impl Iterator<Item = (usize, &FirstHop<'a>)> {
        self.sets[set.0 as usize].iter().map(|&hop| (hop as usize, &self.hops[hop as usize]))
    }

    pub fn union(&mut self, a: HopSet, b: HopSet) -> HopSet {
        if a == b {
            return a;
        }
        if let Some(&union) = self.unions.get(&(a, b)) {
            return union;
        }
        let mut members = [a, b].map(|set| &*self.sets[set.0 as usize]).concat();
        members.sort_unstable();
        members.dedup();
        let union = self.number(&members);
        self.unions.insert((a, b), union);
        union
    }

    fn number(&mut self, members: &[u32]) -> HopSet {
        let members = Rc::<[u32]>::from(members);
        *self.numbers.entry(Rc::clone(&members)).or_insert_with(|| {
            self.sets.push(members);
            HopSet(self.sets.len() as u32 - 1)
        })
    }
}

impl<T> BySet<T> {
    pub fn new() -> Self {
        Self(Vec::new())
    }

    pub fn slot(&mut self, HopSet(number): HopSet) -> &mut Option<T> {
        let index = number as usize;
        if self.0.len() <= index {
            self.0.resize_with(index + 1, || None);
        }
        &mut self.0[index]
    }
}
