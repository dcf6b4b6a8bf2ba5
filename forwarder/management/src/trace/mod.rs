//! What became of a frame, and why.
//!
//! Forwarding depends on the frame, the snapshot and each joined flow's choice of ingress. So a worker
//! only copies the frame, and it is forwarded once more here, on the heap, by a forwarder that tells of
//! each decision and records nothing.

mod frame;
mod reasons;
mod steps;
mod text;

use std::time::{Duration, UNIX_EPOCH};

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

use self::frame::{BierHeader, Datagram};
use self::steps::Step;
use bierd_control::rfc3339;
use bierd_dataplane::tap::{Dissection, TappedFrame};

/// The explanation of one frame. Its JSON is what `--json` prints, and its `Display` what a person
/// reads.
#[derive(Serialize, Deserialize)]
pub struct Explanation {
    time: String,
    interface: String,
    length: usize,
    ethertype: Option<u16>,
    bier: Option<BierHeader>,
    ip: Option<Datagram>,
    steps: Vec<Step>,
    /// The frames that left.
    sent: usize,
}

impl Explanation {
    pub fn of(frame: &TappedFrame) -> Result<Self> {
        let snapshot = frame.snapshot.as_ref().context("only what comes in can be traced")?;
        let tables = &snapshot.generation.tables;
        let dissection = Dissection::of(tables, frame.direction, frame.port, &frame.bytes);
        let (steps, sent) = steps::of(frame, snapshot);
        Ok(Self {
            time: rfc3339(frame.time),
            interface: tables.interface_name(dissection.interface).into(),
            length: frame.length,
            ethertype: dissection.ethertype,
            bier: dissection.bier.as_ref().map(BierHeader::of),
            ip: dissection.ip.map(|(ip, _)| Datagram::of(&ip)),
            steps,
            sent,
        })
    }

    /// Sets the time stamp that the frame has in a capture file.
    pub fn captured_at(self, time: Duration) -> Self {
        Self { time: rfc3339(UNIX_EPOCH + time), ..self }
    }
}
