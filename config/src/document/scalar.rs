//! Single values, read as people type them.

use std::fmt;
use std::net::{IpAddr, SocketAddr};
use std::ops::RangeInclusive;

use ipnet::IpNet;
use toml::de::DeValue;

use super::secrets::{HIDDEN_KEY, Secret};
use crate::report::{closest, either};
use crate::schema::Type;
use crate::{Bsl, IdSet, Mac, limits};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Scalar {
    Bool(bool),
    Number(u64),
    Text(Box<str>),
    Secret(Secret),
    /// An enumeration, identity or case, as the schema spells it.
    Word(&'static str),
    /// A prefix, or an address as its host prefix.
    Prefix(IpNet),
    Socket(SocketAddr),
    Mac(Mac),
    Ids(IdSet),
}

impl fmt::Display for Scalar {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Bool(value) => value.fmt(out),
            Self::Number(number) => number.fmt(out),
            Self::Text(text) => text.fmt(out),
            Self::Secret(_) => HIDDEN_KEY.fmt(out),
            Self::Word(word) => word.fmt(out),
            Self::Prefix(host) if host.prefix_len() == host.max_prefix_len() => {
                host.addr().fmt(out)
            }
            Self::Prefix(prefix) => prefix.fmt(out),
            Self::Socket(socket) => socket.fmt(out),
            Self::Mac(mac) => mac.fmt(out),
            Self::Ids(ids) => ids.fmt(out),
        }
    }
}

impl Scalar {
    /// Reads a TOML value of the type `of`. The error says what to write instead.
    pub(super) fn read(of: Type, raw: &DeValue) -> Result<Self, String> {
        match (of, raw) {
            (_, DeValue::String(text)) => Self::parse(of, text),
            (Type::Bool | Type::Empty, DeValue::Boolean(value)) => Ok(Self::Bool(*value)),
            (Type::Number { .. } | Type::Bsl | Type::Ids, DeValue::Integer(integer)) => {
                let number = i128::from_str_radix(integer.as_str(), integer.radix());
                match (of, number.map_err(|_| expectation(of))?) {
                    (Type::Number { min, max }, number) => u64::try_from(number)
                        .ok()
                        .filter(|number| (min..=max).contains(number))
                        .map(Self::Number)
                        .ok_or_else(|| expectation(of)),
                    (_, number) => Self::parse(of, &number.to_string()),
                }
            }
            (Type::Ids, DeValue::Array(members)) => {
                let mut ranges = Vec::new();
                for member in members.iter() {
                    if let Self::Ids(ids) = Self::read(of, member.get_ref())? {
                        ranges.extend(ids.ranges());
                    }
                }
                Ok(Self::Ids(ranges.into_iter().collect()))
            }
            _ => Err(expectation(of)),
        }
    }

    pub fn parse(of: Type, text: &str) -> Result<Self, String> {
        let trimmed = text.trim();
        let scalar = match of {
            Type::Text => (!text.contains('\0')).then(|| Self::Text(text.into())),
            Type::Secret => ((1..=limits::KEY_BYTES).contains(&text.len()) && !text.contains('\0'))
                .then(|| Self::Secret(Secret::new(text))),
            Type::SystemId => dotted_hexadecimal(trimmed, 4, 2..=2),
            Type::AreaAddress => dotted_hexadecimal(trimmed, 2, 0..=6),
            Type::Bool | Type::Empty => trimmed.to_ascii_lowercase().parse().ok().map(Self::Bool),
            Type::Number { min, max } => {
                number(trimmed).filter(|n| (min..=max).contains(n)).map(Self::Number)
            }
            Type::Bsl => bsl(trimmed).map(|bsl| Self::Number(bsl.bits() as u64)),
            Type::Enumeration(words) | Type::Case(words) | Type::Identity { words, .. } => {
                return word(words, trimmed).map(Self::Word);
            }
            Type::AddressOrAny if trimmed == "*" => Some(Self::Word("*")),
            Type::Address | Type::AddressOrAny => prefix(trimmed)
                .filter(|host| host.prefix_len() == host.max_prefix_len())
                .map(Self::Prefix),
            Type::Prefix => prefix(trimmed).map(Self::Prefix),
            Type::Socket => {
                trimmed.replacen("localhost:", "127.0.0.1:", 1).parse().ok().map(Self::Socket)
            }
            Type::Mac => return text.parse().map(Self::Mac).map_err(|error| error.to_string()),
            Type::Ids => return text.parse().map(Self::Ids).map_err(|error| error.to_string()),
        };
        scalar.ok_or_else(|| expectation(of))
    }
}

fn number(text: &str) -> Option<u64> {
    let digits = text.replace('_', "").to_ascii_lowercase();
    match digits.strip_prefix("0x") {
        Some(hexadecimal) => u64::from_str_radix(hexadecimal, 16).ok(),
        None => digits.parse().ok(),
    }
}

/// A group of `first` digits, and then `more` groups of four, each behind a dot.
fn dotted_hexadecimal(text: &str, first: usize, more: RangeInclusive<usize>) -> Option<Scalar> {
    let has = |group: &str, digits| {
        group.len() == digits && group.bytes().all(|digit| digit.is_ascii_hexdigit())
    };
    let mut groups = text.split('.');
    let is_valid = has(groups.next()?, first)
        && more.contains(&groups.clone().count())
        && groups.all(|group| has(group, 4));
    is_valid.then(|| Scalar::Text(text.to_ascii_lowercase().into()))
}

fn bsl(text: &str) -> Option<Bsl> {
    let text = text.to_ascii_lowercase();
    Bsl::from_bits(text.strip_suffix("-bit").unwrap_or(&text).parse().ok()?)
}

fn prefix(text: &str) -> Option<IpNet> {
    // The standard library refuses leading zeros, which some programs read as octal.
    let Some((address, length)) = text.split_once('/') else {
        return text.parse::<IpAddr>().ok().map(IpNet::from);
    };
    IpNet::new(address.trim().parse().ok()?, length.trim().parse().ok()?).ok()
}

fn word(words: &[&'static str], text: &str) -> Result<&'static str, String> {
    let text = text.to_ascii_lowercase();
    let modules =
        ["ietf-bier:", "bier:", "ietf-bier-te:", "bier-te:", "ietf-key-chain:", "key-chain:"];
    let name = modules.iter().find_map(|module| text.strip_prefix(module)).unwrap_or(&text);
    let is_encapsulation = words.iter().any(|word| word.eq_ignore_ascii_case("mpls"));
    let name =
        name.strip_prefix("bier-encapsulation-").filter(|_| is_encapsulation).unwrap_or(name);
    let words = || words.iter().copied();
    words().find(|word| word.eq_ignore_ascii_case(name)).ok_or_else(|| {
        match closest(name, words()) {
            Some(word) => format!("did you mean `{word}`? It is {}", either(words())),
            None => format!("write {}", either(words())),
        }
    })
}

pub(super) fn expectation(of: Type) -> String {
    let what = match of {
        Type::Number { min, max } => &format!("a whole number from {min} to {max}"),
        Type::Enumeration(words) | Type::Case(words) | Type::Identity { words, .. } => {
            &either(words.iter().copied())
        }
        Type::Bool | Type::Empty => "`true` or `false`",
        Type::Text => "text in quotes, without NUL characters",
        Type::Secret => {
            &format!("1 to {} bytes in quotes, without NUL characters", limits::KEY_BYTES)
        }
        Type::SystemId => "twelve hexadecimal digits in quotes, such as \"0000.0000.0005\"",
        Type::AreaAddress => {
            "two hexadecimal digits and up to six groups of four in quotes, such as \"49.0001\"; the rest of a NET goes in `system-id`"
        }
        Type::Bsl => "64, 128, 256, 512, 1024, 2048 or 4096",
        Type::Address => "an IPv4 or IPv6 address, such as \"192.0.2.1\" or \"2001:db8::1\"",
        Type::AddressOrAny => "an IPv4 or IPv6 address, or \"*\" for any",
        Type::Prefix => {
            "an IPv4 or IPv6 address or prefix, such as \"192.0.2.1\" or \"2001:db8::/32\""
        }
        Type::Socket => "an address and a port, such as \"127.0.0.1:9580\" or \"[::1]:9580\"",
        Type::Mac => "a MAC address in quotes, such as \"02:00:00:00:01:02\"",
        Type::Ids => "numbers and ranges, such as \"1-4,70\" or [1, 2, 70]",
    };
    format!("write {what}")
}
