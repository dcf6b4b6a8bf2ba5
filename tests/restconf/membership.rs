//! The state of `ietf-igmp-mld`, and the notifications of viewers and their flows.

use serde_json::json;

use super::client::{Server, WANT_XML};
use super::yanglint::Yanglint;
use super::{DATA, TOOLS};
use crate::support::viewers::{CONFIG, SOURCE, Viewers};
use crate::support::{require, wait_until};

const PROTOCOLS: &str = "/restconf/data/ietf-routing:routing/control-plane-protocols";

#[test]
fn memberships_are_state_and_their_events_are_notifications() {
    if !require(&TOOLS) || !require(&["namespaces"]) {
        return;
    }
    let viewers = Viewers::new();
    // XML cannot hold the escape character. A disabled interface has mandatory state too.
    let config = CONFIG.replace(r"\u001b", "").replace("max-groups = 3", "peers = ['10.0.0.2']")
        + "[[igmp.interfaces.interface]]\ninterface-name = 'studio'\nenabled = false\n";
    let server = Server::launch(&config, Some(&viewers.namespace), |launch| launch);
    server.daemon.wait_for_metric("bierd_interface_up", 3);
    server.daemon.wait_for_metric("bierd_forwarder{interface=lan}", 2);
    let subscribers = ["json", "xml"].map(|encoding| server.subscribe(encoding, ""));
    let expect = |name, leaves| subscribers[0].expect(&format!("bierd-state:{name}"), &leaves);
    viewers.join("232.9.9.9");
    viewers.join_any_source("239.1.1.1");
    viewers.join("232.1.1.2");
    expect(
        "join-ignored",
        json!({ "interface": "lan", "group": "232.9.9.9", "reason": "no_channel" }),
    );
    expect("flow-change", json!({ "source": SOURCE, "group": "232.1.1.2", "silent": true }));

    let path = |protocol, rest| {
        let name = format!("ietf-igmp-mld:{protocol}");
        format!("{PROTOCOLS}/control-plane-protocol={name},main/{name}/{rest}")
    };
    let leaf = |protocol, rest| {
        let reply = server.get(&path(protocol, rest)).is(200).json();
        reply.as_object().unwrap().values().next().unwrap().clone()
    };
    assert_eq!(leaf("igmp", "global/groups-count"), 2);
    assert_eq!(leaf("igmp", "global/statistics/received/report"), "3");
    assert_eq!(leaf("igmp", "interfaces/interface=lan/querier"), "10.0.0.5");
    assert_eq!(leaf("igmp", "interfaces/interface=studio/oper-status"), "down");
    assert_eq!(leaf("igmp", "interfaces/interface=lan/group=239.1.1.1/filter-mode"), "exclude");
    let source = leaf("igmp", "interfaces/interface=lan/group=232.1.1.2/source=203.0.113.9");
    assert_eq!(source[0]["host"][0]["host-address"], "10.0.0.9");
    assert_eq!(leaf("mld", "interfaces/interface=lan/group=ff3e%3A%3A1/expire"), u32::MAX);
    server.get(&path("mld", "interfaces/interface=lan/group=232.1.1.2")).is(404);
    server.delete(&path("igmp", "interfaces/interface=lan/group=232.1.1.2")).is(405);
    assert!(!server.get(&format!("{PROTOCOLS}?content=config")).is(200).body.contains("querier"));
    let json = server.get(DATA).json()["ietf-restconf:data"].to_string();
    let xml = server.request(DATA, &["-H", WANT_XML]).is(200).body;

    // The selected ingress becomes unreachable.
    let file = server.file().replace("bfr-ids = \"2-100\"", "bfr-ids = \"3-100\"");
    server.daemon.folder().write("bierd.toml", file);
    server.daemon.ask(&["reload"]).succeeds();
    expect("switchover", json!({ "group": "232.1.1.2", "old-bfr-id": 2, "new-bfr-id": 3 }));
    viewers.query();
    expect("querier-change", json!({ "protocol": "igmp", "querier": "10.0.0.2" }));
    expect("forwarder-change", json!({ "interface": "lan", "forwarding": false }));
    wait_until("the XML stream", || {
        subscribers[1].messages().concat().contains("<forwarding>false")
    });

    let Some(yanglint) = Yanglint::find() else { return };
    yanglint.check("data", &json, None).succeeds();
    let inside = xml.split_once('\n').unwrap().1.strip_suffix("</data>\n").unwrap();
    yanglint.check("data", inside, None).succeeds();
    for message in subscribers[1].messages() {
        yanglint.check("nc-notif", &message, Some(&json)).succeeds();
    }
}
