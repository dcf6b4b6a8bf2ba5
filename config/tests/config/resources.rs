//! RESTCONF's paths and edits.

use bierd_config::yang::{self, Body, Edit, Encoding, FaultKind, Insert, Path};
use bierd_config::{Document, Notice, diff};
use proptest::prelude::*;
use serde_json::{Value, json};

use crate::{EDGE, EVERY_KEY, source, valid};

const BIER: &str = "ietf-routing:routing/ietf-bier:bier";
const ROUTE: &str = "ietf-routing:routing/ietf-bier:bier/sub-domain=0,ipv4/bierd-bier:route=1";
const CORE: &str = "ietf-interfaces:interfaces/interface=core";

pub fn path(text: &str) -> Path {
    Path::parse(text).unwrap()
}

pub fn body(json: &Value) -> Body {
    Body::read(json.to_string().into(), Encoding::Json).unwrap()
}

fn edited(at: &str, edit: Edit) -> Result<Value, FaultKind> {
    let mut datastore = valid(EDGE).document.to_json();
    edit.perform(&path(at), &mut datastore).map(|_| datastore).map_err(|fault| fault.kind)
}

/// What an edit changes in the edge router's file.
fn changes(at: &str, edit: Edit) -> Vec<String> {
    let text = yang::apply(&source(EDGE), &edited(at, edit).unwrap()).unwrap();
    diff(&valid(EDGE).document, &valid(&text).document)
}

/// The path of every node and entry below `at`, found by trying each number of keys.
pub fn paths_below(at: &str, node: &Value, found: &mut Vec<String>) {
    let encode = |value: &Value| {
        let text = value.as_str().map_or(value.to_string(), String::from);
        text.bytes().map(|byte| format!("%{byte:02x}")).collect::<String>()
    };
    for (name, child) in node.as_object().into_iter().flatten() {
        for entry in child.as_array().map_or(std::slice::from_ref(child), Vec::as_slice) {
            let keys: Vec<_> = entry
                .as_object()
                .map_or(vec![encode(entry)], |members| members.values().map(encode).collect());
            let mut spellings =
                (1..=keys.len()).map(|n| format!("{at}/{name}={}", keys[..n].join(",")));
            let own = match child {
                Value::Array(_) if !entry.is_null() => {
                    spellings.find(|it| Path::parse(it).is_ok()).unwrap()
                }
                _ => format!("{at}/{name}"),
            };
            if name != "fwd-type" {
                paths_below(&own, entry, found);
            }
            found.push(own);
        }
    }
}

#[test]
fn every_node_can_be_put_back_in_both_encodings() {
    let (original, mut paths) = (valid(EVERY_KEY).document.to_json(), Vec::new());
    paths_below("", &original, &mut paths);
    // An interface's `type` is derived.
    paths.retain(|it| !(it.starts_with("/ietf-interfaces") && it.ends_with("/type")));
    assert!(paths.len() > 200);
    for at in paths.iter().map(|text| path(text)) {
        let node = at.find(&original).unwrap().clone();
        assert_eq!(path(&at.to_string()).find(&original), Some(&node));
        let json = json!({ at.name().unwrap(): if at.is_entry() { json!([node]) } else { node } });
        let xml = || Body::read(yang::json_to_xml(&json).unwrap().into(), Encoding::Xml).unwrap();
        for edit in
            [Edit::Replace(body(&json), None), Edit::Replace(xml(), None), Edit::Merge(xml())]
        {
            let mut datastore = original.clone();
            edit.perform(&at, &mut datastore).unwrap_or_else(|fault| panic!("{at}: {fault:?}"));
            assert_eq!(Document::from_json(&datastore).unwrap().to_json(), original, "{at}");
        }
    }
}

#[test]
fn keys_may_have_any_spelling() {
    let same = [
        ("sub-domain=0,ietf-bier%3Aipv4", "sub-domain=00,IPv4"),
        (
            "sub-domain=0,ietf-bier%3Aipv4/encapsulation=256,ietf-bier%3Abier-encapsulation-mpls",
            "ietf-bier%3Asub-domain=0,ietf-bier:ipv4/encapsulation=256-bit,mpls/",
        ),
        (
            "bift=1/birt-bitstringlength=64/bfr-nbr=2001%3Adb8%3A%3A1%2F128",
            "bift=%31/birt-bitstringlength=64/bfr-nbr=2001:DB8:0:0::01",
        ),
    ];
    for (canonical, other) in same {
        assert_eq!(path(&format!("{BIER}/{other}")).to_string(), format!("/{BIER}/{canonical}"));
    }
    for wrong in ["sub-domain=0", "bift=1,2", "bift=", "bift/bfr-id", "bift-sub-domain=1", "%ff"] {
        assert!(Path::parse(&format!("{BIER}/{wrong}")).is_err(), "{wrong}");
    }
}

#[test]
fn one_case_of_a_choice_replaces_the_other() {
    let leaf = json!({ "bierd-bier:out-bift-id-encoding": true });
    let put = changes(&format!("{ROUTE}/out-bift-id-encoding"), Edit::Replace(body(&leaf), None));
    assert_eq!(put.len(), 2);
    assert!(put[0].starts_with("- ") && put[0].ends_with("out-bift-id-base = 1000"));
    assert_eq!(changes(ROUTE, Edit::Merge(body(&json!({ "bierd-bier:route": [leaf] })))), put);
}

#[test]
fn a_new_entry_gets_the_next_id() {
    let rule = json!({ "bierd:egress": [{ "interface": "lan", "bfir-id": 7 }] });
    let mut datastore = valid(EDGE).document.to_json();
    let created = Edit::Create(body(&rule), None).perform(&path("bierd:overlay"), &mut datastore);
    assert_eq!(created.unwrap().unwrap().to_string(), "/bierd:overlay/egress=2");
}

#[test]
fn a_value_is_inserted_where_it_is_wanted() {
    let (old, new) = ("192.0.2.1/30", "2001:db8::1/64");
    let point = || path(&format!("{CORE}/bierd:address=192.0.2.1%2F30"));
    let places = [
        (Insert::First, [new, old]),
        (Insert::Last, [old, new]),
        (Insert::Before(point()), [new, old]),
        (Insert::After(point()), [old, new]),
    ];
    for (insert, order) in places {
        let edit = Edit::Create(body(&json!({ "bierd:address": [new] })), Some(insert));
        let datastore = edited(CORE, edit).unwrap();
        assert_eq!(path(CORE).find(&datastore).unwrap()["bierd:address"], json!(order));
    }
}

#[test]
fn senseless_edits_are_refused_by_kind() {
    let put = |json| Edit::Replace(body(&json), None);
    let post = |json| Edit::Create(body(&json), None);
    let protocol = json!({ "control-plane-protocol": [{ "type": "bier-te", "name": "other" }] });
    let cases = [
        (format!("{ROUTE}/id"), put(json!({ "id": 2 })), FaultKind::InvalidValue),
        (format!("{ROUTE}/id"), Edit::Delete, FaultKind::InvalidValue),
        (format!("{ROUTE}/bsl"), put(json!({ "bfr-ids": "1" })), FaultKind::InvalidValue),
        (format!("{ROUTE}/bsl"), Edit::Delete, FaultKind::DataMissing),
        (format!("{BIER}/bift"), Edit::Delete, FaultKind::InvalidValue),
        (format!("{BIER}/bift=4"), post(json!({ "bfr-id": 4 })), FaultKind::DataMissing),
        (format!("{BIER}/colour"), Edit::Delete, FaultKind::UnknownElement),
        (BIER.into(), post(json!({ "other:bift": [{ "bfr-id": 4 }] })), FaultKind::UnknownElement),
        (BIER.into(), post(json!({ "bift": [{}] })), FaultKind::InvalidValue),
        (BIER.into(), post(json!({ "bift": [{}, {}] })), FaultKind::Malformed),
        (CORE.into(), post(json!({ "bierd:mtu": 1500 })), FaultKind::DataExists),
        (
            "ietf-routing:routing/control-plane-protocols".into(),
            post(protocol),
            FaultKind::InvalidValue,
        ),
        (String::new(), put(json!({ "ietf-restconf:data": 1 })), FaultKind::InvalidValue),
    ];
    for (at, edit, kind) in cases {
        assert_eq!(edited(&at, edit).err(), Some(kind), "{at}");
    }
}

#[test]
fn an_edit_with_several_mistakes_raises_the_notice_of_each() {
    let route = json!({ "id": 1, "bfr-ids": [0, 2] });
    let sub_domain = json!({ "sub-domain-id": 0, "address-family": "ipv4", "route": [route] });
    let bier = json!({ "bier": { "sub-domain": [sub_domain], "bift": [{ "bfr-id": 4 }, { "bfr-id": 4 }] } });
    let report =
        yang::apply(&source(EDGE), &edited(BIER, Edit::Merge(body(&bier))).unwrap()).unwrap_err();
    assert_eq!(
        report.notices().map(Notice::name).collect::<Vec<_>>(),
        ["bfr-zero", "bfr-id-collision"]
    );
}

proptest! {
    #[test]
    fn no_edit_panics(at: prop::sample::Index, from: prop::sample::Index, method in 0..4) {
        let (mut datastore, mut paths) = (valid(EDGE).document.to_json(), vec![String::new()]);
        paths_below("", &datastore, &mut paths);
        let (at, node) = (path(at.get::<String>(&paths)), path(from.get::<String>(&paths)).find(&datastore));
        let json = json!({ at.name().unwrap_or("data".into()): node });
        let edit = match method {
            0 => Edit::Create(body(&json), Some(Insert::First)),
            1 => Edit::Replace(body(&json), None),
            2 => Edit::Merge(body(&json)),
            _ => Edit::Delete,
        };
        if edit.perform(&at, &mut datastore).is_ok()
            && let Ok(text) = yang::apply(&source(EDGE), &datastore)
        {
            prop_assert!(text.parse::<toml::Table>().is_ok());
        }
    }
}
