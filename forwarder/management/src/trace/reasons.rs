//! What each drop reason tells an operator.

use bier::Fault;
use bier::counters::DropReason;
use bier::wire::ip;

/// What a drop reason means, where the forwarder names no [`Fault`].
pub fn meaning(reason: DropReason) -> &'static str {
    match reason {
        DropReason::Truncated => "the frame ends inside its headers",
        DropReason::NotForUs => "it is to another MAC or IPv6 address, or on an unknown VLAN",
        DropReason::NotBier => "it is nothing that this interface handles",
        DropReason::UntrustedInterface => "an edge interface takes no MPLS and no BIER",
        DropReason::UnknownBiftId => "no table has this label or BIFT-id",
        DropReason::BadLabelStack => "the BIER label is not the last of the stack",
        DropReason::BadNibble => "the nibble after the label is not 5",
        DropReason::BadVersion => "the version is not 0",
        DropReason::BslMismatch => "the length is not the table's; check the interface's dialect",
        DropReason::TtlExpired => "the BIER TTL has run out",
        DropReason::EmptyBitstring => "no bit is set",
        DropReason::NoRoute => "the table has no entry for these bits",
        DropReason::Discard => "a position's fwd-type is \"other\"",
        DropReason::NeighborDown => "the neighbour is down, and no backup is up",
        DropReason::UnresolvedNeighbor => "the neighbour's MAC address is not known",
        DropReason::MtuExceeded => "it is too long for the interface",
        DropReason::TxFull => "a transmit queue had no room for a copy",
        DropReason::NoBuffer => "there was no buffer for a copy",
        DropReason::NoFlow => "no ingress rule matches",
        DropReason::NoReceiver => "no egress rule matches, and no host has joined it",
        DropReason::StandbyIngress => "the flow is delivered from another ingress router",
        DropReason::BadPayload => "the payload is damaged, not multicast, or in too many tunnels",
        DropReason::UnsupportedPayload => "a payload of this Proto cannot leave the domain",
        DropReason::PayloadTtlExpired => "the IP TTL has run out; the sender must set a higher one",
        DropReason::RateLimited => "the host stack's queue was full",
        DropReason::WorkerFull => "the worker for its flow was not keeping up",
        DropReason::TxError => "Linux or the device refused a copy",
        DropReason::RxError => "the driver or Linux handed it over in a form that no wire carries",
        DropReason::MartianSource => "no router may forward from its source",
        DropReason::OwnFrame => "it is from one of this router's MAC addresses",
        DropReason::NoUnicastRoute => "no unicast route holds its destination",
        DropReason::IsisRefused => "IS-IS refused it; `bierd show isis` says why",
        DropReason::MembershipMessage => {
            "it is a group membership report or query (IGMP or MLD), which stays on its link"
        }
        other => other.name(),
    }
}

pub fn cause(fault: Fault) -> String {
    match fault {
        Fault::Vlan(id) => format!("it is on VLAN {id}, for which this port has no interface"),
        Fault::DestinationMac { to, ours } => {
            format!("it is to MAC address {to}, and this interface has {ours}")
        }
        Fault::Destination(address) => {
            let version = if address.is_ipv4() { 4 } else { 6 };
            let hint = if address.is_multicast() {
                "; only an edge interface takes multicast"
            } else {
                ""
            };
            format!("it is to IPv{version} address {address}, which is not ours{hint}")
        }
        Fault::EtherType(ethertype) => {
            format!("this interface does not handle EtherType {ethertype:#06x}")
        }
        Fault::Protocol(ip::UDP) => "it is UDP to this router, and not to BFD's port".into(),
        Fault::Protocol(protocol) => format!("this router does not handle IP protocol {protocol}"),
        Fault::OtherHosts => "it asks for, or tells of, another host's MAC address".into(),
        Fault::OwnMac(mac) => {
            format!("it is from our own MAC address {mac}; a bridge or a loop has sent it back")
        }
        Fault::Source(source) => format!("no router may forward from the source {source}"),
        Fault::LinkLocalGroup(group) => format!("the group {group} must stay on its link"),
        Fault::NotMulticast(address) => {
            format!("the payload is to {address}, which is no multicast group")
        }
        Fault::NoIpHeader => "there is no whole IP header of the version that was announced".into(),
        Fault::IpLength { header, packet, present } => format!(
            "the IP header states {header} bytes for itself and {packet} in all, and {present} are there"
        ),
        Fault::IpChecksum => "the IPv4 header's checksum is wrong".into(),
        Fault::ShortPayload => "the payload ends inside its first header".into(),
        Fault::MartianDestination(address) => format!("no router may forward to {address}"),
        Fault::NotAdjacent(source) => {
            format!("it is BIER over IPv6 from {source}, which is no adjacent or configured router")
        }
        Fault::IpTtl => "the IP TTL has run out".into(),
        Fault::AlreadyTunnelled => {
            "its next hop is down, and a tunnel's packet is not tunnelled again".into()
        }
        Fault::NotLocal(source) => format!(
            "this interface listens to hosts, so its joined rule takes in local sources only, and {source} is none"
        ),
        Fault::NotJoined => "no egress router has joined the flow".into(),
        Fault::JoinFromEdge => "a PIM Join/Prune from an edge interface may not enter BIER".into(),
        Fault::TooManyTunnels => "it has reached the limit of nested tunnels".into(),
        other => format!("{other:?}"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_drop_reason_has_a_meaning() {
        for &reason in DropReason::ALL {
            assert_ne!(meaning(reason), reason.name());
        }
    }
}
