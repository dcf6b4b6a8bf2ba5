//! What the fuzz targets do with an input, and the inputs that they start from.

pub mod config;
pub mod host;
pub mod packet;

use bierd_config::{Loaded, Source};

/// Reads TOML that must be valid.
fn load(text: &str) -> Loaded {
    bierd_config::parse(&Source::new("fuzz.toml", text)).unwrap_or_else(|report| panic!("{report}"))
}
