//! The devices and addresses of real servers.

use std::collections::{HashMap, HashSet};
use std::net::IpAddr;

use bierd_config::{Encapsulation, Mac, brief};
use ipnet::IpNet;

use super::fields::{Table, Value};
use super::native::Reader;
use super::{End, RouterIndex};

/// The addresses and devices that are in use, since no two ends may share them.
#[derive(Default)]
pub(super) struct UsedHardware {
    addresses: HashSet<IpAddr>,
    /// What each device carries, and the MAC address that all of that shares.
    devices: HashMap<(RouterIndex, Option<String>), (Uses, Option<Mac>)>,
}

type Uses = HashSet<Use>;

/// What a device carries, with its VLAN.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Use {
    Link(Option<u16>),
    Lan(Option<u16>),
}

impl Use {
    /// An untagged link has a device to itself. An untagged LAN shares one with LANs only, since
    /// its MTU limits theirs.
    fn excludes(self, other: Self) -> bool {
        match (self, other) {
            (Self::Lan(one), Self::Lan(other)) => one == other,
            (Self::Link(one) | Self::Lan(one), Self::Link(other) | Self::Lan(other)) => {
                one.is_none() || other.is_none() || one == other
            }
        }
    }
}

impl Reader<'_> {
    pub(super) fn ends(
        &mut self,
        link: Table,
        between: [RouterIndex; 2],
        vlan: Option<u16>,
    ) -> [End; 2] {
        let names = between.map(|router| self.topology.name(router).to_owned());
        let table = link.get("ends").and_then(|it| self.fields.table(it, &[&names[0], &names[1]]));
        let ends = [0, 1].map(|side| {
            let value = table.and_then(|table| table.get(&names[side]));
            let end = value.map(|value| self.end(value)).unwrap_or_default();
            self.claim_device(value.unwrap_or(link.at), between[side], &end, Use::Link(vlan));
            end
        });
        if let Some((message, help)) = self.address_flaw(&ends) {
            self.fields.remarks.error(table.unwrap_or(link).at.span(), message, help);
        }
        ends
    }

    fn end(&mut self, value: Value) -> End {
        let Some(table) = self.fields.table(value, &["device", "address", "mac"]) else {
            return End::default();
        };
        let address = table.get("address").and_then(|value| self.address(value));
        End { address, ..self.hardware_of(table) }
    }

    /// The `device` and the `mac` of a table.
    pub(super) fn hardware_of(&mut self, table: Table) -> End {
        let mac = table.get("mac").and_then(|value| {
            let what = ("a unicast MAC address", "write as in \"02:00:00:00:01:02\"");
            let read = |text: &str| text.parse().ok().filter(|it: &Mac| it.is_unicast());
            self.fields.parsed(value, what, read)
        });
        End { device: table.get("device").and_then(|it| self.device(it)), mac, address: None }
    }

    pub(super) fn device(&mut self, value: Value) -> Option<String> {
        let help = "write a PCI address, a DPDK virtual device or a Linux interface";
        let read = |text: &str| bierd_config::Device::parse(text).map(|_| text.to_owned());
        self.fields.parsed(value, ("a device", help), read)
    }

    pub(super) fn address(&mut self, value: Value) -> Option<IpNet> {
        let what = ("a unicast address with its subnet", "write as in \"192.0.2.1/30\"");
        let is_unicast = |it: &IpNet| !it.addr().is_multicast() && !it.addr().is_unspecified();
        let address =
            self.fields.parsed(value, what, |text| text.parse().ok().filter(is_unicast))?;
        if !self.hardware.addresses.insert(address.addr()) {
            let message = format!("duplicate address {}", address.addr());
            self.fields.remarks.error(value.span(), &message, "give each end its own");
        }
        Some(address)
    }

    fn address_flaw(&self, ends: &[End; 2]) -> Option<(&'static str, &'static str)> {
        match (ends[0].address, ends[1].address) {
            (None, None) => None,
            (Some(one), Some(other)) if one.trunc() != other.trunc() => {
                Some(("the ends are in different subnets", "give both an `address` in one subnet"))
            }
            (Some(IpNet::V4(_)), Some(_)) if self.topology.encapsulation == Encapsulation::Ipv6 => {
                Some((
                    "IPv6 copies cannot go to IPv4 addresses",
                    "give both ends an IPv6 `address`",
                ))
            }
            (Some(_), Some(_)) => None,
            _ => Some(("only one end has an `address`", "give both ends one, or neither")),
        }
    }

    pub(super) fn claim_device(&mut self, at: Value, router: RouterIndex, end: &End, by: Use) {
        // The planner makes up one device for the links' VLANs, and another for the LANs'.
        let device = match by {
            _ if end.device.is_some() => end.device.clone(),
            Use::Link(None) | Use::Lan(None) => return,
            Use::Link(Some(_)) => None,
            Use::Lan(Some(_)) => Some(String::new()),
        };
        let claim = self.hardware.devices.entry((router, device));
        let (uses, mac) = claim.or_insert((HashSet::new(), end.mac));
        let is_taken = uses.iter().any(|it| it.excludes(by));
        uses.insert(by);
        let help = if is_taken {
            "give each link its own `device`, or each link on this one its own `vlan`"
        } else if *mac != end.mac {
            "the VLANs of a device share its MAC address: give all the same `mac`"
        } else {
            return;
        };
        let message = format!("`{}` uses this device twice", brief(self.topology.name(router)));
        self.fields.remarks.error(at.span(), &message, help);
    }
}
