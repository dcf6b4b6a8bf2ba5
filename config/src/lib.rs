//! The configuration of bierd.

#![forbid(unsafe_code)]

mod model;

pub use model::*;
