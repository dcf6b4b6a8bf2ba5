//! What passes over the control socket: a line of JSON from the command, and one or more back.

use std::time::Duration;

use axum::body::Bytes;
use serde::{Deserialize, Serialize};

use crate::show::Topic;
use crate::trace::Explanation;
use bierd_dataplane::tap::{Direction, Filter};

/// What the daemon sends between lines while it has nothing to say. JSON reads it as white space.
pub const KEEPALIVE: u8 = b' ';
pub const KEEPALIVE_EVERY: Duration = Duration::from_millis(500);
/// How every release starts its refusal of a request that it does not know.
pub const NOT_UNDERSTOOD: &str = "the daemon does not understand the request";

#[derive(Debug, Serialize, Deserialize)]
#[serde(tag = "command", rename_all = "kebab-case")]
pub enum Request {
    /// Answered by the warnings, as text.
    Reload,
    /// Answered by what `name` turned out to be, as text.
    SetInService { name: String, in_service: bool },
    /// Answered by [`Drained`]. Without a name, it is for the whole router.
    Drain { name: Option<String>, strict: bool },
    /// Answered as `SetInService` is.
    UndrainRouter,
    /// Answered by the topic's view.
    Show { topic: Topic },
    /// Answered by [`TapMessage`], from `Listening` to `End`.
    Listen(Listen),
}

#[derive(Serialize, Deserialize)]
pub struct Drained {
    /// What the name turned out to be.
    pub target: String,
    /// The traffic that has no other way.
    pub stranded: Vec<String>,
    pub is_refused: bool,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Listen {
    pub filter: Filter,
    pub count: u64,
    pub timeout: Duration,
    /// Whether explanations are wanted, or the frames themselves.
    pub explain: bool,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum TapMessage {
    Listening,
    Explained(Box<Explanation>),
    /// A captured frame. Its bytes follow the line unencoded.
    Frame(FrameHead, #[serde(skip)] Vec<u8>),
    Missed(u64),
    End,
}

#[derive(Serialize, Deserialize)]
pub struct FrameHead {
    /// The capture time, since 1970.
    pub time: Duration,
    pub interface: String,
    pub direction: Direction,
    pub length: usize,
    pub captured: usize,
}

/// The answer, or why there is none.
pub type Reply<T> = Result<T, String>;

/// Adds `reply` to `out`, as one line.
pub fn append<T: Serialize>(out: &mut Vec<u8>, reply: anyhow::Result<T>) -> serde_json::Result<()> {
    let reply: Reply<T> = reply.map_err(|error| format!("{error:#}"));
    serde_json::to_writer(&mut *out, &reply)?;
    out.push(b'\n');
    Ok(())
}

/// `reply`, as one line.
pub fn line<T: Serialize>(reply: anyhow::Result<T>) -> anyhow::Result<Bytes> {
    let mut line = Vec::new();
    append(&mut line, reply)?;
    Ok(line.into())
}
