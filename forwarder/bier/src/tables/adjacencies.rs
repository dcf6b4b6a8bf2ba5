//! The distinct adjacencies. BIFTs refer to them by index, so that a link failure changes no BIFT.

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::Arc;

use bierd_config::{Config, Encapsulation, LinkIndex, NeighborIndex, TeHop};

use super::BfrNbr;
use super::interfaces::Interface;
use crate::TrafficCounter;
use crate::counters::Layout;
use crate::hash::{FlowHash, PathKey};

/// An adjacency's index and the neighbour's BIFT-id, in one register.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NextHop(u64);

impl NextHop {
    /// No next hop. Its adjacency index is out of range, so the bounds check also tests for it.
    pub const NONE: Self = Self(u64::MAX);

    /// Marks a repair tunnel. It puts the adjacency index out of range too, so that the replication
    /// loop leaves the copy alone without a test of its own.
    const TUNNEL: u32 = 1 << 31;

    fn new(adjacency: u32, bift_id: u32) -> Self {
        Self(u64::from(bift_id) << 44 | u64::from(adjacency))
    }

    #[inline(always)]
    pub fn adjacency(self) -> u32 {
        self.0 as u32
    }

    /// The hop of a BIFT's repair tunnel number `index`, which starts with this one.
    pub fn into_tunnel(self, index: usize) -> Self {
        Self::new(self.adjacency() | Self::TUNNEL, index as u32)
    }

    /// The index of its repair tunnel. The hop must not be [`Self::NONE`].
    #[inline(always)]
    pub fn tunnel(self) -> Option<usize> {
        (self.adjacency() & Self::TUNNEL != 0).then_some(self.bift_id() as usize)
    }

    /// The adjacency that its copies leave by, in a tunnel or not.
    #[inline(always)]
    pub fn first_adjacency(self) -> u32 {
        self.adjacency() & !Self::TUNNEL
    }

    pub fn bift_id(self) -> u32 {
        (self.0 >> 44) as u32
    }

    /// The BIFT-id, shifted to its place in the BIER header's first word.
    #[inline(always)]
    pub fn first_word(self) -> u32 {
        (self.0 >> 32) as u32
    }
}

/// Two equal-cost hops.
#[derive(Debug)]
pub struct EcmpPair {
    keys: [PathKey; 2],
    first: NextHop,
    /// The XOR of both hops. Given two hops, the compiler would wait for the choice and then load
    /// one.
    difference: u64,
}

impl EcmpPair {
    pub fn new([(key, first), (other_key, second)]: [(PathKey, NextHop); 2]) -> Self {
        Self { keys: [key, other_key], first, difference: first.0 ^ second.0 }
    }

    /// Chooses as [`FlowHash::choose`] does, without a branch.
    #[inline(always)]
    pub fn hop_for(&self, flow: FlowHash) -> NextHop {
        let is_second = flow.prefers_second(self.keys);
        NextHop(self.first.0 ^ std::hint::select_unpredictable(is_second, self.difference, 0))
    }
}

/// An adjacency as configured: a neighbour, in one encapsulation, over some of its links.
#[derive(Clone, Debug)]
pub struct AdjacencySpec {
    pub neighbor: NeighborIndex,
    pub encapsulation: Encapsulation,
    pub links: Vec<(LinkIndex, TrafficCounter)>,
    /// The protected BIER-TE positions whose first hop this is, as (table index, position). A
    /// position can fail only if its first hop does.
    pub protected: Vec<(usize, u16)>,
}

/// Gives each adjacency an index, which it keeps for as long as a BIFT refers to it.
#[derive(Debug, Default)]
pub struct AdjacencyIndex {
    /// The index of each, and the number of references to it.
    in_use: HashMap<AdjacencyKey, (u32, usize)>,
    vacant: Vec<u32>,
    protected: HashMap<u32, Vec<(usize, u16)>>,
    changed: bool,
}

/// A neighbour's address, an encapsulation, and the links if they are not all of the neighbour's.
type AdjacencyKey = (IpAddr, Encapsulation, Option<Vec<LinkIndex>>);

impl AdjacencyIndex {
    /// Takes a reference to the adjacency over all of a neighbour's links.
    pub fn acquire(&mut self, nbr: BfrNbr) -> NextHop {
        NextHop::new(self.index((nbr.address, nbr.encapsulation, None)), nbr.bift_id)
    }

    pub fn release(&mut self, nbr: BfrNbr) {
        let key = (nbr.address, nbr.encapsulation, None);
        let Some((index, references)) = self.in_use.get_mut(&key) else { return };
        *references -= 1;
        if *references == 0 {
            self.vacant.push(*index);
            self.in_use.remove(&key);
            self.changed = true;
        }
    }

    /// Takes a reference that is never released, since BIER-TE tables change only as a whole.
    pub fn acquire_te(&mut self, config: &Config, TeHop { hop, links, .. }: &TeHop) -> NextHop {
        let neighbor = &config.neighbors[hop.neighbor];
        let links = (*links != neighbor.links).then(|| links.clone());
        NextHop::new(self.index((neighbor.address, hop.encapsulation, links)), hop.bift_id)
    }

    pub fn protect(&mut self, first_hop: NextHop, table: usize, position: u16) {
        self.protected.entry(first_hop.adjacency()).or_default().push((table, position));
    }

    /// Whether an adjacency has come or gone since the last call.
    pub fn take_changed(&mut self) -> bool {
        std::mem::take(&mut self.changed)
    }

    /// The adjacencies by index. It claims the counters of every neighbour, used or not.
    pub fn specs(
        &self,
        config: &Config,
        interfaces: &[Interface],
        layout: &mut Layout,
    ) -> Arc<[AdjacencySpec]> {
        let mut neighbors = HashMap::new();
        for (index, neighbor) in config.neighbors.iter().enumerate() {
            let with_counter = |&link: &LinkIndex| {
                let name = &interfaces[config.links[link].interface].name;
                (link, layout.sent(name, Some(neighbor.address)))
            };
            let links: Vec<_> = neighbor.links.iter().map(with_counter).collect();
            neighbors.insert(neighbor.address, (index, links));
        }
        let mut specs = vec![None; self.in_use.len() + self.vacant.len()];
        for ((address, encapsulation, only), &(index, _)) in &self.in_use {
            let (neighbor, links) = &neighbors[address];
            let find = |wanted| links.iter().find(|(link, _)| link == wanted).copied();
            specs[index as usize] = Some(AdjacencySpec {
                neighbor: *neighbor,
                encapsulation: *encapsulation,
                links: only
                    .as_ref()
                    .map_or_else(|| links.clone(), |it| it.iter().filter_map(find).collect()),
                protected: self.protected.get(&index).cloned().unwrap_or_default(),
            });
        }
        // A gap repeats another adjacency, which changes nothing about whether all are up.
        let filler = specs.iter().flatten().next().cloned();
        let filler = filler.map(|spec| AdjacencySpec { protected: Vec::new(), ..spec });
        specs.into_iter().filter_map(|spec| spec.or_else(|| filler.clone())).collect()
    }

    fn index(&mut self, key: AdjacencyKey) -> u32 {
        let next = self.in_use.len() as u32;
        let (index, references) = self.in_use.entry(key).or_insert_with(|| {
            self.changed = true;
            (self.vacant.pop().unwrap_or(next), 0)
        });
        *references += 1;
        *index
    }
}
