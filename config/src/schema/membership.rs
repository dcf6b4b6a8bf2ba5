//! The containers `igmp` and `mld` of `ietf-igmp-mld`, with our additions.

use super::Kind::LeafList;
use super::Module::{BierdIgmpMld, IgmpMld};
use super::Type::{Address, AddressOrAny, Bool, Empty, Text};
use super::{Field, U32, field, leaf, list, number, table};
use crate::limits;

const ENABLED: Field = leaf("enabled", Bool).or("true");
const GLOBAL: Field = table("global", &[ENABLED]).without(&["max-entries", "max-groups"]).inline();

// An interface inherits these from `interfaces`, so only there do they have defaults.
const IGMP_VERSION: Field = leaf("version", number(1, 3));
const MLD_VERSION: Field = leaf("version", number(1, 2));
const QUERY_INTERVAL: Field = leaf("query-interval", number(1, 31_744));
const RESPONSE_TIME: Field = leaf("query-max-response-time", number(1, 1023));
const LAST_MEMBER_INTERVAL: Field = leaf("last-member-query-interval", number(1, 1023));
const ROBUSTNESS: Field = leaf("robustness-variable", number(1, 7));
const ROUTER_ALERT: Field = leaf("require-router-alert", Bool);

const MAX_GROUPS_PER_INTERFACE: Field = leaf("max-groups-per-interface", U32).or("4096");

pub const IGMP: Field = instance(
    "igmp",
    &[
        GLOBAL,
        table(
            "interfaces",
            &[
                IGMP_VERSION.or("3"),
                QUERY_INTERVAL.or("125"),
                RESPONSE_TIME.or("10"),
                // The defaults of these two depend on the version.
                LAST_MEMBER_INTERVAL,
                ROUTER_ALERT,
                ROBUSTNESS.or("2"),
                MAX_GROUPS_PER_INTERFACE,
                interface(&interface_keys(IGMP_VERSION)),
            ],
        ),
    ],
);

pub const MLD: Field = instance(
    "mld",
    &[
        GLOBAL,
        table(
            "interfaces",
            &[
                MLD_VERSION.or("2"),
                QUERY_INTERVAL.or("125"),
                RESPONSE_TIME.or("10"),
                LAST_MEMBER_INTERVAL.or("1"),
                ROUTER_ALERT.or("true"),
                ROBUSTNESS.or("2"),
                MAX_GROUPS_PER_INTERFACE,
                interface(&interface_keys(MLD_VERSION)),
            ],
        ),
    ],
);

const STATIC_GROUP: Field = list(
    "static-group",
    &["group-addr", "source-addr"],
    &[leaf("group-addr", Address).required(), leaf("source-addr", AddressOrAny).implied("*")],
)
.at_most(limits::STATIC_GROUPS)
.inline();

const fn instance(name: &'static str, fields: &'static [Field]) -> Field {
    let state = &[
        "entries-count",
        "group",
        "groups-count",
        "joined-group",
        "oper-status",
        "querier",
        "statistics",
    ];
    table(name, fields).with_state(state).presence().of(IgmpMld)
}

const fn interface(keys: &'static [Field]) -> Field {
    list("interface", &["interface-name"], keys)
        .without(&["group-policy", "join-group", "source-policy", "ssm-map"])
        .at_most(limits::INTERFACES)
}

const fn interface_keys(version: Field) -> [Field; 16] {
    [
        leaf("interface-name", Text).required(),
        ENABLED,
        version,
        QUERY_INTERVAL,
        RESPONSE_TIME,
        LAST_MEMBER_INTERVAL,
        ROUTER_ALERT,
        ROBUSTNESS,
        leaf("verify-source-subnet", Empty),
        leaf("immediate-leave", Empty),
        leaf("explicit-tracking", Empty),
        leaf("lite-exclude-filter", Empty),
        leaf("max-groups", U32),
        leaf("max-group-sources", U32),
        STATIC_GROUP,
        field("peers", LeafList(Address)).at_most(limits::PEERS).of(BierdIgmpMld),
    ]
}
