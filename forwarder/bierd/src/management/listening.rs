//! The daemon's part of `bierd trace` and `bierd capture`.

use std::time::Duration;

use anyhow::Result;
use bier::wire::ethernet;
use bierd_config::Config;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::UnixStream;
use tokio::time::{Instant, timeout_at};

use super::RouterSlot;
use super::protocol::{FrameHead, Listen, News, Reply};
use crate::dataplane::tap::{Heard, Listener, Tapped};
use crate::trace::Explanation;

/// How long frames gather before they are passed on.
const PAUSE: Duration = Duration::from_millis(2);
const LONGEST_TIMEOUT: Duration = Duration::from_secs(365 * 24 * 3600);

/// The tap is on until the count or the time is reached, or the client goes.
pub async fn serve(mut stream: UnixStream, slot: RouterSlot, request: Listen) {
    let mut unsent = Vec::new();
    let end = listen(&mut stream, &slot, request, &mut unsent).await;
    if append(&mut unsent, &end.map_err(|error| format!("{error:#}"))).is_ok() {
        let _ = stream.write_all(&unsent).await;
    }
}

/// What a slow client has not taken by the end is left in `unsent`.
async fn listen(
    stream: &mut UnixStream,
    slot: &RouterSlot,
    request: Listen,
    unsent: &mut Vec<u8>,
) -> Result<News> {
    let Listen { filter, count, timeout, explain } = request;
    let mut listener = slot.with(move |router| router.listen(filter, count)).await?;
    let deadline = Instant::now() + timeout.min(LONGEST_TIMEOUT);
    append(unsent, &Ok(News::Listening))?;
    while !listener.is_done() {
        let timed_out = match timeout_at(deadline, pass_on(stream, unsent)).await {
            Ok(passed) => passed.map(|()| Instant::now() >= deadline)?,
            Err(_) => true,
        };
        let collect = move |router: &crate::control::Router| {
            router.follow_reload(&mut listener)?;
            Ok((collect(&mut listener, explain)?, listener))
        };
        let news;
        (news, listener) = slot.with(collect).await?;
        unsent.extend(news);
        if timed_out {
            break;
        }
    }
    Ok(News::End)
}

/// Writes all, and pauses. If this is cancelled, `unsent` holds what is left.
async fn pass_on(stream: &mut UnixStream, unsent: &mut Vec<u8>) -> Result<()> {
    let mut rest = Unsent(unsent, 0);
    while rest.1 < rest.0.len() {
        rest.1 += stream.write(&rest.0[rest.1..]).await?;
    }
    // The client has nothing more to say, so a read ends only when it goes.
    match tokio::time::timeout(PAUSE, stream.read_u8()).await {
        Ok(gone @ Err(_)) => Ok(gone.map(drop)?),
        _ => Ok(()),
    }
}

/// Bytes, and how many of them are written. Those go when it is dropped.
struct Unsent<'a>(&'a mut Vec<u8>, usize);

impl Drop for Unsent<'_> {
    fn drop(&mut self) {
        self.0.drain(..self.1);
    }
}

fn collect(listener: &mut Listener, explain: bool) -> Result<Vec<u8>> {
    let mut out = Vec::new();
    listener.drain(|heard| match heard {
        Heard::Missed(count) => append(&mut out, &Ok(News::Missed(count))),
        Heard::Frame(frame, _) if explain => {
            append(&mut out, &Ok(News::Explained(Explanation::of(frame)?.into())))
        }
        Heard::Frame(frame, config) => {
            append(&mut out, &Ok(News::Frame(head(frame, config), Vec::new())))?;
            out.extend_from_slice(&frame.bytes);
            Ok(())
        }
    })?;
    Ok(out)
}

fn head(frame: &Tapped, config: &Config) -> FrameHead {
    let vlan = ethernet::type_at(&frame.bytes, ethernet::HEADER)
        .filter(|_| ethernet::type_at(&frame.bytes, ethernet::ADDRESSES) == Some(ethernet::VLAN))
        .map(|tag| tag & 0xfff);
    let tagged = config.interfaces.iter().find(|it| (it.port, it.vlan) == (frame.port, vlan));
    let untagged = &config.interfaces[config.ports[frame.port].interface];
    FrameHead {
        time: frame.time.duration_since(std::time::UNIX_EPOCH).unwrap_or_default(),
        interface: tagged.unwrap_or(untagged).name.clone(),
        direction: frame.direction,
        length: frame.length,
        captured: frame.bytes.len(),
    }
}

fn append(out: &mut Vec<u8>, news: &Reply<News>) -> Result<()> {
    serde_json::to_writer(&mut *out, news)?;
    out.push(b'\n');
    Ok(())
}
