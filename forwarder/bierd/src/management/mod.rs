//! How operators and their tools reach the daemon.

pub mod client;
mod http;
mod listening;
pub mod metrics;
pub mod protocol;
mod restconf;
mod socket;

use std::sync::{Arc, RwLock, Weak};

use anyhow::{Context, Result};
use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use bierd_config::Management;

pub use self::socket::ControlSocket;
use crate::control::Router;

/// The router, for as long as it forwards. The listeners start before it and end after it.
#[derive(Clone, Default)]
pub struct RouterSlot(Arc<RwLock<Weak<Router>>>);

impl RouterSlot {
    pub fn set(&self, router: Weak<Router>) {
        if let Ok(mut slot) = self.0.write() {
            *slot = router;
        }
    }

    fn get(&self) -> Result<Arc<Router>> {
        self.0.read().ok().and_then(|slot| slot.upgrade()).context("the router is not forwarding")
    }

    /// Runs `job` where it may block.
    pub async fn with<T: Send + 'static>(
        &self,
        job: impl FnOnce(&Router) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let router = self.get()?;
        tokio::task::spawn_blocking(move || job(&router)).await?
    }
}

/// Starts the listeners on the current runtime. The socket's file goes when the result is dropped.
pub async fn listen(settings: &Management, slot: &RouterSlot) -> Result<ControlSocket> {
    let listener = tokio::net::TcpListener::bind(settings.metrics).await.with_context(|| {
        format!(
            "cannot serve metrics on {}; `management.metrics` sets another address",
            settings.metrics
        )
    })?;
    if let Some(restconf) = &settings.restconf {
        restconf::listen(restconf, slot.clone()).await?;
    }
    let socket = ControlSocket::serve(settings.socket.as_deref(), slot.clone())?;
    let routes = axum::Router::new()
        .route("/metrics", get(scrape))
        .route("/healthz", get(health))
        .route("/readyz", get(readiness))
        .with_state(slot.clone());
    tokio::spawn(http::serve(listener, routes));
    Ok(socket)
}

async fn scrape(State(slot): State<RouterSlot>) -> Response {
    match slot.with(|router| metrics::render(&router.status()?)).await {
        Ok(text) => ([(header::CONTENT_TYPE, prometheus::TEXT_FORMAT)], text).into_response(),
        Err(error) => unavailable(&error),
    }
}

/// A router that is still starting is alive.
async fn health(State(slot): State<RouterSlot>) -> Response {
    let health = slot.get().map_or(Ok(()), |router| router.health());
    health.map_or_else(|error| unavailable(&error), |()| "ok\n".into_response())
}

async fn readiness(State(slot): State<RouterSlot>) -> Response {
    let health = slot.get().and_then(|router| router.health());
    health.map_or_else(|error| unavailable(&error), |()| "ready\n".into_response())
}

fn unavailable(error: &anyhow::Error) -> Response {
    (StatusCode::SERVICE_UNAVAILABLE, format!("{error:#}\n")).into_response()
}
