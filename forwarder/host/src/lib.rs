//! The router's own host stack: ARP, IPv6 neighbour discovery, ping, single-hop BFD, and the hold
//! time of a link that recovers.
//!
//! It has no I/O and no clock. Its owner hands [`Host`] the frames and the time, and takes from it
//! the frames to send and the changes to act on.

#![forbid(unsafe_code)]

mod bfd;
mod damper;
mod host;
mod interface;
mod link;
mod output;
mod resolver;
mod timers;
mod wire;

pub use bfd::{BfdState, BfdStatus, Diagnostic};
pub use damper::{Damper, Standing};
pub use host::Host;
pub use output::{Change, Frame, Ignored, What};
