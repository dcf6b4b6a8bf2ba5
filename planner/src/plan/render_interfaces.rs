//! One router's interfaces and neighbours.

use std::collections::{HashMap, HashSet};

use super::render::put;
use super::{PlannedPort, Planner};
use crate::RouterIndex;
use crate::paths::Arc;

const LAN_MTU: u16 = 1500;

/// The interface that stands for each device with VLANs.
type Parents<'a> = HashMap<&'a str, String>;

impl Planner<'_> {
    pub(super) fn interfaces(&self, out: &mut String, router: RouterIndex) {
        let mut parents = Parents::new();
        self.lans(out, router, &mut parents);
        let edge_devices: HashSet<_> = parents.keys().copied().collect();
        for arc in &self.graph.arcs[router] {
            let near = self.ends(arc)[0];
            if let Some(vlan) = self.topology.links[arc.link].vlan {
                let parent = trunk(out, &mut parents, near, &format!("mtu = {}", self.mtu));
                tagged(out, near, parent, vlan);
                if edge_devices.contains(near.device.as_str()) {
                    put!(out, "role = \"core\"");
                }
            } else {
                port(out, &near.name, near);
                put!(out, "mtu = {}", self.mtu);
            }
            put!(out, "address = [\"{}\"]", near.address);
            // BIER-TE names its next hops, and no protocol learns those.
            if !self.has_isis() || self.te.is_some() {
                self.neighbor(out, arc);
            }
        }
    }

    fn lans<'s>(&'s self, out: &mut String, router: RouterIndex, parents: &mut Parents<'s>) {
        let lans = &self.numbering.lans[router];
        let arcs = self.graph.arcs[router].iter();
        let core_devices: HashSet<_> = arcs.map(|arc| &self.ends(arc)[0].device).collect();
        let untagged = lans.iter().filter(|lan| lan.vlan.is_none());
        parents.extend(untagged.map(|lan| (lan.port.device.as_str(), lan.port.name.clone())));
        for lan in lans {
            if let Some(vlan) = lan.vlan {
                // Its untagged frames may be a host's, so they must not reach a BIER table.
                let mut keys = "role = \"edge\"".to_owned();
                let is_shared = core_devices.contains(&lan.port.device);
                if is_shared {
                    keys += &format!("\nmtu = {}", self.mtu);
                }
                let parent = trunk(out, parents, &lan.port, &keys);
                tagged(out, &lan.port, parent, vlan);
                if is_shared {
                    put!(out, "mtu = {}", LAN_MTU.min(self.mtu));
                }
            } else {
                port(out, &lan.port.name, &lan.port);
            }
            let addresses: Vec<_> = lan.addresses.iter().map(ToString::to_string).collect();
            put!(out, "address = {addresses:?}\nrole = \"edge\"");
            if self.may_be_transit[router] {
                put!(out, "optional = true  # no flow names this router; `lan = false` removes it");
            }
        }
    }

    fn neighbor(&self, out: &mut String, arc: &Arc) {
        let [near, far] = self.ends(arc);
        put!(out, "\n[[neighbor]]  # {}, at metric {}", self.topology.name(arc.to), arc.metric);
        put!(out, "address = \"{}\"\ninterface = \"{}\"", far.address.addr(), near.name);
        if let Some(mac) = far.mac {
            put!(out, "mac = \"{mac}\"");
        }
        if let Some((interval, multiplier)) = self.topology.bfd {
            put!(out, "bfd = {{ interval-ms = {interval}, multiplier = {multiplier} }}");
        }
    }
}

/// The parent of the VLANs on the device of `of`. If there is none yet, it is written, with `keys`.
fn trunk<'a, 'p>(
    out: &mut String,
    parents: &'p mut Parents<'a>,
    of: &'a PlannedPort,
    keys: &str,
) -> &'p str {
    let trunks = parents.values().filter(|name| name.starts_with("trunk")).count();
    parents.entry(&of.device).or_insert_with(|| {
        let name = format!("trunk{}", trunks + 1);
        port(out, &name, of);
        put!(out, "{keys}");
        name
    })
}

fn tagged(out: &mut String, port: &PlannedPort, parent: &str, vlan: u16) {
    put!(out, "\n[[interface]]\nname = \"{}\"\nparent = \"{parent}\"\nvlan = {vlan}", port.name);
}

fn port(out: &mut String, name: &str, port: &PlannedPort) {
    let device = toml::Value::from(port.device.as_str());
    put!(out, "\n[[interface]]\nname = \"{name}\"\ndevice = {device}");
    if let Some(mac) = port.mac {
        put!(out, "mac = \"{mac}\"");
    }
}
