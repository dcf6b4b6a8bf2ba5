//! The distinct ways out. Tables name a way by its index, and only ways depend on what is up.

use std::collections::HashMap;

use bierd_config::{Config, Encapsulation, Hop, LinkIndex, NeighborIndex};

use super::interfaces::Interface;
use crate::Account;
use crate::counters::Layout;
use crate::hash::{Flow, PathKey};

/// A neighbour's table, as the packet path wants it: a way and a BIFT-id, in one register.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NextHop(u64);

impl NextHop {
    /// Its way is past the last.
    pub const NONE: Self = Self(u64::MAX);

    fn new(way: u32, bift_id: u32) -> Self {
        Self(u64::from(bift_id) << 44 | u64::from(way))
    }

    #[inline(always)]
    pub fn way(self) -> u32 {
        self.0 as u32
    }

    pub fn bift_id(self) -> u32 {
        (self.0 >> 44) as u32
    }

    /// The BIFT-id, where a header's first word has it.
    #[inline(always)]
    pub fn first_word(self) -> u32 {
        (self.0 >> 32) as u32
    }
}

/// Two equal-cost hops.
#[derive(Debug)]
pub struct Pair {
    keys: [PathKey; 2],
    first: NextHop,
    /// The bits in which the second differs. Given two hops, the compiler would wait for the choice
    /// and then load one.
    difference: u64,
}

impl Pair {
    pub fn new([(key, first), (other_key, second)]: [(PathKey, NextHop); 2]) -> Self {
        Self { keys: [key, other_key], first, difference: first.0 ^ second.0 }
    }

    /// As [`Flow::choose`], with no branch.
    #[inline(always)]
    pub fn hop_for(&self, flow: Flow) -> NextHop {
        let is_second = flow.prefers_second(self.keys);
        NextHop(self.first.0 ^ std::hint::select_unpredictable(is_second, self.difference, 0))
    }
}

/// A neighbour, in one encapsulation, over some of its links.
#[derive(Debug)]
pub struct Way {
    pub neighbor: NeighborIndex,
    pub encapsulation: Encapsulation,
    pub links: Vec<(LinkIndex, Account)>,
    /// The protected BIER-TE positions whose first hop it is, each after the index of its table. A
    /// position fails only with that way.
    pub protected: Vec<(usize, u16)>,
}

pub type Ways = Vec<Way>;

#[derive(Default)]
pub struct WaysBuilder {
    indices: HashMap<(NeighborIndex, Encapsulation, Vec<LinkIndex>), u32>,
    protected: HashMap<u32, Vec<(usize, u16)>>,
}

impl WaysBuilder {
    pub fn next_hop(&mut self, hop: Hop, links: &[LinkIndex]) -> NextHop {
        let next = self.indices.len() as u32;
        let way =
            *self.indices.entry((hop.neighbor, hop.encapsulation, links.to_vec())).or_insert(next);
        NextHop::new(way, hop.bift_id)
    }

    pub fn protect(&mut self, first_hop: NextHop, table: usize, position: u16) {
        self.protected.entry(first_hop.way()).or_default().push((table, position));
    }

    pub fn finish(
        mut self,
        config: &Config,
        interfaces: &[Interface],
        layout: &mut Layout,
    ) -> Ways {
        let mut accounts = HashMap::new();
        for (index, neighbor) in config.neighbors.iter().enumerate() {
            for &link in &neighbor.links {
                let name = &interfaces[config.links[link].interface].name;
                accounts.insert((index, link), layout.sent(name, Some(neighbor.address)));
            }
        }
        let mut ways: Vec<_> = self.indices.into_iter().collect();
        ways.sort_unstable_by_key(|&(_, index)| index);
        let way = |((neighbor, encapsulation, links), index): ((_, _, Vec<_>), _)| Way {
            neighbor,
            encapsulation,
            links: links.into_iter().map(|link| (link, accounts[&(neighbor, link)])).collect(),
            protected: self.protected.remove(&index).unwrap_or_default(),
        };
        ways.into_iter().map(way).collect()
    }
}
