//! The keys that no IETF module has.

use super::Kind::{LeafList, Sequence};
use super::Module::{Bierd, Interfaces};
use super::Type::{Address, Bool, Bsl, Enumeration, Ids, Mac, Prefix, Socket, Text};
use super::{BIFT_ID, Field, ID, LABEL, U8, field, leaf, list, number, table};
use crate::{MAX_MTU, MAX_TRANSPORT_LABELS, limits};

const HOUR_MS: u64 = 3_600_000;

pub const DATAPLANE: Field = table(
    "dataplane",
    &[
        field("workers", LeafList(number(0, 65_535))).at_most(limits::WORKERS),
        leaf("hugepages", Enumeration(&["auto", "required", "off"])).or("auto"),
        leaf("idle", Enumeration(&["adaptive", "poll"])).or("adaptive"),
        field("eal-args", Sequence(Text)).at_most(1024),
        leaf("ecmp-seed", number(0, u64::MAX)),
        leaf("buffers", number(256, 4_194_303)),
        leaf("vector", Enumeration(&["auto", "avx2", "portable"])).or("auto"),
    ],
)
.of(Bierd);

pub const MANAGEMENT: Field = table(
    "management",
    &[
        leaf("metrics", Socket).or("127.0.0.1:9580"),
        leaf("socket", Text),
        leaf("counted-flows", number(0, limits::COUNTED_FLOWS as u64)).or("4096"),
        table(
            "restconf",
            &[
                leaf("listen", Socket).or("127.0.0.1:8443"),
                leaf("certificate", Text).or("server.pem"),
                leaf("key", Text).or("server.key"),
                leaf("client-ca", Text).or("ca.pem"),
            ],
        )
        .presence(),
    ],
)
.of(Bierd);

pub const PROTECTION: Field = table(
    "protection",
    &[leaf("hold-ms", number(0, 24 * HOUR_MS)), leaf("max-hold-ms", number(0, 24 * HOUR_MS))],
)
.of(Bierd);

pub const INTERFACE: Field = list(
    "interface",
    &["name"],
    &[
        leaf("name", Text).required(),
        leaf("description", Text),
        leaf("device", Text).of(Bierd),
        leaf("parent", Text).excludes("device").of(Bierd),
        leaf("vlan", number(1, 4094)).of(Bierd),
        leaf("mac", Mac).of(Bierd),
        field("address", LeafList(Prefix)).at_most(limits::INTERFACE_ADDRESSES).of(Bierd),
        leaf("mtu", number(68, MAX_MTU as u64)).of(Bierd),
        leaf("role", Enumeration(&["core", "edge"])).of(Bierd),
        leaf("dialect", Enumeration(&["rfc", "vpp", "freertr"])).of(Bierd),
        leaf("replication", Enumeration(&["auto", "copy", "share"])).of(Bierd),
        leaf("queues", number(1, 64)).of(Bierd),
        leaf("spread", Bool).of(Bierd),
        leaf("optional", Bool).of(Bierd),
    ],
)
.at_most(limits::INTERFACES)
.of(Interfaces);

pub const NEIGHBOR: Field = list(
    "neighbor",
    &["id"],
    &[
        ID,
        leaf("address", Address).required(),
        leaf("interface", Text),
        leaf("via", Address).excludes("interface"),
        leaf("mac", Mac),
        field("labels", Sequence(BIFT_ID)).at_most(MAX_TRANSPORT_LABELS),
        table(
            "bfd",
            &[
                leaf("interval-ms", number(10, HOUR_MS)).or("100"),
                leaf("multiplier", number(1, 255)).or("3"),
            ],
        )
        .presence()
        .inline(),
    ],
)
.identified_by(&["address", "interface"])
.at_most(limits::LINKS)
.of(Bierd);

pub const MPLS: Field =
    table("mpls", &[field("local-labels", LeafList(LABEL)).at_most(limits::TABLES)]).of(Bierd);

pub const IPV6: Field = table("ipv6", &[leaf("next-header", U8).or("253")]).of(Bierd);

pub const OVERLAY: Field = table("overlay", &[INGRESS, EGRESS, CHANNEL]).of(Bierd);

const INGRESS: Field = list(
    "ingress",
    &["id"],
    &[
        ID,
        leaf("interface", Text).required(),
        leaf("group", Prefix).required(),
        leaf("source", Prefix),
        leaf("sub-domain-id", U8).required(),
        leaf("bfr-ids", Ids),
        leaf("joined", Bool).or("false").excludes("te"),
        leaf("report", Bool).or("false"),
        table(
            "te",
            &[leaf("bsl", Bsl).required(), leaf("si", U8).or("0"), leaf("bits", Ids).required()],
        )
        .excludes("bfr-ids")
        .presence()
        .inline(),
        leaf("ttl", number(1, 255)).or("64"),
        leaf("upstream-label", LABEL),
    ],
)
.identified_by(&["interface", "group", "source"])
.at_most(limits::INGRESS_RULES);

const EGRESS: Field = list(
    "egress",
    &["id"],
    &[
        ID,
        leaf("interface", Text).required(),
        leaf("group", Prefix),
        leaf("source", Prefix),
        leaf("sub-domain-id", U8),
        leaf("bfir-id", number(0, 65_535)),
        leaf("upstream-label", LABEL),
    ],
)
.identified_by(&["interface", "group", "source"])
.at_most(limits::EGRESS_RULES);

const CHANNEL: Field = list(
    "channel",
    &["id"],
    &[
        ID,
        leaf("name", Text),
        leaf("group", Prefix).required(),
        leaf("source", Prefix),
        leaf("sub-domain-id", U8).required(),
        list(
            "ingress",
            &["bfr-id"],
            &[leaf("bfr-id", number(1, 65_535)).required(), leaf("bfr-prefix", Address).required()],
        )
        .at_most(limits::CHANNEL_INGRESSES)
        .ordered()
        .inline(),
        leaf("standby", Enumeration(&["cold", "hot"])).or("cold"),
        leaf("silence-ms", number(1, HOUR_MS)),
    ],
)
.identified_by(&["group", "source"])
.at_most(limits::CHANNELS)
.ordered();
