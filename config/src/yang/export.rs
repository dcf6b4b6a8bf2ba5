//! A document to RFC 7951 JSON.

use serde_json::{Map, Value, json};

use super::shape::split_name;
use crate::document::{Node, Scalar};
use crate::schema::{Field, Kind, Module, Type};

/// The containers that are instances of `control-plane-protocol`. Each has the name of its `type`.
pub(super) const PROTOCOLS: [&str; 4] =
    ["ietf-bier-te:bier-te", "ietf-isis:isis", "ietf-igmp-mld:igmp", "ietf-igmp-mld:mld"];

/// The one of [`PROTOCOLS`] that has this name, behind any prefix.
pub(super) fn protocol(name: &str) -> Option<&'static str> {
    PROTOCOLS.into_iter().find(|it| split_name(it).1 == split_name(name.trim()).1)
}

pub(super) fn datastore(root: &Node) -> Value {
    let mut ours = members(root, None);
    let mut top = Map::new();
    if let Some(interfaces) = ours.shift_remove("ietf-interfaces:interface") {
        top.insert("ietf-interfaces:interfaces".into(), object([("interface", interfaces)]));
    }
    let mut routing = Map::new();
    let instance = |name: &str| {
        let container = ours.shift_remove(name)?;
        Some(object([("type", name.into()), ("name", "main".into()), (name, container)]))
    };
    let instances: Vec<_> = PROTOCOLS.into_iter().filter_map(instance).collect();
    if !instances.is_empty() {
        routing.insert(
            "control-plane-protocols".into(),
            object([("control-plane-protocol", instances.into())]),
        );
    }
    routing.extend(ours.shift_remove_entry("ietf-bier:bier"));
    if !routing.is_empty() {
        top.insert("ietf-routing:routing".into(), routing.into());
    }
    top.extend(ours);
    top.into()
}

/// Unlike `json!`, this moves the values.
fn object<const N: usize>(members: [(&str, Value); N]) -> Value {
    members.into_iter().collect()
}

/// The keys of a table in the schema's order, which has the keys of a list first.
fn members(table: &Node, parent: Option<Module>) -> Map<String, Value> {
    let member = |field: &Field| {
        let module = field.module.or(parent);
        let value = value(field, &table[field.name], module)?;
        match module.filter(|_| module != parent) {
            Some(module) => Some((format!("{}:{}", module.name(), field.name), value)),
            None => Some((field.name.to_owned(), value)),
        }
    };
    table.field.fields().iter().filter_map(member).collect()
}

fn value(field: &Field, node: &Node, module: Option<Module>) -> Option<Value> {
    let leaves = |of| node.entries().filter_map(Node::scalar).map(move |scalar| leaf(of, scalar));
    Some(match field.kind {
        Kind::Leaf(Type::Empty) if node.is_blank() => return None,
        Kind::Leaf(of) => leaf(of, &node.scalar_or_implied(field)?),
        _ if node.is_blank() => return None,
        Kind::LeafList(of) => leaves(of).collect(),
        Kind::Sequence(of) => leaves(of)
            .zip(1..)
            .map(|(value, index)| json!({ "index": index, "value": value }))
            .collect(),
        Kind::Table(_) => members(node, module).into(),
        Kind::List { .. } => entries(node, module),
    })
}

fn entries(list: &Node, module: Option<Module>) -> Value {
    let mut ids = if list.field.is_numbered() { list.entry_ids() } else { Vec::new() }.into_iter();
    let entry = |entry: &Node| {
        let mut members = members(entry, module);
        if let Some(id) = ids.next() {
            members.shift_insert(0, "id".into(), id.into());
        }
        if list.field.module == Some(Module::Interfaces) {
            let kind = if entry["parent"].is_present() { "bierd:vlan" } else { "bierd:port" };
            members.shift_insert(members.len().min(1), "type".into(), kind.into());
        }
        members
    };
    list.entries().map(entry).collect()
}

/// The key of one entry of a list, a leaf-list or a sequence.
pub(super) fn key(list: &Node, index: usize) -> Option<Vec<Value>> {
    let entry = list.children().get(index)?;
    let key_leaf = |name: &&str| value(list.field.child(name)?, &entry[name], None);
    match list.field.kind {
        Kind::LeafList(of) => Some(vec![leaf(of, entry.scalar()?)]),
        Kind::Sequence(_) => Some(vec![(index + 1).into()]),
        _ if list.field.is_numbered() => Some(vec![(*list.entry_ids().get(index)?).into()]),
        _ => list.field.keys().iter().map(key_leaf).collect(),
    }
}

pub(super) fn leaf(of: Type, scalar: &Scalar) -> Value {
    match (of, scalar) {
        // RFC 7951 writes 64-bit numbers as strings.
        (Type::Number { max, .. }, _) if max > u32::MAX.into() => scalar.to_string().into(),
        (_, Scalar::Number(number)) => (*number).into(),
        (Type::Empty, Scalar::Bool(true)) => json!([null]),
        (_, Scalar::Bool(flag)) => (*flag).into(),
        (Type::Prefix, Scalar::Prefix(prefix)) => prefix.to_string().into(),
        (_, Scalar::Secret(secret)) => secret.expose().into(),
        (Type::Identity { module, prefix, .. }, _) => format!("{module}:{prefix}{scalar}").into(),
        (Type::Case(_), _) => json!({ format!("{}:{scalar}", Module::BierdBier.name()): [null] }),
        _ => scalar.to_string().into(),
    }
}
