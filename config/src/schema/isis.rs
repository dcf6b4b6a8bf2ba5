//! The container `isis` of `ietf-isis`, with our additions.

use super::Kind::LeafList;
use super::Module::{BierdIsis, Isis};
use super::Type::{AreaAddress, Bool, Enumeration, Identity, Secret, SystemId, Text};
use super::{Field, Type, U16, field, leaf, list, number, table};
use crate::{MAX_MTU, limits};

/// The bytes of the LLC header in front of each PDU.
pub const LLC_BYTES: u16 = 3;

const STATE: &[&str] = &[
    "adjacencies",
    "current-state",
    "database",
    "discontinuity-time",
    "event-counters",
    "hostnames",
    "last-event-received",
    "last-spf-time",
    "local-rib",
    "lsp-log",
    "next-spf-time",
    "packet-counters",
    "remaining-hold-down",
    "remaining-time-to-learn",
    "spf-log",
    "system-counters",
];

/// A router has one level, so nothing is set for each.
const LEVELS: &[&str] = &["level-1", "level-2"];
const SECONDS: Type = number(1, 65_535);
const SPF_DELAY: Type = number(1, 3_600_000);
const BFD_INTERVAL: Type = number(10_000, 3_600_000_000);
const ENABLED: Field = leaf("enabled", Bool).or("true");

pub const ISIS: Field = table(
    "isis",
    &[
        ENABLED,
        leaf("system-id", SystemId),
        field("area-address", LeafList(AreaAddress)).at_most(3).or("49.0001"),
        leaf("level-type", Enumeration(LEVELS)).or("level-2"),
        leaf("hostname", Text).of(BierdIsis),
        table("overload", &[leaf("status", Bool).or("false")]).inline(),
        authentication("authentication"),
        leaf("lsp-mtu", number(512, (MAX_MTU - LLC_BYTES) as u64)).or("1492"),
        leaf("lsp-lifetime", number(2, 65_535)).or("1200"),
        leaf("lsp-refresh", SECONDS),
        setting("metric-type", &[leaf("value", Enumeration(&["wide-only"])).or("wide-only")]),
        table("spf-control", &[SPF_BACK_OFF]).without(&["paths"]),
        table("interfaces", &[INTERFACE]),
    ],
)
.without(&[
    "address-families",
    "auto-cost",
    "default-metric",
    "fast-reroute",
    "graceful-restart",
    "maximum-area-addresses",
    "mpls",
    "node-tags",
    "nsr",
    "overload-max-metric",
    "poi-tlv",
    "preference",
    "topologies",
])
.with_state(STATE)
.presence()
.of(Isis);

const SPF_BACK_OFF: Field = table(
    "ietf-spf-delay",
    &[
        leaf("initial-delay", SPF_DELAY).or("10"),
        leaf("short-delay", SPF_DELAY).or("50"),
        leaf("long-delay", SPF_DELAY).or("500"),
        leaf("hold-down", SPF_DELAY).or("2000"),
        leaf("time-to-learn", SPF_DELAY).or("500"),
    ],
);

const INTERFACE: Field = list(
    "interface",
    &["name"],
    &[
        leaf("name", Text).required(),
        ENABLED,
        leaf("passive", Bool).or("false"),
        leaf("interface-type", Enumeration(&["broadcast", "point-to-point"])).or("broadcast"),
        leaf("level-type", Enumeration(&["level-1", "level-2", "level-all"])).or("level-all"),
        setting("metric", &[leaf("value", number(0, 0xff_ffff)).or("10")]),
        setting("hello-interval", &[leaf("value", SECONDS).or("10")]),
        setting("hello-multiplier", &[leaf("value", number(2, 65_535)).or("3")]),
        table("hello-padding", &[ENABLED]).inline(),
        authentication("hello-authentication"),
        setting("priority", &[leaf("value", number(0, 127)).or("64")]),
        leaf("csnp-interval", SECONDS).or("10"),
        leaf("lsp-retransmit-interval", SECONDS).or("5"),
        BFD,
    ],
)
.without(&[
    "address-families",
    "fast-reroute",
    "lsp-pacing-interval",
    "mesh-group",
    "mesh-group-enabled",
    "mpls",
    "node-flag",
    "tag",
    "tag64",
    "topologies",
])
.at_most(limits::INTERFACES);

const BFD: Field = table(
    "bfd",
    &[
        leaf("enabled", Bool).or("false"),
        leaf("min-interval", BFD_INTERVAL),
        leaf("desired-min-tx-interval", BFD_INTERVAL).or("1000000").excludes("min-interval"),
        leaf("required-min-rx-interval", BFD_INTERVAL).or("1000000").excludes("min-interval"),
        leaf("local-multiplier", number(1, 255)).or("3"),
    ],
)
.inline();

const AUTHENTICATION: &[Field] = &[
    leaf("key", Secret).sensitive(),
    leaf("key-file", Text).of(BierdIsis),
    leaf("key-id", U16).or("1").sensitive().of(BierdIsis),
    leaf(
        "crypto-algorithm",
        Identity { module: "ietf-key-chain", prefix: "", words: &["md5", "hmac-sha-256"] },
    )
    .sensitive(),
];

const fn authentication(name: &'static str) -> Field {
    table(name, AUTHENTICATION).without(&["key-chain", "level-1", "level-2"]).inline()
}

/// A container with a `value`, in which the module also has one for each level.
const fn setting(name: &'static str, value: &'static [Field]) -> Field {
    table(name, value).without(LEVELS).inline()
}
