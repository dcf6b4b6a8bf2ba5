//! Discovery, GET, HEAD and OPTIONS.

use serde_json::json;

use super::client::{Server, WANT_XML};
use super::yanglint::Yanglint;
use super::{BIER, DATA, TOOLS, silent_router};
use crate::support::{bierd, require};

const WEST: &str = "/restconf/data/ietf-interfaces:interfaces/interface=west";

#[test]
fn a_client_finds_the_root_and_the_modules() {
    if !require(&TOOLS) {
        return;
    }
    let server = Server::start("");
    server.get("/.well-known/host-meta").is(200).holds("<Link rel='restconf' href='/restconf'/>");
    let root = json!({ "data": {}, "operations": {}, "yang-library-version": "2019-01-04" });
    assert_eq!(server.get("/restconf").json(), json!({ "ietf-restconf:restconf": root }));
    server.request("/restconf/yang-library-version", &["-H", WANT_XML]).holds(">2019-01-04<");
    assert_eq!(
        server.get("/restconf/operations").json(),
        json!({ "ietf-restconf:operations": {} })
    );

    let library = format!("{DATA}/ietf-yang-library:modules-state");
    server.get(&format!("{library}/module=ietf-bier-te,2025-01-20")).holds("bier-te-frr");
    server.get(&format!("{library}/module=ietf-igmp-mld,2019-11-01")).holds("feature-mld");
    let modules = server.get(&library).json()["ietf-yang-library:modules-state"]["module"].take();
    let ours: Vec<_> =
        modules.as_array().unwrap().iter().filter(|it| it["schema"].is_string()).collect();
    assert_eq!(ours.len(), 8);
    for module in ours {
        let path = module["schema"].as_str().unwrap().strip_prefix(&server.origin()).unwrap();
        server.get(path).holds(&format!("module {} {{", module["name"].as_str().unwrap()));
    }
    server.get("/yang/bierd@2026-12-21.yang").holds("module bierd {");
    server.get("/yang/bierd@2026-12-20.yang").is(404);
    server.get(DATA).is(200);
}

#[test]
fn content_and_depth_select_what_is_returned() {
    if !require(&TOOLS) {
        return;
    }
    let server = Server::start(&silent_router());
    let export = bierd(["export", &server.daemon.config_path()]).json();
    assert_eq!(server.get(&format!("{DATA}?content=config")).json()["ietf-restconf:data"], export);

    let has = |query: &str| {
        let west = &server.get(&format!("{WEST}{query}")).json()["ietf-interfaces:interface"][0];
        ["name", "bierd:device", "oper-status"].map(|leaf| west.get(leaf).is_some())
    };
    assert_eq!(has(""), [true, true, true]);
    assert_eq!(has("?content=config"), [true, true, false]);
    assert_eq!(has("?content=nonconfig&depth=unbounded"), [true, false, true]);

    let bier = |depth| server.get(&format!("{BIER}?depth={depth}")).json()["ietf-bier:bier"].take();
    assert_eq!(bier(1), json!({}));
    assert_eq!(bier(2), json!({ "sub-domain": [{}] }));
    assert_eq!(bier(3)["sub-domain"][0]["bsl"], 256);
    assert_eq!(bier(3)["sub-domain"][0]["encapsulation"], json!([{}]));

    let standing = server.get(&format!("{DATA}/bierd-state:state/link=192.0.2.6,east/standing"));
    assert_eq!(standing.json(), json!({ "bierd-state:standing": "up" }));
    let default = server.get(&format!("{DATA}/bierd:ipv6/next-header"));
    assert_eq!(default.json(), json!({ "bierd:next-header": 253 }));
}

#[test]
fn http_works_as_usual() {
    if !require(&TOOLS) {
        return;
    }
    let server = Server::start(&silent_router());
    let (full, head) = (server.get(BIER), server.request(BIER, &["--head"]).is(200));
    assert_eq!(head.header("content-length"), full.body.len().to_string());
    assert_eq!(head.header("content-type"), "application/yang-data+json");
    let cached = format!("If-None-Match: {}", full.header("etag"));
    server.request(BIER, &["-H", &cached]).is(304);
    server.request(WEST, &["-H", &cached]).is(200);

    let allowed = |path: &str| server.request(path, &["-X", "OPTIONS"]).header("allow").to_owned();
    assert_eq!(allowed(BIER), "DELETE, GET, HEAD, OPTIONS, PATCH, POST, PUT");
    assert_eq!(allowed(&format!("{WEST}/oper-status")), "GET, HEAD, OPTIONS");

    let prefers = "Accept: application/yang-data+json;q=0.5, application/yang-data+xml";
    let xml = server.request(&format!("{BIER}/sub-domain=0,ipv4/bsl"), &["-H", prefers]);
    assert_eq!(xml.body, "<bsl xmlns=\"urn:ietf:params:xml:ns:yang:ietf-bier\">256</bsl>\n");
    server.request(BIER, &["-H", "Accept: text/html"]).fails(406, "invalid-value");
    for wrong in ["?depth=0", "?depth=1&depth=2", "?content=some", "?colour=red", "/bift=x"] {
        server.get(&format!("{BIER}{wrong}")).fails(400, "invalid-value");
    }
    for absent in ["/restconf/database", &format!("{BIER}/bift=9"), &format!("{DATA}/a:b")] {
        server.get(absent).fails(404, "invalid-value");
    }
    server.request("/other", &["-H", WANT_XML]).is(404).holds("<error-tag>invalid-value<");
}

#[test]
fn yanglint_accepts_the_whole_datastore_with_its_state() {
    let Some(yanglint) = Yanglint::find().filter(|_| require(&TOOLS)) else { return };
    let example = include_str!("../../config/examples/te-protection.toml").lines().enumerate();
    let unplugged = example.map(|(number, line)| match line.starts_with("device") {
        true => format!("device = 'net_null{number},no-rx=1'\n"),
        false => format!("{line}\n"),
    });
    let vlan = "[[interface]]\nname = 'tagged'\nparent = 'west'\nvlan = 7\n";
    for config in [unplugged.collect(), silent_router() + vlan] {
        let server = Server::start(&config);
        let json = server.get(DATA).json()["ietf-restconf:data"].to_string();
        yanglint.check("data", &json, None).succeeds();
        let spoilt = json.replace("oper-status", "mood");
        assert_ne!(yanglint.check("data", &spoilt, None).code, Some(0));

        let xml = server.request(DATA, &["-H", WANT_XML]).body;
        let inside = xml.split_once('\n').unwrap().1.strip_suffix("</data>\n").unwrap();
        yanglint.check("data", inside, None).succeeds();
    }
}
