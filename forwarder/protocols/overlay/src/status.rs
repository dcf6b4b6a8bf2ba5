//! What `show` and the metrics say about the overlay.

use std::sync::Arc;
use std::time::Duration;

use bierd_config::{Channel, IngressRouter, SourceGroup};

macro_rules! named {
    ($(#[$about:meta])* $type:ident { $($(#[$doc:meta])* $variant:ident = $name:literal,)* }) => {
        $(#[$about])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum $type { $($(#[$doc])* $variant,)* }

        impl $type {
            /// Every one, in order.
            pub const ALL: [Self; [$($name),*].len()] = [$(Self::$variant),*];

            /// Its name in `show` and the metrics.
            pub const fn name(self) -> &'static str {
                match self { $(Self::$variant => $name,)* }
            }
        }
    };
}

named! {
    /// How a flow that we ask for is doing.
    FlowState {
        /// It has just been asked for, and no packet has been seen yet.
        Joining = "joining",
        /// Its packets arrive.
        Receiving = "receiving",
        /// No ingress has sent a packet for the channel's `silence`.
        Silent = "silent",
        /// Nobody can be asked.
        NoIngress = "no_ingress",
    }
}

impl FlowState {
    /// Whether its viewers get nothing, and should by now.
    pub fn is_silent(self) -> bool {
        matches!(self, Self::Silent | Self::NoIngress)
    }
}

named! {
    /// Why nobody can be asked for a flow.
    NoIngress {
        /// We have no BFR-id or no BSL in the channel's sub-domain.
        NoBfrId = "no_bfr_id",
        /// The channel names no ingress, and no BIER router advertises a route to the source.
        NoRoute = "no_route",
        /// Every ingress is unreachable.
        Unreachable = "unreachable",
    }
}

impl NoIngress {
    /// The reason, as a part of a sentence.
    pub fn explanation(self) -> &'static str {
        match self {
            Self::NoBfrId => "this router has no BFR-id or no BSL in the channel's sub-domain",
            Self::NoRoute => "no BIER router advertises a route to the source",
            Self::Unreachable => "every ingress is unreachable",
        }
    }
}

named! {
    /// Why a message, one of its entries, or a want had no effect.
    Ignored {
        /// A message that is cut short, a fragment, or against RFC 7761's format.
        Malformed = "malformed",
        /// A message with a wrong PIM checksum.
        BadChecksum = "bad_checksum",
        /// A PIM message that is no Join/Prune.
        OtherType = "other_type",
        /// A message for another upstream neighbour, or in a sub-domain where we are no BFIR.
        NotForUs = "not_for_us",
        /// A message whose BFIR-id is 0, our own, or beyond the last set.
        BadBfirId = "bad_bfir_id",
        /// An entry that is neither (S,G) nor (*,G) of a flow that can be routed.
        UnsupportedEntry = "unsupported_entry",
        /// A join that no joined rule of its sub-domain could match.
        NoRule = "no_rule",
        /// A join beyond the limit for one egress router.
        RouterLimit = "router_limit",
        /// A join or a want beyond a limit for all flows or joins.
        Limit = "limit",
    }
}

/// The overlay's counters and gauges.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Totals {
    /// The flows that we ask for, in the order of [`FlowState::ALL`].
    pub egress_flows: [usize; FlowState::ALL.len()],
    /// The flows that we are asked for.
    pub ingress_flows: usize,
    /// The joins of those flows.
    pub joins: usize,
    /// Join/Prune messages sent.
    pub messages_sent: u64,
    /// PIM messages received, including those that were ignored.
    pub messages_received: u64,
    /// The times that a flow has changed its ingress.
    pub switchovers: u64,
    /// What had no effect, in the order of [`Ignored::ALL`].
    pub ignored: [u64; Ignored::ALL.len()],
}

/// A flow that we ask for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct EgressFlow {
    /// Its source and group.
    pub flow: SourceGroup,
    /// Its channel, which has the name and the sub-domain.
    pub channel: Arc<Channel>,
    /// The interfaces that want it, by name.
    pub interfaces: Vec<Arc<str>>,
    /// How it is doing.
    pub state: FlowState,
    /// Why nobody can be asked, in that state.
    pub no_ingress: Option<NoIngress>,
    /// While it is silent: the time since its last packet, or else since it was first wanted.
    pub silent_for: Option<Duration>,
    /// The ingress whose packets are delivered.
    pub selected: Option<IngressRouter>,
    /// The ingresses that are asked, in order of preference. The selected one is among them.
    pub asked: Vec<AskedIngress>,
    /// The times that it has changed its ingress.
    pub switchovers: u64,
}

/// An ingress that is asked for a flow.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AskedIngress {
    /// The router.
    pub router: IngressRouter,
    /// The time since its last packet. `None`: it has sent none since it was asked.
    pub last_packet: Option<Duration>,
}

/// A flow that we ask for, as far as the metrics name it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct WantedFlow {
    /// Its source and group.
    pub flow: SourceGroup,
    /// Its channel's name.
    pub name: Option<Arc<str>>,
    /// See [`FlowState::is_silent`].
    pub is_silent: bool,
}

/// A flow that we are asked for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct IngressFlow {
    /// The sub-domain that carries it.
    pub sub_domain: u8,
    /// Its source and group.
    pub flow: SourceGroup,
    /// The routers that ask, by BFR-id.
    pub receivers: Vec<Receiver>,
    /// The interfaces on which we ask for it as a host.
    pub reported_on: Vec<Arc<str>>,
}

/// An egress router that has joined a flow.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Receiver {
    /// Its BFR-id.
    pub bfr_id: u16,
    /// The time left of its join. `None`: it lasts until a prune.
    pub expires_in: Option<Duration>,
}
