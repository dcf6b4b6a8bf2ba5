//! Which neighbours can be reached.

use std::fmt;

use bierd_config::{Config, Mac, NeighborIndex};

/// How willingly traffic is sent one way.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Standing {
    /// Not at all.
    Down,
    /// Only when nothing else serves it: the link has just recovered, or is out of service.
    Standby,
    /// As configured.
    Up,
}

impl fmt::Display for Standing {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(match self {
            Self::Down => "down",
            Self::Standby => "standby",
            Self::Up => "up",
        })
    }
}

/// The state of one link.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LinkHealth {
    /// Whether it carries traffic.
    pub standing: Standing,
    /// The neighbour's address on it, if that is known.
    pub mac: Option<Mac>,
}

/// The state of every link and neighbour of one configuration.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Health {
    /// For each of `Config::links`.
    pub links: Vec<LinkHealth>,
    /// For each of `Config::neighbors`, the best that it can be, whatever its links are.
    pub neighbors: Vec<Standing>,
}

impl Health {
    /// Everything is up, and only the static MAC addresses are known.
    pub fn all_up(config: &Config) -> Self {
        let link = |link: &bierd_config::Link| LinkHealth { standing: Standing::Up, mac: link.mac };
        Self {
            links: config.links.iter().map(link).collect(),
            neighbors: vec![Standing::Up; config.neighbors.len()],
        }
    }

    /// The standing of a neighbour over one of its links. Any neighbour that it is reached through
    /// counts too.
    pub fn standing(&self, config: &Config, neighbor: NeighborIndex, link: usize) -> Standing {
        let chain =
            std::iter::successors(Some(neighbor), |&on_the_way| config.neighbors[on_the_way].via);
        chain.map(|neighbor| self.neighbors[neighbor]).fold(self.links[link].standing, Ord::min)
    }
}
