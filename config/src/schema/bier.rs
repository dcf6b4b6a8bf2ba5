//! The container `bier` of `ietf-bier`, with our additions.

use super::Module::{Bier, BierdBier};
use super::Type::{Address, Bool, Bsl, Enumeration, Identity, Ids, Prefix};
use super::{BIFT_ID, Field, ID, U8, U16, leaf, list, table};

pub const BIER: Field =
    table("bier", &[leaf("bift-sub-domain", U8).of(BierdBier), SUB_DOMAIN, BIFT]).of(Bier);

const ENCAPSULATION_TYPE: Field = leaf(
    "encapsulation-type",
    Identity {
        module: "ietf-bier",
        prefix: "bier-encapsulation-",
        words: &["mpls", "ethernet", "ipv6"],
    },
)
.or("mpls");

const SUB_DOMAIN: Field = list(
    "sub-domain",
    &["sub-domain-id", "address-family"],
    &[
        leaf("sub-domain-id", U8).required(),
        leaf(
            "address-family",
            Identity { module: "ietf-bier", prefix: "", words: &["ipv4", "ipv6"] },
        )
        .required(),
        leaf("bfr-prefix", Prefix),
        leaf("underlay-protocol-type", Enumeration(&["IS-IS", "OSPF", "BGP"])),
        leaf("mt-id", U16),
        leaf("bfr-id", U16),
        leaf("bsl", Bsl),
        leaf("igp-algorithm", U8).or("0"),
        leaf("bier-algorithm", U8),
        leaf("load-balance-num", U8),
        ENCAPSULATION,
        ROUTE,
        leaf("excluded-tunnel-ends", Ids).of(BierdBier),
        REPAIR,
    ],
);

const ENCAPSULATION: Field = list(
    "encapsulation",
    &["bsl", "encapsulation-type"],
    &[
        leaf("bsl", Bsl).required(),
        ENCAPSULATION_TYPE.implied("mpls"),
        leaf("max-si", U8),
        table(
            "in-bift-id",
            &[
                leaf("in-bift-id-base", BIFT_ID),
                leaf("in-bift-id-encoding", Bool).or("false").excludes("in-bift-id-base"),
            ],
        )
        .inline(),
    ],
);

const ROUTE: Field = list(
    "route",
    &["id"],
    &[
        ID,
        leaf("bfr-nbr", Prefix).required(),
        leaf("bfr-ids", Ids),
        leaf("backup-bfr-ids", Ids),
        leaf("bsl", Bsl),
        ENCAPSULATION_TYPE,
        leaf("out-bift-id-base", BIFT_ID),
        leaf("out-bift-id-encoding", Bool).excludes("out-bift-id-base"),
    ],
)
.identified_by(&["bfr-nbr", "bsl"])
.of(BierdBier);

const REPAIR: Field = list(
    "repair",
    &["id"],
    &[
        ID,
        leaf("bfr-nbr", Prefix).required(),
        leaf("bfr-ids", Ids).required(),
        leaf("bsl", Bsl),
        ENCAPSULATION_TYPE,
        leaf("out-bift-id-base", BIFT_ID),
        leaf("out-bift-id-encoding", Bool).excludes("out-bift-id-base"),
        table("tunnel", &[END_ID, END_BIFT_ID, END_ADDRESS]).presence().inline(),
        table(
            "inner-tunnel",
            &[END_ID, END_BIFT_ID, END_ADDRESS, leaf("optional", Bool).or("false")],
        )
        .presence()
        .inline(),
    ],
)
.identified_by(&["bfr-nbr", "bfr-ids", "bsl"])
.of(BierdBier);

const END_ID: Field = leaf("bfr-id", U16).required();
const END_BIFT_ID: Field = leaf("bift-id-base", BIFT_ID);
const END_ADDRESS: Field = leaf("address", Address);

const BIFT: Field = list(
    "bift",
    &["bfr-id"],
    &[
        leaf("bfr-id", U16).required(),
        list("birt-bitstringlength", &["bsl"], &[leaf("bsl", Bsl).required(), BFR_NBR]),
    ],
);

const BFR_NBR: Field = list(
    "bfr-nbr",
    &["bfr-nbr"],
    &[
        leaf("bfr-nbr", Prefix).required(),
        ENCAPSULATION_TYPE,
        table(
            "out-bift-id",
            &[
                leaf("out-bift-id", BIFT_ID),
                leaf("out-bift-id-encoding", Bool).or("false").excludes("out-bift-id"),
            ],
        )
        .inline(),
    ],
);
