//! The notifications of the IETF modules that a configuration can cause.

use ipnet::IpNet;

/// A YANG notification, with its leaves.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Notice {
    /// `ietf-bier:bfr-id-collision`: a route has our own BFR-id, or `bift` lists one twice.
    BfrIdCollision {
        /// The BFR-id.
        received_bfr_id: u16,
    },
    /// `ietf-bier:bfr-id-out-of-range`: a route lies beyond the last set.
    BfrIdOutOfRange {
        /// The first such BFR-id.
        received_bfr_id: u16,
    },
    /// `ietf-bier:bfr-zero`: a BFR-id is 0.
    BfrZero {
        /// The `ipv4-bfr-prefix` or `ipv6-bfr-prefix`: ours, or the neighbour's.
        bfr_prefix: Option<IpNet>,
    },
    /// `ietf-bier:sub-domain-id-collision`: entries with one id cannot be one sub-domain.
    SubDomainIdCollision {
        /// The id.
        received_sub_domain_id: u16,
        /// The later entry's `mt-id`.
        received_mt_id: Option<u16>,
    },
    /// `bp-is-zero` in `ietf-bier-te:bier-te-notification`: an `adj-id` or `te-bp` is 0.
    BpIsZero {
        /// The name of the adjacency's interface, if it has one.
        if_index: Option<String>,
        /// The interface's `adj-type`.
        adj_type: Option<&'static str>,
    },
}

impl Notice {
    /// Its name in the modules.
    pub fn name(&self) -> &'static str {
        match self {
            Self::BfrIdCollision { .. } => "bfr-id-collision",
            Self::BfrIdOutOfRange { .. } => "bfr-id-out-of-range",
            Self::BfrZero { .. } => "bfr-zero",
            Self::SubDomainIdCollision { .. } => "sub-domain-id-collision",
            Self::BpIsZero { .. } => "bp-is-zero",
        }
    }
}
