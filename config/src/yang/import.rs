//! YANG data to untyped TOML, which the schema then checks as it does a file.

use std::collections::HashSet;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::element::Element;
use super::shape::split_name;
use super::{envelope, export};
use crate::Document;
use crate::document::Place;
use crate::report::{Findings, brief};
use crate::schema::{DATASTORE, Field, Kind, Module, ROOT, Type};

/// What becomes of nodes that the appliance does not implement.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Foreign {
    LeaveOut,
    Refuse,
}

pub(super) fn document(root: Element, foreign: Foreign, findings: &mut Findings) -> Document {
    let mut importer = Importer { foreign, findings, left_out: HashSet::new(), state: &[] };
    let (mut top, mut ours) = (Vec::new(), Vec::new());
    let has_datastore = envelope::open(root, &mut top, importer.findings);
    top.iter().for_each(|element| importer.refuse_operations(element));
    importer.gather(top, &DATASTORE, &mut ours);
    let is_foreign = !has_datastore || !importer.left_out.is_empty();
    if ours.is_empty()
        && is_foreign
        && foreign == Foreign::LeaveOut
        && !importer.findings.has_errors()
    {
        importer.findings.error(Place::default(), "nothing in this file configures bierd").help(
            "it takes `ietf-routing:routing`, `ietf-interfaces:interfaces` and the `bierd` module",
        );
    }
    let raw = importer.table(&ROOT, ours);
    let mut document = Document::check(&raw, findings);
    if !findings.has_errors() {
        document.root.drop_needless_ids();
    }
    document
}

struct Importer<'a> {
    foreign: Foreign,
    findings: &'a mut Findings,
    left_out: HashSet<String>,
    /// The state of the top-level table that is being converted.
    state: &'static [&'static str],
}

impl Importer<'_> {
    /// What an edit deletes or only passes through is no part of a configuration.
    fn refuse_operations(&mut self, element: &Element) {
        if !is_implemented(element) && element.module() != Some("ietf-ip") {
            return;
        }
        match element.operation_error() {
            Some(operation_error) => {
                _ = self.findings.error(element.place, operation_error).help(envelope::NOT_AN_EDIT)
            }
            None => element.children.iter().for_each(|child| self.refuse_operations(child)),
        }
    }

    /// Takes the nodes that are at the top of a TOML file out of the containers around them.
    fn gather(&mut self, children: Vec<Element>, field: &Field, ours: &mut Vec<Element>) {
        for child in children {
            let (name, known) = (child.local_name(), is_implemented(&child));
            if known && ROOT.child(name).is_some() {
                ours.push(child);
            } else if let Some(container) = field.child(name).filter(|_| known) {
                ours.extend(self.implied_container(&child));
                self.gather(child.children.into(), container, ours);
            } else if !field.keys().contains(&name)
                || name == "type" && export::protocol(&child.text).is_none()
            {
                self.leave_out(&child);
            }
        }
    }

    /// Checks that a protocol instance holds only the container of its type. An instance that holds
    /// none has an empty one, if that means something, since writers leave those out.
    fn implied_container(&mut self, instance: &Element) -> Option<Element> {
        let kind = export::protocol(instance.child_text("type")?)?;
        let containers = instance.children.iter().filter(|child| is_implemented(child));
        let mut is_missing = true;
        for (name, child) in containers.filter_map(|it| Some((export::protocol(&it.name)?, it))) {
            is_missing = false;
            if name != kind {
                let message = format!("`{name}` cannot be in an instance of type `{kind}`");
                self.findings.error(child.place, message);
            }
        }
        let empty = || Element { name: kind.into(), place: instance.place, ..Element::default() };
        (is_missing && ROOT.child(split_name(kind).1)?.presence).then(empty)
    }

    fn leave_out(&mut self, element: &Element) {
        let what = match element.local_name() {
            "type" => format!("the protocol `{}`", brief(&element.text)),
            _ => format!("`{}`", brief(&element.name)),
        };
        if self.left_out.insert(what.clone()) {
            match self.foreign {
                Foreign::LeaveOut => self.findings.warning(
                    element.place,
                    format!("{what} is left out: bierd has no such setting"),
                ),
                Foreign::Refuse => {
                    self.findings.error(element.place, format!("bierd has no setting for {what}"))
                }
            };
        }
    }

    fn table(&mut self, field: &Field, mut children: Vec<Element>) -> DeTable<'static> {
        if field.module == Some(Module::Interfaces) {
            children = self.interface_leaves(field, children);
        }
        let mut table = DeTable::with_capacity(children.len().min(field.fields().len()));
        let mut groups: Vec<(&Field, Vec<Element>)> = Vec::new();
        for child in children {
            match field.child(child.local_name()) {
                _ if !is_implemented(&child) => self.leave_out(&child),
                Some(known) => match groups.iter_mut().find(|group| group.0.name == known.name) {
                    Some((_, elements)) => elements.push(child),
                    None => groups.push((known, vec![child])),
                },
                None if self.state.contains(&child.local_name()) => self.leave_out(&child),
                // The schema's check names it, with a suggestion.
                None => {
                    _ = table.insert(
                        spanned(&child, child.local_name().to_owned().into()),
                        spanned(&child, DeValue::Boolean(true)),
                    )
                }
            }
        }
        let is_root = field.name.is_empty();
        for (field, elements) in groups {
            if is_root {
                self.state = field.state;
            }
            if let Some(value) = self.member(field, elements) {
                table.insert(Spanned::new(value.span(), field.name.into()), value);
            }
        }
        table
    }

    /// Converts all the elements of one name to the value of one TOML key.
    fn member(
        &mut self,
        field: &Field,
        mut elements: Vec<Element>,
    ) -> Option<Spanned<DeValue<'static>>> {
        let span = elements.first()?.span();
        match field.kind {
            Kind::Sequence(_) => elements = self.sequence(field, elements),
            Kind::LeafList(_) | Kind::List { .. } | Kind::Leaf(Type::Ids) => {}
            Kind::Leaf(_) | Kind::Table(_) => {
                if let Some(second) = elements.get(1) {
                    self.findings
                        .error(second.place, format!("`{}` is given twice", field.name))
                        .help("keep one");
                }
                return self.value(field, elements.into_iter().next()?);
            }
        }
        let members = elements.into_iter().filter_map(|element| self.value(field, element));
        Some(Spanned::new(span, DeValue::Array(members.collect())))
    }

    /// The `value` of each entry, in the order of their `index`.
    fn sequence(&mut self, field: &Field, entries: Vec<Element>) -> Vec<Element> {
        let mut values = std::collections::BTreeMap::new();
        for entry in entries {
            let (at, index) = (
                entry.place,
                entry.child_text("index").and_then(|it| it.trim().parse::<u16>().ok()),
            );
            let index =
                index.filter(|index| entry.children.len() == 2 && !values.contains_key(index));
            match index.zip(entry.children.into_iter().find(|child| child.local_name() == "value"))
            {
                Some((index, value)) => _ = values.insert(index, value),
                None => {
                    _ = self.findings.error(
                        at,
                        format!(
                            "each entry of `{}` needs its own `index`, and a `value`",
                            field.name
                        ),
                    )
                }
            }
        }
        values.into_values().collect()
    }

    fn value(&mut self, field: &Field, element: Element) -> Option<Spanned<DeValue<'static>>> {
        let span = element.span();
        let (blank, text) =
            (element.text.trim().is_empty(), |text: &str| DeValue::String(text.to_owned().into()));
        let value = match (field.kind, &*element.children) {
            // The published module cannot say which case it is.
            (Kind::Leaf(Type::Case(_)), []) if blank => return None,
            (Kind::Leaf(Type::Empty), []) if blank => DeValue::Boolean(true),
            (Kind::Leaf(Type::Case(_)), [case]) => text(case.local_name()),
            // In XML, the prefix is whatever the writer bound.
            (Kind::Leaf(Type::Identity { .. }), []) => text(element.text.rsplit(':').next()?),
            (Kind::Table(_) | Kind::List { .. }, _) if blank => {
                DeValue::Table(self.table(field, element.children.into()))
            }
            (_, [_, ..]) if blank => DeValue::Table(DeTable::new()),
            _ => text(&element.text),
        };
        Some(Spanned::new(span, value))
    }

    /// Translates what `ietf-interfaces` and `ietf-ip` say in their own way.
    fn interface_leaves(&mut self, field: &Field, children: Vec<Element>) -> Vec<Element> {
        let mut leaves = Vec::new();
        for child in children {
            let own = child.module() == Some(Module::Bierd.name())
                || field.child(child.local_name()).is_some();
            match (child.module(), child.local_name()) {
                (Some("ietf-ip"), _) if self.foreign == Foreign::LeaveOut => {
                    leaves.extend(
                        child.children.into_iter().filter_map(|node| self.ip_address(node)),
                    );
                }
                _ if own => leaves.push(child),
                (_, "type") => {}
                (_, "enabled") if child.text.trim() == "true" => {}
                _ => self.leave_out(&child),
            }
        }
        leaves
    }

    fn ip_address(&mut self, node: Element) -> Option<Element> {
        let mask = node
            .child_text("netmask")
            .and_then(|mask| ipnet::ip_mask_to_prefix(mask.trim().parse().ok()?).ok());
        let length = node
            .child_text("prefix-length")
            .map(String::from)
            .or(mask.map(|length| length.to_string()));
        let Some((ip, length)) =
            node.child_text("ip").zip(length).filter(|_| node.local_name() == "address")
        else {
            self.leave_out(&node);
            return None;
        };
        Some(Element {
            name: "address".into(),
            text: format!("{ip}/{length}").into(),
            place: node.place,
            ..Element::default()
        })
    }
}

fn is_implemented(element: &Element) -> bool {
    let is_annotation = element.name.starts_with('@');
    !is_annotation
        && element
            .module()
            .is_none_or(|name| Module::ALL.iter().any(|module| module.name() == name))
}

fn spanned<T>(element: &Element, value: T) -> Spanned<T> {
    Spanned::new(element.span(), value)
}
