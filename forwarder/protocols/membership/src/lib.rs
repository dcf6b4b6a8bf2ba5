//! IGMP and MLD, as a router and as a host.
//!
//! [`Membership`] speaks IGMPv3 and MLDv2 (RFC 9776 and 9777) in the lightweight form of RFC 5790,
//! and their older versions. One state machine serves both families. Sections are cited from
//! RFC 9776.
//!
//! It has no I/O and no clock. The owner passes in the frames and the time, and takes out the frames
//! to send and the flows that hosts want.

#![forbid(unsafe_code)]

mod event;
mod host;
mod interface;
pub mod limits;
mod link;
mod membership;
mod output;
mod router;
mod status;
mod timers;
mod wire;

pub use bier::wire::ip::Family;
pub use bierd_host::Frame;
pub use event::{Event, EventKind};
pub use membership::Membership;
pub use status::{
    Errors, Forwarding, GroupStatus, HostStatus, IgnoredJoin, InterfaceStatus, JoinStatus,
    Messages, Statistics,
};
