//! JSON and XML, read into the one shape that they share.

use std::cell::Cell;
use std::fmt;
use std::ops::Range;

use serde::Deserializer;
use serde::de::{DeserializeSeed, Error, MapAccess, SeqAccess, Visitor};

use super::{IETF_NAMESPACE, OWN_NAMESPACE};
use crate::{Report, Source, limits};

/// A data node. The entries of a list are elements with the same name.
#[derive(Default)]
pub(super) struct Element {
    /// With its module's name and a colon in front, where the text gives one.
    pub name: String,
    /// Empty for JSON.
    pub span: Range<usize>,
    pub text: String,
    pub children: Vec<Element>,
}

impl Element {
    pub fn module(&self) -> Option<&str> {
        self.name.rsplit_once(':').map(|(module, _)| module)
    }

    pub fn local_name(&self) -> &str {
        self.name.rsplit(':').next().unwrap_or_default()
    }

    pub fn child_text(&self, name: &str) -> Option<&str> {
        self.children
            .iter()
            .find(|child| child.local_name() == name)
            .map(|child| child.text.as_str())
    }

    /// The top-level nodes of a file, as the children of one element.
    pub fn read(source: &Source) -> Result<Self, Report> {
        let text = source.text();
        if let Some(&offset) = source.guessed().first() {
            return Err(Report::of_syntax(
                source,
                offset..offset + 1,
                "this is not UTF-8",
                "save the file as UTF-8",
            ));
        }
        match text.trim_start().chars().next() {
            Some('{') => Self::read_json(source),
            Some('<') => Self::read_xml(source),
            None => Err(Report::of_file(source.path(), "it is empty")),
            Some(_) => Err(Report::of_syntax(
                source,
                0..1,
                "this is neither JSON nor XML",
                "YANG data starts with `{` or `<`",
            )),
        }
    }

    pub fn from_json<'de, D: Deserializer<'de>>(json: D) -> Result<Self, D::Error> {
        let mut found = Vec::new();
        Member { name: "", depth: 0, in_array: false, count: &Cell::new(0), siblings: &mut found }
            .deserialize(json)?;
        match <[Self; 1]>::try_from(found) {
            Ok([root]) if root.text.is_empty() => Ok(root),
            _ => Err(D::Error::custom("a datastore is one object")),
        }
    }

    pub fn read_json(source: &Source) -> Result<Self, Report> {
        let mut json = serde_json::Deserializer::from_str(source.text());
        Self::from_json(&mut json).and_then(|root| json.end().map(|()| root)).map_err(|error| {
            let offset = line_start(source.text(), error.line()) + error.column().saturating_sub(1);
            let message = error.to_string();
            let message =
                message.rsplit_once(" at line ").map_or(&*message, |(message, _)| message);
            Report::of_syntax(source, offset..offset + 1, &format!("invalid JSON: {message}"), "")
        })
    }

    pub fn read_xml(source: &Source) -> Result<Self, Report> {
        // YANG data has many top-level elements, where XML allows one.
        let text = source.text();
        let declaration = text.find("?>").filter(|_| text.trim_start().starts_with("<?xml"));
        let (head, body) = text.split_at(declaration.map_or(0, |end| end + 2));
        let wrapped = format!("{WRAPPER}{body}</_>");
        let offset = |at: usize| (at + head.len()).saturating_sub(WRAPPER.len()).min(text.len());
        let refuse = |at, message: &str| {
            Report::of_syntax(
                source,
                offset(at)..offset(at) + 1,
                &format!("invalid XML: {message}"),
                "",
            )
        };

        let nodes_limit = u32::try_from(limits::DATA_NODES).unwrap_or(u32::MAX);
        let options = roxmltree::ParsingOptions { nodes_limit, ..Default::default() };
        let xml = roxmltree::Document::parse_with_options(&wrapped, options).map_err(|error| {
            let start = line_start(&wrapped, error.pos().row as usize);
            let mut line = wrapped.get(start..).unwrap_or_default().char_indices();
            let column =
                line.nth((error.pos().col as usize).saturating_sub(1)).map_or(0, |(at, _)| at);
            let message = error.to_string().replace(&format!(" at {}", error.pos()), "");
            refuse(start + column, &message.replace("not '_'", "not the end of the file"))
        })?;
        Self::from_xml(xml.root_element(), 0, &offset).map_err(|at| refuse(at, &too_deep()))
    }

    /// The error is the offset of an element that is nested too deeply.
    fn from_xml(
        node: roxmltree::Node,
        depth: usize,
        offset: &dyn Fn(usize) -> usize,
    ) -> Result<Self, usize> {
        if depth > limits::NESTING {
            return Err(node.range().start);
        }
        let (namespace, name) = (node.tag_name().namespace(), node.tag_name().name());
        let module = namespace
            .map(|it| it.trim_start_matches(IETF_NAMESPACE).trim_start_matches(OWN_NAMESPACE));
        let children = node.children().filter(roxmltree::Node::is_element);
        Ok(Self {
            name: module.map_or_else(|| name.to_owned(), |module| format!("{module}:{name}")),
            span: offset(node.range().start)..offset(node.range().end),
            text: node
                .children()
                .filter(roxmltree::Node::is_text)
                .filter_map(|it| it.text())
                .collect(),
            children: children
                .map(|child| Self::from_xml(child, depth + 1, offset))
                .collect::<Result<_, _>>()?,
        })
    }
}

const WRAPPER: &str = "<_>";

fn too_deep() -> String {
    format!("the nesting is deeper than the limit of {} levels", limits::NESTING)
}

fn line_start(text: &str, line: usize) -> usize {
    text.split_inclusive('\n').take(line.saturating_sub(1)).map(str::len).sum()
}

/// Reads the value of one JSON member. Unlike a map, it keeps a name that comes twice.
struct Member<'a> {
    name: &'a str,
    depth: usize,
    in_array: bool,
    count: &'a Cell<usize>,
    siblings: &'a mut Vec<Element>,
}

impl Member<'_> {
    fn add<E: Error>(self, text: impl ToString, children: Vec<Element>) -> Result<(), E> {
        if self.count.replace(self.count.get() + 1) >= limits::DATA_NODES {
            return Err(E::custom(format!(
                "there are more values than the limit of {}",
                limits::DATA_NODES
            )));
        }
        self.siblings.push(Element {
            name: self.name.to_owned(),
            span: 0..0,
            text: text.to_string(),
            children,
        });
        Ok(())
    }
}

impl<'de> DeserializeSeed<'de> for Member<'_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, json: D) -> Result<(), D::Error> {
        if self.depth > limits::NESTING {
            Err(D::Error::custom(too_deep()))
        } else {
            json.deserialize_any(self)
        }
    }
}

impl<'de> Visitor<'de> for Member<'_> {
    type Value = ();

    fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("YANG data")
    }

    fn visit_bool<E: Error>(self, flag: bool) -> Result<(), E> {
        self.add(flag, Vec::new())
    }

    fn visit_i64<E: Error>(self, number: i64) -> Result<(), E> {
        self.add(number, Vec::new())
    }

    fn visit_u64<E: Error>(self, number: u64) -> Result<(), E> {
        self.add(number, Vec::new())
    }

    fn visit_f64<E: Error>(self, number: f64) -> Result<(), E> {
        self.add(number, Vec::new())
    }

    fn visit_str<E: Error>(self, text: &str) -> Result<(), E> {
        self.add(text, Vec::new())
    }

    fn visit_unit<E: Error>(self) -> Result<(), E> {
        // Only `[null]`, the value of an empty leaf, is YANG data.
        if !self.in_array {
            return Err(E::custom("`null` is not a value; leave the member out"));
        }
        self.add("", Vec::new())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut entries: A) -> Result<(), A::Error> {
        let Self { name, depth, count, siblings, .. } = self;
        while entries
            .next_element_seed(Member { name, depth: depth + 1, in_array: true, count, siblings })?
            .is_some()
        {}
        Ok(())
    }

    fn visit_map<A: MapAccess<'de>>(self, mut members: A) -> Result<(), A::Error> {
        let mut children = Vec::new();
        while let Some(name) = members.next_key::<String>()? {
            members.next_value_seed(Member {
                name: &name,
                depth: self.depth + 1,
                in_array: false,
                count: self.count,
                siblings: &mut children,
            })?;
        }
        children.shrink_to_fit();
        self.add("", children)
    }
}
