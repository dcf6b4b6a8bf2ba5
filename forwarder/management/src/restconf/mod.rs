//! RESTCONF (RFC 8040), over TLS with client certificates.

mod conditions;
mod data;
mod error;
mod isis;
mod learned_bift;
mod library;
mod listener;
mod membership;
mod notification;
mod query;
mod request;
mod selection;
mod state;
mod stream;
mod tls;

use std::sync::Arc;

use axum::body::Body;
use axum::http::{HeaderValue, Method, StatusCode, header};
use axum::response::{IntoResponse, Response};
use bierd_config::yang::{self, Encoding};
use hyper::body::{Body as _, Incoming};
use serde_json::{Value, json};
use tokio::sync::Semaphore;

use self::error::{Error, Result};
use self::listener::Client;
pub use self::listener::serve;
use self::request::{BODY_BYTES, Request, media_type};
pub use self::tls::Credentials;
use super::RouterSlot;
use super::connections::Budget;
use bierd_control::Router;
use bierd_text::{printable_json, printable_xml};

const DATA: &str = "/restconf/data";
const READ_ONLY: &str = "GET, HEAD, OPTIONS";
const HOST_META: &str = "<XRD xmlns='http://docs.oasis-open.org/ns/xri/xrd-1.0'>
  <Link rel='restconf' href='/restconf'/>
</XRD>
";

struct Server {
    slot: RouterSlot,
    /// One request at a time has a thread, so the metrics and the control socket always find one.
    turn: Arc<Semaphore>,
    streams: Arc<Semaphore>,
    bodies: Budget,
    answers: Budget,
}

impl Server {
    fn new(slot: RouterSlot) -> Self {
        let streams = Arc::new(Semaphore::new(stream::SUBSCRIBERS));
        let (bodies, answers) = Default::default();
        Self { slot, turn: Arc::new(Semaphore::new(1)), streams, bodies, answers }
    }

    async fn respond(&self, request: hyper::Request<Incoming>, client: Arc<Client>) -> Response {
        let encoding = request::wanted_encoding(request.headers()).unwrap_or(Encoding::Json);
        let outcome = self.read_and_route(request, client).await;
        let mut response = outcome.unwrap_or_else(|error| error.into_response(encoding));
        response.headers_mut().insert(header::CACHE_CONTROL, HeaderValue::from_static("no-cache"));
        response
    }

    async fn read_and_route(
        &self,
        request: hyper::Request<Incoming>,
        client: Arc<Client>,
    ) -> Result<Response> {
        // No more than this is kept of a body, whatever length it announces.
        let announced = request.body().size_hint().upper().unwrap_or(u64::MAX);
        let _share = self.bodies.reserve(announced.min(BODY_BYTES as u64) as usize).await?;
        self.route(Request::read(request, client).await?).await
    }

    async fn route(&self, request: Request) -> Result<Response> {
        let path = request.head.uri.path().to_owned();
        if let Some(rest) =
            path.strip_prefix(DATA).filter(|it| it.is_empty() || it.starts_with('/'))
        {
            let target = yang::Path::parse(rest)?;
            return self.with_router(move |router| data::respond(router, request, &target)).await;
        }
        let resource = Resource::at(path.trim_end_matches('/'))
            .ok_or_else(|| Error::not_found("there is no such resource"))?;
        match request.head.method {
            Method::GET | Method::HEAD => self.get(resource, &request),
            Method::OPTIONS => Ok([(header::ALLOW, READ_ONLY)].into_response()),
            _ => Err(Error::method_not_allowed(READ_ONLY)),
        }
    }

    fn get(&self, resource: Resource, request: &Request) -> Result<Response> {
        let text = |kind, text| Ok(([(header::CONTENT_TYPE, kind)], text).into_response());
        match resource {
            Resource::HostMeta => text("application/xrd+xml", HOST_META),
            Resource::Module(source) => text("application/yang", source),
            Resource::Api(name, mut value) => {
                let query = request.query(&["depth"])?;
                query::prune(&mut value, query.depth()?);
                yang_data(StatusCode::OK, &json!({ name: value }), request.encoding()?)
            }
            Resource::Stream(encoding) => {
                let router = self.slot.get().map_err(Error::unavailable)?;
                stream::subscribe(router.events(), &self.streams, request, encoding)
            }
        }
    }

    async fn with_router(
        &self,
        job: impl FnOnce(&Router) -> Result<Response> + Send + 'static,
    ) -> Result<Response> {
        let turn = Arc::clone(&self.turn).acquire_owned().await.map_err(anyhow::Error::from)?;
        // The job goes on when its client leaves, and so must its turn.
        let outcome = self.slot.with(move |router| Ok((job(router), turn).0)).await;
        let (head, body) = outcome.map_err(Error::unavailable)??.into_parts();
        let body = axum::body::to_bytes(body, usize::MAX).await.map_err(anyhow::Error::from)?;
        Ok(Response::from_parts(head, self.answers.hold(body).map_err(Error::unavailable)?.into()))
    }
}

/// What there is outside the datastore.
enum Resource {
    HostMeta,
    Api(&'static str, Value),
    Module(&'static str),
    Stream(Encoding),
}

impl Resource {
    fn at(path: &str) -> Option<Self> {
        let version = || Value::from(library::VERSION);
        Some(match path {
            "/.well-known/host-meta" => Self::HostMeta,
            "/restconf" => Self::Api(
                "ietf-restconf:restconf",
                json!({ "data": {}, "operations": {}, "yang-library-version": version() }),
            ),
            "/restconf/operations" => Self::Api("ietf-restconf:operations", json!({})),
            "/restconf/yang-library-version" => {
                Self::Api("ietf-restconf:yang-library-version", version())
            }
            _ => match stream::ACCESS.iter().find(|access| access.path == path) {
                Some(access) => Self::Stream(access.encoding),
                None => Self::Module(library::source_at(path)?),
            },
        })
    }
}

fn yang_data(status: StatusCode, data: &Value, encoding: Encoding) -> Result<Response> {
    let text = match encoding {
        Encoding::Json => printable_json(&format!("{data:#}\n")).into_owned(),
        Encoding::Xml => {
            printable_xml(&yang::json_to_xml(data).map_err(Error::not_acceptable)?).into_owned()
        }
    };
    Ok((status, [(header::CONTENT_TYPE, media_type(encoding))], Body::from(text)).into_response())
}
