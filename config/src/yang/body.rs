//! The body of an edit, in JSON or XML, respelt as an export would have it.
//!
//! A wrong value or a second entry with one key stays, for the check of the whole to report.

use serde_json::{Map, Value};

use super::element::Element;
use super::fault::invalid;
use super::shape::Shape;
use super::{Fault, FaultKind};
use crate::report::brief;
use crate::schema::{Kind, Module, Type};
use crate::{Report, Source, limits};

/// The two forms of YANG data.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Encoding {
    /// RFC 7951.
    Json,
    /// RFC 7950.
    Xml,
}

/// Well-formed JSON or XML.
pub struct Body(Element);

impl Body {
    /// Checks the syntax and the limits.
    pub fn read(bytes: Vec<u8>, encoding: Encoding) -> Result<Self, Fault> {
        let text = String::from_utf8(bytes).map_err(|_| malformed("the body is not UTF-8"))?;
        let source = Source::new("body", text);
        let root = match encoding {
            _ if source.text().trim().is_empty() => return Err(malformed("the body is empty")),
            Encoding::Json => Element::read_json(&source, limits::BODY_NODES),
            Encoding::Xml => Element::read_xml(&source, limits::BODY_NODES),
        };
        root.map(Self).map_err(|report| syntax_error(&report))
    }

    /// A whole datastore, with or without the `data` around it.
    pub(super) fn datastore(mut self) -> Result<Value, Fault> {
        if matches!(&self.0.children[..], [only] if only.local_name() == "data") {
            self.0 = self.0.children.into_vec().remove(0);
        }
        value(Shape::root(), self.0)
    }

    /// The one child of `parent` that it holds: a container, a leaf or one entry.
    pub(super) fn resource(self, parent: Shape) -> Result<(Shape, Value), Fault> {
        let wrong = || malformed("the body must hold one container, one leaf or one list entry");
        let mut members = members(parent, self.0)?.into_iter();
        let (Some((name, value)), None) = (members.next(), members.next()) else {
            return Err(wrong());
        };
        let shape = parent.known_child(&name)?;
        match value {
            Value::Array(entries) if shape.has_entries() => {
                <[Value; 1]>::try_from(entries).map(|[entry]| (shape, entry)).map_err(|_| wrong())
            }
            value => Ok((shape, value)),
        }
    }
}

fn members(parent: Shape, element: Element) -> Result<Map<String, Value>, Fault> {
    if !element.text.trim().is_empty() {
        let may_be_key = parent.module == Some(Module::Isis) && parent.field.holds_secret();
        let text =
            if may_be_key { "text".into() } else { format!("`{}`", brief(element.text.trim())) };
        return Err(invalid(format!("{text} stands where nodes belong")));
    }
    let mut members = Map::with_capacity(element.children.len().min(parent.field.fields().len()));
    for child in element.children.into_iter().filter(|child| !is_derived(parent, child)) {
        let shape = parent.known_child(&child.name)?;
        let (name, value) = (shape.member_name(), value(shape, child)?);
        match (members.get_mut(&name), shape.field.kind, value) {
            (None, _, entry) if shape.has_entries() => _ = members.insert(name, vec![entry].into()),
            (None, _, value) => _ = members.insert(name, value),
            (Some(Value::Array(entries)), _, entry) if shape.has_entries() => entries.push(entry),
            (Some(Value::String(ids)), Kind::Leaf(Type::Ids), Value::String(more)) => {
                *ids += &format!(",{more}");
            }
            _ => return Err(invalid(format!("`{}` is given twice", shape.field.name))),
        }
    }
    Ok(members)
}

/// Whether a leaf has no key in TOML: an interface's type follows from its other leaves, and every
/// interface is enabled.
fn is_derived(parent: Shape, child: &Element) -> bool {
    parent.module == Some(Module::Interfaces)
        && child.operation.is_none()
        && parent.has_entries()
        && matches!((child.local_name(), child.text.trim()), ("type", _) | ("enabled", "true"))
}

fn value(shape: Shape, element: Element) -> Result<Value, Fault> {
    if let Some(operation_error) = element.operation_error() {
        return Err(invalid(format!(
            "{operation_error}; in RESTCONF, the method is the operation"
        )));
    }
    let (Kind::Leaf(of) | Kind::LeafList(of)) = shape.field.kind else {
        return members(shape, element).map(Value::from);
    };
    let text = match (of, &element.children[..]) {
        (_, []) => &*element.text,
        (Type::Case(_), [case]) => case.local_name(),
        _ => return Err(invalid(format!("`{}` takes one value", shape.field.name))),
    };
    match shape.canonical(text) {
        // The protocol's keys are not in the file, so the check of the whole never sees them.
        Err(_) if shape.module != Some(Module::Routing) => Ok(text.into()),
        outcome => outcome,
    }
}

fn syntax_error(report: &Report) -> Fault {
    let error = report.errors().next().cloned().unwrap_or_default();
    let place = error.location.map(|at| format!(" (line {}, column {})", at.line, at.column));
    malformed(&format!("{}{}", error.message, place.unwrap_or_default()))
}

fn malformed(message: &str) -> Fault {
    FaultKind::Malformed.because(message)
}
