//! Events as YANG notifications.

use bierd_config::Notice;
use bierd_config::yang::{self, Encoding};
use serde_json::{Value, json};

use super::isis;
use super::membership::notification::{of_membership, of_overlay};
use super::state::drop_absent;
use bierd_control::{Event, EventKind, Target};
use bierd_text::{printable_json, printable_xml};

const XML_NAMESPACE: &str = "urn:ietf:params:xml:ns:netconf:notification:1.0";

/// In the envelope of RFC 8040, section 6.4, on one line.
pub fn render(event: &Event, encoding: Encoding) -> String {
    let (time, (name, mut leaves)) = (event.timestamp(), content(event));
    drop_absent(&mut leaves);
    match encoding {
        Encoding::Json => {
            let envelope =
                json!({ "ietf-restconf:notification": { "eventTime": time, name: leaves } });
            printable_json(&envelope.to_string()).into()
        }
        Encoding::Xml => {
            let xml = yang::json_to_xml_lossy(&json!({ name: leaves }));
            let xml: String = printable_xml(&xml).lines().map(str::trim_start).collect();
            format!(
                "<notification xmlns=\"{XML_NAMESPACE}\"><eventTime>{time}</eventTime>{xml}</notification>"
            )
        }
    }
}

fn content(event: &Event) -> (String, Value) {
    let (name, mut leaves) = match &event.kind {
        EventKind::Notice(notice) => return of_the_ietf(notice),
        EventKind::Interface { name, up } => {
            ("interface-change", json!({ "interface": name, "up": up }))
        }
        EventKind::Link { neighbor, interface, oper_state } => (
            "reroute",
            json!({ "neighbor": neighbor, "interface": interface, "standing": oper_state.to_string() }),
        ),
        EventKind::Bfd { neighbor, interface, up } => {
            ("bfd-change", json!({ "neighbor": neighbor, "interface": interface, "up": up }))
        }
        EventKind::Resolution { neighbor, interface, resolved } => (
            "resolution-change",
            json!({ "neighbor": neighbor, "interface": interface, "resolved": resolved }),
        ),
        EventKind::Service { target: Target::Interface(name), in_service } => {
            ("service-change", json!({ "interface": name, "in-service": in_service }))
        }
        EventKind::Service { target: Target::Neighbor(address), in_service } => {
            ("service-change", json!({ "neighbor": address, "in-service": in_service }))
        }
        EventKind::Service { target: Target::Router, in_service } => {
            ("service-change", json!({ "in-service": in_service }))
        }
        EventKind::Isis(event) => match isis::notification::of(event) {
            Some(notification) => return notification,
            None => ("routing-event", json!({ "fault": event.is_fault() })),
        },
        EventKind::RoutingFault | EventKind::JoinsRefused => {
            ("routing-event", json!({ "fault": true }))
        }
        EventKind::Membership(event) => of_membership(event),
        EventKind::Overlay(event) => of_overlay(event),
        EventKind::Reloaded => ("configuration-change", json!({ "accepted": true })),
        EventKind::ReloadFailed => ("configuration-change", json!({ "accepted": false })),
    };
    leaves["cause"] = event.cause.as_str().into();
    (format!("bierd-state:{name}"), leaves)
}

fn of_the_ietf(notice: &Notice) -> (String, Value) {
    let leaves = match notice {
        Notice::BfrIdCollision { received_bfr_id } => {
            json!({ "bfr-id-collision": [{ "received-bfr-id": received_bfr_id }] })
        }
        Notice::BfrIdOutOfRange { bfr_ids } => json!({ "received-bfr-id": bfr_ids.iter().next() }),
        Notice::BfrZero { bfr_prefix: None } => json!({}),
        Notice::BfrZero { bfr_prefix: Some(prefix) } => {
            let leaf = if prefix.addr().is_ipv4() { "ipv4-bfr-prefix" } else { "ipv6-bfr-prefix" };
            json!({ leaf: prefix.to_string() })
        }
        Notice::SubDomainIdCollision { received_sub_domain_id, received_mt_id } => json!({
            "received-sub-domain-id": received_sub_domain_id,
            "received-mt-id": received_mt_id,
        }),
        Notice::BpIsZero { if_index, adj_type } => {
            // The interface is the list's key, so there is no entry without one.
            let entry = |name| [json!({ "if-index": name, "adj-type": adj_type })];
            let leaves = json!({ "bp-is-zero": if_index.as_ref().map(entry) });
            return ("ietf-bier-te:bier-te-notification".into(), leaves);
        }
    };
    (format!("ietf-bier:{}", notice.name()), leaves)
}
