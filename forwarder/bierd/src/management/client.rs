//! The commands' end of the control socket.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;

use anyhow::{Context, Result, anyhow};
use serde::de::DeserializeOwned;

use super::protocol::{Reply, Request, default_socket};

/// Which daemon a command talks to.
#[derive(clap::Args)]
pub struct Daemon {
    /// The daemon's control socket [default: /run/bierd/bierd.sock for root, else in $XDG_RUNTIME_DIR]
    #[arg(long, value_name = "PATH", global = true)]
    socket: Option<PathBuf>,
}

impl Daemon {
    pub fn ask<T: DeserializeOwned>(&self, request: &Request) -> Result<T> {
        let path = self.socket.clone().unwrap_or_else(default_socket);
        let mut stream = UnixStream::connect(&path).with_context(|| {
            format!(
                "cannot reach bierd at {}; is it running, and is --socket right?",
                path.display()
            )
        })?;
        writeln!(stream, "{}", serde_json::to_string(request)?)?;
        let mut line = String::new();
        BufReader::new(stream).read_line(&mut line)?;
        let reply: Reply<T> = serde_json::from_str(&line).context("the daemon gave no answer")?;
        reply.map_err(|message| anyhow!(message))
    }
}
