//! A router's `lan`: its edge interfaces.

use std::collections::HashSet;

use bierd_config::brief;
use ipnet::IpNet;
use toml::de::DeValue;

use super::ends::Use;
use super::fields::{Table, Value};
use super::native::Reader;
use super::{End, RouterIndex, Topology};
use crate::limits;

const KEYS: &[&str] = &["name", "device", "vlan", "address", "mac"];
const FIRST_NAME: &str = "lan";

/// An edge interface.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Lan {
    pub name: String,
    pub end: End,
    pub vlan: Option<u16>,
    /// The addresses after that of `end`.
    pub more_addresses: Vec<IpNet>,
}

impl Lan {
    /// The addresses that the topology gives.
    pub fn addresses(&self) -> impl Iterator<Item = IpNet> {
        self.end.address.into_iter().chain(self.more_addresses.iter().copied())
    }
}

impl Topology {
    /// The names of a router's edge interfaces.
    pub fn lan_names(&self, router: RouterIndex) -> Vec<String> {
        self.lans(router).into_iter().map(|lan| lan.name).collect()
    }

    pub(crate) fn has_lan(&self, router: RouterIndex) -> bool {
        self.stated_lans.get(&router).is_none_or(|lans| !lans.is_empty())
    }

    pub(crate) fn lans(&self, router: RouterIndex) -> Vec<Lan> {
        let unstated = || vec![Lan { name: FIRST_NAME.into(), ..Lan::default() }];
        let mut lans = self.stated_lans.get(&router).cloned().unwrap_or_else(unstated);
        if let Some(first) = lans.first_mut() {
            first.end = self.routers[router].lan.clone();
        }
        lans
    }
}

impl Reader<'_> {
    pub(super) fn lans(&mut self, value: Value, router: RouterIndex) {
        let entries = match value.get_ref() {
            DeValue::Boolean(false) => &[],
            DeValue::Boolean(true) => {
                let lans = self.topology.lans(router);
                self.topology.stated_lans.insert(router, lans);
                return;
            }
            DeValue::Array(entries) => &entries[..],
            _ => std::slice::from_ref(value),
        };
        self.further_lans += entries.len().saturating_sub(1);
        if entries.len() > limits::LANS || self.further_lans > limits::FURTHER_LANS {
            let (each, all) = (limits::LANS, limits::FURTHER_LANS);
            let help = format!("the limit is {each} a router, and {all} in all beyond their first");
            return self.fields.remarks.error(value.span(), "too many LANs", &help);
        }
        let mut names = HashSet::new();
        let mut lans = Vec::new();
        for (entry, number) in entries.iter().zip(1..) {
            let lan = self.lan(entry, number);
            self.claim_device(entry, router, &lan.end, Use::Lan(lan.vlan));
            if !names.insert(lan.name.clone()) {
                let message = format!("duplicate LAN `{}`", brief(&lan.name));
                self.fields.remarks.error(entry.span(), &message, "give each its own `name`");
            }
            lans.push(lan);
        }
        self.topology.routers[router].lan = lans.first().cloned().unwrap_or_default().end;
        self.topology.stated_lans.insert(router, lans);
    }

    /// Reads a table, or a device's name alone.
    fn lan(&mut self, value: Value, number: usize) -> Lan {
        let name = if number == 1 { FIRST_NAME.into() } else { format!("{FIRST_NAME}-{number}") };
        let mut lan = Lan { name, ..Lan::default() };
        if value.get_ref().as_str().is_some() {
            lan.end.device = self.device(value);
        } else if let Some(table) = self.fields.table(value, KEYS) {
            let mut addresses = self.lan_addresses(table).into_iter();
            lan.end = End { address: addresses.next(), ..self.hardware_of(table) };
            lan.more_addresses = addresses.collect();
            lan.vlan = table.get("vlan").and_then(|it| self.fields.number(it, 1..=4094));
            lan.name = table.get("name").and_then(|it| self.lan_name(it)).unwrap_or(lan.name);
        }
        lan
    }

    fn lan_addresses(&mut self, table: Table) -> Vec<IpNet> {
        let Some(value) = table.get("address") else { return Vec::new() };
        let values = value.get_ref().as_array().map_or(std::slice::from_ref(value), |it| &it[..]);
        if values.len() > limits::LAN_ADDRESSES {
            let help = format!("the limit is {}", limits::LAN_ADDRESSES);
            return self.fields.refuse(value, "too many addresses", &help).unwrap_or_default();
        }
        values.iter().filter_map(|it| self.address(it)).collect()
    }

    fn lan_name(&mut self, value: Value) -> Option<String> {
        let is_fit = |name: &str| {
            name.len() <= 32
                && name.starts_with(|it: char| it.is_ascii_alphanumeric())
                && name.chars().all(|it| it.is_ascii_alphanumeric() || "._-".contains(it))
                && !["to-", "trunk"].iter().any(|ours| name.starts_with(ours))
        };
        let help =
            "write up to 32 letters, digits, `.`, `_` or `-`, without `to-` or `trunk` in front";
        self.fields.parsed(value, ("a LAN's name", help), |it| is_fit(it).then(|| it.to_owned()))
    }
}
