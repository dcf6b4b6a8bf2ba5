//! Safe owners of the DPDK objects that a forwarder needs.
//!
//! The EAL and its pools last as long as the process, so a buffer needs no lifetime. Everything
//! else is given back when its owner is dropped.

#![allow(unsafe_code)]

mod batch;
mod device;
mod drivers;
mod eal;
mod error;
mod mbuf;
mod outbox;
mod packet;
mod payload;
mod pool;
mod port;
mod queue;
mod raw;
mod ring;
mod stash;
#[cfg(test)]
mod tests;

pub use batch::Batch;
pub use device::{Device, DeviceInfo, keep_thread_from_fanout};
pub use drivers::MemifGuard;
pub use eal::{Eal, Registration, can_place_memory, driver_folder, version};
pub use error::Error;
pub use mbuf::Mbuf;
pub use outbox::{Chainer, Outbox};
pub use packet::Packet;
pub use payload::Payload;
pub use pool::Pool;
pub use port::{Port, PortSetup, wake_on_link_events};
pub use queue::{Queues, RxQueue, TxQueue};
pub use ring::Ring;
pub use stash::Stash;

/// The most ports that this build of DPDK can open.
pub const MAX_PORTS: usize = dpdk_sys::RTE_MAX_ETHPORTS as usize;
/// The free bytes in front of a new buffer's data.
pub const HEADROOM: usize = dpdk_sys::RTE_PKTMBUF_HEADROOM as usize;
