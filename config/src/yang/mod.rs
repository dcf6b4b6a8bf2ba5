//! A configuration as YANG data, in JSON (RFC 7951) and XML (RFC 7950).

mod body;
#[cfg(test)]
mod conformance;
mod datastore;
mod edit;
mod element;
mod envelope;
mod export;
mod fault;
mod framing;
mod import;
mod path;
mod scope;
mod shape;
mod xml;

use serde_json::Value;

pub use body::{Body, Encoding};
pub use datastore::{Candidate, Datastore, Rejection};
pub use edit::{Edit, Insert};
pub use fault::{Fault, FaultKind};
pub use path::Path;
pub use xml::{json_to_xml, json_to_xml_lossy};

use crate::report::Findings;
use crate::{Document, Report, Source, limits, resolve};
use element::Element;
use import::Foreign;

/// One of our YANG modules.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Module {
    /// The module's name.
    pub name: &'static str,
    /// The date of the latest revision.
    pub revision: &'static str,
    /// The module's YANG text.
    pub text: &'static str,
}

/// Our modules for the appliance and for BIER. [`modules`] has the others too.
pub const MODULES: [Module; 4] = [
    Module { name: "bierd", revision: "2026-12-25", text: include_str!("../../yang/bierd.yang") },
    Module {
        name: "bierd-bier",
        revision: "2026-12-21",
        text: include_str!("../../yang/bierd-bier.yang"),
    },
    Module {
        name: "bierd-deviations",
        revision: "2026-12-24",
        text: include_str!("../../yang/bierd-deviations.yang"),
    },
    Module {
        name: "bierd-state",
        revision: "2026-12-25",
        text: include_str!("../../yang/bierd-state.yang"),
    },
];

const PROTOCOL_MODULES: [Module; 4] = [
    Module {
        name: "bierd-isis",
        revision: "2026-12-24",
        text: include_str!("../../yang/bierd-isis.yang"),
    },
    Module {
        name: "bierd-isis-deviations",
        revision: "2026-12-24",
        text: include_str!("../../yang/bierd-isis-deviations.yang"),
    },
    Module {
        name: "bierd-igmp-mld",
        revision: "2026-12-25",
        text: include_str!("../../yang/bierd-igmp-mld.yang"),
    },
    Module {
        name: "bierd-igmp-mld-deviations",
        revision: "2026-12-25",
        text: include_str!("../../yang/bierd-igmp-mld-deviations.yang"),
    },
];

/// All our modules.
pub fn modules() -> impl Iterator<Item = Module> {
    MODULES.into_iter().chain(PROTOCOL_MODULES)
}

const IETF_NAMESPACE: &str = "urn:ietf:params:xml:ns:yang:";
const OWN_NAMESPACE: &str = "urn:bierd:yang:";

/// The XML namespace of one of our modules, or of the IETF's.
pub fn namespace(module: &str) -> String {
    format!("{}{module}", if module.starts_with("bierd") { OWN_NAMESPACE } else { IETF_NAMESPACE })
}

/// The result of an import.
#[derive(Clone, Debug)]
pub struct Imported {
    /// The configuration. It loads unless a warning says that the appliance needs more.
    pub toml: String,
    /// What the appliance still needs, what was left out, and the usual warnings.
    pub warnings: Report,
}

/// Turns JSON or XML into TOML. What is missing is a warning; what is wrong is an error.
pub fn import(source: &Source) -> Result<Imported, Report> {
    let unframed =
        framing::unchunk(source.text()).map(|text| source.with_text(" (unframed)", text));
    let source = unframed.as_ref().unwrap_or(source);
    let mut findings = Findings::allowing_missing();
    let mut document = import::document(Element::read(source)?, Foreign::LeaveOut, &mut findings);
    resolve::resolve(&mut document, source.folder(), &mut findings);
    let warnings = findings.into_report(source, &document.root).into_result()?;
    Ok(Imported { toml: document.to_toml(), warnings })
}

/// Edits the TOML of `original` to say what `datastore` says, keeping its comments and layout.
///
/// `datastore` is a whole [`Document::to_json`]. It is checked against the schema only: give the
/// result to [`parse`](crate::parse) before saving it.
pub fn apply(original: &Source, datastore: &Value) -> Result<String, Report> {
    let wanted = Document::from_json(datastore)?;
    let (source, _) = wanted.written_over(&Document::read_shape(original)?, original)?;
    Ok(source.text().to_owned())
}

/// Checks JSON against the schema. References can be followed only in a whole datastore, which comes
/// with the `folder` of its relative paths.
fn read_json(datastore: &Value, folder: Option<&std::path::Path>) -> Result<Document, Report> {
    let source = Source::new("datastore", "");
    let root = Element::from_json(datastore, limits::DATA_NODES)
        .map_err(|error| Report::of_message(source.path(), error.to_string()))?;
    let mut findings = Findings::default();
    let mut document = import::document(root, Foreign::Refuse, &mut findings);
    if let Some(folder) = folder.filter(|_| findings.has_errors()) {
        // The caller stops at this error, so the resolvers' errors and notifications are added now.
        resolve::resolve(&mut document, folder, &mut findings);
    }
    findings.into_report(&source, &document.root).into_result().map(|_| document)
}

impl Document {
    /// Reads a datastore in RFC 7951 JSON, and checks it against the schema.
    pub fn from_json(datastore: &Value) -> Result<Self, Report> {
        read_json(datastore, Some("".as_ref()))
    }

    /// The document as a datastore in RFC 7951 JSON.
    pub fn to_json(&self) -> Value {
        export::datastore(&self.root)
    }

    /// The document as XML: the top-level elements, one after another.
    pub fn to_xml(&self) -> Result<String, Report> {
        // No element at all would look like the file that a failed export leaves.
        if self.root.is_blank() {
            return json_to_xml(&serde_json::json!({ "ietf-interfaces:interfaces": {} }));
        }
        json_to_xml(&self.to_json())
    }
}
