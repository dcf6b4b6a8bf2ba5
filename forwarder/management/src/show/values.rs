//! What several views have in common.

use std::fmt;
use std::net::IpAddr;
use std::time::Duration;

use bier::counters::CounterKey;
use bier::{OperState, TableKey};
use bierd_config::{Hop, IdSet, LinkIndex, NeighborIndex, ParseError, SourceGroup};
use serde::{Deserialize, Serialize};

use bierd_control::Status;
use bierd_text::{Tone, abridged, printable};

#[derive(Clone, Debug, clap::Args, Serialize, Deserialize)]
pub struct Sets {
    /// Only this sub-domain
    #[arg(long, value_name = "ID")]
    sub_domain: Option<u8>,
    /// Only this set
    #[arg(long, value_name = "SI")]
    si: Option<u8>,
}

impl Sets {
    pub fn contain(&self, sub_domain: u8, si: u8) -> bool {
        self.sub_domain.is_none_or(|it| it == sub_domain) && self.si.is_none_or(|it| it == si)
    }
}

/// BFR-ids or bit positions, which are `"1-16,70"` in JSON.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub struct Ids(pub IdSet);

impl From<Ids> for String {
    fn from(ids: Ids) -> Self {
        ids.0.to_string()
    }
}

impl TryFrom<String> for Ids {
    type Error = ParseError;

    fn try_from(text: String) -> Result<Self, ParseError> {
        text.parse().map(Self)
    }
}

impl fmt::Display for Ids {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.0.is_empty() { out.write_str("none") } else { self.0.fmt(out) }
    }
}

pub fn union<'a>(sets: impl IntoIterator<Item = &'a IdSet>) -> IdSet {
    sets.into_iter().flat_map(IdSet::ranges).collect()
}

/// An [`OperState`], or `Unresolved` for a link whose MAC address is not known: traffic is routed
/// to it, and lost.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum State {
    Down,
    Unresolved,
    Standby,
    Up,
}

impl State {
    pub fn of_link(status: &Status, neighbor: NeighborIndex, link: LinkIndex) -> Self {
        let link_states = &status.links.link_states;
        match link_states.oper_state(status.config(), neighbor, link) {
            OperState::Standby | OperState::Up if link_states.links[link].mac.is_none() => {
                Self::Unresolved
            }
            oper_state => oper_state.into(),
        }
    }

    pub fn tone(self) -> Tone {
        match self {
            Self::Down | Self::Unresolved => Tone::Bad,
            Self::Standby => Tone::Warning,
            Self::Up => Tone::Plain,
        }
    }
}

impl From<OperState> for State {
    fn from(oper_state: OperState) -> Self {
        match oper_state {
            OperState::Down => Self::Down,
            OperState::Standby => Self::Standby,
            OperState::Up => Self::Up,
        }
    }
}

impl fmt::Display for State {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match self {
            Self::Down => "down",
            Self::Unresolved => "unresolved",
            Self::Standby => "standby",
            Self::Up => "up",
        })
    }
}

/// Where a table's copies go.
#[derive(Clone, Serialize, Deserialize)]
pub struct NextHop {
    pub neighbor: IpAddr,
    pub interfaces: Vec<String>,
    /// The state of the neighbour's best link.
    pub state: State,
    pub encapsulation: String,
    pub bift_id: u32,
}

impl NextHop {
    pub fn of(status: &Status, hop: Hop, links: &[LinkIndex]) -> Self {
        let config = status.config();
        let name = |&link: &LinkIndex| config.interfaces[config.links[link].interface].name.clone();
        let states = links.iter().map(|&link| State::of_link(status, hop.neighbor, link));
        Self {
            neighbor: config.neighbors[hop.neighbor].address,
            interfaces: links.iter().map(name).collect(),
            state: states.max().unwrap_or(State::Down),
            encapsulation: hop.encapsulation.to_string(),
            bift_id: hop.bift_id,
        }
    }

    /// The neighbour, its interfaces and its state.
    pub fn cells(&self) -> [String; 3] {
        [self.neighbor.to_string(), bierd_text::list(&self.interfaces), self.state.to_string()]
    }
}

pub fn lookups(status: &Status, table: TableKey) -> u64 {
    status.counters.get(&CounterKey::Lookups(table)).copied().unwrap_or(0)
}

/// The word that the configuration has for a variant such as `Role::Core`.
pub fn keyword(variant: impl fmt::Debug) -> String {
    format!("{variant:?}").to_lowercase()
}

/// A channel's or another router's name, cut to fit a table. It is spelled out first, which can lengthen it.
pub fn short_name(name: &str) -> String {
    abridged(&printable(name), 40)
}

/// A time in its two largest units, as in `3h 20m`.
pub fn age(seconds: u64) -> String {
    let whole = humantime::format_duration(Duration::from_secs(seconds)).to_string();
    Vec::from_iter(whole.split(' ').take(2)).join(" ")
}

/// The source of an (S,G), or `*`.
pub fn source_or_any(source: Option<IpAddr>) -> String {
    source.map_or("*".into(), |it| it.to_string())
}

pub fn channel_name(status: &Status, flow: SourceGroup) -> Option<String> {
    let (channel, _) = status.links.generation.control.channels.serve(flow)?;
    channel.name.as_deref().map(String::from)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_host_name_widens_a_table() {
        assert_eq!(short_name(&"\u{ffff}".repeat(85)), r"\u{ffff}".repeat(5) + "…");
    }
}
