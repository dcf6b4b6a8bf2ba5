//! Merges a topology's `config` into the planned files, and reports its mistakes in the topology.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::ops::Range;

use bierd_config::{Diagnostic, Remarks, Severity, Source, brief};
use toml_edit::{ArrayOfTables, DocumentMut, Item, Table, TableLike, Value};

use crate::topology::{Content, Settings};
use crate::{RouterIndex, Topology};

type Span = Range<usize>;

/// The keys that tell the entries of a list apart. A list that is not here is only added to.
fn identity(list: &str) -> &'static [&'static str] {
    match list {
        "interface" | "adj-if" => &["name", "interface-name"],
        "neighbor" => &["address", "interface"],
        "ingress" | "egress" | "channel" => &["interface", "group", "source"],
        "sub-domain" => &["sub-domain-id"],
        "encapsulation" => &["bsl"],
        "route" => &["bfr-nbr"],
        _ => &[],
    }
}

pub struct Merger<'a> {
    topology: &'a Topology,
    /// What has been reported. One mistake in shared settings shows in every file.
    reported: HashSet<(Span, String)>,
    /// Each shared entry that names an interface, by its start, and whether some router has that.
    is_placed: BTreeMap<usize, (Span, bool)>,
}

/// The merge into one file.
struct Merge<'a> {
    /// Where the topology has each key, by its path in the file.
    origins: HashMap<String, Span>,
    interfaces: HashSet<String>,
    /// `None`: the settings are the router's own, so all apply.
    is_placed: Option<&'a mut BTreeMap<usize, (Span, bool)>>,
}

impl<'a> Merger<'a> {
    pub fn new(topology: &'a Topology) -> Self {
        Self { topology, reported: HashSet::new(), is_placed: BTreeMap::new() }
    }

    /// `text`, with the shared settings and then the router's own. `None`: there are none.
    pub fn merge(
        &mut self,
        router: RouterIndex,
        text: &str,
        remarks: &mut Remarks,
    ) -> Option<String> {
        let (shared, own) = (&self.topology.settings, self.topology.own_settings.get(&router));
        let root = own.or(shared.as_ref())?.at.clone();
        let mut file: DocumentMut = text.parse().ok()?;
        let planned = file.get("interface").and_then(Item::as_array_of_tables).into_iter();
        let planned = planned.flatten().filter_map(|it| it.get("name")?.as_str());
        let added = shared.iter().chain(own).flat_map(added_interfaces);
        let mut merge = Merge {
            origins: HashMap::new(),
            interfaces: planned.chain(added).map(String::from).collect(),
            is_placed: Some(&mut self.is_placed),
        };
        shared.iter().for_each(|it| merge.table(file.as_table_mut(), it, ""));
        merge.is_placed = None;
        own.iter().for_each(|it| merge.table(file.as_table_mut(), it, ""));

        let (origins, merged) = (merge.origins, file.to_string());
        let name = self.topology.name(router);
        let source = Source::new(self.topology.source.path().with_file_name(name), &merged);
        let report = bierd_config::parse(&source).map_or_else(|it| it, |loaded| loaded.warnings);
        for diagnostic in report.diagnostics().iter().filter(|it| !is_about_key_file(it)) {
            let mut paths = std::iter::successors(Some(&*diagnostic.path), |it| parent(it));
            let at = paths.find_map(|path| origins.get(path)).unwrap_or(&root);
            self.report(name, diagnostic, at, remarks);
        }
        Some(merged)
    }

    fn report(&mut self, name: &str, diagnostic: &Diagnostic, at: &Span, remarks: &mut Remarks) {
        // That line is one of a file that has not been written.
        let message = diagnostic.message.split(" (see line ").next().unwrap_or_default();
        if self.reported.insert((at.clone(), message.to_owned())) {
            let message = format!("{message} (in the file of `{}`)", brief(name));
            let help = diagnostic.help.as_deref().unwrap_or_default();
            match diagnostic.severity {
                Severity::Error => remarks.error(at.clone(), &message, help),
                Severity::Warning => remarks.warning(at.clone(), &message, help),
            }
        }
    }

    /// Reports the shared entries that went into no file.
    pub fn finish(self, remarks: &mut Remarks) {
        for (at, _) in self.is_placed.into_values().filter(|(_, is_placed)| !is_placed) {
            let help =
                "a router has `lan`, unless its `lan` says otherwise, and `to-PEER` for a link";
            remarks.error(at, "no router has the interface that this names", help);
        }
    }
}

impl Merge<'_> {
    fn table(&mut self, target: &mut dyn TableLike, settings: &Settings, parent: &str) {
        for (key, setting) in &settings.entries {
            let path = if parent.is_empty() { key.clone() } else { format!("{parent}.{key}") };
            self.origins.insert(path.clone(), setting.at.clone());
            let mut item = target.get_mut(key).map(std::mem::take).unwrap_or_default();
            match &setting.content {
                Content::Value(value) => item = Item::Value(value.clone()),
                Content::Table(settings) => {
                    if !item.is_table_like() {
                        let mut table = Table::new();
                        // A table that is written empty may mean something by being there.
                        table.set_implicit(!settings.entries.is_empty());
                        item = Item::Table(table);
                    }
                    if let Some(table) = item.as_table_like_mut() {
                        self.table(table, settings, &path);
                    }
                }
                Content::List(entries) => {
                    let mut list = item.as_array_of_tables().cloned().unwrap_or_default();
                    self.list(&mut list, key, entries, &path);
                    item = Item::ArrayOfTables(list);
                }
            }
            target.insert(key, item);
        }
    }

    fn list(&mut self, list: &mut ArrayOfTables, name: &str, entries: &[Settings], parent: &str) {
        let keys = identity(name);
        let of_table = |table: &Table| identify(keys, |key| table.get(key)?.as_value());
        // Only the entries that were there before are merged into, so that a repeat is an error.
        let mut places: HashMap<_, _> = list.iter().map(of_table).zip(0..).collect();
        for entry in entries {
            if !self.applies(name, entry) {
                continue;
            }
            let same = places.remove(&identify(keys, |key| entry.value(key)));
            let index = same.filter(|_| !keys.is_empty()).unwrap_or_else(|| {
                list.push(Table::new());
                list.len() - 1
            });
            let path = format!("{parent}[{index}]");
            self.origins.insert(path.clone(), entry.at.clone());
            if let Some(table) = list.get_mut(index) {
                self.table(table, entry, &path);
            }
        }
    }

    /// A shared entry about an interface is for the routers that have it.
    fn applies(&mut self, list: &str, entry: &Settings) -> bool {
        let keys = identity(list).iter().filter(|it| it.contains("interface") || **it == "name");
        let interface = keys.filter_map(|key| entry.value(key)?.as_str()).next();
        let Some((interface, is_placed)) = interface.zip(self.is_placed.as_mut()) else {
            return true;
        };
        let applies = self.interfaces.contains(interface);
        is_placed.entry(entry.at.start).or_insert((entry.at.clone(), false)).1 |= applies;
        applies
    }
}

fn identify<'v>(keys: &[&str], value: impl Fn(&str) -> Option<&'v Value>) -> Vec<Option<String>> {
    let text =
        |it: &Value| it.as_str().map(String::from).or(it.as_integer().map(|it| it.to_string()));
    keys.iter().map(|key| value(key).and_then(text)).collect()
}

/// The names of the `[[interface]]` entries that say what carries them.
fn added_interfaces(settings: &Settings) -> impl Iterator<Item = &str> {
    let lists = settings.entries.iter().filter_map(|(key, setting)| match &setting.content {
        Content::List(entries) if key == "interface" => Some(entries),
        _ => None,
    });
    let whole = lists.flatten().filter(|it| it.value("device").or(it.value("parent")).is_some());
    whole.filter_map(|it| it.value("name")?.as_str())
}

fn parent(path: &str) -> Option<&str> {
    path.rsplit_once(['.', '[']).map(|(parent, _)| parent)
}

/// A key's file is on the router, and need not be where the plan is made.
fn is_about_key_file(diagnostic: &Diagnostic) -> bool {
    diagnostic.message.starts_with("cannot read the `key-file`")
}
