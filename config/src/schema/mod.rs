//! The one description of every key: its type, its range and its place in YANG.

mod appliance;
mod bier;
mod isis;
mod membership;
mod te;

pub(crate) use isis::LLC_BYTES;

/// The whole file.
pub(crate) static ROOT: Field = table(
    "",
    &[
        appliance::DATAPLANE,
        appliance::MANAGEMENT,
        appliance::PROTECTION,
        appliance::INTERFACE,
        appliance::NEIGHBOR,
        appliance::MPLS,
        appliance::IPV6,
        appliance::OVERLAY,
        bier::BIER,
        te::BIER_TE,
        isis::ISIS,
        membership::IGMP,
        membership::MLD,
    ],
);

/// The keys of [`ROOT`], inside the containers that YANG has around them.
pub(crate) static DATASTORE: Field = table(
    "",
    &[
        table("interfaces", &[appliance::INTERFACE]).of(Module::Interfaces),
        table(
            "routing",
            &[
                table(
                    "control-plane-protocols",
                    &[list(
                        "control-plane-protocol",
                        &["type", "name"],
                        &[te::BIER_TE, isis::ISIS, membership::IGMP, membership::MLD],
                    )],
                ),
                bier::BIER,
            ],
        )
        .of(Module::Routing),
        appliance::DATAPLANE,
        appliance::MANAGEMENT,
        appliance::PROTECTION,
        appliance::NEIGHBOR,
        appliance::MPLS,
        appliance::IPV6,
        appliance::OVERLAY,
    ],
);

/// The largest label or BIFT-id.
pub(crate) const MAX_LABEL: u32 = (1 << 20) - 1;
/// The first label that is not reserved.
pub(crate) const MIN_LABEL: u32 = 16;

/// One key.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Field {
    pub name: &'static str,
    pub kind: Kind,
    pub absence: Absence,
    /// The `default` of its YANG leaf.
    pub default: Option<&'static str>,
    /// The key that is the other case of the same YANG choice.
    pub excludes: Option<&'static str>,
    /// The most members, if it is an array.
    pub limit: usize,
    /// The YANG module that defines it, where that is not its parent's.
    pub module: Option<Module>,
    /// Whether the table is a YANG presence container, which means something even when empty.
    pub presence: bool,
    /// Whether the key is written as an inline table or array.
    pub inline: bool,
    /// The keys that identify an entry in a diff, for a list whose key is `id`.
    pub identified_by: &'static [&'static str],
    /// Whether a wrong value may be a key, and so is not repeated in the error.
    pub sensitive: bool,
    /// The settings that the published module has here, and that are not implemented.
    pub unsupported: &'static [&'static str],
    /// The state that a reply has among the settings of this protocol, at any depth.
    pub state: &'static [&'static str],
    /// Whether the order of a list's entries has a meaning.
    pub ordered: bool,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Kind {
    Leaf(Type),
    /// Distinct values.
    LeafList(Type),
    /// Values that may repeat, which a YANG leaf-list cannot hold.
    Sequence(Type),
    Table(&'static [Field]),
    List {
        keys: &'static [&'static str],
        fields: &'static [Field],
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Absence {
    Allowed,
    Refused,
    /// A list key that stands for this word when it is left out.
    Means(&'static str),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Type {
    Bool,
    /// YANG's `empty`. In TOML it is `true`, and `false` is the same as leaving it out.
    Empty,
    Number {
        min: u64,
        max: u64,
    },
    Text,
    /// Text that only the file and its export show.
    Secret,
    Enumeration(&'static [&'static str]),
    /// An identity of the module: the prefix, then one of the words.
    Identity {
        module: &'static str,
        prefix: &'static str,
        words: &'static [&'static str],
    },
    /// A word in TOML; in YANG, a container with one empty leaf.
    Case(&'static [&'static str]),
    Bsl,
    Address,
    /// An address, or `*`.
    AddressOrAny,
    Prefix,
    Socket,
    Mac,
    Ids,
    SystemId,
    AreaAddress,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Module {
    Interfaces,
    Routing,
    Bier,
    BierTe,
    Isis,
    IgmpMld,
    /// The appliance's settings.
    Bierd,
    /// Our additions to `ietf-bier` and `ietf-bier-te`.
    BierdBier,
    /// Our additions to `ietf-isis`.
    BierdIsis,
    /// Our additions to `ietf-igmp-mld`.
    BierdIgmpMld,
}

impl Module {
    pub const ALL: [Self; 10] = [
        Self::Interfaces,
        Self::Routing,
        Self::Bier,
        Self::BierTe,
        Self::Isis,
        Self::IgmpMld,
        Self::Bierd,
        Self::BierdBier,
        Self::BierdIsis,
        Self::BierdIgmpMld,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Interfaces => "ietf-interfaces",
            Self::Routing => "ietf-routing",
            Self::Bier => "ietf-bier",
            Self::BierTe => "ietf-bier-te",
            Self::Isis => "ietf-isis",
            Self::BierdIsis => "bierd-isis",
            Self::IgmpMld => "ietf-igmp-mld",
            Self::BierdIgmpMld => "bierd-igmp-mld",
            Self::Bierd => "bierd",
            Self::BierdBier => "bierd-bier",
        }
    }
}

const U8: Type = number(0, u8::MAX as u64);
pub(crate) const U16: Type = number(0, u16::MAX as u64);
const U32: Type = number(0, u32::MAX as u64);
const LABEL: Type = number(MIN_LABEL as u64, MAX_LABEL as u64);
/// A BIFT-id's lower bound depends on the encapsulation, so the resolvers check that.
const BIFT_ID: Type = number(0, MAX_LABEL as u64);

/// The key of the lists that have no natural one. Left out, it counts on from the entry before.
const ID: Field = leaf("id", U32);

const fn number(min: u64, max: u64) -> Type {
    Type::Number { min, max }
}

const fn field(name: &'static str, kind: Kind) -> Field {
    Field {
        name,
        kind,
        absence: Absence::Allowed,
        default: None,
        excludes: None,
        limit: usize::MAX,
        module: None,
        presence: false,
        inline: false,
        identified_by: &[],
        sensitive: false,
        unsupported: &[],
        state: &[],
        ordered: false,
    }
}

pub(crate) const fn leaf(name: &'static str, of: Type) -> Field {
    field(name, Kind::Leaf(of))
}

const fn table(name: &'static str, fields: &'static [Field]) -> Field {
    field(name, Kind::Table(fields))
}

const fn list(
    name: &'static str,
    keys: &'static [&'static str],
    fields: &'static [Field],
) -> Field {
    field(name, Kind::List { keys, fields })
}

impl Field {
    const fn required(self) -> Self {
        Self { absence: Absence::Refused, ..self }
    }

    const fn implied(self, word: &'static str) -> Self {
        Self { absence: Absence::Means(word), ..self.or(word) }
    }

    const fn or(self, default: &'static str) -> Self {
        Self { default: Some(default), ..self }
    }

    const fn excludes(self, other: &'static str) -> Self {
        Self { excludes: Some(other), ..self }
    }

    const fn at_most(self, limit: usize) -> Self {
        Self { limit, ..self }
    }

    const fn presence(self) -> Self {
        Self { presence: true, ..self }
    }

    const fn inline(self) -> Self {
        Self { inline: true, ..self }
    }

    const fn identified_by(self, identified_by: &'static [&'static str]) -> Self {
        Self { identified_by, ..self }
    }

    const fn sensitive(self) -> Self {
        Self { sensitive: true, ..self }
    }

    const fn without(self, unsupported: &'static [&'static str]) -> Self {
        Self { unsupported, ..self }
    }

    const fn with_state(self, state: &'static [&'static str]) -> Self {
        Self { state, ..self }
    }

    const fn ordered(self) -> Self {
        Self { ordered: true, ..self }
    }

    const fn of(self, module: Module) -> Self {
        Self { module: Some(module), ..self }
    }

    /// The keys of a table, or of each entry of a list.
    pub fn fields(&self) -> &'static [Field] {
        match self.kind {
            Kind::Table(fields) | Kind::List { fields, .. } => fields,
            _ => &[],
        }
    }

    pub fn child(&self, name: &str) -> Option<&'static Field> {
        self.fields().iter().find(|field| field.name == name)
    }

    /// Whether this is a secret, or has one at any depth.
    pub fn holds_secret(&self) -> bool {
        matches!(self.kind, Kind::Leaf(Type::Secret))
            || self.fields().iter().any(Self::holds_secret)
    }

    /// Whether this is a list whose key is `id`.
    pub fn is_numbered(&self) -> bool {
        self.keys() == [ID.name]
    }

    /// The names of a list's keys. Empty for other kinds.
    pub fn keys(&self) -> &'static [&'static str] {
        match self.kind {
            Kind::List { keys, .. } => keys,
            _ => &[],
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::document::{Node, Value};
    use crate::{Document, Source};

    fn unused(path: &str, table: &Field, nodes: &[&Node]) -> Vec<String> {
        let check = |field: &Field| {
            let path = format!("{path}.{}", field.name);
            let uses = nodes.iter().map(|node| &node[field.name]).filter(|node| node.is_present());
            let inside = uses.flat_map(|node| match &node.value {
                Value::Array(entries) => entries.iter().collect(),
                _ => vec![node],
            });
            match inside.collect::<Vec<_>>().as_slice() {
                [] => vec![path],
                nodes => unused(&path, field, nodes),
            }
        };
        table.fields().iter().flat_map(check).collect()
    }

    /// The YANG tests validate that example, and so hold the modules to this schema.
    #[test]
    fn the_example_and_the_reference_have_every_key() {
        let source = Source::new("every-key.toml", include_str!("../../examples/every-key.toml"));
        let document = Document::read_shape(&source).unwrap();
        // These would need a second file.
        let key_files = [
            ".isis.authentication.key-file",
            ".isis.interfaces.interface.hello-authentication.key-file",
        ];
        assert_eq!(unused("", &ROOT, &[&document.root]), key_files);

        let reference = include_str!("../../../docs/configuration.md");
        let words: Vec<_> = reference.split(|c: char| !c.is_alphanumeric() && c != '-').collect();
        let mut pending = ROOT.fields().to_vec();
        while let Some(field) = pending.pop() {
            assert!(words.contains(&field.name), "`{}` is not documented", field.name);
            pending.extend(field.fields());
        }
    }
}
