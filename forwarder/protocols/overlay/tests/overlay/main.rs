//! Several overlays on a simulated clock and network.

#![allow(clippy::unwrap_used, clippy::panic)]

mod egress;
mod ingress;
mod inputs;
mod lab;
mod random;
mod scale;
mod standby;
mod wire;
