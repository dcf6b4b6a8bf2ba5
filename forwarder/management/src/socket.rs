//! The daemon's end of the control socket.

use std::fs;
use std::io::ErrorKind;
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::{Context, Result, bail};
use axum::body::Bytes;
use rustix::fs::Mode;
use tokio::net::UnixListener;

use super::connections::{Budget, Connections, SEND_TIMEOUT, accept};
use super::protocol::{Drained, Request, line};
use super::session::Session;
use super::taps::Taps;
use super::{RouterSlot, client};
use bierd_control::{Drain, Router, Target};
use bierd_machine::paths::default_socket;

const CONNECTIONS: usize = 256;

/// The socket's file, which is removed on drop.
pub struct ControlSocket(PathBuf);

impl ControlSocket {
    pub fn serve(path: Option<&Path>, slot: RouterSlot) -> Result<Self> {
        let path = path.map_or_else(default_socket, PathBuf::from);
        let listener = bind(&path).with_context(|| {
            format!("cannot listen on {}; `management.socket` sets another path", path.display())
        })?;
        tokio::spawn(serve(listener, slot));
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
        Ok(_) => match client::connect(path).map_err(|error| (error.kind(), error)) {
            Ok(_) | Err((ErrorKind::WouldBlock, _)) => bail!("another process listens on it"),
            // A daemon that was killed has left the socket behind, perhaps as another user.
            Err((ErrorKind::ConnectionRefused | ErrorKind::PermissionDenied, _)) => {
                fs::remove_file(path)?;
            }
            Err((_, error)) => return Err(error.into()),
        },
        Err(_) => {}
    }
    // The umask restricts the socket to its owner and group from the moment it exists.
    let mask = rustix::process::umask(Mode::from_raw_mode(0o117));
    let listener = UnixListener::bind(path);
    rustix::process::umask(mask);
    Ok(listener?)
}

async fn serve(listener: UnixListener, slot: RouterSlot) {
    let mut connections = Connections::at_most(CONNECTIONS);
    let (taps, answers) = (Taps::default(), Budget::default());
    loop {
        let (stream, _) = accept(|| listener.accept()).await;
        let (session, has_asked) =
            (Session::new(stream, slot.clone()), Arc::<AtomicBool>::default());
        let conversation =
            serve_client(session, taps.clone(), answers.clone(), Arc::clone(&has_asked));
        connections.add(tokio::spawn(conversation).abort_handle(), has_asked).await;
    }
}

/// Serves one connection. This fails only when nothing more can be sent to the client.
async fn serve_client(
    mut session: Session,
    taps: Taps,
    answers: Budget,
    has_asked: Arc<AtomicBool>,
) -> Result<()> {
    let request = session.read_request().await;
    has_asked.store(true, Ordering::Relaxed);
    let reply = match request {
        Ok(Request::Listen(request)) => return taps.serve(session, request).await,
        Ok(request) => {
            session.run(move |router| answers.hold(answer(request, router).or_else(refusal)?)).await
        }
        Err(error) => Err(error),
    };
    let reply = reply.or_else(refusal)?;
    Ok(tokio::time::timeout(SEND_TIMEOUT, session.send(&reply)).await??)
}

fn answer(request: Request, router: &Router) -> Result<Bytes> {
    match request {
        Request::Reload => line(Ok(router.reload("by command")?.to_string())),
        Request::Listen(_) => bail!("a tap has more than one answer"),
        Request::Show { topic } => topic.gather(router),
        Request::Drain { name, strict } => {
            let Drain { target, stranded, is_refused } = router.drain(name.as_deref(), strict)?;
            let stranded = stranded.iter().map(ToString::to_string).collect();
            line(Ok(Drained { target: target.to_string(), stranded, is_refused }))
        }
        Request::UndrainRouter => {
            line(router.undrain_router().map(|()| Target::Router.to_string()))
        }
        Request::SetInService { name, in_service } => {
            line(Ok(router.set_in_service(&name, in_service)?.to_string()))
        }
    }
}

fn refusal(error: anyhow::Error) -> Result<Bytes> {
    line::<()>(Err(error))
}
