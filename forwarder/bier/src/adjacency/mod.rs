//! The current state of the adjacencies: which links carry each, and with which rewrite.

mod failures;
mod impairments;
mod rewrite;

use bierd_config::LinkIndex;

pub(crate) use self::failures::Failures;
pub use self::impairments::Impairments;
pub(crate) use self::rewrite::{Rewrite, TxProfile};
use crate::hash::FlowHash;
use crate::tables::adjacencies::AdjacencySpec;
use crate::tables::te::{Position, TeTable};
use crate::wire::ethernet;
use crate::{LinkStates, OperState, Tables};

/// The state of every adjacency. Resolving it takes no longer for large BIFTs than for small ones.
#[derive(Debug)]
pub struct Adjacencies {
    pub(crate) entries: Box<[Adjacency]>,
    pub(crate) all_up: bool,
    /// The transmit profile that most rewrites have. The replication loop sends only this profile;
    /// other profiles take the slow path.
    pub(crate) fast_path_profile: TxProfile,
    /// Whether every rewrite is just an untagged Ethernet header.
    pub(crate) all_eth_only: bool,
    /// The failures of each BIER-TE table, by its index.
    failures: Box<[Option<Box<Failures>>]>,
    /// The state of each link, for unicast next hops.
    links: Box<[OperState]>,
}

/// The fields of [`Adjacencies`] that every packet reads, loaded once for a burst.
#[derive(Clone, Copy)]
pub(crate) struct AdjacencyView<'a> {
    pub entries: &'a [Adjacency],
    pub all_up: bool,
    pub fast_path_profile: TxProfile,
}

#[derive(Debug)]
#[repr(C, align(64))]
pub(crate) struct Adjacency {
    /// The rewrite of the first link that is in the adjacency's state.
    pub rewrite: Rewrite,
    pub oper_state: OperState,
    /// `rewrite.max_len` if there are no parallel links and the rewrite has the fast path's
    /// profile, and else 0. So one comparison guards the fast path.
    pub fast_path_max_len: u32,
    /// `fast_path_max_len` if the rewrite is just an untagged Ethernet header, and else 0.
    pub in_place_max_len: u32,
    /// The rewrites of all links in the adjacency's state, if there are several.
    parallel: Box<[Rewrite]>,
}

impl Adjacencies {
    /// Resolves each adjacency. `link_states` must be of the configuration that `tables` were
    /// compiled from.
    pub fn resolve(tables: &Tables, link_states: &LinkStates) -> Self {
        let mut entries: Box<[Adjacency]> = tables
            .adjacencies
            .iter()
            .map(|spec| Adjacency::resolve(tables, link_states, spec))
            .collect();
        let rewrites = || {
            entries
                .iter()
                .flat_map(|adjacency| adjacency.parallel.iter().chain([&adjacency.rewrite]))
        };
        let all_eth_only = rewrites().all(|rewrite| rewrite.encap_len() == ethernet::HEADER);
        let fast_path_profile =
            TxProfile::most_common(rewrites().map(|rewrite| rewrite.profile).collect());
        for adjacency in entries.iter_mut().filter(|adjacency| {
            adjacency.parallel.is_empty() && adjacency.rewrite.profile == fast_path_profile
        }) {
            adjacency.fast_path_max_len = adjacency.rewrite.max_len;
            if adjacency.rewrite.encap_len() == ethernet::HEADER {
                adjacency.in_place_max_len = adjacency.rewrite.max_len;
            }
        }
        let all_up = entries.iter().all(|adjacency| adjacency.oper_state == OperState::Up);
        let links = link_states.links.iter().map(|link| link.standing).collect();
        let adjacencies = Self {
            entries,
            all_up,
            fast_path_profile,
            all_eth_only,
            failures: Box::default(),
            links,
        };
        Self { failures: Failures::find(tables, &adjacencies), ..adjacencies }
    }

    #[inline(always)]
    pub(crate) fn adjacency_view(&self) -> AdjacencyView<'_> {
        AdjacencyView {
            entries: &self.entries,
            all_up: self.all_up,
            fast_path_profile: self.fast_path_profile,
        }
    }

    #[inline(always)]
    pub(crate) fn failures(&self, table: &TeTable) -> Option<&Failures> {
        self.failures.get(table.index)?.as_deref()
    }

    #[inline(always)]
    pub(crate) fn link_state(&self, link: LinkIndex) -> OperState {
        self.links.get(link).copied().unwrap_or(OperState::Down)
    }

    /// The state of a BIER-TE position, which is that of its best adjacency.
    pub(crate) fn oper_state(&self, position: &Position) -> OperState {
        position
            .hops
            .iter()
            .map(|hop| self.get(hop.hop.adjacency()).oper_state)
            .fold(OperState::Down, Ord::max)
    }

    #[inline(always)]
    pub(crate) fn get(&self, index: u32) -> &Adjacency {
        &self.entries[index as usize]
    }
}

impl Adjacency {
    fn resolve(tables: &Tables, link_states: &LinkStates, spec: &AdjacencySpec) -> Self {
        let state_of = |link| link_states.oper_state(tables.config(), spec.neighbor, link);
        let oper_state =
            spec.links.iter().map(|&(link, _)| state_of(link)).fold(OperState::Down, Ord::max);
        let best = spec.links.iter().filter(|&&(link, _)| state_of(link) == oper_state);
        let rewrites: Vec<_> = best
            .map(|&(link, counter)| {
                Rewrite::new(tables, link_states, spec, oper_state, link, counter)
            })
            .collect();
        Self {
            rewrite: rewrites[0].clone(),
            fast_path_max_len: 0,
            in_place_max_len: 0,
            oper_state,
            parallel: if rewrites.len() > 1 { rewrites.into() } else { [].into() },
        }
    }

    pub fn rewrite_for(&self, flow: FlowHash) -> &Rewrite {
        flow.choose(self.parallel.iter().map(|rewrite| (rewrite.key, rewrite)))
            .unwrap_or(&self.rewrite)
    }
}
