//! HTTP, with limits on what a slow or silent client can hold.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::net::{TcpListener, TcpStream};
use tokio::task::AbortHandle;

const CONNECTIONS: usize = 64;
const HEADER_BYTES: usize = 64 << 10;
const HEADER_TIMEOUT: Duration = Duration::from_secs(120);

/// Serves `routes` without TLS.
pub async fn serve(listener: TcpListener, routes: axum::Router) {
    let mut connections = Connections::default();
    loop {
        let (stream, _) = accept(&listener).await;
        let service = TowerToHyperService::new(routes.clone());
        let task = tokio::spawn(builder().serve_connection(TokioIo::new(stream), service));
        connections.add(task.abort_handle(), Arc::default());
    }
}

pub async fn accept(listener: &TcpListener) -> (TcpStream, SocketAddr) {
    loop {
        match listener.accept().await {
            Ok(accepted) => return accepted,
            // Out of file descriptors, most likely.
            Err(_) => tokio::time::sleep(Duration::from_millis(100)).await,
        }
    }
}

pub fn builder() -> http1::Builder {
    let mut http = http1::Builder::new();
    http.timer(TokioTimer::new()).header_read_timeout(HEADER_TIMEOUT).max_buf_size(HEADER_BYTES);
    http
}

/// The tasks that serve connections. One too many closes the oldest, so that idle connections
/// cannot shut a new client out.
#[derive(Default)]
pub struct Connections(Vec<(AbortHandle, Arc<AtomicBool>)>);

impl Connections {
    /// The task is passed over once `is_kept` is set.
    pub fn add(&mut self, task: AbortHandle, is_kept: Arc<AtomicBool>) {
        self.0.retain(|(task, _)| !task.is_finished());
        if self.0.len() == CONNECTIONS {
            let oldest = self.0.iter().position(|(_, is_kept)| !is_kept.load(Ordering::Relaxed));
            self.0.remove(oldest.unwrap_or(0)).0.abort();
        }
        self.0.push((task, is_kept));
    }
}
