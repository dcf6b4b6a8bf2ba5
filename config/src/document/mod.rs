//! What a file says, checked against the schema: values are normalised, defaults are not filled in.

mod check;
mod diff;
mod edit;
mod excerpt;
mod inline;
mod numbering;
mod scalar;
mod scope;
mod secrets;
mod syntax;
mod values;
mod write;

use std::hash::{Hash, Hasher};
use std::net::IpAddr;
use std::ops::{Index, Range};
use std::sync::Arc;

use ipnet::IpNet;
use toml::de::DeTable;

pub use diff::diff;
pub(crate) use excerpt::Excerpt;
pub(crate) use scalar::Scalar;
pub(crate) use scope::{Scope, Selector};
pub(crate) use secrets::HIDDEN_KEY;

use crate::report::Findings;
use crate::schema::{Absence, Field, Kind, ROOT, Type};
use crate::{Bsl, ControlConfig, IdSet, Mac, Report, Source};

/// Every node of a configuration, as it was written.
#[derive(Clone, Debug)]
pub struct Document {
    pub(crate) root: Node,
    /// Empty until the document is resolved.
    pub(crate) control: Arc<ControlConfig>,
}

impl Document {
    fn new(root: Node) -> Self {
        Self { root, control: Arc::default() }
    }

    /// Fails only when the text is not TOML. Other mistakes go to `findings`.
    pub(crate) fn read_toml(source: &Source, findings: &mut Findings) -> Result<Self, Report> {
        Ok(Self::check(&syntax::parse(source)?, findings))
    }

    pub(crate) fn check(raw: &DeTable, findings: &mut Findings) -> Self {
        Self::new(check::check(raw, findings))
    }

    /// Reads TOML that has the right keys and types, without resolving it.
    pub(crate) fn read_shape(source: &Source) -> Result<Self, Report> {
        let mut findings = Findings::default();
        let document = Self::read_toml(source, &mut findings)?;
        findings.into_report(source, &document.root).into_result().map(|_| document)
    }
}

/// Where a node is: in the text, and in the tree.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Place {
    start: u32,
    end: u32,
    /// The node's number, counting parents before their children.
    ordinal: u32,
}

impl Place {
    /// The node's bytes in the text. `None` for a node that was read from JSON.
    pub fn span(self) -> Option<Range<usize>> {
        (self.end > 0).then_some(self.start as usize..self.end as usize)
    }

    /// The same node, pointed at elsewhere in the text.
    pub fn at(self, span: Range<usize>) -> Self {
        let offset = |offset| u32::try_from(offset).unwrap_or(u32::MAX);
        Self { start: offset(span.start), end: offset(span.end), ..self }
    }
}

impl From<&Node> for Place {
    fn from(node: &Node) -> Self {
        node.place
    }
}

/// A key with its value, or one member of an array.
#[derive(Clone, Debug)]
pub(crate) struct Node {
    /// The node's field in the schema. A member of an array has the array's.
    pub field: &'static Field,
    pub place: Place,
    pub value: Value,
}

#[derive(Clone, Debug)]
pub(crate) enum Value {
    Absent,
    /// The value is wrong and has been reported. Errors that follow from it are not reported.
    Invalid,
    Scalar(Scalar),
    Array(Vec<Node>),
    Table(Vec<Node>),
}

static ABSENT: Node =
    Node { field: &ROOT, place: Place { start: 0, end: 0, ordinal: 0 }, value: Value::Absent };

impl Index<&str> for Node {
    type Output = Self;

    /// The child with this key. It never fails: a child of an absent or invalid node is absent or
    /// invalid too.
    fn index(&self, key: &str) -> &Self {
        let Value::Table(children) = &self.value else { return self };
        debug_assert!(self.field.child(key).is_some(), "no `{key}` in `{}`", self.field.name);
        children.iter().find(|child| child.field.name == key).unwrap_or(&ABSENT)
    }
}

impl Node {
    pub fn name(&self) -> &'static str {
        self.field.name
    }

    /// The node's offset in the text.
    fn start(&self) -> usize {
        self.place.start as usize
    }

    /// Whether the file has this key, with a valid value or not.
    pub fn is_present(&self) -> bool {
        !matches!(self.value, Value::Absent)
    }

    pub fn is_invalid(&self) -> bool {
        matches!(self.value, Value::Invalid)
    }

    /// Whether the node configures nothing, like an empty array or a table of empty arrays.
    pub fn is_blank(&self) -> bool {
        match &self.value {
            Value::Absent | Value::Invalid => true,
            Value::Scalar(_) => {
                matches!(self.field.kind, Kind::Leaf(Type::Empty)) && self.is_false()
            }
            Value::Array(members) => members.is_empty(),
            Value::Table(children) => !self.field.presence && children.iter().all(Self::is_blank),
        }
    }

    /// The node's value, or the default of a list key that is left out.
    pub fn scalar_or_implied(&self, field: &Field) -> Option<Scalar> {
        match (&self.value, field.absence) {
            (Value::Absent, Absence::Means(word)) => Some(Scalar::Word(word)),
            _ => self.scalar().cloned(),
        }
    }

    /// This node if the file has it, or else `other`.
    pub fn or<'a>(&'a self, other: &'a Self) -> &'a Self {
        if self.is_present() { self } else { other }
    }

    /// The members of an array, or the keys of a table.
    pub fn children(&self) -> &[Self] {
        match &self.value {
            Value::Array(children) | Value::Table(children) => children,
            _ => &[],
        }
    }

    /// The members of an array, without those that were refused as duplicates.
    pub fn entries(&self) -> impl Iterator<Item = &Self> {
        self.children().iter().filter(|entry| entry.is_present())
    }

    /// Whether `key` is invalid in some entry of this list, so that it might match any reference.
    pub fn has_invalid(&self, key: &str) -> bool {
        self.is_invalid() || self.entries().any(|entry| entry[key].is_invalid())
    }

    /// The values of an entry's list keys, or the value of a leaf-list's member.
    pub fn key(&self) -> Option<Vec<Scalar>> {
        let Value::Table(_) = self.value else { return Some(vec![self.scalar()?.clone()]) };
        let part = |name: &&str| self[name].scalar_or_implied(self.field.child(name)?);
        self.field.keys().iter().map(part).collect()
    }

    /// The number of keys below this node, at any depth.
    pub fn key_count(&self) -> usize {
        let own = if let Value::Table(keys) = &self.value { keys.len() } else { 0 };
        own + self.children().iter().map(Self::key_count).sum::<usize>()
    }

    /// Hashes what an export shows of this node.
    pub fn hash_data(&self, state: &mut impl Hasher) {
        match &self.value {
            Value::Absent | Value::Invalid => {}
            Value::Scalar(scalar) => scalar.hash(state),
            Value::Array(members) => {
                state.write_usize(members.len());
                if self.field.is_numbered() {
                    self.entry_ids().hash(state);
                }
                members.iter().for_each(|member| member.hash_data(state));
            }
            Value::Table(_) => {
                for (field, index) in self.field.fields().iter().zip(1..) {
                    let child = &self[field.name];
                    let is_implied =
                        matches!(field.absence, Absence::Means(word) if child.word() == Some(word));
                    if !child.is_blank() && !is_implied && field.name != "id" {
                        state.write_u8(index);
                        child.hash_data(state);
                    }
                }
                state.write_u8(0);
            }
        }
    }

    /// The keys and indices that lead from here to `place`.
    pub fn path_to(&self, place: Place) -> String {
        let (mut node, mut path) = (self, String::new());
        loop {
            let after =
                node.children().partition_point(|child| child.place.ordinal <= place.ordinal);
            let Some(child) = after.checked_sub(1).and_then(|index| node.children().get(index))
            else {
                return path;
            };
            path += &match node.value {
                Value::Array(_) => format!("[{}]", after - 1),
                _ if path.is_empty() => child.name().to_owned(),
                _ => format!(".{}", child.name()),
            };
            node = child;
        }
    }

    pub fn scalar(&self) -> Option<&Scalar> {
        if let Value::Scalar(scalar) = &self.value { Some(scalar) } else { None }
    }

    pub fn is_true(&self) -> bool {
        self.scalar() == Some(&Scalar::Bool(true))
    }

    pub fn is_false(&self) -> bool {
        self.scalar() == Some(&Scalar::Bool(false))
    }

    /// The bytes of a system id or an area address.
    pub fn octets(&self) -> Option<Vec<u8>> {
        let digits = self.text()?.replace('.', "");
        let octet = |at| u8::from_str_radix(digits.get(at..at + 2)?, 16).ok();
        (0..digits.len()).step_by(2).map(octet).collect()
    }

    pub fn number<T: TryFrom<u64>>(&self) -> Option<T> {
        if let Scalar::Number(number) = self.scalar()? { T::try_from(*number).ok() } else { None }
    }

    pub fn bsl(&self) -> Option<Bsl> {
        Bsl::from_bits(self.number()?)
    }

    pub fn text(&self) -> Option<&str> {
        if let Scalar::Text(text) = self.scalar()? { Some(text) } else { None }
    }

    pub fn word(&self) -> Option<&'static str> {
        if let Scalar::Word(word) = self.scalar()? { Some(word) } else { None }
    }

    /// An address, or the address part of a prefix.
    pub fn address(&self) -> Option<IpAddr> {
        self.prefix().map(|prefix| prefix.addr())
    }

    pub fn prefix(&self) -> Option<IpNet> {
        if let Scalar::Prefix(prefix) = self.scalar()? { Some(*prefix) } else { None }
    }

    pub fn mac(&self) -> Option<Mac> {
        if let Scalar::Mac(mac) = self.scalar()? { Some(*mac) } else { None }
    }

    pub fn ids(&self) -> Option<&IdSet> {
        if let Scalar::Ids(ids) = self.scalar()? { Some(ids) } else { None }
    }
}
