//! What `show`, the metrics and RESTCONF are told of IS-IS.

use std::collections::BTreeSet;
use std::fmt;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bierd_config::{Isis, SystemId};
use bierd_isis::{Counters, DatabaseStatus, InterfaceStatus};
use bierd_link_state::Adjacency;

use super::{Phase, RunningIsis};

/// How long an adjacency that is gone is still reported, and how many are.
const LOST_FOR: Duration = Duration::from_secs(15 * 60);
const MOST_LOST: usize = 4096;

/// IS-IS at one moment.
pub struct IsisStatus {
    /// The settings in use: the host name is filled in, and drains have raised their metrics.
    pub config: Arc<Isis>,
    pub overload: Option<Overload>,
    /// The interfaces whose metric a drain has raised.
    pub drained: BTreeSet<String>,
    pub interfaces: Vec<InterfaceStatus>,
    pub database: DatabaseStatus,
    pub counters: Counters,
    /// The interface and the neighbour of each adjacency that was up a short while ago.
    pub lost: Vec<(Arc<str>, SystemId)>,
}

/// Why the overload bit is set.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Overload {
    Configured,
    Drained,
    Starting,
    Stopping,
    DatabaseFull,
}

impl fmt::Display for Overload {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(match self {
            Self::Configured => "configured",
            Self::Drained => "drained",
            Self::Starting => "starting",
            Self::Stopping => "stopping",
            Self::DatabaseFull => "database full",
        })
    }
}

impl RunningIsis {
    pub fn status(&self, now: Instant) -> IsisStatus {
        let overload = match self.phase {
            _ if self.drained.overload => Some(Overload::Drained),
            _ if self.config.overload => Some(Overload::Configured),
            Phase::Synchronizing { .. } | Phase::Installing(_) => Some(Overload::Starting),
            Phase::Stopping { .. } | Phase::Diverted => Some(Overload::Stopping),
            Phase::Running => self.instance.is_overloaded().then_some(Overload::DatabaseFull),
        };
        let is_recent = |lost: Instant| now - lost < LOST_FOR;
        let lost = self.adjacencies.iter().filter(|(_, lost)| lost.is_some_and(is_recent));
        IsisStatus {
            config: Arc::clone(&self.config),
            overload,
            drained: self.drained.interfaces.clone(),
            interfaces: self.instance.interfaces(now),
            database: self.instance.database(),
            counters: self.instance.counters(),
            lost: lost.map(|(key, _)| key.clone()).collect(),
        }
    }

    /// Takes every adjacency for lost that is not among those that are `up`.
    pub(super) fn note_lost(&mut self, up: &[Adjacency], now: Instant) {
        let has_room = self.adjacencies.len() < MOST_LOST;
        self.adjacencies.retain(|_, lost| has_room && now - *lost.get_or_insert(now) < LOST_FOR);
        let key = |it: &Adjacency| (Arc::clone(&it.interface), bierd_isis::system_id(it.neighbor));
        self.adjacencies.extend(up.iter().map(|adjacency| (key(adjacency), None)));
    }
}
