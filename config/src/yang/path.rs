//! Paths to data nodes, as RESTCONF writes them (RFC 8040, section 3.5.3).

use std::fmt;
use std::net::IpAddr;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use serde_json::Value;

use super::fault::invalid;
use super::shape::{Shape, split_name};
use super::{Encoding, Fault, export};
use crate::report::brief;
use crate::{Diagnostic, Document, limits};

const LONGEST_KEY: usize = 256;
const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

/// The path from the top of a datastore to one node, which may be configuration or state.
#[derive(Clone, Debug, Default)]
pub struct Path(pub(super) Vec<Step>);

#[derive(Clone, Debug)]
pub(super) struct Step {
    module: String,
    /// The node's name inside its parent's JSON object.
    pub member: String,
    /// The entry's keys. Empty unless the node is one entry of a list or leaf-list.
    pub keys: Vec<Value>,
    /// `None` for a node that is not configuration.
    pub shape: Option<Shape>,
}

impl Step {
    pub fn new(shape: Shape, keys: Vec<Value>) -> Self {
        let module = shape.module.map_or("", |module| module.name()).to_owned();
        Self { module, member: shape.member_name(), keys, shape: Some(shape) }
    }

    fn parse(text: &str, before: &Path) -> Result<Self, Fault> {
        let (name, keys) = text.split_once('=').map_or((text, None), |(it, keys)| (it, Some(keys)));
        let name = decode(name)?;
        let keys = keys.into_iter().flat_map(|keys| keys.split(',')).map(decode);
        let keys = keys.collect::<Result<Vec<_>, _>>()?;
        let (inherited, (given, local)) =
            (before.0.last().map(|it| &*it.module), split_name(&name));
        let Some(module) = given.or(inherited) else {
            return Err(invalid("a path starts with a module, as in `ietf-routing:routing`"));
        };
        if let Some(shape) = before.shape().and_then(|parent| parent.child(&name)) {
            return Ok(Self::new(shape, canonical_keys(shape, &keys)?));
        }
        let member = if Some(module) == inherited { local } else { &name }.to_owned();
        let keys = keys.into_iter().map(Value::from).collect();
        Ok(Self { module: module.to_owned(), member, keys, shape: None })
    }

    /// The index in `list` of the entry that this step names.
    pub fn position(&self, list: &Value) -> Option<usize> {
        list.as_array()?.iter().position(|entry| match (self.shape, entry) {
            (Some(shape), _) => shape.key_of(entry).is_some_and(|key| key == self.keys),
            // The entries of state have their keys first.
            (None, Value::Object(members)) => {
                members.len() >= self.keys.len()
                    && members.values().zip(&self.keys).all(|(one, other)| alike(one, other))
            }
            (None, value) => matches!(&self.keys[..], [key] if alike(key, value)),
        })
    }

    fn find<'a>(&self, parent: &'a Value) -> Option<&'a Value> {
        let value = parent.get(&self.member)?;
        if self.keys.is_empty() { Some(value) } else { value.get(self.position(value)?) }
    }
}

impl Path {
    /// Reads what follows `/data` in a URL. Keys may have any spelling that a file may.
    pub fn parse(text: &str) -> Result<Self, Fault> {
        let mut path = Self::default();
        for segment in text.split('/').filter(|segment| !segment.is_empty()) {
            path.require_keys()?;
            if path.0.len() == limits::NESTING {
                return Err(invalid(format!("a path has at most {} parts", limits::NESTING)));
            }
            path.0.push(Step::parse(segment, &path)?);
        }
        Ok(path)
    }

    /// The node of `datastore` that a diagnostic is about, or the nearest one above it.
    pub fn of(diagnostic: &Diagnostic, datastore: &Value) -> Self {
        let path = Self::above(diagnostic);
        let mut node = path.find(datastore);
        path.follow(diagnostic, |shape, index| {
            node = node.and_then(|node| node.get(shape.member_name()));
            let Some(index) = index else { return Some(Vec::new()) };
            node = node?.get(index);
            shape.key_of(node?)
        })
    }

    /// The same as [`Self::of`] gives for the export of `document`.
    pub(super) fn in_document(diagnostic: &Diagnostic, document: &Document) -> Self {
        let mut node = &document.root;
        Self::above(diagnostic).follow(diagnostic, |shape, index| {
            let member = &node[shape.field.name];
            node = index.map_or(Some(member), |index| member.children().get(index))?;
            index.map_or(Some(Vec::new()), |index| export::key(member, index))
        })
    }

    /// The container that YANG has around the top-level key of a diagnostic.
    fn above(diagnostic: &Diagnostic) -> Self {
        let container = match diagnostic.path.split(['.', '[']).next() {
            Some("interface") => "ietf-interfaces:interfaces",
            Some("bier") => "ietf-routing:routing",
            Some(name) if export::protocol(name).is_some() => &format!(
                "ietf-routing:routing/control-plane-protocols/control-plane-protocol={name},main"
            ),
            _ => "",
        };
        Self::parse(container).unwrap_or_default()
    }

    /// Adds a step for each part of the diagnostic's path, such as `bier` or `bift[2]`. `descend`
    /// gets the part's shape and index, and returns the keys of that entry.
    fn follow(
        mut self,
        diagnostic: &Diagnostic,
        mut descend: impl FnMut(Shape, Option<usize>) -> Option<Vec<Value>>,
    ) -> Self {
        // No valid key is long, and each error inside the entry would repeat it.
        let is_short = |key: &Value| key.as_str().is_none_or(|text| text.len() <= LONGEST_KEY);
        let _ = diagnostic.path.split('.').try_for_each(|part| {
            let (name, index) = part.trim_end_matches(']').split_once('[').unzip();
            let shape = self.shape()?.child(name.unwrap_or(part))?;
            let keys = descend(shape, index.map(str::parse).transpose().ok()?)?;
            keys.iter().all(is_short).then(|| self.0.push(Step::new(shape, keys)))
        });
        self
    }

    pub(super) fn shape(&self) -> Option<Shape> {
        self.0.last().map_or(Some(Shape::root()), |step| step.shape)
    }

    /// Fails if the path ends at a list, and names none of its entries.
    pub(super) fn require_keys(&self) -> Result<(), Fault> {
        let list = self.shape().filter(|shape| shape.has_entries() && !self.is_entry());
        list.map_or(Ok(()), |list| Err(wrong_key_count(list)))
    }

    /// Whether the path names the datastore or a node of the configuration.
    pub fn is_configuration(&self) -> bool {
        self.shape().is_some()
    }

    /// Whether the path names one entry of a list or leaf-list.
    pub fn is_entry(&self) -> bool {
        self.0.last().is_some_and(|step| !step.keys.is_empty())
    }

    /// The node's name, with its module. `None` for the datastore.
    pub fn name(&self) -> Option<String> {
        self.0.last().map(|step| format!("{}:{}", step.module, split_name(&step.member).1))
    }

    /// The node of `datastore` that the path names.
    pub fn find<'a>(&self, datastore: &'a Value) -> Option<&'a Value> {
        self.0.iter().try_fold(datastore, |parent, step| step.find(parent))
    }

    /// Moves out of `datastore` what [`Self::find`] finds.
    pub fn take(&self, datastore: Value) -> Option<Value> {
        self.0.iter().try_fold(datastore, |mut parent, step| {
            let mut value = parent.get_mut(&step.member)?.take();
            if step.keys.is_empty() {
                return Some(value);
            }
            step.position(&value).map(|index| value[index].take())
        })
    }

    /// The default that is in use, if the path names a leaf that has one and is not set.
    pub fn default_in(&self, datastore: &Value) -> Option<Value> {
        let (leaf, above) = self.0.split_last()?;
        let mut parent = Some(datastore);
        for step in above {
            parent = parent.and_then(|parent| step.find(parent));
            if parent.is_none() && (step.shape?.has_entries() || step.shape?.field.presence) {
                return None;
            }
        }
        let (shape, is_set) =
            (leaf.shape?, |name: &str| parent.is_some_and(|it| it.get(name).is_some()));
        let default = shape.default().filter(|_| !shape.field.excludes.is_some_and(is_set))?;
        match &leaf.keys[..] {
            _ if !shape.has_entries() => Some(default),
            _ if is_set(&leaf.member) => None,
            [] => Some(vec![default].into()),
            keys => keys.contains(&default).then_some(default),
        }
    }

    /// As a YANG instance-identifier. The datastore has none, nor has a key with both kinds of quote.
    pub fn instance_identifier(&self, encoding: Encoding) -> Option<String> {
        // XML wants a module in front of every name.
        let (mut identifier, for_xml) = (String::new(), encoding == Encoding::Xml);
        for step in &self.0 {
            let prefix = if for_xml { format!("{}:", step.module) } else { String::new() };
            let name = if for_xml { split_name(&step.member).1 } else { &step.member };
            identifier += &format!("/{prefix}{name}");
            let names = step.shape.map_or(&[][..], |shape| shape.keys());
            for (index, value) in step.keys.iter().map(text).enumerate() {
                let key = names.get(index).map_or(".".into(), |name| format!("{prefix}{name}"));
                let quote = ['\'', '"'].into_iter().find(|&quote| !value.contains(quote))?;
                identifier += &format!("[{key}={quote}{value}{quote}]");
            }
        }
        Some(identifier).filter(|identifier| !identifier.is_empty())
    }
}

/// What follows `/data` in a URL.
impl fmt::Display for Path {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        for step in &self.0 {
            write!(out, "/{}", brief(&step.member))?;
            for (index, key) in step.keys.iter().enumerate() {
                let sign = if index == 0 { '=' } else { ',' };
                write!(out, "{sign}{}", utf8_percent_encode(&text(key), RESERVED))?;
            }
        }
        Ok(())
    }
}

fn canonical_keys(shape: Shape, keys: &[String]) -> Result<Vec<Value>, Fault> {
    let leaves = shape.naming_leaves();
    if !keys.is_empty() && keys.len() != leaves.len() {
        return Err(wrong_key_count(shape));
    }
    leaves.iter().zip(keys).map(|(leaf, key)| leaf.canonical(key)).collect()
}

fn wrong_key_count(shape: Shape) -> Fault {
    let keys: Vec<_> =
        shape.naming_leaves().iter().map(|it| it.field.name.to_uppercase()).collect();
    let name = shape.field.name;
    invalid(match keys.join(",") {
        keys if keys.is_empty() => format!("`{name}` is not a list, and takes no key"),
        keys => format!("name one entry, as in `{name}={keys}`"),
    })
}

fn decode(text: &str) -> Result<String, Fault> {
    let decoded = percent_decode_str(text).decode_utf8();
    decoded.map(String::from).map_err(|_| invalid(format!("`{}` is not UTF-8", brief(text))))
}

pub(super) fn text(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), String::from)
}

fn alike(one: &Value, other: &Value) -> bool {
    let (one, other) = (text(one), text(other));
    one == other || one.parse::<IpAddr>().is_ok_and(|address| other.parse() == Ok(address))
}
