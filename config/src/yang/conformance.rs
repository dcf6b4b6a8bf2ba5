//! Holds the schema and the YANG modules equal, node by node.
//!
//! libyang compiles the modules, with their groupings, augments and deviations. Both sides are then
//! described as facts such as `/dataplane/idle: default auto`, and must have the same ones.

use std::collections::BTreeSet;
use std::env;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::Command;

use super::export;
use super::shape::{Shape, split_name};
use crate::Bsl;
use crate::schema::{Absence, Field, Kind, Type};

/// Nodes that the file has no key for, because their values are fixed or follow from others.
const DERIVED: [&str; 4] = [
    "/interfaces/interface/type",
    "/interfaces/interface/enabled",
    "/routing/control-plane-protocols/control-plane-protocol/type",
    "/routing/control-plane-protocols/control-plane-protocol/name",
];

/// YANG's ranges, and the wider ones that the schema has for them. The resolvers refuse the values
/// in between, with a message or a notification that depends on other keys.
const NARROWED_BY_RESOLVERS: [(&str, &str); 3] =
    [("1..1048575", "0..1048575"), ("0 | 2 | 16..1048575", "0..1048575"), ("1..4096", "0..4096")];

/// The published modules that bierd implements, each with the features that it has.
const FEATURES: [&str; 8] = [
    "ietf-igmp-mld:feature-igmp,feature-mld,global-admin-enable,\
     interface-global-config,intf-admin-enable,intf-explicit-tracking,intf-immediate-leave,\
     intf-lite-exclude-filter,intf-max-group-sources,intf-max-groups,intf-require-router-alert,\
     intf-static-group,intf-verify-source-subnet,per-interface-config",
    "ietf-bier:",
    "ietf-isis:admin-control,bfd,ietf-spf-delay,lsp-refresh",
    "ietf-bfd-types:client-base-cfg-parms,single-minimum-interval",
    "ietf-key-chain:",
    "ietf-interfaces:arbitrary-names,if-mib",
    "ietf-routing:",
    "ietf-bier-te:bier-te-frr",
];

#[derive(Default)]
struct Facts(BTreeSet<String>);

impl Facts {
    fn add(&mut self, path: &str, fact: impl AsRef<str>) {
        self.0.insert(format!("{path}: {}", fact.as_ref()));
    }

    fn add_if(&mut self, holds: bool, path: &str, fact: impl AsRef<str>) {
        if holds {
            self.add(path, fact);
        }
    }

    fn of_schema(&mut self, above: &str, parent: Shape) {
        for shape in parent.field.fields().iter().filter_map(|field| parent.child(field.name)) {
            let (field, path) = (shape.field, format!("{above}/{}", shape.field.name));
            let is_key = parent.keys().contains(&field.name);
            match field.kind {
                Kind::Leaf(Type::Case(cases)) => {
                    self.add(&path, format!("cases {}", sorted(cases)))
                }
                Kind::Leaf(of) => self.add(&path, format!("leaf {}", schema_type(of))),
                Kind::LeafList(of) => self.add(&path, format!("leaf-list {}", schema_type(of))),
                Kind::Table(_) => self.add(&path, "container"),
                Kind::List { keys, .. } => self.add(&path, format!("list by {}", keys.concat())),
                Kind::Sequence(of) => {
                    self.add(&path, "list by index");
                    self.add(&format!("{path}/index"), "leaf 0..65535");
                    self.add(&format!("{path}/value"), format!("leaf {}", schema_type(of)));
                    self.add(&format!("{path}/value"), "mandatory");
                }
            }
            // The protocol instance around a container is what is present or absent.
            let is_protocol = export::protocol(field.name).is_some();
            self.add_if(field.presence && !is_protocol, &path, "presence");
            self.add_if(field.ordered, &path, "ordered");
            self.add_if(field.absence == Absence::Refused && !is_key, &path, "mandatory");
            self.add_if(field.limit < usize::MAX, &path, format!("at most {}", field.limit));
            if let Some(default) = schema_default(&field).filter(|_| !is_key) {
                self.add(&path, format!("default {default}"));
            }
            if let Some(other) = field.excludes {
                self.add(above, format!("choice of {}", sorted([field.name, other])));
            }
            self.of_schema(&path, shape);
        }
    }

    fn of_yang(&mut self, above: &str, parent: &Statement, modules: &[Statement]) {
        // libyang 2.1 prints the names of several keys without a space between them.
        let keys = |list: &Statement| list.value("key").unwrap_or("").replace([',', ' '], "");
        for node in parent.children.iter().filter(|node| node.value("config") == Some("true")) {
            let path = format!("{above}/{}", node.argument);
            if DERIVED.contains(&path.as_str()) {
                continue;
            }
            let is_key = node.keyword == "leaf" && parent.has_key(&node.argument);
            let cases = |choice: &Statement| sorted(choice.all("case").map(|it| &*it.argument));
            let choice_of_empty_leaves = node.all("choice").find(|choice| {
                let leaves = choice.all("case").flat_map(|case| case.all("leaf"));
                leaves.filter_map(|leaf| leaf.value("type")).any(|name| name == "empty")
            });
            match (&*node.keyword, node.all("type").next(), choice_of_empty_leaves) {
                ("choice", ..) => {
                    node.rivals()
                        .for_each(|two| self.add(above, format!("choice of {}", sorted(two))));
                    node.all("case").for_each(|case| self.of_yang(above, case, modules));
                    continue;
                }
                (kind, Some(of), _) => {
                    self.add(&path, format!("{kind} {}", yang_type(node, of, modules)))
                }
                ("list", ..) => self.add(&path, format!("list by {}", keys(node))),
                (_, _, Some(choice)) => self.add(&path, format!("cases {}", cases(choice))),
                (kind, ..) => self.add(&path, kind),
            }
            self.add_if(node.value("presence").is_some(), &path, "presence");
            let is_ordered = node.keyword == "list" && node.value("ordered-by") == Some("user");
            self.add_if(is_ordered, &path, "ordered");
            self.add_if(node.is_mandatory() && !is_key, &path, "mandatory");
            if let Some(most) = node.value("max-elements").filter(|&most| most != "4294967295") {
                self.add(&path, format!("at most {most}"));
            }
            if let Some(default) = node.value("default") {
                self.add(&path, format!("default {}", default.trim_start_matches("ietf-bier:")));
            }
            if choice_of_empty_leaves.is_none() {
                self.of_yang(&path, node, modules);
            }
        }
    }
}

fn schema_default(field: &Field) -> Option<String> {
    match field.kind {
        Kind::Leaf(Type::Identity { prefix, .. }) => Some(format!("{prefix}{}", field.default?)),
        _ => field.default.map(String::from),
    }
}

fn schema_type(of: Type) -> String {
    match of {
        Type::Number { min, max } => format!("{min}..{max}"),
        Type::Bsl => Bsl::ALL.map(|bsl| bsl.to_string()).join(" | "),
        Type::Enumeration(words) | Type::Case(words) => format!("enumeration {}", sorted(words)),
        Type::Identity { prefix, words, .. } => {
            format!("identity {}", sorted(words.iter().map(|word| format!("{prefix}{word}"))))
        }
        Type::Secret => "Text".into(),
        other => format!("{other:?}"),
    }
}

fn yang_type(leaf: &Statement, of: &Statement, modules: &[Statement]) -> String {
    match (&*of.argument, of.value("range")) {
        (_, Some(range)) => {
            let wider = NARROWED_BY_RESOLVERS.iter().find(|(narrow, _)| *narrow == range);
            wider.map_or(range, |(_, wide)| wide).into()
        }
        (name, None) if name.starts_with("uint") => {
            format!("0..{}", u64::MAX >> (64 - name[4..].parse::<u32>().unwrap()))
        }
        ("empty", _) => "Empty".into(),
        ("union", _) if of.all("type").any(|it| it.value("enum") == Some("*")) => {
            "AddressOrAny".into()
        }
        ("boolean", _) => "Bool".into(),
        ("enumeration", _) => format!("enumeration {}", sorted(of.values("enum"))),
        ("identityref", _) => {
            let identities = modules.iter().flat_map(|module| module.all("identity"));
            let bases = identities.filter(|it| Some(&*it.argument) == of.value("base"));
            let derived = bases.flat_map(|base| base.values("derived"));
            let is_allowed =
                |name: &&str| leaf.value("must").is_none_or(|it| it.contains(&format!(":{name}'")));
            format!(
                "identity {}",
                sorted(derived.map(|name| split_name(name).1).filter(is_allowed))
            )
        }
        // A union is of an IPv4 and an IPv6 form, and libyang gives a leafref its target's type.
        ("union" | "leafref", _) => yang_type(leaf, of.all("type").next().unwrap(), modules),
        ("string", _) => string_type(of.value("pattern").unwrap_or("")).into(),
        (other, _) => other.into(),
    }
}

/// libyang does not print the names of typedefs, so a string's type is told by its pattern.
fn string_type(pattern: &str) -> &str {
    match pattern {
        "" => "Text",
        ".+:[0-9]+" => "Socket",
        "[0-9a-fA-F]{2}(:[0-9a-fA-F]{2}){5}" => "Mac",
        "([0-9]+(-[0-9]+)?(,[0-9]+(-[0-9]+)?)*)?" => "Ids",
        r"[0-9A-Fa-f]{4}\.[0-9A-Fa-f]{4}\.[0-9A-Fa-f]{4}" => "SystemId",
        r"[0-9A-Fa-f]{2}(\.[0-9A-Fa-f]{4}){0,6}" => "AreaAddress",
        _ if pattern.contains('/') => "Prefix",
        _ if pattern.contains("25[0-5]") => "Address",
        other => other,
    }
}

fn sorted(words: impl IntoIterator<Item = impl ToString>) -> String {
    Vec::from_iter(words.into_iter().map(|it| it.to_string()).collect::<BTreeSet<_>>()).join(" ")
}

/// A statement as yanglint prints it: a keyword, an argument, and `;` or a block.
#[derive(Default)]
struct Statement {
    keyword: String,
    argument: String,
    children: Vec<Statement>,
}

impl Statement {
    /// Reads statements up to the end of their block.
    fn block(text: &mut std::str::Chars) -> Vec<Self> {
        let (mut statements, mut words, mut is_quoted) = (Vec::new(), String::new(), false);
        while let Some(sign) = text.next() {
            match sign {
                '"' => is_quoted = !is_quoted,
                '\\' => words.extend(text.next()),
                '}' if !is_quoted => break,
                ';' | '{' if !is_quoted => {
                    let line = std::mem::take(&mut words);
                    let (keyword, argument) = line.trim().split_once(' ').unwrap_or((&line, ""));
                    let children = if sign == '{' { Self::block(text) } else { Vec::new() };
                    statements.push(Self {
                        keyword: keyword.into(),
                        argument: argument.into(),
                        children,
                    });
                }
                other => words.push(other),
            }
        }
        statements
    }

    fn all(&self, keyword: &'static str) -> impl Iterator<Item = &Self> {
        self.children.iter().filter(move |child| child.keyword == keyword)
    }

    fn values(&self, keyword: &'static str) -> impl Iterator<Item = &str> {
        self.all(keyword).map(|child| &*child.argument)
    }

    fn value(&self, keyword: &'static str) -> Option<&str> {
        self.values(keyword).next()
    }

    /// Each two nodes that are in different cases of this choice.
    fn rivals(&self) -> impl Iterator<Item = [&str; 2]> {
        let nodes = self.all("case").flat_map(|case| {
            let data = case.children.iter().filter(|node| node.value("config").is_some());
            data.map(move |node| (&*case.argument, &*node.argument))
        });
        let nodes: Vec<_> = nodes.collect();
        let pairs = nodes.iter().flat_map(|one| nodes.iter().map(move |other| (one, other)));
        let rivals = pairs.filter(|(one, other)| one.0 < other.0);
        rivals.map(|(one, other)| [one.1, other.1]).collect::<Vec<_>>().into_iter()
    }

    /// The keys of a compiled list are its first leaves.
    fn has_key(&self, leaf: &str) -> bool {
        let mut keys = self.value("key").unwrap_or("").replace([',', ' '], "");
        let is_next_key =
            |name: &&str| keys.starts_with(name) && keys.drain(..name.len()).count() > 0;
        self.values("leaf").take_while(is_next_key).any(|key| key == leaf)
    }

    /// A container without presence is mandatory if a child is (RFC 7950, section 3).
    fn is_mandatory(&self) -> bool {
        let is_plain_container = self.keyword == "container" && self.value("presence").is_none();
        self.value("mandatory") == Some("true")
            || is_plain_container && self.children.iter().any(Self::is_mandatory)
    }
}

fn compile_modules() -> Option<Vec<Statement>> {
    let (published, imports) =
        (env::var_os("BIERD_IETF_YANG")?, env::var_os("BIERD_YANG_IMPORTS")?);
    let ours = Path::new(env!("CARGO_MANIFEST_DIR")).join("yang");
    let mut yanglint = Command::new("yanglint");
    let mut files = Vec::new();
    for folder in env::split_paths(&published).chain([ours]) {
        files.extend(folder.read_dir().unwrap().map(|entry| entry.unwrap().path()));
        yanglint.arg("--path").arg(folder);
    }
    for folder in env::split_paths(&imports) {
        let augmented = ["ietf-interfaces.yang", "ietf-routing.yang", "ietf-key-chain.yang"];
        let candidates =
            augmented.into_iter().flat_map(|it| [it.into(), Path::new("ietf").join(it)]);
        files.extend(candidates.map(|it: PathBuf| folder.join(it)).filter(|it| it.exists()));
        yanglint.arg("--path").arg(folder);
    }
    // The folders may hold modules that bierd does not implement.
    files.retain(|file| {
        let name = file.file_name().unwrap().to_string_lossy();
        let module = name.split(['@', '.']).next().unwrap();
        let is_named = |features: &&str| features.split(':').next() == Some(module);
        name.ends_with(".yang") && (module.starts_with("bierd") || FEATURES.iter().any(is_named))
    });
    yanglint.args(FEATURES.iter().flat_map(|features| ["--features", features]));
    let output = yanglint.args(["--format", "info"]).args(files).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    Some(Statement::block(&mut String::from_utf8_lossy(&output.stdout).chars()))
}

#[test]
fn yanglint_finds_the_schema_in_the_modules() {
    let Some(modules) = compile_modules() else {
        assert!(env::var("CI").as_deref() != Ok("true"), "CI must set the variables for yanglint");
        // Written past the harness, which hides what a passing test prints.
        let notice = b"skipped yanglint: BIERD_IETF_YANG or BIERD_YANG_IMPORTS is not set\n";
        return std::io::stderr().write_all(notice).unwrap();
    };
    let (mut schema, mut yang) = (Facts::default(), Facts::default());
    schema.of_schema("", Shape::root());
    modules.iter().for_each(|module| yang.of_yang("", module, &modules));
    let only_schema =
        schema.0.difference(&yang.0).map(|fact| format!("only in the schema: {fact}"));
    let only_yang = yang.0.difference(&schema.0).map(|fact| format!("only in YANG: {fact}"));
    let differences: Vec<_> = only_schema.chain(only_yang).collect();
    assert!(differences.is_empty(), "{}", differences.join("\n"));
}
