//! The daemon's end of the control socket.

use std::fs;
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, bail};
use rustix::fs::Mode;
use serde_json::{Value, json};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{UnixListener, UnixStream};

use super::protocol::{Reply, Request, default_socket};
use super::{RouterSlot, listening};

const LONGEST_REQUEST: u64 = 64 << 10;
const REQUEST_TIMEOUT: Duration = Duration::from_secs(10);

/// The socket's file, which is removed on drop.
pub struct ControlSocket(PathBuf);

impl ControlSocket {
    pub fn serve(path: Option<&Path>, slot: RouterSlot) -> Result<Self> {
        let path = path.map_or_else(default_socket, PathBuf::from);
        let listener = bind(&path).with_context(|| {
            format!("cannot listen on {}; `management.socket` sets another path", path.display())
        })?;
        tokio::spawn(async move {
            loop {
                match listener.accept().await {
                    Ok((stream, _)) => drop(tokio::spawn(converse(stream, slot.clone()))),
                    Err(_) => tokio::time::sleep(Duration::from_millis(100)).await,
                }
            }
        });
        Ok(Self(path))
    }
}

impl Drop for ControlSocket {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.0);
    }
}

fn bind(path: &Path) -> Result<UnixListener> {
    if let Some(folder) = path.parent() {
        fs::create_dir_all(folder)?;
    }
    match fs::symlink_metadata(path) {
        Ok(found) if !found.file_type().is_socket() => bail!("it exists, and is not a socket"),
        Ok(_) if std::os::unix::net::UnixStream::connect(path).is_ok() => {
            bail!("another process listens on it")
        }
        // A daemon that was killed has left it behind.
        Ok(_) => fs::remove_file(path)?,
        Err(_) => {}
    }
    // It is for its owner and group alone from its first moment.
    let mask = rustix::process::umask(Mode::from_raw_mode(0o117));
    let listener = UnixListener::bind(path);
    rustix::process::umask(mask);
    Ok(listener?)
}

async fn converse(mut stream: UnixStream, slot: RouterSlot) {
    let reply: Reply<Value> = match read_request(&mut stream).await {
        Ok(Request::Listen(request)) => return listening::serve(stream, slot, request).await,
        Ok(request) => answer(request, &slot).await,
        Err(error) => Err(error),
    }
    .map_err(|error| format!("{error:#}"));
    // A client that has gone needs no answer.
    let _ = stream.write_all(format!("{}\n", json!(reply)).as_bytes()).await;
}

async fn read_request(stream: &mut UnixStream) -> Result<Request> {
    let mut line = String::new();
    tokio::time::timeout(
        REQUEST_TIMEOUT,
        BufReader::new(stream.take(LONGEST_REQUEST)).read_line(&mut line),
    )
    .await??;
    serde_json::from_str(&line).context("the daemon does not understand the request")
}

async fn answer(request: Request, slot: &RouterSlot) -> Result<Value> {
    slot.with(|router| match request {
        Request::Reload => Ok(router.reload("by command")?.to_string().into()),
        Request::Listen(_) => bail!("a tap has more than one answer"),
        Request::Show { topic } => topic.gather(router),
        Request::SetInService { name, in_service } => {
            Ok(router.set_in_service(&name, in_service)?.to_string().into())
        }
    })
    .await
}
