//! The limits of a topology, and of the work on a domain.

/// Routers in a topology or a directory. The distances between so many take 512 MiB.
pub const ROUTERS: usize = 8192;
/// Links in a topology.
pub const LINKS: usize = 1 << 20;
/// The receivers of all flows together.
pub const RECEIVERS: usize = 8_000_000;
/// The routers in one flow's `from`.
pub const HEAD_ENDS: usize = 8;
/// The groups of one flow that has several `from` and fixed receivers.
pub const STATIC_GROUPS: usize = 256;
/// The LANs of one router.
pub const LANS: usize = 1024;
/// The LANs of all routers together, without the first of each. Their subnets fill 10.32.0.0/11.
pub const FURTHER_LANS: usize = (1 << 15) - 1;
/// The addresses of one LAN.
pub const LAN_ADDRESSES: usize = 16;
/// The other routers in one subnet that become a LAN's `peers`.
pub const PEERS: usize = bierd_config::limits::PEERS;
/// Levels of nesting in GraphML and GML.
pub const NESTING: usize = 100;
/// Bytes that the entities of a GraphML file may expand to, beyond the file's own size.
pub const ENTITY_BYTES: usize = 1 << 20;
/// Invalid files that are reported before the rest of a directory is left unread.
pub const INVALID_FILES: usize = 20;
/// Steps of work for the first megabyte of input. A step takes about 10 ns.
pub const STEPS: usize = 350_000_000;
/// Steps for each further megabyte. Verifying needs more for each byte as a domain grows.
pub const FURTHER_STEPS: usize = 2_500_000_000;
/// Steps for finding and proving an order of reloads, whatever the input's size.
pub const RELOAD_STEPS: usize = 1_000_000_000;
/// Bytes of memory for each megabyte of input, and for any smaller input.
pub const MEMORY_BYTES: usize = 400_000_000;
