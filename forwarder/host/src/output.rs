//! What the host hands to its owner.

use std::fmt;

use bierd_config::{InterfaceIndex, LinkIndex, Mac};

use crate::Diagnostic;

/// A frame to send.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Frame {
    /// Where it leaves.
    pub interface: InterfaceIndex,
    /// From the Ethernet header on: untagged, and at least 60 bytes.
    pub bytes: Vec<u8>,
}

/// News of a link. It is shown as its `what`, since only the owner has a name for the link.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Change {
    /// Which link.
    pub link: LinkIndex,
    /// What happened to it.
    pub what: What,
}

/// What can happen to a link.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum What {
    /// The neighbour's MAC address is known, or has changed.
    Resolved(Mac),
    /// The neighbour has stopped answering, and its MAC address is forgotten.
    Unresolved,
    /// The BFD session has come up.
    BfdUp,
    /// The BFD session is no longer alive.
    BfdDown(Diagnostic),
}

/// Why a frame was of no use.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ignored {
    /// It is shorter than its headers say.
    Truncated,
    /// It is addressed to another host.
    NotForUs,
    /// It is invalid, about other hosts, or of a kind that we do not speak.
    NotHandled,
}

impl fmt::Display for Change {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.what.fmt(out)
    }
}

impl fmt::Display for What {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Resolved(mac) => write!(out, "resolved to {mac}"),
            Self::Unresolved => out.write_str("unresolved: probes went unanswered"),
            Self::BfdUp => out.write_str("BFD up"),
            Self::BfdDown(diagnostic) => write!(out, "BFD down: {diagnostic}"),
        }
    }
}

/// Goes on only with a frame that passes a check.
pub(crate) fn require(check: bool) -> Result<(), Ignored> {
    if check { Ok(()) } else { Err(Ignored::NotHandled) }
}
