//! One command's connection to the control socket, as the daemon sees it.

use std::io;
use std::pin::pin;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::UnixStream;
use tokio::time::{Instant, sleep, timeout};

use super::RouterSlot;
use super::protocol::{KEEPALIVE, KEEPALIVE_EVERY, NOT_UNDERSTOOD, Request};
use bierd_control::Router;

const LONGEST_REQUEST: u64 = 64 << 10;
const REQUEST_TIMEOUT: Duration = Duration::from_secs(10);

pub struct Session {
    stream: UnixStream,
    slot: RouterSlot,
    last_sent: Instant,
}

impl Session {
    pub fn new(stream: UnixStream, slot: RouterSlot) -> Self {
        Self { stream, slot, last_sent: Instant::now() }
    }

    pub async fn read_request(&mut self) -> Result<Request> {
        let (mut reader, mut line) =
            (BufReader::new((&mut self.stream).take(LONGEST_REQUEST)), String::new());
        timeout(REQUEST_TIMEOUT, reader.read_line(&mut line))
            .await
            .context("no request came")??;
        // A command that gave up on a stopped daemon has reported that nothing was done.
        ensure!(!self.is_closed(), "the client has gone");
        serde_json::from_str(&line).context(NOT_UNDERSTOOD)
    }

    /// Runs `job` where it may block, and keeps the client waiting for as long as the router is well.
    pub async fn run<T: Send + 'static>(
        &mut self,
        job: impl FnOnce(&Router) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let slot = self.slot.clone();
        let mut outcome = pin!(slot.with(job));
        loop {
            tokio::select! {
                biased;
                outcome = &mut outcome => return outcome,
                () = sleep(KEEPALIVE_EVERY) => {
                    slot.get()?.health().context("the request is held up")?;
                    self.keep_alive();
                }
            }
        }
    }

    /// Waits, and fails when the client goes.
    pub async fn pause(&mut self, time: Duration) -> io::Result<()> {
        self.keep_alive();
        // The client has nothing more to say, so a read ends only when it goes.
        timeout(time, self.stream.read_u8()).await.map_or(Ok(()), |read| read.map(drop))
    }

    pub async fn send(&mut self, messages: &[u8]) -> io::Result<()> {
        if !messages.is_empty() {
            self.stream.write_all(messages).await?;
            self.last_sent = Instant::now();
        }
        Ok(())
    }

    fn keep_alive(&mut self) {
        if self.last_sent.elapsed() >= KEEPALIVE_EVERY {
            // A failure is harmless, because a client that has unread bytes needs no keepalive.
            let _ = self.stream.try_write(&[KEEPALIVE]);
            self.last_sent = Instant::now();
        }
    }

    /// A client that has only shut down its sending half still reads.
    fn is_closed(&self) -> bool {
        let mut watched = [PollFd::new(&self.stream, PollFlags::empty())];
        poll(&mut watched, Some(&Timespec::default())).is_ok()
            && watched[0].revents().contains(PollFlags::HUP)
    }
}
