//! The commands' end of the control socket.

use std::io::{BufRead, BufReader, Read, Write};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;

use anyhow::{Context, Result, anyhow, ensure};
use serde::de::DeserializeOwned;

use super::protocol::{Listen, News, Reply, Request, default_socket};

/// Which daemon a command talks to.
#[derive(clap::Args)]
pub struct Daemon {
    /// The daemon's control socket [default: /run/bierd/bierd.sock for root, else in $XDG_RUNTIME_DIR]
    #[arg(long, value_name = "PATH", global = true)]
    socket: Option<PathBuf>,
}

impl Daemon {
    pub fn ask<T: DeserializeOwned>(&self, request: &Request) -> Result<T> {
        read_reply(&mut self.send(request)?, "the daemon gave no answer")
    }

    /// Returns when the tap is on.
    pub fn listen(&self, request: Listen) -> Result<Feed> {
        let mut feed = Feed(self.send(&Request::Listen(request))?);
        feed.next()?;
        Ok(feed)
    }

    fn send(&self, request: &Request) -> Result<BufReader<UnixStream>> {
        let path = self.socket.clone().unwrap_or_else(default_socket);
        let mut stream = UnixStream::connect(&path).with_context(|| {
            format!(
                "cannot reach bierd at {}; is it running, and is --socket right?",
                path.display()
            )
        })?;
        writeln!(stream, "{}", serde_json::to_string(request)?).context("the daemon hung up")?;
        Ok(BufReader::with_capacity(1 << 20, stream))
    }
}

/// What a tap sends. Dropping it turns the tap off.
pub struct Feed(BufReader<UnixStream>);

impl Feed {
    /// `None` at the end.
    pub fn next(&mut self) -> Result<Option<News>> {
        const STOPPED: &str = "the daemon has stopped";
        let mut news = read_reply(&mut self.0, STOPPED)?;
        if let News::Frame(head, bytes) = &mut news {
            bytes.resize(head.captured.min(u16::MAX.into()), 0);
            self.0.read_exact(bytes).context(STOPPED)?;
        }
        Ok(Some(news).filter(|news| !matches!(news, News::End)))
    }

    /// Whether `next` may have to wait.
    pub fn is_idle(&self) -> bool {
        self.0.buffer().is_empty()
    }
}

fn read_reply<T: DeserializeOwned>(stream: &mut impl BufRead, if_none: &'static str) -> Result<T> {
    let mut line = String::new();
    stream.read_line(&mut line).context(if_none)?;
    ensure!(line.ends_with('\n'), if_none);
    let reply: Reply<T> = serde_json::from_str(&line)
        .context("the daemon's answer makes no sense; is it of another release?")?;
    reply.map_err(|message| anyhow!(message))
}
