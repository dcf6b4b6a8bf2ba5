//! Tests of the computation, from advertisements to the RIB's changes.

#![cfg(test)]

mod back_off;
mod bier;
mod ignored;
mod model;
mod neighbors;
mod network;
mod paths;
mod random;
mod repairs;
mod sources;
mod unicast;
