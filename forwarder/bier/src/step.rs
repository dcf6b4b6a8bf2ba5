//! The decisions that the forwarder makes about one frame.

use bierd_config::{Encapsulation, IdSet, InterfaceIndex, NeighborIndex};

use crate::wire::Header;
use crate::{DropReason, HostTraffic, TableKey};

/// One decision. Bits are bit positions in the table of the latest `Lookup`.
#[derive(Clone, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "each variant describes its fields")]
pub enum Step {
    /// The frame arrived on this interface.
    Received { interface: InterfaceIndex },
    /// It matched the ingress rule with this index in the configuration.
    Imposed { rule: usize },
    /// A packet with this header and these bits entered a table.
    Lookup { table: TableKey, header: Header, bits: IdSet },
    /// BIER: this forwarding bitmask met the bitstring. BIER-TE: these positions are ours.
    Masked { mask: IdSet },
    /// These BIER bits take a backup neighbour.
    Backup { bits: IdSet },
    /// One round of BIER-TE fast reroute, for the `failed` positions.
    Rerouted { failed: IdSet, reset: IdSet, added: IdSet },
    /// The copy for this failed position went into a tunnel.
    Tunnelled { position: u16 },
    /// A copy is due to a neighbour. A `Dropped` follows if it cannot leave.
    Copied { neighbor: NeighborIndex, encapsulation: Encapsulation, bift_id: u32, bits: IdSet },
    /// The packet is for us too.
    Delivered,
    /// Its payload is a tunnel's, and is forwarded in turn.
    Decapsulated,
    /// Its payload is due on this interface. A `Dropped` follows if it cannot leave.
    Egress { interface: InterfaceIndex },
    /// The frame is for the host stack.
    Punted(HostTraffic),
    /// The frame, the packet or a copy went no further.
    Dropped(DropReason),
}
