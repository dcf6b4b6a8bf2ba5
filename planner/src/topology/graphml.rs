//! GraphML.

use std::collections::HashMap;

use roxmltree::{Document, Node, ParsingOptions};

use super::graph::{Element, Graph, Malformed};

/// The parser recurses for each level.
const MAX_DEPTH: usize = 100;

pub(super) fn read(text: &str) -> Result<Graph, Malformed> {
    refuse_deep_nesting(text)?;
    let options = ParsingOptions { allow_dtd: true, ..ParsingOptions::default() };
    let document = Document::parse_with_options(text, options).map_err(|error| {
        let at = offset(text, error.pos());
        (at..at, format!("invalid XML: {error}"))
    })?;
    let named = |name| document.descendants().filter(move |node| node.tag_name().name() == name);
    let Some(first) = named("graph").next() else {
        return Err((0..0, "this is not GraphML: it has no <graph>".into()));
    };
    let keys: Vec<_> = named("key").collect();
    let names = keys.iter().filter_map(|it| it.attribute("id").zip(it.attribute("attr.name")));
    let names: HashMap<_, _> = names.collect();
    let elements = |kind| {
        let defaults = defaults(&keys, kind);
        named(kind).map(|node| element(node, &names, &defaults)).collect()
    };
    let directed = first.attribute("edgedefault") == Some("directed");
    Ok(Graph { directed, nodes: elements("node"), edges: elements("edge") })
}

fn defaults<'a>(keys: &[Node<'a, '_>], kind: &str) -> Vec<(&'a str, &'a str)> {
    let applies = |key: &&Node| key.attribute("for").is_none_or(|it| it == kind || it == "all");
    let default = |key: &Node<'a, '_>| {
        let value = key.children().find(|child| child.tag_name().name() == "default")?;
        key.attribute("attr.name").zip(value.text())
    };
    keys.iter().filter(applies).filter_map(default).collect()
}

fn element(node: Node, names: &HashMap<&str, &str>, defaults: &[(&str, &str)]) -> Element {
    let mut element = Element::at(node.range());
    // These come first, because the Topology Zoo also has data that is called `id`.
    node.attributes().for_each(|attribute| element.add(attribute.name(), attribute.value()));
    for data in node.children().filter(|child| child.tag_name().name() == "data") {
        if let Some((key, value)) = data.attribute("key").zip(data.text()) {
            element.add(names.get(key).unwrap_or(&key), value);
        }
    }
    defaults.iter().for_each(|(name, value)| element.add(name, value));
    element
}

fn refuse_deep_nesting(text: &str) -> Result<(), Malformed> {
    let mut depth = 0_usize;
    for (at, pair) in text.as_bytes().windows(2).enumerate() {
        match pair {
            b"</" | b"/>" => depth = depth.saturating_sub(1),
            [b'<', next] if !b"?!".contains(next) => depth += 1,
            _ => {}
        }
        if depth > MAX_DEPTH {
            return Err((at..at, format!("the nesting is deeper than {MAX_DEPTH} levels")));
        }
    }
    Ok(())
}

fn offset(text: &str, position: roxmltree::TextPos) -> usize {
    let [row, column] = [position.row, position.col].map(|it| it.saturating_sub(1) as usize);
    let start: usize = text.split_inclusive('\n').take(row).map(str::len).sum();
    start + text[start..].chars().take(column).map(char::len_utf8).sum::<usize>()
}
