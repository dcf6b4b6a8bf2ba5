//! Connections. A handshake never takes the place of a client that has shown its certificate.

use std::convert::Infallible;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use bierd_config::Restconf;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::server::TlsStream;

use super::Server;
use super::tls::{self, Credentials};
use crate::management::RouterSlot;
use crate::management::http::{self, Connections};

const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
/// How long a client may leave a response unread, or unacknowledged.
const SEND_TIMEOUT_MS: u32 = 60_000;
/// The least time between two lines about failed handshakes.
const QUIET: Duration = Duration::from_secs(10);

pub struct Client {
    pub address: SocketAddr,
    pub our_end: SocketAddr,
    is_subscriber: Arc<AtomicBool>,
}

impl Client {
    /// Newer connections will not close this one.
    pub fn keep_connected(&self) {
        self.is_subscriber.store(true, Ordering::Relaxed);
    }
}

/// Starts serving on the current runtime.
pub async fn listen(settings: &Restconf, slot: RouterSlot) -> Result<()> {
    let (credentials, address) = (Credentials::load(settings)?, settings.listen);
    let listener = TcpListener::bind(address).await.with_context(|| {
        format!(
            "cannot serve RESTCONF on {address}; `management.restconf.listen` sets another address"
        )
    })?;
    tracing::info!("RESTCONF is at https://{}/restconf", listener.local_addr()?);
    tokio::spawn(serve(listener, credentials, Arc::new(Server::new(slot))));
    Ok(())
}

async fn serve(listener: TcpListener, mut credentials: Credentials, server: Arc<Server>) {
    let (mut strangers, mut clients) = (Connections::default(), Connections::default());
    let (mut handshakes, mut complained) = (JoinSet::new(), None::<Instant>);
    loop {
        tokio::select! {
            (stream, address) = http::accept(&listener) => {
                let handshake = shake_hands(credentials.acceptor(), stream);
                strangers.add(handshakes.spawn(async move { (handshake.await, address) }), Arc::default());
            }
            Some(ended) = handshakes.join_next() => match ended {
                Ok((Ok((stream, our_end)), address)) => {
                    let is_subscriber = Arc::<AtomicBool>::default();
                    let client = Client { address, our_end, is_subscriber: Arc::clone(&is_subscriber) };
                    let task = tokio::spawn(converse(stream, client.into(), Arc::clone(&server)));
                    clients.add(task.abort_handle(), is_subscriber);
                }
                Ok((Err(error), address)) if complained.is_none_or(|at| at.elapsed() >= QUIET) => {
                    tracing::warn!("RESTCONF refused {address}: {}", tls::explain(error));
                    complained = Some(Instant::now());
                }
                _ => {}
            },
        }
    }
}

/// Returns the stream, and our end of it.
async fn shake_hands(
    acceptor: TlsAcceptor,
    stream: TcpStream,
) -> io::Result<(TlsStream<TcpStream>, SocketAddr)> {
    stream.set_nodelay(true)?;
    rustix::net::sockopt::set_tcp_user_timeout(&stream, SEND_TIMEOUT_MS)?;
    let our_end = stream.local_addr()?;
    Ok((tokio::time::timeout(HANDSHAKE_TIMEOUT, acceptor.accept(stream)).await??, our_end))
}

async fn converse(stream: TlsStream<TcpStream>, client: Arc<Client>, server: Arc<Server>) {
    let service = service_fn(|request| async {
        Ok::<_, Infallible>(server.respond(request, Arc::clone(&client)).await)
    });
    // A client that has gone needs no answer.
    let _ = http::builder().serve_connection(TokioIo::new(stream), service).await;
}
