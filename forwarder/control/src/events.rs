//! The router's events. Each is logged, remembered and counted.

use std::collections::{BTreeMap, VecDeque};
use std::fmt;
use std::net::IpAddr;
use std::sync::Mutex;
use std::time::{Duration, Instant, SystemTime};

use bier::OperState;
use bier::wire::ip::Family;
use bierd_config::Notice;
use bierd_isis::{AdjacencyState, Event as IsisEvent, Ignored};
use bierd_membership::EventKind as MembershipEvent;
use bierd_overlay::Event as OverlayEvent;
use tokio::sync::broadcast;

use super::policer::TokenBucket;
use super::{Target, lock};
use bierd_text::abridged;

/// The number of events that are remembered.
const KEPT: usize = 1000;
/// The damped events of one kind that are recorded each second, and at once after a quiet time.
const DAMPED_RATE: u32 = 1;
const DAMPED_BURST: usize = 100;
/// The most bytes of an event's cause, which may quote a request.
const LONGEST_CAUSE: usize = 1024;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Event {
    pub time: SystemTime,
    pub kind: EventKind,
    pub cause: String,
}

impl Event {
    /// The event's time as RFC 3339, in UTC and to the microsecond.
    pub fn timestamp(&self) -> String {
        rfc3339(self.time)
    }
}

/// The current time, no finer than it is shown, so that a subscriber can name an event's time
/// exactly.
fn now() -> SystemTime {
    let now = SystemTime::now();
    let since_epoch = now.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
    now - Duration::from_nanos((since_epoch.subsec_nanos() % 1000).into())
}

pub fn rfc3339(time: SystemTime) -> String {
    humantime::format_rfc3339_micros(time.max(SystemTime::UNIX_EPOCH)).to_string()
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum EventKind {
    Interface {
        name: String,
        up: bool,
    },
    /// Traffic leaves a link, or returns to it.
    Link {
        neighbor: IpAddr,
        interface: String,
        oper_state: OperState,
    },
    Bfd {
        neighbor: IpAddr,
        interface: String,
        up: bool,
    },
    Resolution {
        neighbor: IpAddr,
        interface: String,
        resolved: bool,
    },
    Service {
        target: Target,
        in_service: bool,
    },
    Reloaded,
    ReloadFailed,
    /// A notification of the IETF modules.
    Notice(Notice),
    Isis(IsisEvent),
    /// Some routes cannot be had, as when a router without BIER is in the way.
    RoutingFault,
    Membership(bierd_membership::Event),
    Overlay(OverlayEvent),
    /// The RIB has no room for some joined flows, which wait until it has.
    JoinsRefused,
}

impl EventKind {
    /// The event's `kind` in the metrics.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Interface { up: true, .. } => "interface_up",
            Self::Interface { up: false, .. } => "interface_down",
            Self::Link { oper_state: OperState::Up, .. } => "neighbor_up",
            Self::Link { oper_state: OperState::Standby, .. } => "neighbor_standby",
            Self::Link { oper_state: OperState::Down, .. } => "neighbor_down",
            Self::Bfd { up: true, .. } => "bfd_up",
            Self::Bfd { up: false, .. } => "bfd_down",
            Self::Resolution { resolved: true, .. } => "neighbor_resolved",
            Self::Resolution { resolved: false, .. } => "neighbor_unresolved",
            Self::Service { in_service: true, .. } => "in_service",
            Self::Service { in_service: false, .. } => "out_of_service",
            Self::Reloaded => "reloaded",
            Self::ReloadFailed => "reload_failed",
            Self::Notice(notice) => notice.name(),
            Self::Isis(IsisEvent::Adjacency { state: AdjacencyState::Up, .. }) => {
                "isis_adjacency_up"
            }
            Self::Isis(IsisEvent::Adjacency { reason: Some(_), .. }) => "isis_adjacency_down",
            Self::Isis(IsisEvent::Refused {
                why: Ignored::Authentication | Ignored::AuthenticationType,
                ..
            }) => "isis_authentication_failure",
            Self::Isis(event) if event.is_fault() => "isis_fault",
            Self::Isis(_) => "isis_change",
            Self::RoutingFault => "routing_fault",
            Self::Membership(event) => match event.kind {
                MembershipEvent::Querier(_) => "querier_change",
                MembershipEvent::Forwarding(_) => "forwarder_change",
                MembershipEvent::JoinIgnored { .. } => "host_join_ignored",
                MembershipEvent::OtherVersion { .. } => "querier_version",
            },
            Self::Overlay(event) => match event {
                OverlayEvent::Silent(..) => "flow_silent",
                OverlayEvent::NoIngress(..) => "flow_no_ingress",
                OverlayEvent::Resumed(..) => "flow_resumed",
                OverlayEvent::Switched { .. } => "flow_switched",
                OverlayEvent::Ignored { .. } => "router_join_ignored",
                OverlayEvent::Suppressed(_) => "flow_events_left_out",
            },
            Self::JoinsRefused => "joins_refused",
        }
    }

    pub fn is_bad_news(&self) -> bool {
        matches!(
            self,
            Self::Interface { up: false, .. }
                | Self::Link { oper_state: OperState::Down, .. }
                | Self::Bfd { up: false, .. }
                | Self::Resolution { resolved: false, .. }
                | Self::ReloadFailed
                | Self::Notice(_)
                | Self::RoutingFault
                | Self::JoinsRefused
        ) || matches!(self, Self::Isis(event) if event.is_fault())
            || matches!(self, Self::Membership(event) if event.is_warning())
            || matches!(self, Self::Overlay(event) if event.is_warning())
    }
}

impl fmt::Display for EventKind {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let state = |up: &bool| if *up { "up" } else { "down" };
        match self {
            Self::Interface { name, up } => write!(out, "interface {name:?} is {}", state(up)),
            Self::Link { neighbor, interface, oper_state } => {
                write!(out, "neighbour {neighbor} on {interface:?} is {oper_state}")
            }
            Self::Bfd { neighbor, interface, up } => {
                write!(out, "BFD with {neighbor} on {interface:?} is {}", state(up))
            }
            Self::Resolution { neighbor, interface, resolved } => {
                write!(
                    out,
                    "neighbour {neighbor} on {interface:?} is {}resolved",
                    if *resolved { "" } else { "un" }
                )
            }
            Self::Service { target, in_service } => {
                write!(out, "{target} is {} service", if *in_service { "in" } else { "out of" })
            }
            Self::Reloaded => out.write_str("the configuration is reloaded"),
            Self::ReloadFailed => out.write_str("the reload failed"),
            Self::Notice(notice) => notice.fmt(out),
            Self::Isis(_) => out.write_str("IS-IS"),
            Self::RoutingFault => out.write_str("routes are missing"),
            Self::Membership(event) => {
                let protocol = if event.family == Family::V4 { "IGMP" } else { "MLD" };
                write!(out, "{protocol} on {:?}", event.interface)
            }
            Self::Overlay(_) => out.write_str("joins"),
            Self::JoinsRefused => out.write_str("joined flows wait for room in the tables"),
        }
    }
}

pub struct Events {
    since: SystemTime,
    record: Mutex<Record>,
    subscribers: broadcast::Sender<Event>,
}

impl Default for Events {
    fn default() -> Self {
        Self {
            since: SystemTime::now(),
            record: Mutex::default(),
            subscribers: broadcast::Sender::new(KEPT),
        }
    }
}

#[derive(Default)]
struct Record {
    latest: VecDeque<Event>,
    counts: BTreeMap<&'static str, u64>,
    /// For each kind of damped event: its allowance, and how many were left out since the last.
    damping: BTreeMap<&'static str, (TokenBucket, u64)>,
}

impl Events {
    pub fn record(&self, kind: EventKind, cause: impl Into<String>) {
        let cause = abridged(&cause.into(), LONGEST_CAUSE);
        let event = Event { time: now(), kind, cause };
        if event.kind.is_bad_news() {
            tracing::warn!("{}: {}", event.kind, event.cause);
        } else {
            tracing::info!("{}: {}", event.kind, event.cause);
        }
        let mut record = lock(&self.record);
        *record.counts.entry(event.kind.name()).or_default() += 1;
        if record.latest.len() == KEPT {
            record.latest.pop_front();
        }
        // Sending fails when there is no subscriber, which is no error.
        let _ = self.subscribers.send(event.clone());
        record.latest.push_back(event);
    }

    /// Records an event that other routers can cause at any rate. Beyond the allowance of its kind,
    /// it is only counted.
    pub fn record_damped(&self, kind: EventKind, mut cause: String) {
        let (now, mut record) = (Instant::now(), lock(&self.record));
        let (allowance, left_out) = record.damping.entry(kind.name()).or_default();
        allowance.set(DAMPED_RATE, DAMPED_BURST);
        if !allowance.allows(now) {
            *left_out += 1;
            *record.counts.entry(kind.name()).or_default() += 1;
            return;
        }
        allowance.spend(now);
        if let count @ 1.. = std::mem::take(left_out) {
            cause += &format!(" ({count} more of this kind were left out)");
        }
        drop(record);
        self.record(kind, cause);
    }

    /// When the router started.
    pub fn since(&self) -> SystemTime {
        self.since
    }

    /// The remembered events, oldest first.
    pub fn latest(&self) -> Vec<Event> {
        lock(&self.record).latest.iter().cloned().collect()
    }

    /// The remembered events, and a receiver of all later ones, with no gap between the two.
    pub fn subscribe(&self) -> (Vec<Event>, broadcast::Receiver<Event>) {
        let record = lock(&self.record);
        (record.latest.iter().cloned().collect(), self.subscribers.subscribe())
    }

    /// The number of events of each kind so far.
    pub fn counts(&self) -> BTreeMap<&'static str, u64> {
        lock(&self.record).counts.clone()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_storm_is_counted_whole_and_leaves_room_for_other_kinds() {
        let events = Events::default();
        (0..5000).for_each(|_| events.record_damped(EventKind::RoutingFault, "storm".into()));
        events.record_damped(EventKind::Reloaded, "calm".into());
        assert_eq!(events.counts()["routing_fault"], 5000);
        let latest = events.latest();
        assert!((DAMPED_BURST..KEPT / 2).contains(&latest.len()));
        assert_eq!(latest.last().unwrap().cause, "calm");
    }
}
