//! `bierd show flows`.

mod gather;
mod rules;
mod text;
mod traffic;

use std::net::IpAddr;

use serde::{Deserialize, Serialize};

use self::traffic::Traffic;
use super::values::Ids;

#[derive(Serialize, Deserialize)]
pub struct Flows {
    flows: Vec<Flow>,
    total: usize,
    /// The packets of the flows beyond `counted-flows`.
    uncounted_packets: u64,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Direction {
    Ingress,
    Egress,
}

#[derive(Serialize, Deserialize)]
struct Flow {
    direction: Direction,
    /// `None`: any. The traffic is then that of all sources.
    source: Option<IpAddr>,
    group: IpAddr,
    /// Its channel's name.
    name: Option<String>,
    /// Whether it is asked for by joins, and not by the file's rules alone.
    joined: bool,
    sub_domain: Option<u8>,
    /// Where it comes in at an ingress, and where it leaves at an egress.
    interfaces: Vec<String>,
    /// At an ingress, the BFR-ids that get it.
    receivers: Option<Ids>,
    /// At an ingress, the bit positions of its BIER-TE tree.
    te_bits: Option<Ids>,
    /// At an egress, the router whose packets are delivered.
    ingress: Option<Ingress>,
    /// The routers that could take its place.
    standby: Vec<Ingress>,
    switchovers: u64,
    state: State,
    /// Why nothing flows.
    reason: Option<String>,
    #[serde(flatten)]
    traffic: Traffic,
}

#[derive(Clone, Serialize, Deserialize)]
struct Ingress {
    bfr_id: u16,
    /// `None`: an egress rule names the router by its BFR-id alone.
    bfr_prefix: Option<IpAddr>,
    /// Whether we have joined the flow there.
    asked: bool,
    last_packet_ms_ago: Option<u64>,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum State {
    Flowing,
    /// It has just been asked for.
    Joining,
    /// Somebody has joined it, and no packets come.
    Silent,
    /// Only the file names it, and no packets come.
    Idle,
    /// It has no counters that could tell.
    Uncounted,
}
