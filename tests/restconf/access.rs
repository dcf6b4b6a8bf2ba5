//! Who gets in, and how much they can hold.

use std::fs;
use std::io::Read;
use std::net::TcpStream;

use super::client::{JSON, Server};
use super::{BIER, TOOLS, bift, bift_entry, certificates, silent_router};
use crate::support::{Launch, PATIENCE, Scratch, require, run, wait_until};

#[test]
fn only_a_certificate_of_the_authority_gets_anything() {
    if !require(&TOOLS) {
        return;
    }
    let (server, other) = (Server::start(&silent_router()), Scratch::new());
    certificates::issue(&other);
    let (certificate, key) = (other.path("client.pem"), other.path("client.key"));
    let foreign = ["--cert", &certificate, "--key", &key];
    for version in ["1.2", "1.3"] {
        for identity in [&[][..], &foreign] {
            let mut curl = server.anonymous("/.well-known/host-meta");
            let outcome = run(curl.args(identity).args(["--tls-max", version]));
            assert!(outcome.code != Some(0) && outcome.stdout.is_empty(), "{outcome:?}");
        }
        server.request("/restconf", &["--tls-max", version]).is(200);
    }
    server.daemon.wait_for_log("RESTCONF refused");

    // A renewal needs no restart.
    for name in ["ca.pem", "server.pem", "server.key"] {
        fs::copy(other.path(name), server.daemon.folder().path(name)).unwrap();
    }
    run(server.anonymous("/restconf").args(foreign)).succeeds().prints("200 OK");
    assert_eq!(run(&mut server.curl("/restconf", &[])).stdout, "");
}

#[test]
fn a_wrong_credential_stops_the_start_and_is_named() {
    if !require(&TOOLS) {
        return;
    }
    let cases = [
        ("key = 'absent.key'", "absent.key\" as `management.restconf.key`"),
        ("key = 'ca.pem'", "no unencrypted private key"),
        ("key = 'client.key'", "with its `key`"),
        ("client-ca = 'ca.key'", "no certificate"),
    ];
    for (setting, expected) in cases {
        let launch = Launch::new(&format!("[management.restconf]\n{setting}\n"));
        certificates::issue(&launch.folder);
        launch.spawn().process.wait().exits(1).says(expected);
    }
}

#[test]
fn silent_connections_shut_nobody_out_and_are_closed() {
    if !require(&TOOLS) {
        return;
    }
    let server = Server::start(&silent_router());
    let subscriber = server.subscribe("json", "");
    let silent: Vec<_> = (0..100).map(|_| TcpStream::connect(server.address).unwrap()).collect();
    server.send("PUT", &bift(9), &bift_entry(9)).is(201);
    subscriber.expect("bierd-state:configuration-change", &serde_json::json!({ "accepted": true }));
    for mut connection in silent {
        connection.set_read_timeout(Some(PATIENCE)).unwrap();
        assert_eq!(connection.read(&mut [0]).unwrap(), 0);
    }
}

#[test]
fn subscribers_are_limited_and_one_that_leaves_makes_room() {
    if !require(&TOOLS) {
        return;
    }
    let server = Server::start(&silent_router());
    let mut subscribers: Vec<_> = (0..16).map(|_| server.subscribe("json", "")).collect();
    let status = || server.request("/restconf/streams/NETCONF/json", &["--head"]).status();
    assert_eq!(status(), 409);
    subscribers.pop();
    wait_until("a free place", || status() == 200);
}

#[test]
fn bodies_and_nesting_are_limited() {
    if !require(&TOOLS) {
        return;
    }
    let server = Server::start(&silent_router());
    let patch = |body: String, header: &str| {
        let body = format!("@{}", server.daemon.folder().write("body", body));
        server.request(BIER, &["-X", "PATCH", "-H", JSON, "-H", header, "--data-binary", &body])
    };
    let padded = |length: usize| {
        let body = r#"{"ietf-bier:bier": {}}"#;
        body.to_owned() + &" ".repeat(length - body.len())
    };
    patch(padded(16 << 20), "Expect:").is(204);
    for header in ["Expect: 100-continue", "Expect:", "Transfer-Encoding: chunked"] {
        patch(padded((16 << 20) + 1), header).fails(413, "too-big");
    }
    patch("{\"a\":".repeat(100_000), "Expect:").holds("nesting").fails(400, "malformed-message");
    server.get(&format!("{BIER}{}", "/a".repeat(40))).fails(400, "invalid-value");
}
