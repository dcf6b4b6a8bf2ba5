//! The enums of release 0.1.0, which programs may match exhaustively, and their successors' values
//! in their terms.

use std::net::IpAddr;
use std::sync::Arc;

use bierd_config::{Encapsulation, IdSet, InterfaceIndex, NeighborIndex};

use crate::wire::Header;
use crate::{Kind, PuntReason, Symptom, TableKey, counters, trace};

macro_rules! drop_reasons {
    ($($variant:ident)*) => {
        #[deprecated = "use `counters::DropReason`"]
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub enum DropReason { $($variant,)* }

        impl DropReason {
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            pub const fn name(self) -> &'static str {
                match self { $(Self::$variant => counters::DropReason::$variant.name(),)* }
            }

            fn exactly(reason: counters::DropReason) -> Option<Self> {
                match reason { $(counters::DropReason::$variant => Some(Self::$variant),)* _ => None }
            }
        }

        impl From<DropReason> for counters::DropReason {
            fn from(reason: DropReason) -> Self {
                match reason { $(DropReason::$variant => Self::$variant,)* }
            }
        }
    };
}

drop_reasons! {
    Truncated NotForUs NotBier UntrustedInterface UnknownBiftId BadLabelStack BadNibble BadVersion
    BslMismatch TtlExpired EmptyBitstring NoRoute Discard NeighborDown UnresolvedNeighbor MtuExceeded
    TxFull NoBuffer NoFlow NoReceiver BadPayload UnsupportedPayload PayloadTtlExpired RateLimited
    WorkerFull
}

impl DropReason {
    fn nearest(reason: counters::DropReason) -> Self {
        Self::exactly(reason).unwrap_or(match reason {
            counters::DropReason::TxError => Self::TxFull,
            counters::DropReason::RxError => Self::Truncated,
            counters::DropReason::StandbyIngress => Self::NoReceiver,
            _ => Self::NotBier,
        })
    }
}

#[deprecated = "use `PuntReason`"]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum HostTraffic {
    Bfd,
    Answer,
    Request,
}

impl From<PuntReason> for HostTraffic {
    fn from(reason: PuntReason) -> Self {
        match reason {
            PuntReason::Bfd | PuntReason::OtherBfd => Self::Bfd,
            PuntReason::Answer | PuntReason::Announcement => Self::Answer,
            _ => Self::Request,
        }
    }
}

#[deprecated = "use `counters::CounterKey`"]
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum CounterKey {
    Drops(DropReason),
    Rerouted(Kind),
    RxPackets(Arc<str>),
    RxBytes(Arc<str>),
    TxPackets(Arc<str>, Option<IpAddr>),
    TxBytes(Arc<str>, Option<IpAddr>),
    Symptom(Arc<str>, Symptom),
    Lookups(TableKey),
}

impl CounterKey {
    pub(super) fn nearest(key: &counters::CounterKey) -> Option<Self> {
        use counters::CounterKey as Now;
        Some(match key.clone() {
            Now::Drops(reason) => Self::Drops(DropReason::nearest(reason)),
            Now::Rerouted(kind) => Self::Rerouted(kind),
            Now::RxPackets(interface) => Self::RxPackets(interface),
            Now::RxBytes(interface) => Self::RxBytes(interface),
            Now::TxPackets(interface, neighbor) => Self::TxPackets(interface, neighbor),
            Now::TxBytes(interface, neighbor) => Self::TxBytes(interface, neighbor),
            Now::Symptom(interface, symptom) => Self::Symptom(interface, symptom),
            Now::Lookups(table) => Self::Lookups(table),
            _ => return None,
        })
    }
}

#[deprecated = "use `trace::Step`"]
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Step {
    Received { interface: InterfaceIndex },
    Imposed { rule: usize },
    Lookup { table: TableKey, header: Header, bits: IdSet },
    Masked { mask: IdSet },
    Backup { bits: IdSet },
    Rerouted { failed: IdSet, reset: IdSet, added: IdSet },
    Tunnelled { position: u16 },
    Copied { neighbor: NeighborIndex, encapsulation: Encapsulation, bift_id: u32, bits: IdSet },
    Delivered,
    Decapsulated,
    Egress { interface: InterfaceIndex },
    Punted(HostTraffic),
    Dropped(DropReason),
}

impl Step {
    pub(super) fn nearest(step: trace::Step) -> Option<Self> {
        use trace::Step as Now;
        Some(match step {
            Now::Received { interface } => Self::Received { interface },
            Now::Imposed { rule } => Self::Imposed { rule },
            Now::Lookup { table, header, bits } => Self::Lookup { table, header, bits },
            Now::Masked { mask } => Self::Masked { mask },
            Now::Backup { bits } => Self::Backup { bits },
            Now::Rerouted { failed, reset, added } => Self::Rerouted { failed, reset, added },
            Now::Tunnelled { position } => Self::Tunnelled { position },
            Now::Copied { neighbor, encapsulation, bift_id, bits } => {
                Self::Copied { neighbor, encapsulation, bift_id, bits }
            }
            Now::Delivered => Self::Delivered,
            Now::Decapsulated => Self::Decapsulated,
            Now::Egress { interface } => Self::Egress { interface },
            Now::Punted(reason) => Self::Punted(reason.into()),
            Now::Dropped(reason) => Self::Dropped(DropReason::nearest(reason)),
            _ => return None,
        })
    }
}
