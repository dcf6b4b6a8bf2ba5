//! Tests of the built program from outside, on the real DPDK: a module for each topic.

#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod support;

mod doctor;
mod lifecycle;
mod limits;
mod protection;
mod systemd;
mod traffic;
mod survival;
mod systemd;
