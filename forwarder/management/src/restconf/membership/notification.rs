//! The events of IGMP, MLD and joins, as the names and leaves of `bierd-state`'s notifications.

use bierd_config::SourceGroup;
use bierd_membership::{EventKind as MembershipEvent, Forwarding};
use bierd_overlay::Event as OverlayEvent;
use serde_json::{Value, json};

use crate::multicast::protocol;

pub fn of_membership(event: &bierd_membership::Event) -> (&'static str, Value) {
    let (name, mut leaves) = match event.kind {
        MembershipEvent::Querier(querier) => ("querier-change", json!({ "querier": querier })),
        MembershipEvent::Forwarding(forwarding) => {
            ("forwarder-change", json!({ "forwarding": forwarding == Forwarding::Active }))
        }
        MembershipEvent::JoinIgnored { join, host, reason } => (
            "join-ignored",
            json!({ "source": join.source, "group": join.group, "host": host, "reason": reason.name() }),
        ),
        MembershipEvent::OtherVersion { .. } => return ("routing-event", json!({ "fault": true })),
    };
    leaves["interface"] = (*event.interface).into();
    leaves["protocol"] = protocol(event.family).into();
    (name, leaves)
}

pub fn of_overlay(event: &OverlayEvent) -> (&'static str, Value) {
    let about = |flow: Option<&SourceGroup>, name: Option<&str>, mut leaves: Value| {
        leaves["source"] = json!(flow.and_then(|it| it.source));
        leaves["group"] = json!(flow.map(|it| it.group));
        leaves["name"] = name.into();
        leaves
    };
    match event {
        OverlayEvent::Silent(flow, name) | OverlayEvent::NoIngress(flow, name, _) => {
            ("flow-change", about(Some(flow), name.as_deref(), json!({ "silent": true })))
        }
        OverlayEvent::Resumed(flow, name) => {
            ("flow-change", about(Some(flow), name.as_deref(), json!({ "silent": false })))
        }
        OverlayEvent::Switched { flow, name, from, to } => {
            let leaves = json!({ "old-bfr-id": from, "new-bfr-id": to });
            ("switchover", about(Some(flow), name.as_deref(), leaves))
        }
        OverlayEvent::Ignored { reason, bfr_id, flow } => {
            let leaves = json!({ "bfr-id": bfr_id, "reason": reason.name() });
            ("join-ignored", about(flow.as_ref(), None, leaves))
        }
        OverlayEvent::Suppressed(_) => ("routing-event", json!({ "fault": true })),
    }
}
