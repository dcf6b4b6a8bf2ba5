//! `config`: parts of a router's file, which the planner merges into what it writes.

use std::ops::Range;

use toml::de::DeValue;

use super::fields::{Fields, Value};

/// The keys of one table, in the file's order.
#[derive(Clone, Debug, Default)]
pub(crate) struct Settings {
    pub at: Range<usize>,
    pub entries: Vec<(String, Setting)>,
}

#[derive(Clone, Debug)]
pub(crate) struct Setting {
    /// Where its key is written.
    pub at: Range<usize>,
    pub content: Content,
}

#[derive(Clone, Debug)]
pub(crate) enum Content {
    Table(Settings),
    /// An array of tables.
    List(Vec<Settings>),
    Value(toml_edit::Value),
}

impl Settings {
    /// Takes any keys. They are checked once they are part of a router's file.
    pub(super) fn read(fields: &mut Fields, value: Value) -> Self {
        let entries = fields.any_table(value).into_iter().flat_map(|table| table.entries);
        let entries = entries.filter_map(|(key, value)| {
            let setting = Setting { at: key.span(), content: content(fields, value)? };
            Some((key.get_ref().to_string(), setting))
        });
        Self { at: value.span(), entries: entries.collect() }
    }

    pub fn value(&self, key: &str) -> Option<&toml_edit::Value> {
        self.entries.iter().find_map(|(name, setting)| match &setting.content {
            Content::Value(value) if name == key => Some(value),
            _ => None,
        })
    }
}

fn content(fields: &mut Fields, value: Value) -> Option<Content> {
    let is_table = |it: Value| it.get_ref().as_table().is_some();
    Some(match value.get_ref() {
        DeValue::Table(_) => Content::Table(Settings::read(fields, value)),
        DeValue::Array(members) if members.first().is_some_and(is_table) => {
            Content::List(members.iter().map(|it| Settings::read(fields, it)).collect())
        }
        _ => Content::Value(plain(fields, value)?),
    })
}

fn plain(fields: &mut Fields, value: Value) -> Option<toml_edit::Value> {
    let plain = match value.get_ref() {
        DeValue::String(text) => Some(text.as_ref().into()),
        DeValue::Boolean(flag) => Some((*flag).into()),
        DeValue::Integer(it) => i64::from_str_radix(it.as_str(), it.radix()).ok().map(Into::into),
        DeValue::Array(members) => return members.iter().map(|it| plain(fields, it)).collect(),
        _ => None,
    };
    let help = "write a string, a whole number of up to 63 bits, `true` or `false`";
    plain.or_else(|| fields.refuse(value, "no setting takes this value", help))
}
