//! The schema as YANG shows it: with the nodes that TOML has no key for, and with JSON's names.

use serde_json::Value;

use super::{Fault, FaultKind, export};
use crate::document::{HIDDEN_KEY, Scalar};
use crate::report::{brief, closest, either};
use crate::schema::{self, DATASTORE, Field, Kind, Module, Type};

const PROTOCOL_TYPE: Type = Type::Enumeration(&["bier-te", "isis", "igmp", "mld"]);
const PROTOCOL_NAME: Type = Type::Enumeration(&["main"]);

/// A node of the schema.
#[derive(Clone, Copy, Debug)]
pub(super) struct Shape {
    pub field: Field,
    pub module: Option<Module>,
    parent_module: Option<Module>,
}

impl Shape {
    pub fn root() -> Self {
        Self { field: DATASTORE, module: None, parent_module: None }
    }

    /// The child that `name` means. It may have its module in front, or in XML its parent's.
    pub fn child(&self, name: &str) -> Option<Self> {
        let (prefix, name) = split_name(name);
        let field = match (self.field.kind, self.field.name, name) {
            (Kind::Sequence(_), _, "index") => schema::leaf("index", schema::U16),
            (Kind::Sequence(of), _, "value") => schema::leaf("value", of),
            (_, "control-plane-protocol", "type") => schema::leaf("type", PROTOCOL_TYPE),
            (_, "control-plane-protocol", "name") => schema::leaf("name", PROTOCOL_NAME),
            _ => *self.field.child(name)?,
        };
        let module = field.module.or(self.module);
        let fits =
            |prefix| [module, self.module].into_iter().flatten().any(|it| it.name() == prefix);
        prefix.is_none_or(fits).then_some(Self { field, module, parent_module: self.module })
    }

    pub fn known_child(&self, name: &str) -> Result<Self, Fault> {
        self.child(name).ok_or_else(|| self.no_child(name))
    }

    pub fn no_child(&self, name: &str) -> Fault {
        let names = || self.field.fields().iter().map(|field| field.name);
        if let Some(name) = self.field.unsupported.iter().find(|&&it| it == split_name(name).1) {
            let message = format!("bierd does not implement `{name}` of `{}`", self.field.name);
            return FaultKind::UnknownElement.because(message);
        }
        let help = match closest(split_name(name).1, names()).and_then(|name| self.child(name)) {
            Some(meant) => format!("; did you mean `{}`?", meant.qualified_name()),
            None if names().next().is_none() => String::new(),
            None => format!("; there is {}", either(names())),
        };
        FaultKind::UnknownElement.because(format!("no setting here is `{}`{help}", brief(name)))
    }

    pub fn qualified_name(&self) -> String {
        format!("{}:{}", self.module.map_or("", Module::name), self.field.name)
    }

    /// The node's name inside its parent's JSON object.
    pub fn member_name(&self) -> String {
        if self.module == self.parent_module {
            self.field.name.to_owned()
        } else {
            self.qualified_name()
        }
    }

    /// Whether it is the root, or one of the containers that YANG has around the file's tables.
    pub fn is_yang_only(&self) -> bool {
        match self.module {
            None | Some(Module::Routing) => true,
            Some(Module::Interfaces) => matches!(self.field.kind, Kind::Table(_)),
            Some(_) => false,
        }
    }

    /// Whether the node's JSON value is an array.
    pub fn has_entries(&self) -> bool {
        !matches!(self.field.kind, Kind::Leaf(_) | Kind::Table(_))
    }

    pub fn keys(&self) -> &'static [&'static str] {
        if let Kind::Sequence(_) = self.field.kind { &["index"] } else { self.field.keys() }
    }

    /// The leaves whose values name an entry: its keys, or in a leaf-list itself.
    pub fn naming_leaves(&self) -> Vec<Self> {
        match self.field.kind {
            Kind::LeafList(_) => vec![*self],
            _ => self.keys().iter().filter_map(|key| self.child(key)).collect(),
        }
    }

    /// The values in `entry` of the [naming leaves](Self::naming_leaves).
    pub fn key_of(&self, entry: &Value) -> Option<Vec<Value>> {
        if let Kind::LeafList(_) = self.field.kind {
            return Some(vec![entry.clone()]);
        }
        let value = |key: &&str| entry.get(key).cloned().or_else(|| self.child(key)?.default());
        self.keys().iter().map(value).collect()
    }

    pub fn default(&self) -> Option<Value> {
        self.canonical(self.field.default?).ok()
    }

    /// A leaf's value as an export spells it.
    pub fn canonical(&self, text: &str) -> Result<Value, Fault> {
        let (Kind::Leaf(of) | Kind::LeafList(of)) = self.field.kind else {
            return Err(FaultKind::InvalidValue
                .because(format!("`{}` holds other nodes, not a value", self.field.name)));
        };
        if of == Type::Empty && text.trim().is_empty() {
            return Ok(export::leaf(of, &Scalar::Bool(true)));
        }
        // In XML, an identity's prefix is whatever the writer bound.
        let is_identity = of == PROTOCOL_TYPE || matches!(of, Type::Identity { .. });
        match Scalar::parse(of, if is_identity { split_name(text).1 } else { text }) {
            Ok(Scalar::Word(word)) if of == PROTOCOL_TYPE => Ok(export::protocol(word).into()),
            Ok(scalar) => Ok(export::leaf(of, &scalar)),
            Err(help) => Err(FaultKind::InvalidValue.because(format!(
                "\"{}\" is not a valid `{}`; {help}",
                brief(if self.field.sensitive { HIDDEN_KEY } else { text }),
                self.field.name
            ))),
        }
    }
}

/// The module, if one is given, and the name.
pub(super) fn split_name(name: &str) -> (Option<&str>, &str) {
    name.rsplit_once(':').map_or((None, name), |(module, name)| (Some(module), name))
}
