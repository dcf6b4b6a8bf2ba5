//! Tests of the forwarder through its public interface: frames in, frames and drop reasons out.

#![cfg(test)]

mod agreement;
mod bursts;
mod damage;
mod domains;
mod ecmp;
mod edge;
mod edge_filter;
mod frames;
mod inject;
mod lab;
mod model;
mod offload;
mod protection;
mod punt;
mod random;
mod released;
mod repair;
mod standards;
mod toml;
