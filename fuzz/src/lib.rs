//! What the fuzz targets do with an input, and the inputs that they start from.

pub mod capture;
pub mod config;
pub mod host;
pub mod import;
pub mod isis;
pub mod joins;
pub mod membership;
pub mod offload;
pub mod packet;
pub mod pdu;
pub mod restconf;
pub mod topology;
pub mod unicast;

use bierd_config::{Config, Loaded, Source};

/// Compiles the tables, so that the fuzzer's limit on memory holds `check` to its word.
fn compile(config: Config) {
    bier::simulator::Router::new(config);
}

/// Reads TOML that must be valid.
fn load(text: &str) -> Loaded {
    bierd_config::parse(&Source::new("fuzz.toml", text)).unwrap_or_else(|report| panic!("{report}"))
}
