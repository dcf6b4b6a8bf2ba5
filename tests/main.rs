//! Tests of the built program from outside, on the real DPDK: a module for each topic.

#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod support;

mod captures;
mod cases;
mod changes;
mod commands;
mod control_socket;
mod demo;
mod doctor;
mod drop_causes;
mod forwarding;
mod how_to;
mod isis;
mod joins;
mod jumbo;
mod lab;
mod lifecycle;
mod limits;
mod linux_neighbor;
mod linux_ports;
mod manual;
mod monitoring;
mod multicast;
mod overload;
mod planning;
mod ports_by_reload;
mod protection;
mod released;
mod reload;
mod resources;
mod restconf;
mod show;
mod show_flows;
mod show_isis;
mod survival;
mod systemd;
mod tap;
mod traffic;
mod unicast;
mod yang;
