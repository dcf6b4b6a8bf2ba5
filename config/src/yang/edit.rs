//! RESTCONF's edits, on a datastore in JSON. [`apply`](super::apply) checks and writes the result.

use std::collections::HashMap;

use serde_json::{Map, Value, json};

use super::fault::invalid;
use super::path::Step;
use super::shape::Shape;
use super::{Body, Fault, FaultKind, Path, export, scope};
use crate::Notice;
use crate::document::Scope;
use crate::schema::Kind;

/// A change at one path.
pub enum Edit {
    /// Adds a child that is not there yet.
    Create(Body, Option<Insert>),
    /// Replaces the node, or adds it.
    Replace(Body, Option<Insert>),
    /// Adds to the node, and changes the leaves that are given.
    Merge(Body),
    /// Removes the node.
    Delete,
}

/// Where an entry goes in a leaf-list, or in a list whose order is the user's.
pub enum Insert {
    /// At the start.
    First,
    /// At the end.
    Last,
    /// In front of this value.
    Before(Path),
    /// Behind this value.
    After(Path),
}

impl Edit {
    /// Returns the path of the resource that it creates, if any. After a fault, `datastore` may be
    /// half changed.
    pub fn perform(self, path: &Path, datastore: &mut Value) -> Result<Option<Path>, Fault> {
        Change::new(path, self)?.apply(path, datastore)
    }
}

/// An [`Edit`] whose body has been read as the node that it is for.
pub(super) enum Change {
    /// With the shape of the new child.
    Create(Shape, Value, Option<Insert>),
    Replace(Value, Option<Insert>),
    /// With the shape of the target.
    Merge(Shape, Value),
    Delete,
}

impl Change {
    pub fn new(path: &Path, edit: Edit) -> Result<Self, Fault> {
        let shape = editable(path)?;
        Ok(match edit {
            Edit::Create(body, insert) => {
                let (child, value) = body.resource(shape)?;
                Self::Create(child, value, insert)
            }
            Edit::Replace(body, insert) => Self::Replace(content(path, body)?, insert),
            Edit::Merge(body) => Self::Merge(shape, content(path, body)?),
            Edit::Delete => Self::Delete,
        })
    }

    /// The nodes that it reads, changes or removes.
    pub fn scope(&self, path: &Path) -> Scope {
        let mut root = Scope::default();
        match (self, scope::include_path(&mut root, path)) {
            // An entry that is inserted may go anywhere in its list.
            (Self::Create(child, _, Some(_)), Some((parent, _))) => {
                scope::include_child(parent, *child, &[]).include_all();
            }
            (Self::Replace(_, Some(_)), _) => {
                let mut list = path.clone();
                list.0.last_mut().into_iter().for_each(|step| step.keys.clear());
                scope::include_subtree(&mut root, &list);
            }
            (Self::Create(child, value, _), Some((parent, _))) => {
                scope::include_child(parent, *child, &child.key_of(value).unwrap_or_default());
            }
            (Self::Merge(shape, value), Some((target, _))) => {
                scope::include_named(target, *shape, value);
            }
            _ => scope::include_subtree(&mut root, path),
        }
        root
    }

    pub fn apply(self, path: &Path, datastore: &mut Value) -> Result<Option<Path>, Fault> {
        match self {
            Self::Create(child, value, insert) => {
                create(path, child, value, insert, datastore).map(Some)
            }
            Self::Replace(value, insert) => {
                let is_new = path.find(datastore).is_none();
                *find_or_insert(path, datastore)? = value;
                insert.map_or(Ok(()), |insert| insert.arrange(path, datastore))?;
                Ok(is_new.then(|| path.clone()))
            }
            Self::Merge(shape, value) => {
                if path.default_in(datastore).is_none() {
                    require(path, datastore)?;
                }
                merge(shape, find_or_insert(path, datastore)?, value);
                Ok(None)
            }
            Self::Delete => delete(path, datastore).map(|()| None),
        }
    }
}

fn editable(path: &Path) -> Result<Shape, Fault> {
    path.require_keys()?;
    let known =
        |parent: Shape, step: &Step| step.shape.ok_or_else(|| parent.no_child(&step.member));
    path.0.iter().try_fold(Shape::root(), known)
}

/// Fails unless the node exists. A container without presence does whenever its parent does.
fn require(path: &Path, datastore: &Value) -> Result<(), Fault> {
    let is_plain =
        |shape: Shape| matches!(shape.field.kind, Kind::Table(_)) && !shape.field.presence;
    let mut needed = path.clone();
    while needed.0.pop_if(|step| step.shape.is_some_and(is_plain)).is_some() {}
    needed.find(datastore).map(drop).ok_or_else(|| missing(&needed))
}

fn create(
    parent: &Path,
    shape: Shape,
    mut value: Value,
    insert: Option<Insert>,
    datastore: &mut Value,
) -> Result<Path, Fault> {
    require(parent, datastore)?;
    if let Some(entry) = value.as_object_mut().filter(|_| shape.field.is_numbered()) {
        let list = parent.find(datastore).and_then(|it| it.get(shape.member_name())?.as_array());
        let highest = list.into_iter().flatten().filter_map(|entry| entry["id"].as_u64()).max();
        entry.entry("id").or_insert((highest.unwrap_or(0) + 1).into());
    }
    let keys = shape.key_of(&value).ok_or_else(|| {
        invalid(format!("a `{}` needs `{}`", shape.field.name, shape.keys().join("` and `")))
    })?;
    let mut path = parent.clone();
    path.0.push(Step::new(shape, keys));
    if path.find(datastore).is_some() {
        let number = |key: &str| u16::try_from(value.get(key)?.as_u64()?).ok();
        let fault = FaultKind::DataExists.because(format!("{path} exists already")).at(&path);
        return Err(Fault { notice: Notice::of_second_entry(shape.field.name, number), ..fault });
    }
    *find_or_insert(&path, datastore)? = value;
    insert.map_or(Ok(()), |insert| insert.arrange(&path, datastore))?;
    Ok(path)
}

/// The value that `body` has for the node at `path`. Fails if the body holds another node.
fn content(path: &Path, body: Body) -> Result<Value, Fault> {
    let Some((step, parent)) = split(path) else { return body.datastore() };
    let (shape, mut value) = body.resource(editable(&parent)?)?;
    if shape.member_name() != step.member {
        let (found, wanted) = (shape.qualified_name(), path.name().unwrap_or_default());
        return Err(invalid(format!("the body holds `{found}`, where the path names `{wanted}`")));
    }
    fill_keys(step, &mut value);
    let changes_key = path_key(step, &parent).is_some_and(|key| *key != value);
    if changes_key || shape.key_of(&value).is_none_or(|key| key != step.keys) {
        return Err(invalid("the keys in the body differ from those in the path").at(path));
    }
    Ok(value)
}

fn delete(path: &Path, datastore: &mut Value) -> Result<(), Fault> {
    let (step, parent) = split(path).ok_or_else(|| invalid("the datastore cannot be deleted"))?;
    if path_key(step, &parent).is_some() {
        return Err(invalid("a key cannot be deleted; delete its entry").at(path));
    }
    path.find(datastore).ok_or_else(|| missing(path))?;
    // An instance without its container would stay, with every default.
    if export::PROTOCOLS.contains(&step.member.as_str()) {
        return delete(&parent, datastore);
    }
    let members =
        find_or_insert(&parent, datastore)?.as_object_mut().ok_or_else(|| missing(path))?;
    match members.get_mut(&step.member).map(|value| (step.position(value), value)) {
        Some((Some(index), Value::Array(entries))) => _ = entries.remove(index),
        _ => _ = members.shift_remove(&step.member),
    }
    Ok(())
}

/// The node at `path`, made with its ancestors where they are missing. Each takes the place of the
/// other case of its choice.
fn find_or_insert<'a>(path: &Path, datastore: &'a mut Value) -> Result<&'a mut Value, Fault> {
    let mut above = Shape::root();
    let descend = |parent: &'a mut Value, step: &Step| {
        let members = parent.as_object_mut()?;
        remove_other_cases(std::mem::replace(&mut above, step.shape?), step.shape?, members);
        if step.keys.is_empty() {
            return Some(members.entry(&step.member).or_insert(json!({})));
        }
        let list = members.entry(&step.member).or_insert(json!([]));
        let (position, entries) = (step.position(list), list.as_array_mut()?);
        if position.is_none() {
            let mut entry = json!({});
            fill_keys(step, &mut entry);
            entries.push(entry);
        }
        let index = position.unwrap_or(entries.len() - 1);
        entries.get_mut(index)
    };
    path.0.iter().try_fold(datastore, descend).ok_or_else(|| missing(path))
}

fn merge(shape: Shape, old: &mut Value, new: Value) {
    let (members, additions) = match (old, new) {
        (old, new) if matches!(shape.field.kind, Kind::Leaf(_)) => return *old = new,
        (Value::Object(members), Value::Object(additions)) => (members, additions),
        (old, new) => return *old = new,
    };
    let additions: Vec<_> = additions
        .into_iter()
        .filter_map(|(name, value)| Some((shape.child(&name)?, value)))
        .collect();
    // Two cases in one body both stay, and are reported.
    for (child, _) in additions.iter().filter(|(_, value)| *value != false) {
        remove_other_cases(shape, *child, members);
    }
    for (child, value) in additions {
        match (members.entry(child.member_name()).or_insert(Value::Null), value) {
            (Value::Array(entries), Value::Array(more)) => merge_entries(child, entries, more),
            (old, new) => merge(child, old, new),
        }
    }
}

fn merge_entries(shape: Shape, entries: &mut Vec<Value>, additions: Vec<Value>) {
    let mut unmatched: HashMap<_, _> = entries
        .iter()
        .zip(0..)
        .filter_map(|(it, index)| Some((shape.key_of(it)?, index)))
        .collect();
    for addition in additions {
        let index: Option<usize> = shape.key_of(&addition).and_then(|key| unmatched.remove(&key));
        match index.and_then(|index| entries.get_mut(index)) {
            Some(entry) => merge(shape, entry, addition),
            None => entries.push(addition),
        }
    }
}

/// Removes the other cases of a choice when one is set (RFC 7950, section 7.9).
fn remove_other_cases(parent: Shape, chosen: Shape, members: &mut Map<String, Value>) {
    let other_cases = parent.field.fields().iter().filter(|field| {
        field.excludes == Some(chosen.field.name) || chosen.field.excludes == Some(field.name)
    });
    for other_case in other_cases.filter_map(|field| parent.child(field.name)) {
        members.shift_remove(&other_case.member_name());
    }
}

impl Insert {
    /// Moves the entry at `path` to its place.
    fn arrange(self, path: &Path, datastore: &mut Value) -> Result<(), Fault> {
        let is_ordered =
            |shape: Shape| shape.field.ordered || matches!(shape.field.kind, Kind::LeafList(_));
        let Some((step, parent)) = split(path).filter(|_| path.shape().is_some_and(is_ordered))
        else {
            return Err(invalid(
                "`insert` is for leaf-lists, and for lists whose order is the user's",
            ));
        };
        let list = find_or_insert(&parent, datastore)?.get_mut(&step.member);
        let (from, list) = list
            .and_then(|list| Some((step.position(list)?, list)))
            .ok_or_else(|| missing(path))?;
        let beside = |point: &Path| {
            let (other, _) = split(point).filter(|(other, above)| {
                other.member == step.member && above.to_string() == parent.to_string()
            })?;
            other.position(list).filter(|&at| at != from).map(|at| at - usize::from(at > from))
        };
        let to = match &self {
            Self::First => Some(0),
            Self::Last => Some(usize::MAX),
            Self::Before(point) => beside(point),
            Self::After(point) => beside(point).map(|index| index + 1),
        };
        let (to, entries) = to
            .zip(list.as_array_mut())
            .ok_or_else(|| invalid("`point` must name another entry of the same list"))?;
        let entry = entries.remove(from);
        entries.insert(to.min(entries.len()), entry);
        Ok(())
    }
}

fn split(path: &Path) -> Option<(&Step, Path)> {
    path.0.split_last().map(|(step, above)| (step, Path(above.to_vec())))
}

/// Gives an entry the keys that only its path has.
fn fill_keys(step: &Step, entry: &mut Value) {
    if let Some((shape, entry)) = step.shape.zip(entry.as_object_mut()) {
        for (&name, key) in shape.keys().iter().zip(&step.keys) {
            entry.entry(name).or_insert_with(|| key.clone());
        }
    }
}

/// The value that `parent` gives the leaf, if that is one of its keys.
fn path_key<'a>(leaf: &Step, parent: &'a Path) -> Option<&'a Value> {
    let index = parent.shape()?.keys().iter().position(|&key| key == leaf.member)?;
    parent.0.last()?.keys.get(index)
}

fn missing(path: &Path) -> Fault {
    FaultKind::DataMissing.because(format!("{path} does not exist")).at(path)
}
