//! `/restconf/data`: reading and editing the datastore.

use std::collections::HashMap;
use std::sync::Arc;

use axum::http::{Method, StatusCode, header};
use axum::response::{IntoResponse, Response};
use bier::wire::ip::Family;
use bierd_config::yang::{Datastore, Edit, Encoding, Path};
use serde_json::{Map, Value, json};

use super::conditions::Version;
use super::query::{Content, prune};
use super::request::media_type;
use super::selection::Selection;
use super::{
    DATA, Error, READ_ONLY, Request, Result, isis, learned_bift, library, membership, state,
    yang_data,
};
use bierd_control::{Router, Status};

const OF_DATASTORE: &str = "GET, HEAD, OPTIONS, PATCH, POST, PUT";
const OF_CONFIGURATION: &str = "DELETE, GET, HEAD, OPTIONS, PATCH, POST, PUT";

pub fn respond(router: &Router, request: Request, target: &Path) -> Result<Response> {
    if matches!(request.head.method, Method::GET | Method::HEAD) {
        return get(router, &request, target);
    }
    let allowed = match target.name() {
        None => OF_DATASTORE,
        Some(_) if target.is_configuration() => OF_CONFIGURATION,
        Some(_)
            if state_at(router, &router.editor().running.datastore, &request, target)?
                .is_some() =>
        {
            READ_ONLY
        }
        Some(_) if request.head.method == Method::OPTIONS => return Err(missing(target)),
        // The edit will say which name is unknown.
        Some(_) => OF_CONFIGURATION,
    };
    match request.head.method.as_str() {
        "OPTIONS" => {
            let patches = [Encoding::Json, Encoding::Xml].map(media_type).join(", ");
            Ok([("allow", allowed), ("accept-patch", &patches)].into_response())
        }
        method if allowed.split(", ").any(|it| it == method) => edit(router, request, target),
        _ => Err(Error::method_not_allowed(allowed)),
    }
}

fn get(router: &Router, request: &Request, target: &Path) -> Result<Response> {
    let (query, encoding) = (request.query(&["content", "depth"])?, request.encoding()?);
    let (content, depth) = (query.content()?, query.depth()?);
    // Hold the editor, so that the state belongs to this configuration.
    let editor = router.editor();
    let (datastore, version) =
        (Arc::clone(&editor.running.datastore), Version::of(&editor.running)?);
    let state = if content == Content::Config {
        None
    } else {
        state_at(router, &datastore, request, target)?
    };
    drop(editor);

    let config = if content == Content::NonConfig { None } else { datastore.get(target)? };
    // The version says nothing of counters.
    let is_cached = state.is_none() && version.is_cached(&request.head.headers, encoding);
    let mut node = join(config, state).ok_or_else(|| missing(target))?;
    version.require_current(&request.head.headers, true)?;
    if is_cached {
        return Ok((StatusCode::NOT_MODIFIED, version.headers(encoding)).into_response());
    }
    if encoding == Encoding::Xml && node.as_array().is_some_and(|entries| entries.len() > 1) {
        return Err(Error::bad_request("XML holds one entry of a list; name it, or ask for JSON"));
    }
    prune(&mut node, depth);
    let name = target.name().unwrap_or("ietf-restconf:data".into());
    let body = Map::from_iter([(name, if target.is_entry() { vec![node].into() } else { node })]);
    let response = yang_data(StatusCode::OK, &body.into(), encoding)?;
    Ok((version.headers(encoding), response).into_response())
}

fn edit(router: &Router, mut request: Request, target: &Path) -> Result<Response> {
    let method = request.head.method.clone();
    let may_insert = matches!(method, Method::POST | Method::PUT);
    let insert = request.query(if may_insert { &["insert", "point"] } else { &[] })?.insert()?;
    let edit = match method {
        Method::POST => Edit::Create(request.take_body()?, insert),
        Method::PUT => Edit::Replace(request.take_body()?, insert),
        Method::PATCH => Edit::Merge(request.take_body()?),
        _ => Edit::Delete,
    };
    let cause = format!("RESTCONF {method} {DATA}{target} from {}", request.client.address.ip());

    let mut editor = router.editor();
    let (version, exists) =
        (Version::of(&editor.running)?, editor.running.datastore.contains(target)?);
    version.require_current(&request.head.headers, exists)?;
    version.require_unexcluded(&request.head.headers, exists)?;
    let edited = editor.running.datastore.edit(target, edit);
    let (candidate, created) = edited.inspect_err(|it| editor.announce_rejection(it, &cause))?;
    editor.commit(candidate, &cause).map_err(Error::of_commit)?;

    let headers =
        Version::of(&editor.running)?.headers(request.encoding().unwrap_or(Encoding::Json));
    Ok(match created {
        Some(path) => {
            let location = [(header::LOCATION, format!("{}{DATA}{path}", request.origin()))];
            (StatusCode::CREATED, location, headers).into_response()
        }
        None => (StatusCode::NO_CONTENT, headers).into_response(),
    })
}

/// The state at `target`. The caller holds the editor, from which `datastore` comes.
fn state_at(
    router: &Router,
    datastore: &Datastore,
    request: &Request,
    target: &Path,
) -> Result<Option<Value>> {
    let (status, started, selection) =
        (router.status()?, router.events().since(), Selection::of(target));
    let mut members = state::of(&status, started);
    members.extend(library::state(&request.origin(), started));
    let protocols = [
        isis::state(router, &status, &selection).map_err(Error::unavailable)?,
        membership::state(router, &status, datastore, &selection, Family::V4)?,
        membership::state(router, &status, datastore, &selection, Family::V6)?,
    ];
    let mut routing = json!({});
    routing["control-plane-protocols"]["control-plane-protocol"] =
        protocols.into_iter().flatten().collect();
    if status.isis.is_some()
        && selection.overlaps(["ietf-routing:routing", "ietf-bier:bier", "bift"])
    {
        let bfr_id = selection.key_of("bift").and_then(|key| key.parse().ok());
        let entries =
            bift_sub_domain(&status, datastore)?.map(|id| learned_bift::of(&status, id, bfr_id));
        routing["ietf-bier:bier"]["bift"] = entries.transpose().map_err(Error::unavailable)?.into();
    }
    state::drop_empty(&mut routing);
    members.extend((routing != json!({})).then(|| ("ietf-routing:routing".into(), routing)));
    Ok(target.take(members.into()))
}

/// The sub-domain that `bift` stands for: the one that the file names, or else the lowest.
fn bift_sub_domain(status: &Status, datastore: &Datastore) -> Result<Option<u8>> {
    let leaf = Path::parse("ietf-routing:routing/ietf-bier:bier/bierd-bier:bift-sub-domain")?;
    let named = datastore.get(&leaf)?.and_then(|id| u8::try_from(id.as_u64()?).ok());
    Ok(named.or(status.config().sub_domains.iter().map(|it| it.id).min()))
}

/// Merges configuration and state. In each list that both have, the first key tells the entries apart.
fn join(config: Option<Value>, state: Option<Value>) -> Option<Value> {
    match (config, state) {
        (Some(Value::Object(mut members)), Some(Value::Object(more))) => {
            for (name, state) in more {
                let config = members.get_mut(&name).map(Value::take);
                members.extend(join(config, Some(state)).map(|joined| (name, joined)));
            }
            Some(members.into())
        }
        (Some(Value::Array(mut entries)), Some(Value::Array(more))) => {
            let key = |entry: &Value| entry.as_object().and_then(|it| it.values().next().cloned());
            let places: HashMap<_, usize> = entries.iter().map(key).zip(0..).collect();
            for state in more {
                match places.get(&key(&state)) {
                    Some(&at) => entries[at] = join(Some(entries[at].take()), Some(state))?,
                    None => entries.push(state),
                }
            }
            Some(entries.into())
        }
        (config, state) => config.or(state),
    }
}

fn missing(target: &Path) -> Error {
    Error::not_found(format!("{DATA}{target} does not exist"))
}
