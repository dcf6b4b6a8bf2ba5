//! RESTCONF, through `curl`.

mod access;
mod certificates;
mod client;
mod editing;
mod isis;
mod membership;
mod names;
mod notifications;
mod reading;
mod saving;
mod yanglint;

use serde_json::{Value, json};

use crate::support::transit;

const TOOLS: [&str; 2] = ["curl", "openssl"];
const DATA: &str = "/restconf/data";
const BIER: &str = "/restconf/data/ietf-routing:routing/ietf-bier:bier";

fn silent_router() -> String {
    transit::config(transit::SILENT)
}

fn bift(bfr_id: u16) -> String {
    format!("{BIER}/bift={bfr_id}")
}

/// The entry that sends `bfr_id` south.
fn bift_entry(bfr_id: u16) -> Value {
    let neighbor = json!({ "bfr-nbr": "192.0.2.10/32", "out-bift-id": { "out-bift-id": 3000 } });
    let lengths = json!([{ "bsl": 256, "bfr-nbr": [neighbor] }]);
    json!({ "ietf-bier:bift": [{ "bfr-id": bfr_id, "birt-bitstringlength": lengths }] })
}
