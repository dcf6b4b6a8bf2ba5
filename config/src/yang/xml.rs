//! RFC 7951 JSON to XML.

use std::path::Path;

use serde_json::Value;

use super::namespace;
use crate::Report;

/// The leaves whose values are identities, with a module's name in front.
const IDENTITIES: [&str; 3] = ["type", "address-family", "encapsulation-type"];

/// The members of a JSON object as XML elements. Each list entry must have its keys first.
///
/// Fails on control characters, which XML has no way to write.
pub fn json_to_xml(object: &Value) -> Result<String, Report> {
    let mut xml = String::new();
    children(&mut xml, object, 0).map_err(|character| {
        let message =
            format!("XML cannot hold the character {character:?}; remove it, or use JSON");
        Report::of_message(Path::new(""), message)
    })?;
    Ok(xml)
}

fn children(xml: &mut String, object: &Value, depth: usize) -> Result<(), char> {
    for (name, value) in object.as_object().into_iter().flatten() {
        for value in value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice) {
            element(xml, name, value, depth)?;
        }
    }
    Ok(())
}

fn element(xml: &mut String, name: &str, value: &Value, depth: usize) -> Result<(), char> {
    let indent = "  ".repeat(depth);
    let (module, name) =
        name.split_once(':').map_or((None, name), |(module, name)| (Some(module), name));
    *xml += &format!("{indent}<{name}");
    if let Some(module) = module {
        *xml += &format!(" xmlns=\"{}\"", namespace(module));
    }
    if let Some((module, _)) =
        value.as_str().filter(|_| IDENTITIES.contains(&name)).and_then(|it| it.split_once(':'))
    {
        *xml += &format!(" xmlns:{module}=\"{}\"", namespace(module));
    }
    xml.push('>');
    match value {
        Value::Object(members) if !members.is_empty() => {
            xml.push('\n');
            children(xml, value, depth + 1)?;
            *xml += &indent;
        }
        Value::String(text) => escape(xml, text)?,
        Value::Bool(_) | Value::Number(_) => *xml += &value.to_string(),
        _ => {}
    }
    *xml += &format!("</{name}>\n");
    Ok(())
}

fn escape(xml: &mut String, text: &str) -> Result<(), char> {
    for character in text.chars() {
        match character {
            '&' => *xml += "&amp;",
            '<' => *xml += "&lt;",
            '>' => *xml += "&gt;",
            '\t' | '\n' | '\r' => *xml += &format!("&#{};", u32::from(character)),
            '\0'..' ' | '\u{fffe}' | '\u{ffff}' => return Err(character),
            _ => xml.push(character),
        }
    }
    Ok(())
}
