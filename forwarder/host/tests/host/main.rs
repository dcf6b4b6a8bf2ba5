//! The host stack, through its public interface and under a simulated clock.

#![cfg(test)]

mod bfd;
mod bfd_peer;
mod damage;
mod damper;
mod frames;
mod lab;
mod resolution;
mod wire;
