//! Safe owners of Linux packet sockets, as packet(7) describes them.
//!
//! Frames are received through a ring that is shared with the kernel, so polling makes no system
//! call. They are sent by `sendmmsg`, which unlike a transmit ring reports the fate of each.

#![allow(unsafe_code)]

mod receiver;
mod ring;
mod sender;
mod socket;
mod source_group;

pub use receiver::{Frame, Receiver};
pub use sender::Sender;
pub use socket::{Membership, Socket};
pub use source_group::join_source_group;
