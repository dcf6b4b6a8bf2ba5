//! Routers and hosts on one LAN, with a simulated clock.

#![allow(clippy::unwrap_used, clippy::panic)]

mod captures;
mod election;
mod frames;
mod host;
mod joins;
mod lab;
mod lifecycle;
mod limits;
mod model;
mod validity;
