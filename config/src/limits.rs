//! The limits of one configuration. They lie above real use, and bound time and memory.

/// Bytes in a file.
pub const FILE_BYTES: usize = 64 << 20;
/// Words, signs and spaces in a TOML file. The parser's memory grows with these.
pub const TOML_TOKENS: usize = 12_000_000;
/// Levels of nesting, in TOML, JSON and XML.
pub const NESTING: usize = 32;
/// Values in JSON, or nodes in XML.
pub const DATA_NODES: usize = 6_000_000;
/// Values or nodes in the body of one edit. A valid body of 16 MiB has fewer.
pub const BODY_NODES: usize = 1_500_000;
/// Bytes in a file that is edited as a whole. In a larger one, an edit works on an excerpt.
pub const WHOLE_EDIT_BYTES: usize = 64 << 10;
/// Workers.
pub const WORKERS: usize = 128;
/// Interfaces, VLANs included.
pub const INTERFACES: usize = 4096;
/// Addresses of one interface.
pub const INTERFACE_ADDRESSES: usize = 256;
/// Distinct neighbour addresses.
pub const NEIGHBORS: usize = 4096;
/// `[[neighbor]]` entries, and so links.
pub const LINKS: usize = 8192;
/// Links to one neighbour.
pub const PARALLEL_LINKS: usize = 64;
/// Neighbours that one neighbour is reached through.
pub const VIA_DEPTH: usize = 16;
/// Ingress rules.
pub const INGRESS_RULES: usize = 262_144;
/// Egress rules.
pub const EGRESS_RULES: usize = 262_144;
/// Channels.
pub const CHANNELS: usize = 131_072;
/// Ingress routers of one channel.
pub const CHANNEL_INGRESSES: usize = 16;
/// Bytes in a channel's name.
pub const CHANNEL_NAME_BYTES: usize = 255;
/// Peers of one IGMP or MLD interface.
pub const PEERS: usize = 16;
/// Static groups of one IGMP or MLD interface.
pub const STATIC_GROUPS: usize = 131_072;
/// Flows that have counters of their own.
pub const COUNTED_FLOWS: usize = 262_144;
/// Tables, BIER and BIER-TE together: one for each BIFT-id that we receive on.
pub const TABLES: usize = 65_536;
/// BIER routes, counted once for each neighbour and each range of BFR-ids within a set.
pub const ROUTES: usize = 524_288;
/// Connected and routed next hops in one BIER-TE table, and so copies of one packet.
pub const TE_HOPS: usize = 4096;
/// Reroute rows of one bit position: its own and the downstream ones.
pub const FRR_ROWS: usize = 64;
/// Reroute rows in all.
pub const ALL_FRR_ROWS: usize = 65_536;
/// IS-IS interfaces of type `broadcast`. A pseudonode's number has 8 bits, and is not 0.
pub const ISIS_LANS: usize = 255;
/// Bytes in a key of IS-IS.
pub const KEY_BYTES: usize = 1024;
/// Bytes of [`Config::table_bytes`](crate::Config::table_bytes). With them, a router fits in 500 MB.
pub const TABLE_BYTES: usize = 384 << 20;
/// Bytes added to [`TABLE_BYTES`] for each key in the file, so that only ranges can exceed it.
pub const TABLE_BYTES_PER_KEY: usize = 128;
/// Comparisons in each of two searches: for likely mistakes, and for misspelt names.
pub const ADVICE_STEPS: usize = 20_000_000;
/// Errors in a report, and also warnings in a report. Further ones are only counted.
pub const DIAGNOSTICS: usize = 200;
