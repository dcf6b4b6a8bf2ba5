//! The one description of every key: its type, its range and its place in YANG.

mod appliance;
mod bier;
mod te;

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
    /// The other case of its choice.
    pub excludes: Option<&'static str>,
    /// The most members, if it is an array.
    pub limit: usize,
    /// The YANG module that defines it, where that is not its parent's.
    #[expect(dead_code, reason = "for the YANG forms")]
    pub module: Option<Module>,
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
    Number {
        min: u64,
        max: u64,
    },
    Text,
    Enumeration(&'static [&'static str]),
    /// An identity of `ietf-bier`: the prefix, then one of the words.
    Identity {
        prefix: &'static str,
        words: &'static [&'static str],
    },
    /// A word in TOML; in YANG, a container with one empty leaf.
    Case(&'static [&'static str]),
    Bsl,
    Address,
    Prefix,
    Socket,
    Mac,
    Ids,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Module {
    Interfaces,
    Bier,
    BierTe,
    /// The appliance's settings.
    Bierd,
    /// Our additions to `ietf-bier` and `ietf-bier-te`.
    BierdBier,
}

const U8: Type = number(0, u8::MAX as u64);
const U16: Type = number(0, u16::MAX as u64);
const U32: Type = number(0, u32::MAX as u64);
const LABEL: Type = number(MIN_LABEL as u64, MAX_LABEL as u64);
/// Its lower bound depends on the encapsulation, so the resolvers check that.
const BIFT_ID: Type = number(0, MAX_LABEL as u64);

/// The key of the lists that have no natural one. Left out, it counts on from the entry before.
const ID: Field = leaf("id", U32);

const fn number(min: u64, max: u64) -> Type {
    Type::Number { min, max }
}

const fn field(name: &'static str, kind: Kind) -> Field {
    Field { name, kind, absence: Absence::Allowed, excludes: None, limit: usize::MAX, module: None }
}

const fn leaf(name: &'static str, of: Type) -> Field {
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
        Self { absence: Absence::Means(word), ..self }
    }

    const fn excludes(self, other: &'static str) -> Self {
        Self { excludes: Some(other), ..self }
    }

    const fn at_most(self, limit: usize) -> Self {
        Self { limit, ..self }
    }

    const fn of(self, module: Module) -> Self {
        Self { module: Some(module), ..self }
    }

    /// The keys inside it, or inside each of its entries.
    pub fn fields(&self) -> &'static [Field] {
        match self.kind {
            Kind::Table(fields) | Kind::List { fields, .. } => fields,
            _ => &[],
        }
    }

    pub fn child(&self, name: &str) -> Option<&'static Field> {
        self.fields().iter().find(|field| field.name == name)
    }

    /// What tells its entries apart.
    pub fn keys(&self) -> &'static [&'static str] {
        match self.kind {
            Kind::List { keys, .. } => keys,
            _ => &[],
        }
    }
}
