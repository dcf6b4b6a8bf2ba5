//! What differs between two documents, in lines for people.

use std::collections::{HashMap, VecDeque};

use super::{Document, Node, Scalar, write};
use crate::report::brief;
use crate::schema::{Field, Kind};

/// One line for each thing that `new` adds (`+`), removes (`-`) or changes (`~`).
///
/// Spelling, comments and the order of list entries make no difference, unless that order has a meaning.
pub fn diff(old: &Document, new: &Document) -> Vec<String> {
    let mut lines = Vec::new();
    compare_keys("", old.root.field, &old.root, &new.root, &mut lines);
    lines
}

fn compare_keys(path: &str, table: &Field, old: &Node, new: &Node, lines: &mut Vec<String>) {
    for field in table.fields().iter().filter(|field| field.name != "id") {
        let (old, new) = (&old[field.name], &new[field.name]);
        if old.is_blank() && new.is_blank() || same_value(field, old, new) {
            continue;
        }
        let path =
            if path.is_empty() { field.name.to_owned() } else { format!("{path}.{}", field.name) };
        match field.kind {
            Kind::List { .. } => compare_entries(&path, field, old, new, lines),
            Kind::Table(_) if !field.presence || old.is_blank() == new.is_blank() => {
                compare_keys(&path, field, old, new, lines)
            }
            _ if old.is_blank() => lines.push(format!("+ {path} = {}", shown(new))),
            _ if new.is_blank() => lines.push(format!("- {path} = {}", shown(old))),
            _ => lines.push(format!("~ {path}: {}", change(old, new))),
        }
    }
}

/// A node in TOML, without its keys.
fn shown(node: &Node) -> toml_edit::Value {
    let mut node = node.clone();
    node.hide_secrets();
    write::value(&node)
}

/// Whether a leaf, or an array of them, is the same in both.
pub(super) fn same_value(field: &Field, old: &Node, new: &Node) -> bool {
    match field.kind {
        Kind::Leaf(_) => old.scalar_or_implied(field) == new.scalar_or_implied(field),
        Kind::LeafList(_) | Kind::Sequence(_) => {
            old.entries().map(Node::scalar).eq(new.entries().map(Node::scalar))
        }
        Kind::Table(_) | Kind::List { .. } => false,
    }
}

fn change(old: &Node, new: &Node) -> String {
    let mut text = format!("{} -> {}", shown(old), shown(new));
    if let Some((old, new)) = old.ids().zip(new.ids()) {
        for (verb, ids) in [("adds", new.difference(old)), ("removes", old.difference(new))] {
            if !ids.is_empty() {
                text += &format!(", {verb} {ids}");
            }
        }
    }
    text
}

fn compare_entries(path: &str, list: &Field, old: &Node, new: &Node, lines: &mut Vec<String>) {
    let mut unmatched: HashMap<_, VecDeque<_>> = HashMap::new();
    for (index, entry) in old.entries().enumerate() {
        unmatched.entry(identity(entry)).or_default().push_back((index, entry));
    }
    let mut furthest = 0;
    for entry in new.entries() {
        let identity = identity(entry);
        match unmatched.get_mut(&identity).and_then(VecDeque::pop_front) {
            Some((index, before)) => {
                let path = label(path, &identity);
                if list.ordered && index < furthest {
                    lines.push(format!("~ {path}: moves down the list"));
                }
                furthest = furthest.max(index);
                compare_keys(&path, list, before, entry, lines);
            }
            None => lines.push(format!("+ {path} {}", shown(entry))),
        }
    }
    for entry in old.entries() {
        if let Some((_, gone)) = unmatched.get_mut(&identity(entry)).and_then(VecDeque::pop_front) {
            lines.push(format!("- {path} {}", shown(gone)));
        }
    }
}

/// The names and values of the keys that identify an entry in a diff.
fn identity(entry: &Node) -> Vec<(&'static str, Scalar)> {
    let list = entry.field;
    let names = if list.is_numbered() { list.identified_by } else { list.keys() };
    names
        .iter()
        .filter_map(|&name| Some((name, entry[name].scalar_or_implied(list.child(name)?)?)))
        .collect()
}

fn label(path: &str, identity: &[(&str, Scalar)]) -> String {
    let values: Vec<_> = identity.iter().map(|(_, value)| brief(value)).collect();
    format!("{path}[{}]", values.join(" "))
}
