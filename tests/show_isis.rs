//! What `show`, `trace` and the metrics tell of IS-IS and of what it has learned.

use serde_json::json;

use crate::show::{assert_shows, lines, wait_for_line};
use crate::support::frames::{ethernet, multicast, udp};
use crate::support::isis_chain::{Chain, HOSTILE, HOSTILE_SHOWN, KEY};
use crate::support::{Daemon, Namespace, require};
use crate::tap::listen;

const UNPROTECTED: &str = "bierd_bfr_ids{sub_domain=0,state=unprotected}";

#[test]
fn the_views_follow_what_a_router_learns_and_loses() {
    let chain = Chain::new();
    let [ams, mut fra, _vie] = [1, 2, 3].map(|router| chain.start(router));
    ams.wait_for_metric(UNPROTECTED, 2);
    ams.wait_for_metric("bierd_unprotected_bfr_ids{reason=no_other_path}", 2);
    ams.wait_for_metric("bierd_isis_adjacency_up{interface=east,neighbor=0000.0000.0002}", 1);

    wait_for_line(
        &ams,
        "routes",
        "3 vie 198.51.100.3/32 isis 20 198.51.100.2 on east unprotected: one path",
    );
    assert_shows(&ams, "routes", "198.51.100.3/32 vie isis 20 10.0.1.2 on east unprotected");
    assert_eq!(lines(&ams, &["routes", "--address", "10.0.2.9"]).len(), 2);
    wait_for_line(&ams, "bift", "198.51.100.2 east up mpls 2000 2-3 - isis");
    assert_eq!(ams.ask(&["show", "neighbors", "--json"]).json()["neighbors"][0]["origin"], "isis");

    let adjacency = ams.ask(&["show", "isis", "--json"]).json()["adjacencies"][0].take();
    assert_eq!([&adjacency["hostname"], &adjacency["state"]], [HOSTILE, "up"]);
    assert!(adjacency["bfd"].is_object() && adjacency["holding_time"].as_u64() <= Some(30));
    assert_shows(&ams, "isis", "0000.0000.0001 ams: level 2, area 49.0001, authenticated");
    fra.ask(&["show", "isis"]).prints("this router");

    let detail = lines(&ams, &["lsdb", "vie"]);
    assert!(detail.contains(&"BIER sub-domain 0, BFR-id 3; BSL 256, max SI 0, label 3000".into()));
    ams.ask(&["show", "lsdb", "0000.0000.0009"]).exits(1).says("no LSP has");
    let lsdb = ams.ask(&["show", "lsdb", "--json"]).json();
    let own = ["id", "own"].map(|field| &lsdb["lsps"][0][field]);
    assert_eq!(json!(own), json!(["0000.0000.0001.00-00", true]));
    assert_eq!(lsdb["lsps"][0]["tlvs"]["links"][0]["neighbor"], "0000.0000.0002.00");

    let without_bier = chain.config(2).replace("underlay-protocol-type = 'IS-IS'\n", "");
    fra.reload(&without_bier).succeeds();
    ams.wait_for_metrics("BFR-id 3 alone, and unreachable", |it| {
        [it.sum("bierd_bfr_ids"), it.sum("bierd_bfr_ids{state=unreachable}")] == [1, 1]
    });
    ams.ask(&["show", "routes"]).prints("(0000.0000.0002) is in the way, and does not speak BIER");

    for view in [&["isis"][..], &["lsdb"], &["lsdb", "--detail"], &["routes"], &["events"]] {
        let [text, json] =
            [&[][..], &["--json"]].map(|form| lines(&ams, &[view, form].concat()).join("\n"));
        assert!(view == ["events"] || text.contains(HOSTILE_SHOWN), "{text}");
        for shown in [text, json] {
            assert!(!shown.contains(['\x1b', '\u{202e}', '\u{ffff}']) && !shown.contains(KEY));
        }
    }

    fra.reload(&without_bier.replace(KEY, "another key")).succeeds();
    let refused = "bierd_isis_refused_pdus_total{reason=unauthenticated}";
    ams.wait_for_metrics("a refused PDU", |it| it.sum(refused) > 0);
    ams.ask(&["show", "isis"]).prints("east refused a PDU from 02:00:00:00:01:02");

    fra.stop();
    ams.wait_for_metric("bierd_isis_adjacency_up", 0);
}

#[test]
fn a_trace_names_learned_routes_and_configured_ones_apart() {
    if !require(&["namespaces"]) {
        return;
    }
    let (chain, namespace) = (Chain::new(), Namespace::new());
    let lan = namespace.wire_to("lan");
    let config = chain.config(1)
        + "route = [{ bfr-nbr = '10.0.1.77', bfr-ids = 7, out-bift-id-base = 7000 }]\n\
           [[neighbor]]\naddress = '10.0.1.77'\ninterface = 'east'\nmac = '02:00:00:00:00:77'\n\
           [[interface]]\nname = 'lan'\ndevice = 'lan'\nrole = 'edge'\n\
           mac = '02:00:00:00:00:01'\naddress = ['203.0.113.1/24']\n\
           [[isis.interfaces.interface]]\nname = 'lan'\npassive = true\n\
           [[overlay.ingress]]\ninterface = 'lan'\ngroup = '232.1.1.1'\nsub-domain-id = 0\nbfr-ids = '2,7'\n";
    let [ams, _fra] = [config, chain.config(2)].map(|it| Daemon::start_in(&namespace, &it));
    ams.wait_for_metric(UNPROTECTED, 2);
    assert_shows(&ams, "routes", "7 static 10.0.1.77 on east unprotected: one path");

    let mut trace = listen(&ams, &["trace", "--interface", "lan", "--count", "2"]);
    let packet = |to| udp("203.0.113.9", to, 5000, &[0; 32]);
    lan.send(&multicast(lan.mac(), &packet("232.1.1.1")));
    lan.send(&ethernet([2, 0, 0, 0, 0, 1], lan.mac(), 0x0800, &packet("198.51.100.2")));
    (trace.wait().succeeds())
        .prints("to 198.51.100.2 on east as mpls 2000: bits 2 (isis)\n")
        .prints("to 10.0.1.77 on east as mpls 7000: bits 7\n")
        .prints("route    198.51.100.2/32 by 10.0.1.2 on east (isis)");
}

#[test]
fn a_next_hop_without_an_address_is_named_by_its_interface() {
    let chain = Chain::new();
    let [ams, _fra] = [1, 2].map(|router| {
        let config = chain.config(router).replace("bfd = ", "# ");
        Daemon::start(&config.replace("address = ['10.0.1.", "# "))
    });
    wait_for_line(
        &ams,
        "routes",
        &format!("198.51.100.2/32 {HOSTILE_SHOWN} isis 10 east unprotected"),
    );
}
