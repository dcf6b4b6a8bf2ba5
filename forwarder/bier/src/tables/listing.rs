//! Compiled tables as text, to compare two of them and to debug the compiler.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::{self, Write};

use bierd_config::Bsl;

use super::adjacencies::NextHop;
use super::bier::{FbmTable, Members, Target};
use super::flow_map::FlowMap;
use super::unicast;
use super::{Entries, TableKey, Tables};

impl Tables {
    /// Lists the BIER entries, the flows, the unicast routes, the adjacencies and the counters that the packet path
    /// finds. Indices are replaced by what they stand for, so the text does not depend on the order
    /// of the changes that led here.
    pub fn listing(&self) -> String {
        let mut text = String::new();
        // Writing to a string cannot fail.
        let _ = self.list(&mut text);
        text
    }

    fn list(&self, out: &mut String) -> fmt::Result {
        for bift in self.bifts() {
            writeln!(out, "{:?}", bift.key)?;
            if let Entries::Bier(table) = &bift.entries {
                for (index, it) in table.tunnels.iter().enumerate() {
                    writeln!(out, " tunnel {index} as {}: {:?}", it.first_hop.bift_id(), it.ends)?;
                }
                for all_up in [true, false] {
                    self.list_fbms(out, bift.key.bsl, table.fbm_table(all_up))?;
                }
            }
        }
        for (packets, flow) in self.ingress.iter() {
            writeln!(out, "ingress {packets:?}: {:?}, {:?}", flow.header, flow.upstream_label)?;
            writeln!(out, "  joins {:?}, local only {}", flow.joins, flow.local_only)?;
            for sets in &*flow.sets {
                let key @ TableKey { bsl, .. } = self.tables[sets.bift as usize].key;
                writeln!(out, "  {key:?} to {}: {}", sets.last_si, sets.bits.positions(bsl))?;
            }
        }
        for (flow, parts) in self.joins.0.iter().flat_map(FlowMap::sorted) {
            let sub_domain = parts.first().map(|it| self.tables[it.bift as usize].key.sub_domain);
            writeln!(out, "joins {flow:x?} in {sub_domain:?}: {}", self.bfr_ids_of(parts))?;
        }
        for (flow, members) in self.members.sorted() {
            let interfaces = Vec::from_iter(members.interfaces());
            writeln!(out, "members {flow:x?} in {}: {interfaces:?}", members.sub_domain)?;
        }
        for groups in &self.egress.by_group {
            writeln!(out, "egress {:?}", Vec::from_iter(groups.sorted()))?;
        }
        writeln!(out, "egress of frames {:?}", self.egress.for_frames)?;
        self.list_unicast(out)?;
        let adjacencies =
            (0..self.adjacencies.len() as u32).map(|index| self.adjacency_name(index));
        writeln!(out, "adjacencies {:?}", BTreeSet::from_iter(adjacencies))?;
        let counters = self.counter_slots.iter().map(|(_, key)| key);
        writeln!(out, "counters {:?}", BTreeSet::from_iter(counters))
    }

    fn list_unicast(&self, out: &mut String) -> fmt::Result {
        let name = |interface: usize| &self.interfaces[interface].name;
        for (prefix, target) in BTreeMap::from_iter(self.unicast.routes()) {
            match target {
                unicast::Target::Connected(index) => writeln!(out, "{prefix} on {}", name(*index))?,
                unicast::Target::Via(gateways) => {
                    let hops = gateways.iter().map(|it| {
                        let peer = it.link.map(|link| {
                            self.config.neighbors[self.config.links[link].neighbor].address
                        });
                        (name(it.interface), it.address, it.mac, peer)
                    });
                    writeln!(out, "{prefix} via {:?}", Vec::from_iter(hops))?;
                }
            }
        }
        let hosts = self.unicast.hosts().map(|(address, it)| (address, name(it.interface), it.mac));
        BTreeSet::from_iter(hosts).iter().try_for_each(|host| writeln!(out, "host {host:x?}"))
    }

    fn list_fbms(&self, out: &mut String, bsl: Bsl, table: &FbmTable) -> fmt::Result {
        writeln!(out, " unrouted {}, ECMP {}", table.unrouted.positions(bsl), table.has_ecmp)?;
        for entry in table.groups(bsl) {
            let (fbm, target) = (entry.fbm.positions(bsl), self.target_name(&entry.target));
            writeln!(out, "  F-BM {fbm} to {target}")?;
        }
        Ok(())
    }

    fn target_name(&self, target: &Target) -> String {
        let hop = |hop: NextHop| {
            let way = if hop.tunnel().is_some() { "in tunnel" } else { "as" };
            format!("{} {way} {}", self.adjacency_name(hop.first_adjacency()), hop.bift_id())
        };
        let members = |Members { active, standby }: &Members| {
            [active, standby]
                .map(|all| Vec::from_iter(all.iter().map(|it| (hop(it.hop), it.groups.clone()))))
        };
        match &target.ecmp {
            Some(ecmp) => {
                format!("{:?}, else {:?}", members(&ecmp.primaries), members(&ecmp.backups))
            }
            None if target.hop == NextHop::NONE => "nobody".into(),
            None => hop(target.hop),
        }
    }

    fn adjacency_name(&self, index: u32) -> String {
        let (spec, config) = (&self.adjacencies[index as usize], self.config());
        let links = spec
            .links
            .iter()
            .map(|&(link, _)| &config.interfaces[config.links[link].interface].name);
        let address = config.neighbors[spec.neighbor].address;
        format!("{address} in {} on {:?}", spec.encapsulation, Vec::from_iter(links))
    }
}
