//! What the server says of itself: `ietf-yang-library` and `ietf-restconf-monitoring`.

use std::time::SystemTime;

use bierd_config::yang::{Module, modules, namespace};
use serde_json::{Value, json};

use super::state::drop_absent;
use super::stream;
use bierd_control::rfc3339;

/// The revision of `ietf-yang-library`.
pub const VERSION: &str = "2019-01-04";

/// The name, the revision and the features of each.
const IMPLEMENTED: [(&str, &str, &[&str]); 12] = [
    ("ietf-bfd-types", "2022-09-22", &["client-base-cfg-parms", "single-minimum-interval"]),
    ("ietf-bier", "2023-09-12", &[]),
    ("ietf-bier-te", "2025-01-20", &["bier-te-frr"]),
    ("ietf-datastores", "2018-02-14", &[]),
    ("ietf-igmp-mld", "2019-11-01", &IGMP_MLD_FEATURES),
    ("ietf-interfaces", "2018-02-20", &["arbitrary-names", "if-mib"]),
    ("ietf-isis", "2022-10-19", &["admin-control", "bfd", "ietf-spf-delay", "lsp-refresh"]),
    ("ietf-key-chain", "2017-06-15", &[]),
    ("ietf-restconf", "2017-01-26", &[]),
    ("ietf-restconf-monitoring", "2017-01-26", &[]),
    ("ietf-routing", "2018-03-13", &[]),
    ("ietf-yang-library", VERSION, &[]),
];
const IGMP_MLD_FEATURES: [&str; 14] = [
    "feature-igmp",
    "feature-mld",
    "global-admin-enable",
    "interface-global-config",
    "intf-admin-enable",
    "intf-explicit-tracking",
    "intf-immediate-leave",
    "intf-lite-exclude-filter",
    "intf-max-group-sources",
    "intf-max-groups",
    "intf-require-router-alert",
    "intf-static-group",
    "intf-verify-source-subnet",
    "per-interface-config",
];
/// Each of our modules of deviations, and the modules whose nodes it names.
const DEVIATIONS: [(&str, &[&str]); 3] = [
    ("bierd-deviations", &["ietf-bier", "ietf-bier-te", "ietf-interfaces", "ietf-routing"]),
    ("bierd-igmp-mld-deviations", &["ietf-igmp-mld"]),
    ("bierd-isis-deviations", &["ietf-isis", "ietf-key-chain", "ietf-routing"]),
];
const IMPORTED: [(&str, &str); 11] = [
    ("iana-bfd-types", "2021-10-21"),
    ("iana-if-type", "2019-02-08"),
    ("iana-routing-types", "2017-12-04"),
    ("ietf-access-control-list", "2019-03-04"),
    ("ietf-ethertypes", "2019-03-04"),
    ("ietf-inet-types", "2013-07-15"),
    ("ietf-ip", "2018-02-22"),
    ("ietf-netconf-acm", "2018-02-14"),
    ("ietf-packet-fields", "2019-03-04"),
    ("ietf-routing-types", "2017-12-04"),
    ("ietf-yang-types", "2013-07-15"),
];

const CAPABILITIES: [&str; 3] = [
    "urn:ietf:params:restconf:capability:defaults:1.0?basic-mode=explicit",
    "urn:ietf:params:restconf:capability:depth:1.0",
    "urn:ietf:params:restconf:capability:replay:1.0",
];

/// The text of the module of ours that is served at `path`. The URL of an earlier revision leads to
/// the present one.
pub fn source_at(path: &str) -> Option<&'static str> {
    let path = path.replace("%40", "@");
    let (name, revision) = path.strip_prefix("/yang/")?.strip_suffix(".yang")?.split_once('@')?;
    let module = modules().find(|module| module.name == name)?;
    module.text.contains(&format!("\n  revision {revision} {{")).then_some(module.text)
}

fn path_of(module: &Module) -> String {
    format!("/yang/{}@{}.yang", module.name, module.revision)
}

pub fn state(origin: &str, started: SystemTime) -> [(String, Value); 3] {
    let trees = [
        ("ietf-yang-library:yang-library", yang_library(origin)),
        ("ietf-yang-library:modules-state", modules_state(origin)),
        ("ietf-restconf-monitoring:restconf-state", monitoring(origin, started)),
    ];
    trees.map(|(name, mut tree)| {
        drop_absent(&mut tree);
        (name.to_owned(), tree)
    })
}

struct Entry {
    name: &'static str,
    revision: &'static str,
    features: &'static [&'static str],
    url: Option<String>,
}

impl Entry {
    fn implemented(origin: &str) -> impl Iterator<Item = Self> {
        let theirs = IMPLEMENTED.map(|(name, revision, features)| Self {
            name,
            revision,
            features,
            url: None,
        });
        let ours = modules().map(move |module| Self {
            name: module.name,
            revision: module.revision,
            features: &[],
            url: Some(format!("{origin}{}", path_of(&module))),
        });
        theirs.into_iter().chain(ours)
    }

    fn deviations(&self) -> impl Iterator<Item = Module> + use<> {
        let name = self.name;
        let ours = DEVIATIONS.into_iter().filter(move |(_, deviated)| deviated.contains(&name));
        ours.filter_map(|(name, _)| modules().find(|module| module.name == name))
    }
}

fn identify((name, revision): (&str, &str)) -> Value {
    json!({ "name": name, "revision": revision, "namespace": namespace(name) })
}

/// The YANG library of RFC 8525.
fn yang_library(origin: &str) -> Value {
    let modules = Entry::implemented(origin).map(|entry| {
        let mut module = identify((entry.name, entry.revision));
        module["feature"] = json!(entry.features);
        module["deviation"] = entry.deviations().map(|module| module.name).collect();
        module["location"] = json!(entry.url.map(|url| [url]));
        module
    });
    json!({
        "module-set": [{
            "name": "bierd",
            "module": modules.collect::<Value>(),
            "import-only-module": IMPORTED.map(identify),
        }],
        "schema": [{ "name": "bierd", "module-set": ["bierd"] }],
        "datastore": [{ "name": "ietf-datastores:running", "schema": "bierd" }],
        "content-id": env!("CARGO_PKG_VERSION"),
    })
}

/// The `modules-state` of RFC 7895, which RFC 8040 refers to.
fn modules_state(origin: &str) -> Value {
    let implemented = Entry::implemented(origin).map(|entry| {
        let mut module = identify((entry.name, entry.revision));
        let deviations = entry.deviations();
        module["schema"] = json!(entry.url);
        module["feature"] = json!(entry.features);
        module["deviation"] =
            deviations.map(|it| json!({ "name": it.name, "revision": it.revision })).collect();
        (module, "implement")
    });
    let all = implemented.chain(IMPORTED.map(|it| (identify(it), "import")));
    let modules = all.map(|(mut module, conformance)| {
        module["conformance-type"] = conformance.into();
        module
    });
    json!({ "module-set-id": env!("CARGO_PKG_VERSION"), "module": modules.collect::<Value>() })
}

fn monitoring(origin: &str, started: SystemTime) -> Value {
    let access = stream::ACCESS.map(
        |access| json!({ "encoding": access.name, "location": format!("{origin}{}", access.path) }),
    );
    json!({
        "capabilities": { "capability": CAPABILITIES },
        "streams": { "stream": [{
            "name": "NETCONF",
            "description": "Every notification of the router.",
            "replay-support": true,
            "replay-log-creation-time": rfc3339(started),
            "access": access,
        }] },
    })
}
