//! Why a BFR-id would not outlast the failure of one more link.

use std::fmt;

use bierd_control::Status;
use bierd_link_state::{Protection, TooLarge, Unprotected};

use crate::bfr_ids::Group;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Cause {
    Failure,
    NotConfigured,
    Held,
    Computing,
    /// What the search for a repair found.
    Search(Unprotected),
}

impl Cause {
    pub const ALL: [Self; 8] = [
        Self::Failure,
        Self::NotConfigured,
        Self::Held,
        Self::Computing,
        Self::Search(Unprotected::NoOtherPath),
        Self::Search(Unprotected::NoBierPath),
        Self::Search(Unprotected::NoTunnel),
        Self::Search(Unprotected::TooLarge(TooLarge)),
    ];

    /// For a BFR-id of an unprotected group, whose paths have so many links, working or not.
    pub fn of(status: &Status, group: &Group, bfr_id: u16, links: usize) -> Self {
        let (routing, id) = (status.routing.as_deref(), group.route_id(bfr_id));
        match routing.and_then(|it| it.repairs.as_ref()?.of(id)) {
            _ if links > 1 => Self::Failure,
            _ if group.origin.is_static() => Self::NotConfigured,
            _ if routing.is_some_and(|it| it.routes.held(id).is_some()) => Self::Held,
            Some(&Protection::Unprotected(why)) => Self::Search(why),
            _ => Self::Computing,
        }
    }

    pub fn label(self) -> &'static str {
        match self {
            Self::Failure => "failure",
            Self::NotConfigured => "no_backup_configured",
            Self::Held => "held",
            Self::Computing => "computing",
            Self::Search(Unprotected::NoOtherPath) => "no_other_path",
            Self::Search(Unprotected::NoBierPath) => "no_bier_path",
            Self::Search(Unprotected::NoTunnel) => "no_tunnel",
            Self::Search(Unprotected::TooLarge(_)) => "too_large",
        }
    }
}

impl fmt::Display for Cause {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match self {
            Self::Failure => "its other links are down",
            Self::NotConfigured => "the file gives it no backup and no repair on another link",
            Self::Held => "it stays on its repair until the other routers have converged",
            Self::Computing => "its repair is being computed",
            Self::Search(why) => return why.fmt(out),
        })
    }
}
