//! The RIB, through its public interface: changes in, tables out.

#![cfg(test)]

mod changes;
mod duplicate_bfr_id;
mod joins;
mod memory;
mod model;
mod repairs;
mod selection;
mod unicast;

// The forwarding core's generators of routers and traffic, of which these tests need a part.
#[allow(dead_code)]
#[path = "../../../bier/tests/core/frames.rs"]
mod frames;
#[path = "../../../bier/tests/core/random/mod.rs"]
mod random;
#[allow(dead_code)]
#[path = "../../../bier/tests/core/toml.rs"]
mod toml;
