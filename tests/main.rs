//! Tests of the built program from outside, on the real DPDK: a module for each topic.

#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod support;

mod doctor;
mod lab;
mod lifecycle;
mod limits;
mod manual;
mod monitoring;
mod planning;
mod protection;
mod restconf;
mod show;
mod survival;
mod systemd;
mod tap;
mod traffic;
mod yang;
