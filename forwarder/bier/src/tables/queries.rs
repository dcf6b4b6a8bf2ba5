//! What taps and reports ask of the tables. The answers cover learned entries as they do the file's.

use std::collections::HashMap;

use bierd_config::{Encapsulation, IdSet, InterfaceIndex, LinkIndex, NeighborIndex, PortIndex};

use super::ingress::SetRange;
use super::{Entries, NbrRoutes, TableKey, Tables};
use crate::bits::bit_index_of;
use crate::wire::HeaderFormat;
use crate::wire::ip::Ip;

impl Tables {
    /// The name of an interface.
    pub fn interface_name(&self, interface: InterfaceIndex) -> &str {
        &self.interfaces[interface].name
    }

    /// Whether no route has changed between the two.
    pub fn shares_bifts_with(&self, other: &Self) -> bool {
        std::sync::Arc::ptr_eq(&self.tables, &other.tables)
    }

    /// The format of the BIER headers on an interface, which follows its dialect.
    pub fn header_format(&self, interface: InterfaceIndex, of: Encapsulation) -> HeaderFormat {
        self.interfaces[interface].formats[of as usize]
    }

    /// The BIFT that we receive on this label or BIFT-id.
    pub fn table_key(&self, encapsulation: Encapsulation, bift_id: u32) -> Option<TableKey> {
        self.table(encapsulation, bift_id).map(|bift| bift.key)
    }

    /// The sub-domain that a multicast packet on this interface enters, provided that it gets the
    /// bit `position` in any set. It does not allocate, so a worker may ask.
    pub fn ingress_sub_domain(
        &self,
        interface: InterfaceIndex,
        ip: &Ip,
        position: Option<u16>,
    ) -> Option<u8> {
        let rule =
            self.ingress.lookup(interface, ip).filter(|it| self.takes_in(it, interface, ip))?;
        let joins = self.joins.lookup(rule, self.flow(ip));
        rule.sets.iter().chain(joins.into_iter().flatten()).find_map(|sets| {
            let TableKey { sub_domain, bsl, .. } = self.tables[sets.bift as usize].key;
            position
                .is_none_or(|it| it > 0 && sets.has(bsl, bit_index_of(it)))
                .then_some(sub_domain)
        })
    }

    /// The BFR-ids in the parts of a join.
    pub(crate) fn bfr_ids_of(&self, parts: &[SetRange]) -> IdSet {
        let mut ranges = Vec::new();
        for part in parts {
            let TableKey { bsl, si, .. } = self.tables[part.bift as usize].key;
            ranges.extend(part.positions(bsl).bfr_ids(bsl, si).ranges());
        }
        IdSet::from_iter(ranges)
    }

    /// The bit positions of a BIER set, divided into those that have the same primaries and the same
    /// backups. Positions without a route may be left out.
    pub fn fbms(&self, key: TableKey) -> Vec<IdSet> {
        let Some(Entries::Bier(table)) = self.bift(key).map(|bift| &bift.entries) else {
            return Vec::new();
        };
        let groups = table.fbm_table(false).groups(key.bsl);
        groups.iter().map(|entry| entry.fbm.positions(key.bsl)).collect()
    }

    /// The routes that a BIER set was compiled from.
    pub fn routes(&self, key: TableKey) -> &[NbrRoutes] {
        match self.bift(key).map(|bift| &bift.entries) {
            Some(Entries::Bier(table)) => &table.routes,
            _ => &[],
        }
    }

    /// The bit positions of a BIER set that have routes which the configuration does not give.
    pub fn learned_bits(&self, key: TableKey) -> IdSet {
        let (Some(Entries::Bier(table)), Some(sub_domain)) =
            (self.bift(key).map(|bift| &bift.entries), self.config.sub_domain(key.sub_domain))
        else {
            return IdSet::default();
        };
        let (routes, set) = (&sub_domain.routes, (key.bsl, key.si));
        let configured = routes[routes.partition_point(|it| (it.bsl, it.si) < set)..]
            .iter()
            .take_while(|it| (it.bsl, it.si) == set)
            .flat_map(|it| it.bits.ranges().chain(it.backup_bits.ranges()));
        let routed =
            table.routes.iter().flat_map(|it| it.bits.ranges().chain(it.backup_bits.ranges()));
        IdSet::from_iter(routed).difference(&configured.collect())
    }

    /// The labels and BIFT-ids that copies in a sub-domain are sent with, each with a port that they
    /// can leave by. The list is sorted.
    pub fn out_bift_ids(&self, sub_domain: u8) -> Vec<(PortIndex, Encapsulation, u32)> {
        let config = self.config();
        let by_address: HashMap<_, NeighborIndex> =
            config.neighbors.iter().map(|it| it.address).zip(0..).collect();
        let sets = self.bier_routes().filter(|(key, _)| key.sub_domain == sub_domain);
        let bier = (sets.flat_map(|(_, routes)| routes).map(|routes| routes.nbr))
            .map(|nbr| (by_address[&nbr.address], nbr.encapsulation, nbr.bift_id));
        let te = (config.te_tables.iter().filter(|table| table.sub_domain == sub_domain))
            .flat_map(|table| table.positions.iter().flat_map(|position| &position.hops))
            .map(|it| (it.hop.neighbor, it.hop.encapsulation, it.hop.bift_id));
        let port = |&link: &LinkIndex| self.interfaces[config.links[link].interface].port;
        let mut ids = Vec::new();
        for (neighbor, encapsulation, bift_id) in bier.chain(te) {
            let ports = config.neighbors[neighbor].links.iter().map(port);
            ids.extend(ports.map(|port| (port, encapsulation, bift_id)));
        }
        ids.sort_unstable();
        ids.dedup();
        ids
    }
}
